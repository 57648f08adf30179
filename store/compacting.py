"""Merges a folder's old windows and panes in place."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from os.path import basename

from ..coresets.format.contents import Window
from ..coresets.wording import counted, remark
from ..readers.periods import Period
from .folder import OutputFolder
from .names import parse_name
from .selection import Selection, placed
from .stored import Stored

# A stream on a cluster may write its latest panes again, back to its last checkpoint. An hour is
# far longer than checkpoints lie apart.
REPLAYED_SECONDS = 3600


@dataclass(frozen=True)
class Merge:
    """Summaries that are to become one, whose window is the span of theirs."""

    window: Window | None
    key: str | None
    stored: Sequence[Stored]


def plan_merges(folder: OutputFolder, period: Period | None, before: int | None) -> list[Merge]:
    """Groups the summaries that are to be merged.

    A stored window goes whole to the period in which it starts. Without a period, only each
    window's own panes and runs are merged.

    Args:
        period: The length of the merged windows, such as a month.
        before: Only windows that start before this time are merged.
    """
    stored = _safe_to_merge(folder)
    groups: dict[tuple[str | None, Window | None], list[Stored]] = defaultdict(list)
    if period is None and before is None:
        for one in stored:
            if one.window is None:
                groups[one.key, None].append(one)
        stored = [one for one in stored if one.window]
    for slot in Selection(stored).slots("--window" if period else "--before"):
        if before is None or slot.window.start < before:
            place = period.window_at(slot.window.start) if period else slot.window
            groups[slot.key, place] += slot.stored
    merges = []
    for (key, target), group in groups.items():
        if len(group) > 1:
            span = Window.spanning(one.window for one in group if one.window) if target else None
            merges.append(Merge(span, key, group))
    return merges


def compact(
    folder: OutputFolder,
    merges: Sequence[Merge],
    size: int | None = None,
    progress: Callable[[Sequence[Merge]], Iterable[Merge]] = iter,
) -> int:
    """Does the merges in a claimed folder, all together or not at all.

    Returns the size of the new summaries in bytes.
    """
    for merge in progress(merges):
        folder.stage(placed(Selection(merge.stored, size).merged(), merge.key, merge.window))
    folder.stage_inputs(folder.recorded)  # the same input files, with this run's number
    return folder.publish(basename(one.source) for merge in merges for one in merge.stored)


def _safe_to_merge(folder: OutputFolder) -> list[Stored]:
    """The folder's summaries, without the panes that a stream may still write again.

    If such a pane were merged and then written again, its rows would count twice.
    """
    unsafe: set[str] = set()
    for journal in folder.journals:
        if journal.may_replay:
            times = {
                file.path: file.last_updated_in_seconds
                for name, file in folder.files.items()
                if parse_name(name).run == journal.runs[-1]
            }
            since = max(times.values(), default=0) - REPLAYED_SECONDS
            unsafe.update(path for path, time in times.items() if time >= since)
    if unsafe:
        remark(
            f"leaving {counted(len(unsafe), 'pane')} as they are: a stream that was not stopped "
            "with a savepoint may write them again"
        )
    return [one for one in folder.stored if one.source not in unsafe]
