"""`corestream inspect`: one line, or one JSON object, for each summary file."""

import argparse
from typing import Any

from ...coresets import CorestreamError, Summary
from ...coresets.wording import printable
from ...readers.filesystem import size_of
from ...store.times import format_time
from ..terminal.printing import note, print_json
from .shared.selection_flags import add_selection_flags, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, size=False)
    parser.add_argument("--json", action="store_true", help="print one JSON object a line")


def run(args: argparse.Namespace) -> int:
    damaged = []

    def report(error: Exception) -> None:
        damaged.append(error)
        note(str(error))

    selection = selection_from(args, report)
    for stored in selection.stored:
        try:
            summary = stored.load()
        except (CorestreamError, OSError) as error:
            report(error)
            continue
        known = facts(summary, selection.zone)
        if args.json:
            print_json(known)
        else:
            print(line(known))
    return 2 if damaged else 0


def facts(summary: Summary, zone: str | None = None) -> dict[str, Any]:
    tally, window = summary.tally, summary.window
    return {
        "file": summary.source,
        "id": summary.id,
        "problem": summary.problem.name,
        **vars(summary.problem),
        "columns": summary.columns,
        "kept": summary.kept_columns,
        "read_with": dict(summary.read_with),
        "rows": tally.rows,
        "weight": tally.weight,
        "rejected": tally.rejected,
        "rejects": dict(tally.rejects),
        "late": tally.late,
        "points": summary.point_count,
        "bytes": size_of(summary.source),
        "window_start": format_time(window.start, zone) if window else None,
        "window_end": format_time(window.end, zone) if window else None,
        "pane": summary.pane.index,
        "timing": summary.pane.timing,
        "key": summary.key,
        "seed": summary.seed,
        "parts": len(summary.parts),
    }


def line(known: dict[str, Any]) -> str:
    """The chief of a summary's `facts`, as one line of name=value pairs."""
    always = ("problem", "k", "z", "p", "columns", "rows", "rejected", "points", "bytes")
    unless_plain = ("target", "late", "window_start", "window_end", "pane", "key", "parts")
    shown = {name: known[name] for name in always if name in known}
    shown |= {name: known[name] for name in unless_plain if known.get(name) not in (None, 0)}
    shown["columns"] = len(known["columns"])
    if known["kept"]:
        shown["kept"] = ",".join(known["kept"])
    pairs = (f"{n}={v:g}" if isinstance(v, float) else f"{n}={v}" for n, v in shown.items())
    return printable(f"{known['file']}  {' '.join(pairs)}")
