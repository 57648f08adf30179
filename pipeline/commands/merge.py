"""`corestream merge`: many summaries into one, or into sliding windows."""

import argparse
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from ...coresets import CorestreamError, Summary, merge_summaries
from ...coresets.format.contents import Pane, Window
from ...coresets.wording import counted
from ...readers.filesystem import clear_folder, write_file
from ...readers.periods import Period
from ...store.finding import load_summary
from ...store.names import STAGING, SUFFIX, summary_name
from ...store.publishing import publish, roll_back
from ...store.selection import Selection, Slot, describe
from ..terminal.effort import add_effort_flag
from ..terminal.printing import note, progress
from .shared.output import check_output
from .shared.selection_flags import add_selection_flags, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, decay=True)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="PATH", help="an .avro file; --window: a folder")
    add("--window", metavar="28d", help="one summary for each key and such span: 1w, 1mo, 1y…")
    add("--every", metavar="7d", help="start a window this often (default: its length)")
    add_effort_flag(add)
    add("--overwrite", action="store_true", help="replace the summaries already at the output")


def run(args: argparse.Namespace) -> int:
    selection = selection_from(args)
    if args.window is not None:
        return write_windows(selection, args)
    if args.every is not None:
        raise CorestreamError("--every needs --window")
    check_output(args.output, [SUFFIX])
    if os.path.exists(args.output) and os.path.getsize(args.output) and not args.overwrite:
        raise CorestreamError(f"{args.output} exists; pass --overwrite to replace it")
    summary = merged(selection.load(), selection, args)
    summary.save(args.output)
    points, rows = counted(len(summary.weights), "point"), counted(summary.rows, "row")
    note(f"wrote {points} for {rows} to {args.output}")
    return 0


def merged(stored: Iterable[Summary], selection: Selection, args: argparse.Namespace) -> Summary:
    return merge_summaries(stored, selection.size, selection.half_life, args.effort or "quick")


def write_windows(selection: Selection, args: argparse.Namespace) -> int:
    length = Period.of(args.window, selection.zone)
    step = length if args.every is None else Period.of(args.every, selection.zone)
    if step.longest > length.longest:
        raise CorestreamError("--every must be no longer than --window")
    folder = Path(args.output)
    if any(Path(file).resolve().parent == folder.resolve() for file in selection.files):
        raise CorestreamError(f"{folder} holds the summaries to merge; choose another folder")
    roll_back(args.output)
    old = sorted(path.name for path in folder.glob(f"*{SUFFIX}"))
    if old and not args.overwrite:
        raise CorestreamError(f"{folder} holds summaries; pass --overwrite to replace them")
    places: dict[tuple[str | None, Window], list[Slot]] = {}
    for slot in selection.slots("--window"):
        for window in reversed(windows_of(slot, length, step)):
            places.setdefault((slot.key, window), []).append(slot)

    staging, staged = str(folder / STAGING), {}
    try:
        for (key, window), slots in progress(places.items(), " windows"):
            stored = (load_summary(file) for slot in slots for file in slot.files)
            summary = placed(merged(stored, selection, args), key, window)
            name = summary_name(summary)
            staged[name] = write_file(staging, name, summary.to_bytes(), sync=False)
        publish(args.output, staged, old)
    finally:
        clear_folder(staging)
    note(f"wrote {counted(len(staged), 'summary', 'summaries')} to {folder}")
    return 0


def windows_of(slot: Slot, length: Period, step: Period) -> list[Window]:
    """A stored window cannot be cut, so no new window may start or end inside it."""
    start, end = slot.window
    windows = step.covering(start, length)
    if not windows or min(window.end for window in [step.window_at(start), *windows]) < end:
        zone = load_summary(slot.files[0]).read_with.get("timezone")
        raise CorestreamError(
            f"--window and --every must be multiples of the stored windows, "
            f"but they cut {slot.files[0]} ({describe(slot.window, length.zone)})"
            + (
                f", which was made with --timezone {zone}"
                if zone not in (None, length.zone)
                else ""
            )
        )
    return windows


def placed(summary: Summary, key: str | None, window: Window) -> Summary:
    # One summary alone gets a new id with its new window, so it must name itself as a part.
    parts = summary.parts if not summary.source else (*summary.parts, summary.id)
    return replace(summary, window=window, key=key, pane=Pane(), parts=tuple(sorted(parts)))
