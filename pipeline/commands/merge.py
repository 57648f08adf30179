"""`corestream merge`: many summaries into one, or into sliding windows."""

import argparse
import os
from collections import defaultdict
from os.path import dirname, realpath

from ...coresets import CorestreamError
from ...coresets.format.contents import Window
from ...coresets.wording import counted
from ...readers.periods import MICROSECOND, Period
from ...store.adding import publish_new
from ...store.folder import Mode, OutputFolder
from ...store.names import SUFFIX
from ...store.selection import Selection, Slot, describe, placed, span_of
from ..questions.output_files import check_output
from ..terminal.effort import add_effort_flag
from ..terminal.printing import note, progress
from .shared.output_flag import add_output_flag
from .shared.selection_flags import add_selection_flags, selection_from

# A compacted span can be longer than the period that it was compacted to: a month made of whole
# weeks may end in the next month. A span this many times as long as the step is refused, though.
MOST_STEPS_IN_A_SPAN = 1.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, decay=True)
    add = parser.add_argument
    add_output_flag(parser, "an .avro file; --window: a folder", metavar="PATH")
    add("--window", metavar="28d", help="one summary for each key and such span: 1w, 1mo, 1y…")
    add("--every", metavar="7d", help="start a window this often (default: its length)")
    add_effort_flag(add)
    add("--overwrite", action="store_true", help="replace the summaries already at the output")


def run(args: argparse.Namespace) -> int:
    if args.window is not None:
        return write_windows(selection_from(args), args)
    if args.every is not None:
        raise CorestreamError("--every needs --window")
    check_output(args.output, [SUFFIX])
    selection = selection_from(args)
    if os.path.exists(args.output) and os.path.getsize(args.output) and not args.overwrite:
        raise CorestreamError(f"{args.output} exists; pass --overwrite to replace it")
    summary = selection.merged(args.effort or "quick")
    summary.save(args.output)
    points, rows = counted(len(summary.weights), "point"), counted(summary.rows, "row")
    note(f"wrote {points} for {rows} to {args.output}")
    return 0


def write_windows(selection: Selection, args: argparse.Namespace) -> int:
    length = Period.of(args.window, selection.zone)
    step = length if args.every is None else Period.of(args.every, selection.zone)
    if step.longest > length.longest:
        raise CorestreamError("--every must be no longer than --window")
    if any(dirname(realpath(one.source)) == realpath(args.output) for one in selection.stored):
        raise CorestreamError(
            f"{args.output} holds the summaries to merge; choose another folder, or use compact"
        )
    places: dict[tuple[str | None, Window], list[Slot]] = defaultdict(list)
    for slot in selection.slots("--window"):
        for window in reversed(windows_of(slot, length, step)):
            places[slot.key, window].append(slot)

    # Where a compacted span reaches past its new window, that key's windows keep their true spans.
    uneven = {key for (key, window), slots in places.items() if not window.holds(span_of(slots))}
    folder = OutputFolder(args.output, Mode.OVERWRITE if args.overwrite else Mode.NEW)
    with folder.claimed():
        for (key, window), slots in progress(places.items(), " windows"):
            own = span_of(slots) if key in uneven else window
            folder.stage(placed(selection.merge(slots, args.effort or "quick"), key, own))
        publish_new(folder)
    note(f"wrote {counted(len(places), 'summary', 'summaries')} to {args.output}")
    return 0


def windows_of(slot: Slot, length: Period, step: Period) -> list[Window]:
    """The new windows that a stored window goes into.

    A stored window cannot be cut, so an error is raised if a new window would start or end inside
    it. The exception is a compacted span that reaches only a little past a new window's end. It
    goes whole into the windows in which it starts.
    """
    start, end = slot.window
    windows = step.covering(start, length)
    first_end = min(window.end for window in [step.window_at(start), *windows])
    longest_span = MOST_STEPS_IN_A_SPAN * step.longest / MICROSECOND
    reaches_a_little = slot.is_compacted and end - start < longest_span
    if not windows or (first_end < end and not reaches_a_little):
        zone = slot.stored[0].read_with.get("timezone")
        hint = f", which was made with --timezone {zone}" if zone not in (None, length.zone) else ""
        raise CorestreamError(
            f"--window and --every must be multiples of the stored windows, "
            f"but they cut {slot.stored[0].name} ({describe(slot.window, length.zone)}){hint}"
        )
    return windows
