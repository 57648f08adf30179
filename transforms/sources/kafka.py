"""The transforms that read a Kafka topic."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import TimestampedValue
from apache_beam.typehints import KV
from apache_beam.utils.timestamp import Timestamp

from ...readers import Block, ReadOptions, message_columns
from ...readers.live.kafka.client import Message, blocks_of, kept_client
from ...readers.live.kafka.lanes import Position, read_step
from ...readers.live.kafka.options import check_options
from ...readers.live.topics import KafkaTopic
from .follow import Follow


class ReadKafka(beam.PTransform):
    """Emits each record's value as bytes, stamped with the record's time.

    Reading starts at the oldest record, unless the topic's options give `auto.offset.reset`, or a
    `group.id` that has committed offsets. With a `group.id`, offsets are committed at checkpoints.
    The partitions are dealt out to `lanes`, which are read in parallel.
    """

    def __init__(self, topic: KafkaTopic, lanes: int = 8) -> None:
        super().__init__()
        self.source = _Payloads(topic, lanes)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection[bytes]:
        check_options(self.source.topic)
        return begin | Follow(self.source, bytes)


class FollowKafka(beam.PTransform):
    """`ReadKafka` and `ParseMessages` in one step, with no element for each message."""

    def __init__(
        self,
        topic: KafkaTopic,
        options: ReadOptions,
        shards: int = 1,
        stop_when_idle: timedelta | None = None,
    ) -> None:
        super().__init__()
        message_columns(options)
        # Of several lanes, one might end while a message kept the others going.
        lanes = shards if stop_when_idle is None else 1
        self.source = _Blocks(topic, lanes, stop_when_idle, options, shards)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        check_options(self.source.topic)
        return begin | Follow(self.source, KV[int, Block])


@dataclass(frozen=True)
class _Payloads:
    topic: KafkaTopic
    lanes: int
    stop_when_idle: timedelta | None = None

    @property
    def commits(self) -> bool:
        return "group.id" in self.topic.options

    def starts(self) -> list[Position]:
        return [Position(lane, self.lanes) for lane in range(self.lanes)]

    def step(self, at: Position) -> Iterator[Any]:
        for item in read_step(self.topic, at):
            if not isinstance(item, Position):
                yield from self.items(item)
            elif self.stop_when_idle is None or not item.idle:
                yield item
            else:
                yield replace(item, done=timedelta(microseconds=item.idle) >= self.stop_when_idle)

    def items(self, batch: list[Message]) -> Iterator[Any]:
        return (TimestampedValue(each.payload, Timestamp(micros=each.time)) for each in batch)

    def dump(self, at: Position) -> bytes:
        return at.to_bytes()

    def load(self, data: bytes) -> Position:
        return Position.from_bytes(data)

    def committed(self, at: Position) -> None:
        if at.offsets:
            with kept_client(self.topic, "commits") as client:
                client.commit(at.offsets)


@dataclass(frozen=True)
class _Blocks(_Payloads):
    options: ReadOptions = ReadOptions()  # noqa: RUF009  (it is frozen)
    shards: int = 1

    def items(self, batch: list[Message]) -> Iterator[Any]:
        for block in blocks_of(batch, self.topic, self.options):
            yield random.randrange(self.shards), block
