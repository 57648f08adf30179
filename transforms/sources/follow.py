"""The driver of a live source on Flink, Prism and Dataflow: a splittable DoFn.

Beam's `UnboundedSource` does the same job, but cannot take this one's place. It names its steps
otherwise and codes its state otherwise, so a savepoint of an earlier release would not resume. It
also pickles the source into that state, which ties a savepoint to the names of our classes.
"""

import math
import random
import time
import uuid
from collections.abc import Iterator
from datetime import timedelta
from functools import partial
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder, Coder
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.transforms.window import TimestampedValue
from apache_beam.typehints import KV
from apache_beam.utils.timestamp import Duration, Timestamp

from ...readers import Block
from ...readers.live.source import LiveSource
from ...store.reading import Watermark
from .cursor import Checkpoint, Cursor, ParkedCursors
from .local import Step, played, stamped_with

LEAST_PAUSE_SECONDS = 1.0  # after a step that found nothing, since each step is a bundle
ENDED = b""  # in place of a checkpoint

_CURSORS = ParkedCursors()


class Follow(beam.PTransform):
    """Emits a source's blocks as (shard, Block), or its messages as stamped payloads.

    Args:
        readers: The most that may read the source in parallel.
        stop_when_idle: The stream ends once nothing has come for this long.
    """

    def __init__(
        self,
        source: LiveSource,
        element_type: Any,
        readers: int = 1,
        shards: int = 1,
        stop_when_idle: timedelta | None = None,
    ) -> None:
        super().__init__()
        self.source, self.element_type, self.shards = source, element_type, shards
        self.idle_seconds = math.inf if stop_when_idle is None else stop_when_idle.total_seconds()
        # Of several readers, one might end while a message kept the others going.
        self.readers = readers if stop_when_idle is None else 1

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        if isinstance(begin.pipeline.runner, BundleBasedDirectRunner):
            return played(begin, self._steps(), self.element_type)
        starts = [Checkpoint(at).to_bytes() for at in self.source.starts(self.readers)]
        # Savepoints know these steps by their names.
        items = (
            begin
            | beam.Impulse()
            | "Lanes" >> beam.FlatMap(lambda _: starts).with_output_types(bytes)
            | "Poll" >> beam.ParDo(_FollowFn(self.source, self.shards, self.idle_seconds))
        )
        items.element_type, items.is_bounded = self.element_type, False
        return items

    def _steps(self) -> Iterator[Step]:
        cursor = Cursor(self.source, Checkpoint(self.source.starts(1)[0]))
        while not cursor.is_idle_for(self.idle_seconds):
            time.sleep(cursor.reader.pause if cursor.is_waiting else 0)
            yield from (_elements(items, self.shards) for items in cursor.step())
            yield Watermark(cursor.watermark)
        cursor.reader.close()


def _elements(items: list[Any], shards: int) -> list[Any]:
    return [
        (random.randrange(shards), item)
        if isinstance(item, Block)
        else TimestampedValue(item.payload, Timestamp(micros=item.time))
        for item in items
    ]


class _Tracker(RestrictionTracker):
    """Allows a checkpoint only after a complete step."""

    def __init__(self, position: bytes) -> None:
        self.position, self.claimed = position, False

    def current_restriction(self) -> bytes:
        return self.position

    def try_claim(self, position: bytes) -> bool:
        self.position, self.claimed = position, True
        return True

    def try_split(self, fraction_of_remainder: float) -> tuple[bytes, bytes] | None:
        if fraction_of_remainder or not self.claimed or self.position == ENDED:
            return None
        rest, self.position = self.position, ENDED
        return ENDED, rest

    def current_progress(self) -> RestrictionProgress:
        return RestrictionProgress(completed=0, remaining=1)

    def check_done(self) -> bool:
        return self.position == ENDED

    def is_bounded(self) -> bool:
        return False


class _Positions(beam.RestrictionProvider):
    def initial_restriction(self, start: bytes) -> bytes:
        return start

    def create_tracker(self, position: bytes) -> _Tracker:
        return _Tracker(position)

    def restriction_coder(self) -> Coder:
        return BytesCoder()

    def restriction_size(self, start: bytes, position: bytes) -> int:
        return 1

    def truncate(self, start: bytes, position: bytes) -> None:
        """Draining a job on Dataflow ends the source where it stands."""


class _FollowFn(beam.DoFn):
    POSITION = beam.DoFn.RestrictionParam(_Positions())
    WATERMARK = beam.DoFn.WatermarkEstimatorParam(ManualWatermarkEstimator.default_provider())

    def __init__(self, source: LiveSource, shards: int, idle_seconds: float) -> None:
        self.source, self.shards, self.idle_seconds = source, shards, idle_seconds
        self.name = uuid.uuid4().hex  # which all the copies of this DoFn share

    @beam.DoFn.unbounded_per_element()
    def process(
        self,
        _: bytes,
        finalizer: Any = beam.DoFn.BundleFinalizerParam,  # by position, so before the others
        tracker: Any = POSITION,
        watermark: Any = WATERMARK,
    ) -> Iterator[Any]:
        if (checkpoint := tracker.current_restriction()) == ENDED:
            return
        cursor = _CURSORS.take(self.name, self.source, checkpoint)
        stamp = Timestamp(micros=cursor.watermark)
        for items in cursor.step():
            yield from (stamped_with(stamp, one) for one in _elements(items, self.shards))
        watermark.set_watermark(Timestamp(micros=cursor.watermark))
        if cursor.finished is not None:  # even after nothing new: the last one may have failed
            finalizer.register(partial(cursor.reader.acknowledge, cursor.finished))
        if cursor.is_idle_for(self.idle_seconds):
            cursor.reader.close()
            tracker.try_claim(ENDED)
            return
        pause = max(cursor.reader.pause, LEAST_PAUSE_SECONDS) if cursor.is_waiting else 0
        tracker.try_claim(_CURSORS.park(self.name, cursor))
        tracker.defer_remainder(Duration(pause))


class FollowBlocks(beam.PTransform):
    """A job's live source, with no element for each message. It gives `Follow` its stored name."""

    def __init__(self, source: LiveSource, shards: int, stop_when_idle: timedelta | None) -> None:
        super().__init__()
        self.follow = Follow(source, KV[int, Block], shards, shards, stop_when_idle)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return begin | self.follow
