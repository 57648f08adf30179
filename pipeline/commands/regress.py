"""`corestream regress`: linear models from the summaries alone, or made exact by their rows."""

import argparse

from ...coresets import CorestreamError
from ...coresets.analysis.regression import Regression
from ...coresets.wording import printable
from ...readers.inputs import Input
from ...store.selection import Selection
from ..job.input_flags import add_input_flags, comma_list, read_options
from ..questions.fits import Quantiles, Scope, fitted, refined, regressions_of
from ..terminal.fit import as_json, explain_errors, print_fits
from ..terminal.printing import note, print_json
from .shared.selection_flags import add_selection_flags, selection_from


def add_fit_flags(parser: argparse.ArgumentParser) -> None:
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
    add_fit_flags(parser)
    add = parser.add_argument
    add("--refine", nargs="+", metavar="INPUT", help="read the rows again, for the exact fit")
    add("--json", action="store_true", help="print JSON")
    add_input_flags(parser, roles=("weight_column", "time_column", "key_column"))


def run(args: argparse.Namespace) -> int:
    quantiles, selection = quantiles_of(args), selection_from(args)
    regressions = regressions_from(selection, args)
    if args.refine:
        options = read_options(args, columns=None)
        fits, read = refined(selection, regressions, quantiles, Input(args.refine), options)
        note(read)
    else:
        fits = fitted(regressions, quantiles)
    if args.json:
        objects = [
            ({"key": scope.key} if args.by_key else {}) | one
            for scope, regression in regressions.items()
            for one in as_json(regression.summary, fits[scope])
        ]
        print_json(objects if args.by_key or len(quantiles) > 1 else objects[0])
        return 0
    for place, (scope, regression) in enumerate(regressions.items()):
        if place:
            print()
        if scope.key is not None:
            print(f"key {printable(scope.key)}")
        print_fits(regression.summary, fits[scope])
    explain_errors([fit for own in fits.values() for fit in own])
    return 0


def quantiles_of(args: argparse.Namespace) -> Quantiles:
    """The quantiles of --quantile, each once and in the order given.

    Without the flag this is `[None]`, which asks for the fit in the summary's own norm.
    """
    words = [word for group in args.quantile or () for word in group or [""]]
    try:
        return list(dict.fromkeys(map(float, words))) or [None]
    except ValueError:
        raise CorestreamError(
            f"--quantile takes numbers between 0 and 1, such as 0.1,0.9, not {','.join(words)!r}"
        ) from None


def regressions_from(selection: Selection, args: argparse.Namespace) -> dict[Scope, Regression]:
    return regressions_of(selection, args.columns, not args.no_intercept, args.by_key)
