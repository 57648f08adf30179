"""Changes as lines of a table, or as JSON. `drift` and `track` print them alike."""

from collections.abc import Iterable, Sequence
from typing import Any

from ....coresets.kept import cut
from ....store.times import format_time, short_time
from ...questions.changes import Compared, Told
from ...terminal.centers import EXAMPLES_SHOWN, NAME_SHOWN, describe_row
from ...terminal.printing import percent, print_json, print_table


def print_changes(windows: Iterable[Compared], zone: str | None, as_json: bool) -> list[Compared]:
    """Prints the changes in some windows, and returns the windows as a list.

    JSON is printed window by window, as each is compared. A table is printed at the end.
    """
    seen = []
    for window in windows:
        seen.append(window)
        if as_json:
            print_json(_facts(window, zone))
    if not as_json and any(window.changes for window in seen):
        _print_table(seen, zone)
    return seen


def _print_table(windows: Sequence[Compared], zone: str | None) -> None:
    """Prints a line for each change, and further lines for its details and examples."""
    has_keys = any(window.key is not None for window in windows)
    has_names = any(told.name is not None for window in windows for told in window.changes)
    shown = ["window", "key", "label", "name", "change", "share"]
    if not has_keys:
        shown.remove("key")
    if not has_names:
        shown.remove("name")
    lines: list[list[object]] = []
    for window in windows:
        for told in window.changes:
            cells = {
                "window": short_time(window.window.start, zone),
                "key": window.key or "",
                "label": told.change.cluster if told.label is None else told.label,
                "name": cut(told.name or "", NAME_SHOWN),
                "change": told.change.kind,
                "share": _from_to(*told.shares),
            }
            first, *others = _details(told) or [""]
            lines.append([*(cells[name] for name in shown), first])
            blank = [""] * len(shown)
            lines += [[*blank, text] for text in others]
    print_table([*shown, "detail"], lines, left=len(shown) + 1)


def _details(told: Told) -> list[str]:
    details = []
    if told.is_part:
        shares = _from_to(told.change.share_before, told.change.share)
        details.append(f"found in a group of nearby rows, whose own share is {shares}")
    if told.detail:
        details.append(told.detail)
    return details + [f"e.g. {describe_row(row)}" for row in told.examples[:EXAMPLES_SHOWN]]


def _from_to(before: float, after: float) -> str:
    return f"{percent(before)} -> {percent(after)}"


def _facts(window: Compared, zone: str | None) -> dict[str, Any]:
    return {
        "window_start": format_time(window.window.start, zone),
        "window_end": format_time(window.window.end, zone),
        "key": window.key,
        "rows": window.rows,
        "flagged": bool(window.changes),
        "changes": [
            {
                "cluster": told.change.cluster,
                "label": told.label,
                **({} if told.name is None else {"name": told.name}),
                "change": told.change.kind,
                "share_before": float(told.change.share_before),
                "share": float(told.change.share),
                "center": told.change.center.tolist(),
                "shift": None if told.change.shift is None else told.change.shift.tolist(),
                "examples": told.examples,
                "words": told.words,
            }
            for told in window.changes
        ],
    }
