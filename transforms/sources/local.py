"""A journalled feed as the source of a stream on Beam's in-process engine."""

import time
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue
from apache_beam.typehints import KV
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from ...readers.groups import GroupBatch
from ...store.reading import Reading
from .. import coders  # noqa: F401  (it registers the coder of a GroupBatch)
from .follow import scripted

PAUSE_SECONDS = 0.25  # after a poll that found nothing


class ReadLocally(beam.PTransform):
    """Emits (shard, GroupBatch). When the reading ends, all windows close."""

    def __init__(self, reading: Reading, shards: int) -> None:
        super().__init__()
        self.events = _events(reading, shards)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        batches = scripted(begin, self.events)
        batches.element_type, batches.is_bounded = KV[int, GroupBatch], False
        return batches


def _events(reading: Reading, shards: int) -> Iterator[Any]:
    """The engine takes an event only when it has done all that the last one led to."""
    clock, watermark, count = 0.0, MIN_TIMESTAMP, 0
    for step in reading.steps():
        if (now := time.time()) >= clock + PAUSE_SECONDS:
            yield test_stream.ProcessingTimeEvent(now - clock)
            clock = now
        if isinstance(step, GroupBatch):
            yield test_stream.ElementEvent([TimestampedValue((count % shards, step), watermark)])
            count += 1
            continue
        if (reached := Timestamp(micros=reading.feed.watermark)) > watermark:
            yield test_stream.WatermarkEvent(watermark := reached)
        if step:
            reading.stop.wait(PAUSE_SECONDS)
