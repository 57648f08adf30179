"""`corestream predict`: a summary's linear model applied to each row, in input order."""

import argparse
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from os.path import exists, samefile

import numpy as np
import pyarrow as pa

from ...coresets import CorestreamError
from ...coresets.analysis.regression import Regression
from ...coresets.wording import counted
from ...readers import Block, InputPlan, ReadOptions
from ...readers.columns.headers import unclaimed
from ..job.input_flags import add_input_flags, comma_list, read_options
from ..terminal.fit import warn_of_doubts
from ..terminal.printing import note
from .regress import add_model_flags, quantiles_of, regressions_of, rows_of_key
from .shared.output import check_output
from .shared.raw_rows import by_reason, plan_as_summarised, read_blocks
from .shared.selection_flags import add_selection_flags
from .shared.tables import write_tables

UNKNOWN_KEY, UNKNOWN_LEVEL = "unknown key", "unknown level"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, several=False, decay=True)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="files, folders or globs of rows")
    add("-o", "--output", required=True, metavar="FILE", help="a .csv or .parquet file")
    add("--carry", type=comma_list, metavar="A,B", help="input columns to copy to the output")
    add_model_flags(parser)
    add_input_flags(parser, roles=("key_column",))


def run(args: argparse.Namespace) -> int:
    check_output(args.output, (".csv", ".parquet"))
    quantiles, regressions = quantiles_of(args), regressions_of(args)
    fits = {key: list(map(one.fit, quantiles)) for key, one in regressions.items()}
    first = next(iter(regressions.values()))
    plan, columns = _plan(first, args.inputs, read_options(args, columns=None), args.by_key)
    if exists(args.output) and any(samefile(args.output, part.path) for part in plan.ranges):
        raise CorestreamError(f"the output {args.output} is also an input")
    for key in fits:
        warn_of_doubts(fits[key], key)
    names = [f"prediction_{q}" for q in quantiles] if len(quantiles) > 1 else ["prediction"]
    predicted, rejects = 0, Counter[str]()

    def tables() -> Iterator[pa.Table]:
        nonlocal predicted
        for block in read_blocks(plan):
            values = np.full((len(block), len(names)), np.nan)
            reasons = np.full(len(block), UNKNOWN_KEY, object)
            for key in fits.keys() & {None, *block.key_names} or [next(iter(fits))]:
                own = rows_of_key(block, key)
                values[own] = regressions[key].predict(fits[key], block.rows[own], columns)
                reasons[own] = UNKNOWN_LEVEL
            table = _table(block, names, values, reasons)
            predicted += table["rejected"].null_count
            rejects.update(table["rejected"].drop_null().to_pylist())
            yield table
        if not predicted:
            raise CorestreamError(f"the input has no row to predict for; {by_reason(rejects)}")

    write_tables(args.output, tables())
    note(f"predicted {counted(predicted, 'row')} in {args.output}; {by_reason(rejects)}")
    return 0


def _plan(
    regression: Regression, inputs: Sequence[str], options: ReadOptions, keyed: bool
) -> tuple[InputPlan, tuple[str, ...]]:
    """Reads only the features that are used, if the input can tell which those are."""
    summary, problem = regression.summary, regression.problem
    roles = {name: value for name, value in summary.read_with.items() if keyed and "key" in name}

    def plan(columns: tuple[str, ...]) -> tuple[InputPlan, tuple[str, ...]]:
        categorical = tuple(name for name in problem.categorical if name in columns)
        narrowed = replace(problem, categorical=categorical)
        wanted = replace(summary, problem=narrowed, columns=columns, read_with=roles)
        return plan_as_summarised(wanted, inputs, options), columns

    used = tuple(name for name in summary.columns if name in regression.features)
    errors = []
    for columns in dict.fromkeys(filter(None, [used, summary.columns[:-1], summary.columns])):
        try:
            return plan(columns)
        except CorestreamError as error:
            errors.append(error)
    # Here --columns chooses the features, so the shared message's advice would mislead.
    raise CorestreamError(str(errors[0]).partition("; --columns")[0])


def _table(block: Block, names: list[str], values: np.ndarray, reasons: np.ndarray) -> pa.Table:
    """One row for each record. `reasons` says why each accepted row would have no values."""
    numbers = np.full((len(block.accepted), len(names)), np.nan)
    numbers[block.accepted] = values
    why = np.empty(len(numbers), object)
    why[block.accepted], why[~block.accepted] = reasons, [reject.reason for reject in block.rejects]
    absent = np.isnan(numbers[:, 0])
    columns = {name: pa.array(numbers[:, at], mask=absent) for at, name in enumerate(names)}
    columns["rejected"] = pa.array(why, pa.string(), mask=~absent)
    if block.carried is not None:
        carried = unclaimed(block.carried.column_names, columns)
        columns.update(zip(carried, block.carried.columns, strict=True))
    return pa.table(columns)
