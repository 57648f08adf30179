"""Drives a source that is read in resumable steps, as an unbounded PCollection."""

import itertools
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, Protocol

import apache_beam as beam
from apache_beam.coders import BytesCoder, Coder
from apache_beam.io.iobase import RestrictionProgress, RestrictionTracker
from apache_beam.io.watermark_estimators import ManualWatermarkEstimator
from apache_beam.runners.direct.direct_runner import BundleBasedDirectRunner
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Duration, Timestamp

PAUSE_SECONDS = 1.0  # after a step that found nothing
NAPS = 50
ENDED = b""  # in place of a position


class Source(Protocol):
    """A position has `watermark` (microseconds), `waiting` (nothing was there) and `done`."""

    @property
    def commits(self) -> bool:
        """Whether `committed` need be called."""

    def starts(self) -> Sequence[Any]:
        """A position for each lane. Lanes are read in parallel."""

    def step(self, at: Any) -> Iterator[Any]:
        """Yields about a second's items, and last of all the new position."""

    def dump(self, at: Any) -> bytes:
        """Savepoints hold these bytes, so later versions must be able to load them."""

    def load(self, data: bytes) -> Any: ...

    def committed(self, at: Any) -> None:
        """Called once the runner can no longer go back to before this position."""


class Follow(beam.PTransform):
    """Emits a source's items. One that is no TimestampedValue is stamped with the watermark."""

    def __init__(self, source: Source, element_type: Any) -> None:
        super().__init__()
        self.source, self.element_type = source, element_type

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        if isinstance(begin.pipeline.runner, BundleBasedDirectRunner):
            items = scripted(begin, _events(self.source))
        else:
            starts = [self.source.dump(at) for at in self.source.starts()]
            items = (
                begin
                | beam.Impulse()
                | "Lanes" >> beam.FlatMap(lambda _: starts).with_output_types(bytes)
                | "Poll" >> beam.ParDo(_FollowFn(self.source))
            )
        items.element_type, items.is_bounded = self.element_type, False
        return items


class _Step:
    """The stamped items of one step. Once they are read, `at` is the position after them."""

    def __init__(self, source: Source, at: Any) -> None:
        self.source, self.at = source, at

    def __iter__(self) -> Iterator[TimestampedValue]:
        for item in self.source.step(self.at):
            if isinstance(item, type(self.at)):
                self.at = item
            elif isinstance(item, TimestampedValue):
                yield item
            else:
                yield TimestampedValue(item, Timestamp(micros=self.at.watermark))


def scripted(begin: beam.pvalue.PBegin, events: Iterable[Any]) -> beam.PCollection:
    """A TestStream whose script is written as it is played.

    Beam's in-process engine for streams never checkpoints a splittable DoFn, nor advances its
    watermark. It does both for a TestStream.
    """
    stream = test_stream.TestStream()
    stream._events = _Script(_Failing(iter(events)))
    return begin | stream


class _Failing:
    """An iterator that fails for good. The engine tries again after an error, and a generator
    would then seem to have ended: so would the job, as if it had read all its input.
    """

    def __init__(self, events: Iterator[Any]) -> None:
        self.events = events
        self.error: Exception | None = None

    def __iter__(self) -> "_Failing":
        return self

    def __next__(self) -> Any:
        if self.error:
            raise self.error
        try:
            return next(self.events)
        except Exception as error:
            self.error = error
            raise


class _Script:
    """Events that can be added to lists, as the runner does, without being read."""

    def __init__(self, events: Iterable[Any]) -> None:
        self.events = events

    def __iter__(self) -> Iterator[Any]:
        return iter(self.events)

    def __add__(self, after: list) -> "_Script":
        return _Script(itertools.chain(self.events, after))

    def __radd__(self, before: list) -> "_Script":
        return _Script(itertools.chain(before, self.events))


def _events(source: Source) -> Iterator[Any]:
    lanes = [_Step(source, at) for at in source.starts()]
    clock = 0.0

    def tick() -> Any:
        """The engine's clock starts at zero, and moves only when the script says so."""
        nonlocal clock
        before, clock = clock, max(clock, time.time())
        return test_stream.ProcessingTimeEvent(clock - before)

    while lanes:
        yield tick()
        for lane in lanes:
            items = iter(lane)
            # A message is a small item, and each event costs the engine a bundle.
            for first in items:
                more = itertools.islice(items, 4096 if isinstance(first.value, bytes) else 0)
                yield test_stream.ElementEvent([first, *more])
        yield test_stream.WatermarkEvent(Timestamp(micros=min(one.at.watermark for one in lanes)))
        lanes = [lane for lane in lanes if not lane.at.done]
        # The engine has one thread, so the wait is cut into naps between which the job works.
        for _ in range(NAPS if lanes and all(lane.at.waiting for lane in lanes) else 0):
            time.sleep(PAUSE_SECONDS / NAPS)
            yield tick()


class _Tracker(RestrictionTracker):
    """A step is claimed when it has been taken, so the work may be handed back only then."""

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

    def __init__(self, source: Source) -> None:
        self.source = source

    @beam.DoFn.unbounded_per_element()
    def process(
        self,
        _: bytes,
        finalizer: Any = beam.DoFn.BundleFinalizerParam,  # by position, so before the others
        tracker: Any = POSITION,
        watermark: Any = WATERMARK,
    ) -> Iterator[Any]:
        if (position := tracker.current_restriction()) == ENDED:
            return
        step = _Step(self.source, self.source.load(position))
        yield from step
        at = step.at
        watermark.set_watermark(Timestamp(micros=at.watermark))
        if self.source.commits:  # even after nothing new, since the last commit may have failed
            finalizer.register(partial(self.source.committed, at))
        tracker.try_claim(ENDED if at.done else self.source.dump(at))
        if not at.done:
            tracker.defer_remainder(Duration(PAUSE_SECONDS if at.waiting else 0))
