"""A topic as the local job reads it: in pieces that can be read again after a crash."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from ....coresets.errors import CorestreamError
from ...block import Block
from ...options import ReadOptions
from ..topics import KafkaTopic
from .client import Message, blocks_of, kept_client, log
from .lanes import Partition, Position, read_step

POLL_SECONDS, POLL_BYTES = 0.2, 32 * 2**20
REREAD_SECONDS = 60  # without any progress

TOPIC_ID = "id"  # stands in a cursor, and has a piece, as if it were a partition

Piece = tuple[str, int, int, int]  # a partition, offsets from a start to before a stop, a topic id


def is_read_to(cursor: Mapping[str, int], topic: KafkaTopic) -> bool:
    """Whether this cursor is one of that topic, by whichever brokers it was reached."""
    if not cursor.get(TOPIC_ID):
        return False
    with kept_client(topic, "again") as client:
        return client.topic_id() == cursor[TOPIC_ID]


def _offsets(cursor: Mapping[str, int]) -> dict[int, int]:
    return {int(name): offset for name, offset in cursor.items() if name != TOPIC_ID}


class KafkaFeed:
    """`cursor`, the next offset of each partition, and `watermark` may be set to resume."""

    def __init__(self, topic: KafkaTopic, options: ReadOptions) -> None:
        self.topic, self.options, self.name = topic, options, str(topic)
        self.at = Position()
        self.cursor: dict[str, int] = {}
        self.watermark = self.at.watermark
        self.polled: dict[Piece, list[Message]] = {}

    @property
    def expecting(self) -> bool:
        """True unless the brokers said, at the last poll, that there is nothing more."""
        return not self.at.idle

    @property
    def _topic_id(self) -> int:
        return self.cursor.get(TOPIC_ID, 0)

    def poll(self) -> list[Piece]:
        """A partition's first piece is empty, and only says where its reading starts."""
        if self.cursor and not self.at.begun:
            now = time.time_ns() // 1000
            partitions = {n: Partition(at, now) for n, at in _offsets(self.cursor).items()}
            self.at = Position(partitions=partitions, begun=now, topic_id=self._topic_id)
        messages = defaultdict(list)
        for item in read_step(self.topic, replace(self.at, idle=0), POLL_SECONDS, POLL_BYTES):
            if isinstance(item, Position):
                self.at = item
            else:
                for message in item:
                    messages[message.partition].append(message)
        self.watermark, self.polled = max(self.watermark, self.at.watermark), {}
        if (topic_id := self.at.topic_id) != self._topic_id:
            self.cursor = (
                {TOPIC_ID: topic_id} if self._topic_id else {**self.cursor, TOPIC_ID: topic_id}
            )
            self.polled[TOPIC_ID, topic_id, topic_id, topic_id] = []
        for number, stop in self.at.offsets.items():
            name, read = str(number), messages[number]
            if stop != self.cursor.get(name):
                start = min(self.cursor.get(name, stop), read[0].offset if read else stop)
                self.polled[name, start, stop, topic_id], self.cursor[name] = read, stop
        return list(self.polled)

    def read(self, piece: Sequence[Any]) -> Iterator[Block]:
        name, start, stop = piece[:3]
        topic_id = piece[3] if len(piece) > 3 else 0
        messages = self.polled.get((name, start, stop, topic_id))
        if messages is None and start < stop:
            messages = self._fetch(int(name), start, stop, topic_id)
        if messages:
            yield from blocks_of(messages, self.topic, self.options)

    def _fetch(self, partition: int, start: int, stop: int, topic_id: int) -> list[Message]:
        messages: list[Message] = []
        with kept_client(self.topic, "again") as client:
            if topic_id and client.topic_id() not in (0, topic_id):
                log.warning(f"{self.topic} was deleted; its rows that no summary holds are lost")
                return []
            client.seek({partition: start})
            moved = time.monotonic()
            while (offset := client.offsets[partition]) < stop:
                messages += client.poll()
                if client.offsets[partition] > offset:
                    moved = time.monotonic()
                elif time.monotonic() - moved > REREAD_SECONDS:
                    raise CorestreamError(
                        f"cannot resume: {self.topic} does not give offset {offset:,}"
                        f" of partition {partition}"
                    )
            client.seek({})
        return [message for message in messages if message.offset < stop]

    def committed(self, cursor: Mapping[str, int]) -> None:
        if "group.id" in self.topic.options and _offsets(cursor):
            with kept_client(self.topic, "commits") as client:
                client.commit(_offsets(cursor))
