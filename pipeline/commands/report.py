"""`corestream report`: one self-contained HTML page on a range of summaries."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from ...coresets import CorestreamError
from ...coresets.atomic import atomic_file
from ..terminal.printing import note
from .centers import clusters_of
from .shared.output import check_output
from .shared.selection_flags import add_selection_flags, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser)
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help="an .html file")
    add("-k", type=int, help="fit this many centers (default: use the stored ones)")
    add("--title", help="the page's heading")


def run(args: argparse.Namespace) -> int:
    check_output(args.output, (".html", ".htm"))
    if not (find_spec("matplotlib") and find_spec("jinja2")):
        raise CorestreamError("the report needs matplotlib and Jinja2: install the `report` extra")
    from ..report.page import render

    selection = selection_from(args)
    summary = selection.merged()
    clustered = summary.problem.name == "clustering" or args.k is not None
    page = render(
        selection, summary, clusters_of(summary, args.k) if clustered else None, args.title
    )
    with atomic_file(Path(args.output)) as file:
        file.write(page.encode(errors="replace"))
    note(f"wrote {args.output}")
    return 0
