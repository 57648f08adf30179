"""`corestream drift`: what changed from each window to the next, for each key."""

import argparse
from collections.abc import Sequence
from functools import cache
from itertools import groupby, islice
from typing import Any

from ...coresets import CorestreamError
from ...coresets.analysis.assign import Clusters, clustering_of
from ...coresets.analysis.drift import DriftTracker
from ...coresets.wording import counted
from ...store.selection import Selection, Slot, check_consecutive
from ...store.times import format_time, short_time
from ..terminal.centers import EXAMPLES_SHOWN, describe_row
from ..terminal.changes import Told, tell
from ..terminal.printing import note, percent, print_json, print_table, progress, warn
from .centers import clusters_of
from .shared.selection_flags import add_selection_flags, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser)
    parser.add_argument(
        "-k", type=int, help="take the labels from this many centers, as assign does"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object a window")


def run(args: argparse.Namespace) -> int:
    selection = selection_from(args)
    for first in islice(selection.load(quiet=True), 1):
        clustering_of(first)
    slots = selection.slots("drift")
    series = [list(group) for _, group in groupby(slots, lambda slot: slot.key)]
    compared = len(slots) - len(series)
    if not compared:
        raise CorestreamError("drift needs at least two windows of the same key")
    keyed = any(slot.key is not None for slot in slots)
    lines, flagged, zone = [], 0, selection.zone
    labeller = cache(lambda: common_clusters(selection, args.k))  # only a change needs the merge
    for windows in series:
        check_consecutive(windows)
        tracker = DriftTracker()
        tracker.update(selection.merge(windows[:1]))
        for slot in windows[1:] if args.json else progress(windows[1:], " windows"):
            summary = selection.merge([slot])
            found = tracker.update(summary)
            changes = tell(found, summary, labeller()) if found else []
            flagged += bool(changes)
            if args.json:
                print_json(facts(slot, summary.rows, changes, zone))
            else:
                place = [short_time(slot.window.start, zone)] + [slot.key or ""] * keyed
                lines += [line for told in changes for line in table_lines(place, told)]
    if lines:
        header = ["window", *["key"] * keyed, "label", "change", "share", "detail"]
        print_table(header, lines, left=len(header))
    note(f"{flagged:,} of {counted(compared, 'window')} changed beyond sampling noise")
    return 0


def common_clusters(selection: Selection, k: int | None) -> Clusters | None:
    """The clusters by which `assign` labels rows, given the same summaries."""
    try:
        merged = selection.merged()
    except CorestreamError as error:  # windows of different k can be compared, but not merged
        warn(f"there are no labels, so tracked ids are shown: {error}")
        return None
    return clusters_of(merged, k)


def table_lines(place: list[str], told: Told) -> list[list[object]]:
    change = told.change
    shares = f"{percent(change.share_before)} -> {percent(change.share)}"
    label = change.cluster if told.label is None else told.label
    texts = [told.detail] * bool(told.detail)
    texts += [f"e.g. {describe_row(row)}" for row in told.examples[:EXAMPLES_SHOWN]]
    first: list[object] = [*place, label, change.kind, shares]
    return [[*([""] * len(first) if at else first), text] for at, text in enumerate(texts or [""])]


def facts(slot: Slot, rows: int, changes: Sequence[Told], zone: str | None) -> dict[str, Any]:
    return {
        "window_start": format_time(slot.window.start, zone),
        "window_end": format_time(slot.window.end, zone),
        "key": slot.key,
        "rows": rows,
        "flagged": bool(changes),
        "changes": [
            {
                "cluster": told.change.cluster,
                "label": told.label,
                "change": told.change.kind,
                "share_before": told.change.share_before,
                "share": told.change.share,
                "center": told.change.center.tolist(),
                "shift": None if told.change.shift is None else told.change.shift.tolist(),
                "examples": told.examples,
                "words": told.words,
            }
            for told in changes
        ],
    }
