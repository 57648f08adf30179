"""Chooses stored summaries by time and key, and merges them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import pairwise

from ..coresets import CorestreamError, Summary, merge_summaries
from ..coresets.format.contents import Window
from ..coresets.wording import listed, remark
from .finding import load_summary
from .times import short_time

OnDamage = Callable[[CorestreamError | OSError], None]


def describe(window: Window, zone: str | None = None) -> str:
    return f"{short_time(window.start, zone)} to {short_time(window.end, zone)}"


def span(first: Window | None, second: Window | None) -> Window | None:
    if first is None or second is None:
        return first or second
    return Window(min(first.start, second.start), max(first.end, second.end))


@dataclass(frozen=True)
class Slot:
    """A window of one key, and the files of its panes."""

    window: Window
    key: str | None
    files: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Selection:
    """Summary files, the time range and keys to take from them, and how to merge them.

    A window belongs to the range in which it starts, so adjacent ranges never share one.
    """

    files: Sequence[str]
    start: int | None = None
    end: int | None = None
    keys: Sequence[str] | None = None
    size: int | None = None
    half_life: timedelta | None = None
    zone: str | None = None
    progress: Callable[[Sequence[str]], Iterable[str]] = iter  # wraps the files as they are read
    loader: Callable[[str], Summary] = load_summary

    def load(self, quiet: bool = False, damaged: OnDamage | None = None) -> Iterator[Summary]:
        """The chosen summaries, one at a time. Finding none is an error.

        A file that cannot be loaded is skipped, if `damaged` is there to take its error.
        """
        stored_keys: set[str | None] = set()
        stored: Window | None = None
        chosen: Window | None = None
        for summary in self._loaded(self.files if quiet else self.progress(self.files), damaged):
            stored_keys.add(summary.key)
            if self.keys is None or summary.key in self.keys:
                stored = span(stored, summary.window)
                if self._in_range(summary):
                    chosen = span(chosen, summary.window)
                    yield summary
        self._check_keys(stored_keys)
        if stored and (self.start, self.end) != (None, None):
            self._check_range(stored, chosen)

    def _loaded(self, files: Iterable[str], damaged: OnDamage | None) -> Iterator[Summary]:
        for file in files:
            try:
                yield self.loader(file)
            except (CorestreamError, OSError) as error:
                if damaged is None:
                    raise
                damaged(error)

    def _in_range(self, summary: Summary) -> bool:
        if self.start is None and self.end is None:
            return True
        window = window_of(summary, "--from or --to")
        return (
            window is not None
            and (self.start is None or self.start <= window.start)
            and (self.end is None or window.start < self.end)
        )

    def _check_keys(self, stored: set[str | None]) -> None:
        for key in self.keys or ():
            if key not in stored:
                names = sorted(name for name in stored if name is not None)
                known = f"the keys are {listed(names)}" if names else "these have no keys"
                raise CorestreamError(f"no summary has the key {key!r}; {known}")

    def _check_range(self, stored: Window, chosen: Window | None) -> None:
        if chosen is None:
            covered = describe(stored, self.zone)
            raise CorestreamError(
                f"no window starts in that time range; the summaries cover {covered}"
            )
        if self.start not in (None, chosen.start) or self.end not in (None, chosen.end):
            remark(f"the windows that start in that range cover {describe(chosen, self.zone)}")

    def merged(self) -> Summary:
        return merge_summaries(self.load(), self.size, self.half_life)

    def merge(self, slots: Iterable[Slot]) -> Summary:
        files = (file for slot in slots for file in slot.files)
        return merge_summaries(map(self.loader, files), self.size, self.half_life)

    def slots(self, purpose: str) -> list[Slot]:
        """The chosen windows by key and time. Holds only file names, so any number of them fit."""
        files = defaultdict(list)
        for summary in self.load():
            if window := window_of(summary, purpose):
                files[summary.key, window.start, window.end].append(summary.source)
        order = sorted(files, key=lambda slot: (slot[0] is not None, slot))
        return [Slot(Window(start, end), key, files[key, start, end]) for key, start, end in order]


def window_of(summary: Summary, purpose: str) -> Window | None:
    """None for a summary that only counts rejects, whose times may have been unreadable."""
    if summary.window is None and summary.rows:
        raise CorestreamError(
            f"{summary.source} has no time window, which {purpose} needs; "
            "summarise with --time-column and --window"
        )
    return summary.window


def check_consecutive(slots: Sequence[Slot]) -> None:
    """Windows that overlap share rows, so a comparison of them would understate change."""
    for earlier, later in pairwise(slots):
        if later.window.start < earlier.window.end:
            raise CorestreamError(
                f"the windows of {earlier.files[0]} and {later.files[0]} overlap; "
                "give summaries of one window length"
            )
