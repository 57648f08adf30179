"""Reads a share of a topic's partitions in resumable steps, and keeps their watermark."""

import json
import time
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace

from ....coresets.errors import CorestreamError
from ...limits import BATCH_BYTES, BATCH_MESSAGES
from ...periods import BEFORE_ALL
from ..topics import KafkaTopic
from .client import Client, Message, Unreachable, kept_client, log

VERSION = 1
STEP_SECONDS, STEP_BYTES = 1.0, 128 * 2**20
QUIET = 5 * 10**6  # a partition that was read to its end, and had nothing for this long, is idle
IN_FLIGHT = 2 * 10**6  # how long a message may take from its producer to the broker
WARN_EVERY = 60 * 10**6


@dataclass(frozen=True)
class Partition:
    offset: int  # the next to read
    heard: int  # when it last gave a message, or was found
    latest: int = BEFORE_ALL  # of its messages' times


@dataclass(frozen=True)
class Position:
    """How far a lane has come. It reads each `lanes`-th partition. Times are in microseconds."""

    lane: int = 0
    lanes: int = 1
    partitions: Mapping[int, Partition] = field(default_factory=dict)
    begun: int | None = None  # when the topic was first seen; partitions found later were added
    last_read: int = 0  # when it last had anything to read
    idle: int = 0  # for how long since then the brokers have said that there is nothing
    warned: int = 0
    watermark: int = BEFORE_ALL
    waiting: bool = False
    done: bool = False
    topic_id: int = 0

    @property
    def offsets(self) -> dict[int, int]:
        return {number: each.offset for number, each in self.partitions.items()}

    def to_bytes(self) -> bytes:
        return json.dumps({"version": VERSION, **asdict(self)}).encode()

    @staticmethod
    def from_bytes(data: bytes) -> "Position":
        fields = json.loads(data)
        if fields.pop("version") > VERSION:
            raise CorestreamError("this job's state was saved by a later version of corestream")
        partitions = {int(n): Partition(**each) for n, each in fields.pop("partitions").items()}
        return Position(partitions=partitions, **fields)


def read_step(
    topic: KafkaTopic, at: Position, seconds: float = STEP_SECONDS, most_bytes: int = STEP_BYTES
) -> Iterator[list[Message] | Position]:
    """Yields batches of messages, and then the new position. Waits for brokers that are away."""
    with kept_client(topic, at.lane) as client:
        now = time.time_ns() // 1000
        try:
            ends = client.ends()
            known = _with_new_partitions(client, _on_this_topic(client, at, topic), ends, now)
        except Unreachable as error:
            if now - at.warned > WARN_EVERY:
                log.warning(f"{error}; trying again")
                at = replace(at, warned=now)
            yield replace(at, waiting=True)
            return
        if known is not at:  # a step of its own, so that where they start can be saved first
            yield known
            return
        latest: dict[int, int] = {}
        for batch in _batches(client, at.offsets, ends, seconds, most_bytes):
            # A message from the future must not close every window of a backlog...
            for number, _, _, stamp in batch:
                latest[number] = max(latest.get(number, -1), stamp if stamp <= now else -1)
            yield batch
        # ...nor may a producer whose clock is always ahead keep them open.
        latest = {number: now if stamp < 0 else stamp for number, stamp in latest.items()}
        yield _advanced(at, client.offsets, latest, ends, now)


def _on_this_topic(client: Client, at: Position, topic: KafkaTopic) -> Position:
    """Offsets mean nothing in a topic that was deleted and made anew."""
    if (found := client.topic_id()) in (0, at.topic_id):
        return at
    if not at.topic_id:
        return replace(at, topic_id=found)
    log.warning(f"{topic} was made anew, and is read from its start")
    client.seek({})
    return replace(at, topic_id=found, partitions={})


def _with_new_partitions(
    client: Client, at: Position, ends: Mapping[int, int], now: int
) -> Position:
    new = {n: end for n, end in ends.items() if n % at.lanes == at.lane and n not in at.partitions}
    if at.begun and not new:
        return at
    offsets = client.beginnings(new) if at.begun else client.first_offsets(new)
    found = {number: Partition(offset, now) for number, offset in offsets.items()}
    return replace(at, partitions={**at.partitions, **found}, begun=at.begun or now, waiting=False)


def _batches(
    client: Client, offsets: Mapping[int, int], ends: Mapping[int, int], seconds: float, most: int
) -> Iterator[list[Message]]:
    client.seek(offsets)
    deadline = time.monotonic() + seconds
    batch: list[Message] = []
    size = 0
    # An offset past the end is polled too: the topic may have been made anew.
    while most > 0 and any(offset != ends.get(n, offset) for n, offset in client.offsets.items()):
        for message in client.poll():
            batch.append(message)
            size += len(message.payload)
            if size >= BATCH_BYTES or len(batch) >= BATCH_MESSAGES:
                yield batch
                batch, size, most = [], 0, most - size
        if time.monotonic() > deadline:
            break
    if batch:
        yield batch


def _advanced(
    at: Position,
    offsets: Mapping[int, int],
    latest: Mapping[int, int],
    ends: Mapping[int, int],
    now: int,
) -> Position:
    """The watermark is the earliest of the busy partitions' times, or else the present."""
    written = any(ends.values())
    partitions = {
        number: Partition(
            offsets[number],
            # Until the topic has a message there is no window to close, and old ones may come.
            now if number in latest or not written else each.heard,
            max(each.latest, latest.get(number, each.latest)),
        )
        for number, each in at.partitions.items()
    }
    behind = {number for number, offset in offsets.items() if offset < ends.get(number, 0)}
    busy = [p.latest for n, p in partitions.items() if n in behind or now - p.heard < QUIET]
    watermark = min([*busy, now - IN_FLIGHT]) if written else at.watermark
    waiting = not behind and offsets == at.offsets
    last_read = at.last_read if waiting and at.last_read else now
    return replace(
        at,
        partitions=partitions,
        last_read=last_read,
        idle=now - last_read,
        watermark=max(at.watermark, watermark),
        waiting=waiting,
    )
