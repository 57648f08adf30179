"""Windows of event time, and when they fire."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import apache_beam as beam
from apache_beam.coders import Coder
from apache_beam.coders.coders import IntervalWindowCoder
from apache_beam.transforms import trigger
from apache_beam.transforms.window import (
    FixedWindows,
    IntervalWindow,
    NonMergingWindowFn,
    TimestampedValue,
)
from apache_beam.utils.timestamp import Duration, Timestamp

from ..coresets.errors import CorestreamError
from ..coresets.format.contents import Window
from ..readers.periods import Period

MICROSECOND = timedelta(microseconds=1)
MILLISECOND = timedelta(milliseconds=1)  # the finest time that every runner keeps
SECOND = timedelta(seconds=1)
# The allowed lateness that stands for "no cut-off": 9,000 years. Beam needs a finite duration, and
# its protocol allows at most 10,000 years.
NEVER = Duration(9000 * 365 * 86_400)


@dataclass(frozen=True)
class Windows:
    """Divides time into consecutive windows, and says when a stream emits each window's summary.

    A stream may emit several summaries, called panes, for one window. Each pane holds only the rows
    that came since the one before. A bounded input has no late rows and needs no early answer, so
    each of its windows has one pane.

    >>> from datetime import timedelta
    >>> days = Windows("1d", allowed_lateness=timedelta(hours=2), timezone="America/New_York")

    Attributes:
        size: The length of a window: a timedelta, or text such as 15m, 1w, 3mo or 1y.
        allowed_lateness: Rows that come this long after the watermark has passed their window's
            end are dropped. By default no row is dropped.
        early: Also emit panes before the window ends. A timedelta emits one that long after new
            rows arrive, and a number emits one after that many blocks.
        timezone: A zone such as America/New_York. Windows then follow its clocks, and are not
            counted from the Unix epoch.
    """

    size: timedelta | str
    allowed_lateness: timedelta | None = None
    early: timedelta | int | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        if self.period.micros * MICROSECOND % MILLISECOND:
            raise CorestreamError("a window must last a whole number of milliseconds, at least 1")
        lateness = self.allowed_lateness
        if lateness is not None and (lateness < timedelta(0) or lateness % MILLISECOND):
            raise CorestreamError("allowed lateness must be a whole number of milliseconds")
        if isinstance(self.early, timedelta) and (self.early < SECOND or self.early % SECOND):
            raise CorestreamError("early panes must be a whole number of seconds apart, at least 1")
        if isinstance(self.early, int) and self.early < 1:
            raise CorestreamError("early panes must be at least 1 block apart")

    @property
    def period(self) -> Period:
        return Period.of(self.size, self.timezone)


class CalendarWindows(NonMergingWindowFn):
    """Windows whose lengths differ: months, or days through a change of the clocks."""

    def __init__(self, period: Period) -> None:
        self.period = period

    def assign(self, context: Any) -> list[IntervalWindow]:
        start, end = self.period.window_at(context.timestamp.micros)
        return [IntervalWindow(Timestamp(micros=start), Timestamp(micros=end))]

    def get_window_coder(self) -> Coder:
        return IntervalWindowCoder()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CalendarWindows) and other.period == self.period

    def __hash__(self) -> int:
        return hash(self.period)


def window_into(windows: Windows, bounded: bool) -> beam.WindowInto:
    """The WindowInto for these windows, with the trigger that their early and late panes need."""
    period, cut_off = windows.period, windows.allowed_lateness
    tiles = (
        FixedWindows(Duration(micros=period.micros), Timestamp(micros=period.origin))
        if period.is_fixed
        else CalendarWindows(period)
    )
    if bounded or (cut_off == timedelta(0) and not windows.early):
        return beam.WindowInto(tiles)
    early: trigger.TriggerFn | None = None
    if isinstance(windows.early, timedelta):
        early = trigger.AfterProcessingTime(windows.early // SECOND)
    elif windows.early:
        early = trigger.AfterCount(windows.early)
    # No trigger gathers late rows in the same way on every runner. So they fire at once, and
    # `panes.Chain` then gathers them into a few panes.
    late = None if cut_off == timedelta(0) else trigger.AfterCount(1)
    return beam.WindowInto(
        tiles,
        trigger=trigger.AfterWatermark(early=early, late=late),
        accumulation_mode=trigger.AccumulationMode.DISCARDING,
        allowed_lateness=NEVER if cut_off is None else duration(cut_off),
    )


def fires_once(values: beam.PCollection) -> bool:
    """Whether each window of a PCollection has a single pane, with no early or late ones."""
    windowing = values.windowing
    plain = isinstance(windowing.triggerfn, trigger.DefaultTrigger)
    return plain and (values.is_bounded or windowing.allowed_lateness == 0)


def duration(time: timedelta) -> Duration:
    return Duration(micros=time // MICROSECOND)


def stamped(value: Any, window: Window | None) -> Any:
    """Stamps a value with the last millisecond of its window, if it has a window.

    That is the latest time that still falls in the window, so the value counts as late only if the
    window has really closed.
    """
    if window is None:
        return value
    return TimestampedValue(value, Timestamp(micros=window.end) - duration(MILLISECOND))
