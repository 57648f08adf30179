"""Reads a live source on Beam's in-process engine for streams.

That engine never checkpoints a splittable DoFn, nor advances its watermark. It does follow the
watermark of a TestStream. So the source is presented to it as a TestStream, whose events are read
from the source as the engine asks for them.
"""

import time
from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue
from apache_beam.typehints import KV
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from ...readers.groups import GroupBatch
from ...store.reading import Reading, Watermark
from .. import coders  # noqa: F401  (it registers the coder of a GroupBatch)
from ..beam_private import lazy_test_stream

# The engine is told the time at most this often. Its processing-time timers need that, but each
# such event costs it a bundle.
CLOCK_SECONDS = 0.25

Step = list[Any] | Watermark  # some elements, or how far event time has come


class ReadLocally(beam.PTransform):
    """Emits (shard, GroupBatch) from a `Reading`, which logs its progress in the output folder.

    The batches go to the shards in turn. When the reading ends, all windows close.
    """

    def __init__(self, reading: Reading, shards: int) -> None:
        super().__init__()
        self.steps = (
            step if isinstance(step, Watermark) else [(count % shards, step)]
            for count, step in enumerate(reading.steps())
        )

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return played(begin, self.steps, KV[int, GroupBatch])


def played(begin: beam.pvalue.PBegin, steps: Iterable[Step], element_type: Any) -> beam.PCollection:
    """An unbounded PCollection that plays these steps.

    The engine asks for the next step only when it has done all the work that the last one caused.
    """
    elements = begin | lazy_test_stream(_events(steps))
    elements.element_type, elements.is_bounded = element_type, False
    return elements


def stamped_with(watermark: Timestamp, element: Any) -> TimestampedValue:
    """An element that has no time of its own gets the watermark, so that it is never late."""
    return (
        element if isinstance(element, TimestampedValue) else TimestampedValue(element, watermark)
    )


def _events(steps: Iterable[Step]) -> Iterator[Any]:
    clock, watermark = 0.0, MIN_TIMESTAMP  # the engine's clock starts at zero
    for step in steps:
        if (now := time.time()) >= clock + CLOCK_SECONDS:
            yield test_stream.ProcessingTimeEvent(now - clock)
            clock = now
        if not isinstance(step, Watermark):
            yield test_stream.ElementEvent([stamped_with(watermark, one) for one in step])
        elif Timestamp(micros=step.micros) > watermark:
            watermark = Timestamp(micros=step.micros)
            yield test_stream.WatermarkEvent(watermark)
