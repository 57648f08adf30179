"""Message payloads as a source of blocks."""

import zlib
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from ...readers import Block, ReadOptions, message_columns
from ...readers.limits import BATCH_BYTES, BATCH_MESSAGES
from ...readers.messages import message_blocks


class ParseMessages(beam.PTransform):
    """Parses message payloads, many at a time, into (shard, Block).

    The payloads must be in the global window. A row's time is its time column if `options` names
    one, and otherwise its message's Beam timestamp.

    Args:
        options: How to read the messages. It must name the columns.
        shards: The number of shards over which the blocks are spread.
        source: The name that rejects give in place of a file's.
    """

    def __init__(self, options: ReadOptions, shards: int = 1, source: str = "messages") -> None:
        super().__init__()
        message_columns(options)  # a stream has no header, so the columns must be named
        self.parse = _ParseFn(options, shards, source)

    def expand(self, payloads: beam.PCollection[bytes]) -> beam.PCollection:
        return payloads | beam.ParDo(self.parse).with_output_types(tuple[int, Block])


class _ParseFn(beam.DoFn):
    def __init__(self, options: ReadOptions, shards: int, source: str) -> None:
        self.options, self.shards, self.source = options, shards, source

    def start_bundle(self) -> None:
        self.payloads: list[bytes] = []
        self.times: list[int] = []
        self.size = 0

    def process(self, payload: bytes, time: Any = beam.DoFn.TimestampParam) -> Iterator[Any]:
        self.payloads.append(payload)
        self.times.append(time.micros)
        self.size += len(payload)
        if len(self.payloads) >= BATCH_MESSAGES or self.size >= BATCH_BYTES:
            yield from self.finish_bundle()

    def finish_bundle(self) -> Iterator[Any]:
        if self.payloads:
            blocks = message_blocks(self.payloads, self.options, self.times, self.source)
            earliest = min(self.times)
            shard = zlib.crc32(self.payloads[0], earliest % 2**32) % self.shards
            self.start_bundle()
            for block in blocks:
                yield GlobalWindows.windowed_value((shard, block), Timestamp(micros=earliest))
