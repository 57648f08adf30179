"""Reads a live source on Flink, Prism and Dataflow, by means of a splittable DoFn.

The DoFn's restriction is a reader's checkpoint, as bytes. Each call reads one step from there, and
then hands the new checkpoint back to the runner as the work that remains.

Beam's `UnboundedSource` does the same job, but cannot take this one's place. It has other step
names and another encoding of its state, so a savepoint of an earlier release would not resume. It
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

# The least wait after a step that found nothing. Each step costs the runner a bundle, so an idle
# source must not be polled too often.
LEAST_PAUSE_SECONDS = 1.0
ENDED = b""  # takes the place of a checkpoint in a restriction that has nothing left to read

_CURSORS = ParkedCursors()


class Follow(beam.PTransform):
    """Emits a source's blocks as (shard, Block), or its messages as stamped payloads.

    Args:
        element_type: The type of the output, for Beam's choice of a coder.
        readers: The most readers that may share the source.
        shards: Each block goes to one of this many shards, at random.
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
        # A stream that stops when idle has a single reader. With several, one might stop for good
        # while the others were still getting messages.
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
        """The source's elements and watermarks, for the in-process engine (see `local`)."""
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
        self.name = uuid.uuid4().hex  # all copies of this DoFn park their cursors under it

    @beam.DoFn.unbounded_per_element()
    def process(
        self,
        _: bytes,
        # Beam passes the finalizer by position, so it must come before the other two.
        finalizer: Any = beam.DoFn.BundleFinalizerParam,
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
        # Acknowledge even if this step read nothing, since the last attempt may have failed.
        if cursor.finished is not None:
            finalizer.register(partial(cursor.reader.acknowledge, cursor.finished))
        if cursor.is_idle_for(self.idle_seconds):
            cursor.reader.close()
            tracker.try_claim(ENDED)
            return
        pause = max(cursor.reader.pause, LEAST_PAUSE_SECONDS) if cursor.is_waiting else 0
        tracker.try_claim(_CURSORS.park(self.name, cursor))
        tracker.defer_remainder(Duration(pause))


class FollowBlocks(beam.PTransform):
    """The live source of a command's job, which emits whole blocks and never single messages.

    It only wraps `Follow`. The wrapping is part of the steps' names, by which savepoints know them.
    """

    def __init__(self, source: LiveSource, shards: int, stop_when_idle: timedelta | None) -> None:
        super().__init__()
        self.follow = Follow(source, KV[int, Block], shards, shards, stop_when_idle)

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        return begin | self.follow
