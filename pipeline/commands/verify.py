"""`corestream verify`: a summary's error against the raw rows, to check before deleting them."""

import argparse
import math

from ...coresets import CorestreamError
from ...readers.inputs import Input
from ..job.input_flags import add_input_flags, comma_list, read_options
from ..questions.raw_rows import COLUMNS_HELP
from ..questions.verifying import verify
from ..terminal.printing import note, print_json, print_table
from .shared.selection_flags import add_selection_flags, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, count=1)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="files, folders or globs of the raw rows")
    add("--epsilon", type=float, metavar="E", help="exit with status 1 if the error is above E")
    add("--seed", type=int, default=0, metavar="S", help="for the random probes (default: 0)")
    add("--json", action="store_true", help="print JSON")
    add("--columns", type=comma_list, metavar="A,B", help=COLUMNS_HELP)
    add_input_flags(parser, roles=("weight_column", "time_column", "key_column"))


def run(args: argparse.Namespace) -> int:
    if args.epsilon is not None and not 0 <= args.epsilon < math.inf:
        raise CorestreamError("--epsilon must be a number from 0, such as 0.05")
    selection, options = selection_from(args), read_options(args)
    verdict, summary_rows, counts = verify(selection, Input(args.inputs), options, args.seed)
    if args.json:
        rows = {"rows": verdict.rows, "summary_rows": summary_rows}
        print_json({"error": verdict.error, "probes": verdict.errors, **rows})
    else:
        print(f"error {verdict.error:.4g}, the worst of")
        lines = [(f"  {name}", f"{error:.4g}") for name, error in verdict.errors.items()]
        print_table(lines[0], lines[1:], left=2)
    note(counts)
    if args.epsilon is not None and verdict.error > args.epsilon:
        note(f"the error {verdict.error:.4g} is above --epsilon {args.epsilon:g}")
        return 1
    return 0
