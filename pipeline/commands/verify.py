"""`corestream verify`: a summary's error against the raw rows, to check before deleting them."""

import argparse
import math
from collections import Counter

import numpy as np

from ...coresets import CorestreamError, Summary
from ...coresets.analysis.verify import Verdict, Verifier
from ..job.input_flags import add_input_flags, comma_list, read_options
from ..terminal.printing import note, print_json, print_table, warn
from .shared.raw_rows import COLUMNS_HELP, by_reason, covered, plan_as_summarised, read_blocks
from .shared.selection_flags import add_selection_flags, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, several=False)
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
    summary = selection_from(args).merged()
    plan = plan_as_summarised(summary, args.inputs, read_options(args))
    keys = args.key or ([] if summary.key is None else [summary.key])

    verifier, rejects, outside = Verifier(summary, args.seed), Counter[str](), 0
    for block in read_blocks(plan):
        inside = covered(block, summary, keys)
        weights = np.ones(len(block)) if block.weights is None else block.weights
        verifier.update(block.rows if inside.all() else block.rows[inside], weights[inside])
        rejects.update(reject.reason for reject in block.rejects)
        outside += int(np.count_nonzero(~inside))
    others = f", {outside:,} of other times or keys" if outside else ""
    counts = f"{verifier.rows:,} rows compared{others}, {by_reason(rejects)}"
    if not verifier.weight > 0:
        raise CorestreamError(f"the input has no rows to compare the summary with: {counts}")
    verdict = verifier.result()

    print_verdict(verdict, summary, args.json)
    note(counts)
    warn_of_other_rows(verdict, summary)
    if args.epsilon is not None and verdict.error > args.epsilon:
        note(f"the error {verdict.error:.4g} is above --epsilon {args.epsilon:g}")
        return 1
    return 0


def print_verdict(verdict: Verdict, summary: Summary, as_json: bool) -> None:
    if as_json:
        counts = {"rows": verdict.rows, "summary_rows": summary.rows}
        print_json({"error": verdict.error, "probes": verdict.errors, **counts})
    else:
        print(f"error {verdict.error:.4g}, the worst of")
        lines = [(f"  {name}", f"{error:.4g}") for name, error in verdict.errors.items()]
        print_table(lines[0], lines[1:], left=2)


def warn_of_other_rows(verdict: Verdict, summary: Summary) -> None:
    if verdict.rows != summary.rows:
        hint = "; --time-column and --key-column pick its rows from a larger input"
        warn(
            f"the summary stands for {summary.rows:,} rows, not these {verdict.rows:,}"
            + (hint if summary.window or summary.key is not None else "")
        )
    elif not math.isclose(verdict.weight, summary.tally.weight, rel_tol=1e-6):
        warn(
            f"the summary's rows weigh {summary.tally.weight:g}, and these {verdict.weight:g}; "
            "give the --weight-column that it was made with, if it was not merged with --half-life"
        )
