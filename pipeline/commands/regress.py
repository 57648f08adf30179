"""`corestream regress`: linear models from the summaries alone, or made exact by their rows."""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...coresets import CorestreamError, Summary, merge_summaries
from ...coresets.analysis.refine import Refinement
from ...coresets.analysis.regression import Fit, Regression
from ...coresets.wording import counted, listed, printable
from ...readers import Block, ReadOptions
from ...store.selection import Selection
from ..job.input_flags import add_input_flags, comma_list, read_options
from ..terminal.fit import as_json, print_fits, warn_of_doubts
from ..terminal.printing import note, print_json
from .shared.raw_rows import by_reason, covered, plan_as_summarised, read_blocks
from .shared.selection_flags import add_selection_flags, selection_from

Key = str | None  # None stands for all the rows


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--quantile",
        type=comma_list,
        action="append",
        metavar="Q,R",
        help="fit these quantiles, from a p = 1 summary; may be repeated",
    )
    add("--columns", type=comma_list, metavar="A,B", help="fit on these features (default: all)")
    add("--no-intercept", action="store_true", help="fit through the origin")
    add("--by-key", action="store_true", help="one fit for each key (default: pool the keys)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, decay=True)
    add_model_flags(parser)
    add = parser.add_argument
    add("--refine", nargs="+", metavar="INPUT", help="read the rows again, for the exact fit")
    add("--json", action="store_true", help="print JSON")
    add_input_flags(parser, roles=("weight_column", "time_column", "key_column"))


def run(args: argparse.Namespace) -> int:
    quantiles = quantiles_of(args)
    if args.refine and args.half_life:
        raise CorestreamError("--refine gives the fit on the rows as they are: drop --half-life")
    regressions = regressions_of(args)
    if args.refine:
        fits = _refined(regressions, quantiles, args)
    else:
        fits = {key: list(map(one.fit, quantiles)) for key, one in regressions.items()}
    objects = []
    for place, (key, regression) in enumerate(regressions.items()):
        warn_of_doubts(fits[key], key)
        if args.json:
            label = {"key": key} if args.by_key else {}
            objects += [label | one for one in as_json(regression.summary, fits[key])]
            continue
        if key is not None:
            print("\n" * bool(place) + f"key {printable(key)}")
        print_fits(regression.summary, fits[key])
    if args.json:
        print_json(objects if args.by_key or len(quantiles) > 1 else objects[0])
    return 0


def quantiles_of(args: argparse.Namespace) -> Sequence[float | None]:
    """Each once, in the order given; None for the summary's own norm."""
    words = [word for group in args.quantile or () for word in group or [""]]
    try:
        return list(dict.fromkeys(map(float, words))) or [None]
    except ValueError:
        raise CorestreamError(
            f"--quantile takes numbers between 0 and 1, such as 0.1,0.9, not {','.join(words)!r}"
        ) from None


def regressions_of(args: argparse.Namespace) -> dict[Key, Regression]:
    selection, columns = selection_from(args), ReadOptions(columns=args.columns).columns
    summaries: dict[Key, Summary] = _by_key(selection) if args.by_key else {None: _pool(selection)}
    return {key: Regression(one, columns, not args.no_intercept) for key, one in summaries.items()}


def _pool(selection: Selection) -> Summary:
    keys: set[str] = set()

    def noted() -> Iterator[Summary]:
        for summary in selection.load():
            keys.update([summary.key] if summary.rows and summary.key is not None else [])
            yield summary

    merged = merge_summaries(noted(), selection.size, selection.half_life)
    if len(keys) > 1:
        note(
            f"pooling the rows of {len(keys):,} keys ({listed(sorted(keys), 5)}) into one fit; "
            "--by-key gives one for each"
        )
    return merged


def _by_key(selection: Selection) -> dict[Key, Summary]:
    files = defaultdict(list)
    for summary in selection.load():
        if summary.key is not None and summary.shards:
            files[summary.key].append(summary.source)
        elif summary.shards:
            raise CorestreamError(
                f"{summary.source} has no key, which --by-key needs; embed with --key-column"
            )
    if not files:
        raise CorestreamError("these summaries hold no rows to fit")
    whole = replace(selection, start=None, end=None, keys=None)
    return {key: replace(whole, files=files[key]).merged() for key in sorted(files)}


def rows_of_key(block: Block, key: Key) -> np.ndarray:
    """Which of the block's rows have this key."""
    if key is None:
        return np.ones(len(block), bool)
    if block.keys is None:
        raise CorestreamError("--by-key needs the input's --key-column")
    return block.keys == (block.key_names.index(key) if key in block.key_names else -1)


def _refined(
    regressions: Mapping[Key, Regression],
    quantiles: Sequence[float | None],
    args: argparse.Namespace,
) -> dict[Key, list[Fit]]:
    summaries = {key: regression.summary for key, regression in regressions.items()}
    rows = sum(summary.rows for summary in summaries.values())
    refinements = {
        key: Refinement(regression, quantiles, regression.summary.rows / rows)
        for key, regression in regressions.items()
    }
    plan = plan_as_summarised(
        next(iter(summaries.values())), args.refine, read_options(args, columns=None)
    )
    passes, rejects = 0, Counter[str]()
    while waiting := {key: one for key, one in refinements.items() if not one.is_done}:
        passes, rejects = passes + 1, Counter()
        for block in read_blocks(plan):
            rejects.update(reject.reason for reject in block.rejects)
            for key, refinement in waiting.items():
                summary = summaries[key]
                keys = args.key or ([] if summary.key is None else [summary.key])
                inside = covered(block, summary, keys) & rows_of_key(block, key)
                part = slice(None) if inside.all() else inside
                weights = None if block.weights is None else block.weights[part]
                refinement.add(block.rows[part], weights)
        for refinement in waiting.values():
            refinement.step()
    note(
        f"the exact fit on {counted(rows, 'row')}, after {counted(passes, 'pass', 'passes')} "
        f"over them; {by_reason(rejects)}"
    )
    return {key: refinement.fits() for key, refinement in refinements.items()}
