"""`corestream report`: one self-contained HTML page on a range of summaries."""

import argparse

from ..report.writing import write_report
from ..terminal.printing import note
from .shared.output_flag import add_output_flag
from .shared.selection_flags import add_model_flag, add_selection_flags, model_from, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser)
    add = parser.add_argument
    add_output_flag(parser, "an .html file")
    add("-k", type=int, help="fit this many centers (default: use the stored ones)")
    add_model_flag(parser)
    add("--title", help="the page's heading")


def run(args: argparse.Namespace) -> int:
    write_report(args.output, selection_from(args), args.k, args.title, model_from(args))
    note(f"wrote {args.output}")
    return 0
