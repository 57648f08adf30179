"""The periods along which the report shows things over time."""

from collections.abc import Iterator
from contextlib import suppress
from math import ceil

from ...coresets import CorestreamError, Summary
from ...coresets.format.contents import Window
from ...store.selection import Selection, Slot, span_of
from ..terminal.printing import progress

MOST_PERIODS = 120  # more bars than this are too thin to see


class Timeline:
    """Divides the selected summaries into the periods that the report's charts show.

    A period is one window with all its keys, or several neighbouring windows if there are too many
    to draw.

    Attributes:
        periods: The slots of each period. It is empty if the summaries have no windows, or have
            windows that overlap.
    """

    def __init__(self, selection: Selection, has_windows: bool) -> None:
        self.selection = selection
        self.slots = selection.slots("a report over time") if has_windows else []
        windows: list[list[Slot]] = []
        with suppress(CorestreamError):
            windows = selection.periods("a report over time")
        step = max(1, ceil(len(windows) / MOST_PERIODS))
        self.periods = [
            [slot for slots in windows[first : first + step] for slot in slots]
            for first in range(0, len(windows), step)
        ]

    def summaries(self) -> Iterator[tuple[Window, Summary]]:
        """Yields the span and the merged summary of each period that has points.

        Yields nothing if there is only one period, since there is then no history to show.
        """
        if len(self.periods) < 2:
            return
        for slots in progress(self.periods, " windows"):
            summary = self.selection.pooled(slots)
            if len(summary.coreset):
                yield span_of(slots), summary
