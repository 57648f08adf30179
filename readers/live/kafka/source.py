"""A Kafka topic as a live source. Times are in microseconds since 1970."""

import threading
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

from ....coresets.errors import CorestreamError
from ...limits import BATCH_BYTES, BATCH_MESSAGES
from ...messages import message_blocks
from ...options import ReadOptions
from ..source import now_micros
from ..topics import KafkaTopic
from .client import Client, Message, Unreachable, log
from .position import KafkaPiece, KafkaPosition, Partition

# A poll stops fetching after this long, or at this many bytes. Each poll asks the brokers for the
# topic's ends, so it should not be too short. It holds its messages in memory until they are read.
POLL_SECONDS, POLL_BYTES = 0.4, 48 * 2**20
PAUSE_SECONDS = 0.25  # the wait after a poll that found nothing
QUIET = 5 * 10**6  # a partition that was read to its end, and had nothing for this long, is idle
IN_FLIGHT = 2 * 10**6  # how long a message may take from its producer to the broker
WARN_EVERY = 60 * 10**6  # the least time between two warnings that the brokers are unreachable
REREAD_SECONDS = 60  # how long a piece that is read again may make no progress


@dataclass(frozen=True)
class KafkaSource:
    """A topic to follow. Without `options`, its readers give raw messages in place of blocks."""

    topic: KafkaTopic
    options: ReadOptions | None = None

    def __str__(self) -> str:
        return str(self.topic)

    @property
    def wants_acknowledgement(self) -> bool:
        return "group.id" in self.topic.options

    def starts(self, most: int) -> list[KafkaPosition]:
        return [KafkaPosition(reader, most) for reader in range(most)]

    def open(self, position: KafkaPosition) -> "KafkaReader":
        return KafkaReader(self, position)

    def continues(self, address: str, position: object) -> bool:
        """Whether `position` is from this same topic, which was reached through other brokers."""
        if not isinstance(position, KafkaPosition) or not position.topic_id:
            return False
        with closing(Client(self.topic)) as client:
            return client.topic_id() == position.topic_id


class KafkaReader:
    pause = PAUSE_SECONDS

    def __init__(self, source: KafkaSource, position: KafkaPosition) -> None:
        self.source, self.topic, self.position = source, source.topic, position
        self.client = Client(self.topic)
        self.is_expecting = True  # until the brokers say that there is nothing more
        self.polled: dict[KafkaPiece, list[Message]] = {}
        self.last_warning = 0
        # A runner acknowledges from another thread, so that has a client of its own.
        self.committer: Client | None = None
        self.committer_lock = threading.Lock()

    @property
    def watermark(self) -> int:
        return self.position.watermark

    def poll(self) -> list[KafkaPiece]:
        """Fetches new messages, and returns a piece for each partition that has moved on.

        A partition's first piece is empty, and only records where its reading starts.
        """
        now = now_micros()
        self.polled, self.is_expecting = {}, True
        try:
            ends = self.client.ends()
            self._check_same_topic()
            if pieces := self._new_partitions(ends):
                self.count_as_polled(pieces)
                return pieces
        except Unreachable as error:
            if now - self.last_warning > WARN_EVERY:
                log.warning(f"{error}; trying again")
                self.last_warning = now
            return []
        before, messages = self.position.offsets, self._fetch_new(ends)
        for number, stop in self.client.offsets.items():
            if stop != before[number] or messages[number]:
                start = messages[number][0].offset if messages[number] else stop
                piece = KafkaPiece(number, start, stop, self.position.topic_id)
                self.polled[piece] = messages[number]
        behind = {n for n, offset in self.client.offsets.items() if offset < ends.get(n, 0)}
        self._advance(messages, behind, any(ends.values()), now)
        self.is_expecting = bool(behind)
        return list(self.polled)

    def count_as_polled(self, pieces: Sequence[KafkaPiece]) -> None:
        at = self.position
        for piece in pieces:
            if piece.topic_id not in (0, at.topic_id):
                # If the position had another id, the topic was made anew and its offsets are void.
                partitions = {} if at.topic_id else at.partitions
                at = replace(at, topic_id=piece.topic_id, partitions=partitions)
            known = at.partitions.get(piece.partition, Partition(0, now_micros()))
            moved = {piece.partition: replace(known, offset=piece.stop)}
            at = replace(at, partitions={**at.partitions, **moved}, has_begun=True)
        self.position = at

    def _check_same_topic(self) -> None:
        """Forgets the offsets if the topic was deleted and made anew, as they then mean nothing."""
        found, at = self.client.topic_id(), self.position
        if found in (0, at.topic_id):
            return
        if at.topic_id:
            log.warning(f"{self.topic} was made anew, and is read from its start")
            self.client.seek({})
            at = replace(at, partitions={})
        self.position = replace(at, topic_id=found)

    def _new_partitions(self, ends: Mapping[int, int]) -> list[KafkaPiece]:
        at = self.position
        own = {number: end for number, end in ends.items() if number % at.readers == at.reader}
        new = {number: end for number, end in own.items() if number not in at.partitions}
        offsets = self.client.beginnings(new) if at.has_begun else self.client.first_offsets(new)
        self.position = replace(at, has_begun=at.has_begun or not new)
        return [KafkaPiece(n, offset, offset, at.topic_id) for n, offset in offsets.items()]

    def _fetch_new(self, ends: Mapping[int, int]) -> dict[int, list[Message]]:
        client, messages = self.client, defaultdict(list)
        client.seek(self.position.offsets)
        deadline, size = time.monotonic() + POLL_SECONDS, 0
        # An offset past the end is polled too, so that the client notices a truncated log.
        while any(offset != ends.get(n, offset) for n, offset in client.offsets.items()):
            for message in client.poll():
                messages[message.partition].append(message)
                size += len(message.payload)
            if size >= POLL_BYTES or time.monotonic() > deadline:
                break
        return messages

    def _advance(
        self, messages: Mapping[int, list[Message]], behind: set[int], is_written: bool, now: int
    ) -> None:
        """Moves the offsets and the watermark after a poll.

        The watermark goes to the earliest of the busy partitions' latest times, but no further than
        `IN_FLIGHT` before the present. It never goes back.

        Args:
            behind: The partitions that have not been read to their end.
            is_written: Whether the topic has ever had a message.
        """
        at, partitions = self.position, {}
        for number, before in at.partitions.items():
            partition = replace(before, offset=self.client.offsets[number])
            if messages[number]:
                # A message from the future must not close every window of a backlog. Nor may a
                # producer whose clock is always ahead keep them open.
                past = (message.time for message in messages[number] if message.time <= now)
                latest = max(before.latest, max(past, default=now))
                partition = replace(partition, heard=now, latest=latest)
            elif not is_written:  # there is no window to close yet, and old messages may come
                partition = replace(partition, heard=now)
            partitions[number] = partition
        busy = [p.latest for n, p in partitions.items() if n in behind or now - p.heard < QUIET]
        watermark = min([*busy, now - IN_FLIGHT]) if is_written else at.watermark
        self.position = replace(at, partitions=partitions, watermark=max(at.watermark, watermark))

    def read(self, piece: KafkaPiece) -> Iterator[list[Any]]:
        messages = self.polled.pop(piece) if piece in self.polled else self._fetch_again(piece)
        if self.source.options is None:
            yield from _in_batches(messages)
        elif messages:
            payloads, times = [m.payload for m in messages], [m.time for m in messages]
            for block in message_blocks(payloads, self.source.options, times, str(self.topic)):
                yield [block]

    def _fetch_again(self, piece: KafkaPiece) -> list[Message]:
        client, messages = self.client, list[Message]()
        if piece.start == piece.stop:
            return []
        if piece.topic_id and client.topic_id() not in (0, piece.topic_id):
            log.warning(f"{self.topic} was deleted; its rows that no summary holds are lost")
            return []
        client.seek({piece.partition: piece.start})
        last_progress = time.monotonic()
        while (offset := client.offsets[piece.partition]) < piece.stop:
            messages += client.poll()
            if client.offsets[piece.partition] > offset:
                last_progress = time.monotonic()
            elif client.is_at_end(piece.partition):
                log.warning(f"{self.topic} was truncated; its rows that no summary holds are lost")
                break
            elif time.monotonic() - last_progress > REREAD_SECONDS:
                raise CorestreamError(
                    f"cannot resume: {self.topic} does not give offset {offset:,}"
                    f" of partition {piece.partition}"
                )
        return [message for message in messages if message.offset < piece.stop]

    def acknowledge(self, position: KafkaPosition) -> None:
        if self.source.wants_acknowledgement and position.offsets:
            with self.committer_lock:
                self.committer = self.committer or Client(self.topic)
                self.committer.commit(position.offsets)

    def close(self) -> None:
        self.client.close()
        with self.committer_lock:
            if self.committer:
                self.committer.close()
                self.committer = None


def _in_batches(messages: list[Message]) -> Iterator[list[Message]]:
    start = size = 0
    for index, message in enumerate(messages, 1):
        size += len(message.payload)
        if size >= BATCH_BYTES or index - start >= BATCH_MESSAGES or index == len(messages):
            yield messages[start:index]
            start, size = index, 0
