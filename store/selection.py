"""Chooses stored summaries by time and key, puts them in order, and merges them."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import groupby, pairwise

from ..coresets import CorestreamError, Summary, merge_summaries
from ..coresets.format.contents import Pane, Window
from ..coresets.wording import listed, remark
from .finding import find_summaries
from .stored import OnDamage, Stored, stored_at
from .times import short_time

# `Selection.pooled` keeps all the points of up to this many summaries. More summaries are reduced
# to that many points, so that the statistical tests stay quick.
POOLED_WHOLE = 4


def describe(window: Window, zone: str | None = None) -> str:
    return f"{short_time(window.start, zone)} to {short_time(window.end, zone)}"


def starts_in(window: Window, start: int | None, end: int | None) -> bool:
    """Whether a window starts at or after `start`, and before `end`. None sets no bound."""
    return (start is None or start <= window.start) and (end is None or window.start < end)


@dataclass(frozen=True)
class Slot:
    """A window of one key, and its summaries: those of all its panes and runs."""

    window: Window
    key: str | None
    stored: tuple[Stored, ...]

    @property
    def is_compacted(self) -> bool:
        """Whether its window is the span of several that were merged."""
        return any(one.parts for one in self.stored)

    @property
    def distinct(self) -> list[Stored]:
        """The slot's summaries without copies: of those that have the same id, only one is kept."""
        return list({one.id: one for one in self.stored}.values())


@dataclass(frozen=True)
class Selection:
    """Some summaries, and how to merge them.

    Narrowing it to no summary at all raises an error, so a question may rely on having one.

    Attributes:
        size, half_life: The arguments for `merge_summaries`.
        keys: The keys that were chosen, if any were.
        zone: The time zone in which times are shown.
        progress: Wraps the summaries as they are read, to show how far that has come.
    """

    stored: Sequence[Stored]
    size: int | None = None
    half_life: timedelta | None = None
    keys: Sequence[str] | None = None
    zone: str | None = None
    progress: Callable[[Sequence[Stored]], Iterable[Stored]] = iter

    @staticmethod
    def at(patterns: Iterable[str], damaged: OnDamage | None = None) -> "Selection":
        """The summaries in some files, folders and globs."""
        return Selection(stored_at(find_summaries(patterns), damaged))

    @property
    def stored_zone(self) -> str | None:
        """The time zone that the summaries were made with, if they all name the same."""
        zones = {one.read_with.get("timezone") for one in self.stored}
        return zones.pop() if len(zones) == 1 else None

    def of_keys(self, keys: Sequence[str]) -> "Selection":
        """Selects the summaries of one or more keys, each of which must have some."""
        if not keys:
            raise CorestreamError("the list of keys is empty; give at least one")
        known = {one.key for one in self.stored}
        for key in keys:
            if key not in known:
                names = sorted(name for name in known if name is not None)
                hint = f"the keys are {listed(names)}" if names else "these have no keys"
                raise CorestreamError(f"no summary has the key {key!r}; {hint}")
        return replace(self, stored=[one for one in self.stored if one.key in keys], keys=keys)

    def between(self, start: int | None, end: int | None) -> "Selection":
        """Selects the windows that start at or after `start`, and before `end`.

        Only a window's start decides, so adjacent ranges never share a window.
        """
        if start is None and end is None:
            return self
        windows = [(one, window_of(one, "--from or --to")) for one in self.stored]
        timed = [(one, window) for one, window in windows if window]
        chosen = [(one, window) for one, window in timed if starts_in(window, start, end)]
        if self.stored and not chosen:
            spans = [window for _, window in timed]
            covered = describe(Window.spanning(spans), self.zone) if spans else "no time"
            raise CorestreamError(
                f"no window starts in that time range; the summaries cover {covered}"
            )
        if chosen:
            span = Window.spanning(window for _, window in chosen)
            if start not in (None, span.start) or end not in (None, span.end):
                remark(f"the windows that start in that range cover {describe(span, self.zone)}")
        return replace(self, stored=[one for one, _ in chosen])

    def load(self) -> Iterator[Summary]:
        """The summaries, one at a time."""
        return (one.load() for one in self.progress(self.stored))

    def merged(self, effort: str = "quick") -> Summary:
        """Merges all the selected summaries into one."""
        return merge_summaries(self.load(), self.size, self.half_life, effort)

    def merge(self, slots: Iterable[Slot], effort: str = "quick") -> Summary:
        """Merges the summaries of some slots into one."""
        summaries = (one.load() for slot in slots for one in slot.stored)
        return merge_summaries(summaries, self.size, self.half_life, effort)

    def pooled(self, slots: Sequence[Slot]) -> Summary:
        """Merges the summaries of some slots into a larger summary, for counts and tests of change.

        Unless a size was chosen, up to `POOLED_WHOLE` summaries keep all their points, and so lose
        no accuracy. The half-life is not applied.
        """
        stored = [one for slot in slots for one in slot.stored]
        size = max(one.problem.size_for(len(one.columns)) for one in stored)
        size = self.size or size * min(len(stored), POOLED_WHOLE)
        return replace(self, size=size, half_life=None).merge(slots)

    def slots(self, purpose: str) -> list[Slot]:
        """Groups the summaries by window and key, ordered by key and then by time.

        Rows may have been appended to a span of time after it was compacted. Their window then
        joins the slot of that span.

        Args:
            purpose: The flag or command that needs windows. It is named in the error for a summary
                that has rows but no window.
        """
        places = defaultdict(list)
        for one in self.stored:
            if window := window_of(one, purpose):
                places[one.key, window].append(one)
        slots: list[Slot] = []
        for key, window in sorted(places, key=_slot_order):
            last = slots[-1] if slots else None
            if last and last.key == key and last.is_compacted and last.window.holds(window):
                slots[-1] = replace(last, stored=(*last.stored, *places[key, window]))
            else:
                slots.append(Slot(window, key, tuple(places[key, window])))
        return slots

    def series(self, purpose: str) -> list[list[Slot]]:
        """For each key, its slots in order of time.

        Raises an error if two windows of one key overlap. They may share rows, so comparing them
        would understate change.
        """
        series = [list(own) for _, own in groupby(self.slots(purpose), lambda slot: slot.key)]
        for earlier, later in (pair for slots in series for pair in pairwise(slots)):
            if later.window.overlaps(earlier.window):
                raise CorestreamError(
                    f"the windows of {earlier.stored[0].name} and {later.stored[0].name} overlap; "
                    "give summaries of one window length"
                )
        return series

    def periods(self, purpose: str) -> list[list[Slot]]:
        """Groups the slots of all keys into periods, in order of time.

        Slots are in one period if their windows are the same or overlap.
        """
        slots = [slot for slots in self.series(purpose) for slot in slots]
        periods: list[list[Slot]] = []
        end = 0
        for slot in sorted(slots, key=lambda slot: slot.window):
            if periods and slot.window.start < end:
                periods[-1].append(slot)
                end = max(end, slot.window.end)
            else:
                periods.append([slot])
                end = slot.window.end
        return periods


def _slot_order(place: tuple[str | None, Window]) -> tuple[bool, str | None, int, int]:
    """Sorts by key, with no key first, and then by start. A span comes before the windows in it."""
    key, window = place
    return key is not None, key, window.start, -window.end


def span_of(slots: Iterable[Slot]) -> Window:
    return Window.spanning(slot.window for slot in slots)


def window_of(stored: Stored, purpose: str) -> Window | None:
    """A summary's window. Raises an error, which names `purpose`, if it has rows but no window.

    A summary that only counts rejects may have none, since their times may have been unreadable.
    None is returned for it.
    """
    if stored.window is None and stored.rows:
        raise CorestreamError(
            f"{stored.name} has no time window, which {purpose} needs; "
            "summarise with --time-column and --window"
        )
    return stored.window


def placed(merged: Summary, key: str | None, window: Window | None) -> Summary:
    """Makes a merged summary into the only pane of a window and key, ready to be stored."""
    # The merge of one summary is that summary itself. Its new window gives it a new id, so its old
    # id is added to its parts. That lets a later merge notice that the two share rows.
    is_new_merge = bool(merged.parts) and not merged.source
    parts = merged.parts if is_new_merge else (*merged.parts, merged.id)
    tally = replace(merged.tally, position=0)
    return replace(
        merged,
        window=window,
        key=key,
        pane=Pane(),
        parts=tuple(sorted(parts)),
        commit="",
        tally=tally,
    )
