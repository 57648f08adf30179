"""Linear models of all the rows, or of each key or window; and their predictions."""

from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...coresets import CorestreamError
from ...coresets.analysis.refine import Refinement
from ...coresets.analysis.regression import Fit, Regression
from ...coresets.embedding.problem import INTERCEPT
from ...coresets.format.contents import Window
from ...coresets.wording import counted, listed, remark
from ...readers import Block, InputPlan, ReadOptions
from ...readers.columns.headers import unclaimed
from ...readers.inputs import Input
from ...store.selection import Selection, span_of
from ..terminal.fit import warn_of_weak_fits
from .clusters import times_column
from .raw_rows import by_reason, covered, plan_as_summarised, read_blocks, rejects_of
from .row_answers import RowAnswers

UNKNOWN_KEY, UNKNOWN_WINDOW, UNKNOWN_LEVEL = "unknown key", "unknown window", "unknown level"

Quantiles = Sequence[float | None]  # None stands for the summary's own norm


class Scope(NamedTuple):
    """The key and window whose rows one fit covers. None stands for all keys, or for all times."""

    key: str | None = None
    window: Window | None = None

    def holds(self, block: Block) -> np.ndarray:
        """For each row of the block, whether it has this key and lies in this window."""
        inside = np.ones(len(block), bool)
        if self.key is not None:
            if block.keys is None:
                raise CorestreamError("--by-key needs the input's --key-column")
            names = block.key_names
            inside &= block.keys == (names.index(self.key) if self.key in names else -1)
        if self.window:
            if block.times is None:
                raise CorestreamError("a fit for each window needs the input's time column")
            inside &= (self.window.start <= block.times) & (block.times < self.window.end)
        return inside


def regressions_of(
    selection: Selection,
    columns: Sequence[str] | None,
    intercept: bool,
    by_key: bool = False,
    by_window: bool = False,
) -> dict[Scope, Regression]:
    """Merges the summaries for each fit that is asked for, and prepares a regression on each.

    There is one fit of all the rows, unless `by_key` or `by_window` asks for one for each.
    """
    features = ReadOptions(columns).columns  # type: ignore[arg-type]
    keys = sorted({one.key for one in selection.stored if one.rows and one.key is not None})
    if len(keys) > 1 and not by_key:
        remark(
            f"pooling the rows of {len(keys):,} keys ({listed(keys, 5)}) into one fit; "
            "--by-key gives one for each"
        )
    parts = _by_key(selection) if by_key else {None: selection}
    summaries = {}
    for key, part in parts.items():
        if not by_window:
            summaries[Scope(key)] = part.merged()
            continue
        for slots in part.periods("a fit for each window"):
            if len((summary := part.merge(slots)).coreset):
                summaries[Scope(key, span_of(slots))] = summary
    if not summaries:
        raise CorestreamError("these summaries hold no rows to fit")
    return {scope: Regression(one, features, intercept) for scope, one in summaries.items()}


def _by_key(selection: Selection) -> dict[str | None, Selection]:
    stored = defaultdict(list)
    for one in selection.stored:
        if not one.tally.weight:
            continue
        if one.key is None:
            raise CorestreamError(
                f"{one.name} has no key, which --by-key needs; summarise with --key-column"
            )
        stored[one.key].append(one)
    return {key: replace(selection, stored=stored[key]) for key in sorted(stored)}


def fitted(regressions: Mapping[Scope, Regression], quantiles: Quantiles) -> dict[Scope, list[Fit]]:
    """Fits each regression at each quantile, and warns of fits that are not to be trusted."""
    fits = {scope: list(map(one.fit, quantiles)) for scope, one in regressions.items()}
    for scope, own in fits.items():
        warn_of_weak_fits(own, scope.key)
    return fits


def refined(
    selection: Selection,
    regressions: Mapping[Scope, Regression],
    quantiles: Quantiles,
    rows: Input,
    options: ReadOptions,
) -> tuple[dict[Scope, list[Fit]], str]:
    """Makes the fits exact, by reading the raw rows again as many times as that takes.

    Returns the fits, and a note for the user on how many rows were read and rejected.
    """
    if selection.half_life:
        raise CorestreamError("--refine gives the fit on the rows as they are: drop --half-life")
    if rows.is_read_once:
        raise CorestreamError("the exact fit reads the rows several times, so not from a generator")
    summaries = {scope: regression.summary for scope, regression in regressions.items()}
    total = sum(summary.rows for summary in summaries.values())
    refinements = {
        scope: Refinement(regression, quantiles, regression.summary.rows / total)
        for scope, regression in regressions.items()
    }
    plan = plan_as_summarised(next(iter(summaries.values())), rows, options)
    own_keys = {summary.key for summary in summaries.values()}
    keys: Collection[str] = ()  # the keys whose rows are used; if it is empty, all rows are
    if selection.keys:
        keys = selection.keys
    elif None not in own_keys:
        keys = set(map(str, own_keys))
    passes, rejects = 0, Counter[str]()
    while waiting := {scope: one for scope, one in refinements.items() if not one.is_done}:
        passes, rejects = passes + 1, Counter()
        for block in read_blocks(rows, plan):
            rejects.update(rejects_of(block, keys))
            for scope, refinement in waiting.items():
                inside = covered(block, summaries[scope], keys) & scope.holds(block)
                part = slice(None) if inside.all() else inside
                weights = None if block.weights is None else block.weights[part]
                refinement.add(block.rows[part], weights)
        for refinement in waiting.values():
            refinement.step()
    fits = {scope: refinement.fits() for scope, refinement in refinements.items()}
    for scope, own in fits.items():
        warn_of_weak_fits(own, scope.key)
    read = f"{counted(total, 'row')}, after {counted(passes, 'pass', 'passes')} over them"
    return fits, f"the exact fit on {read}; {by_reason(rejects)}"


def fits_table(fits: Mapping[Scope, Sequence[Fit]], zone: str | None) -> pa.Table:
    rows = [
        (scope, fit, term, value)
        for scope, own in fits.items()
        for fit in own
        for term, value in (fit.coefficients | {INTERCEPT: fit.intercept}).items()
    ]
    scopes, all_fits, terms, values = zip(*rows, strict=True)
    starts = [scope.window.start if scope.window else None for scope in scopes]
    return pa.table(
        {
            "window_start": times_column(starts, zone),
            "key": pa.array([scope.key for scope in scopes], pa.string()),
            "quantile": pa.array([fit.quantile for fit in all_fits], pa.float64()),
            "term": terms,
            "coefficient": values,
            "error": [fit.errors.get(term, 0.0) for fit, term in zip(all_fits, terms, strict=True)],
        }
    )


def predicting(
    regressions: Mapping[Scope, Regression], quantiles: Quantiles, rows: Input, options: ReadOptions
) -> RowAnswers:
    """Fits the regressions, and prepares to predict each row with the fit of its key and window."""
    scope, first = next(iter(regressions.items()))
    plan, columns = _prediction_plan(first, scope, rows, options)
    fits = fitted(regressions, quantiles)
    names = [f"prediction_{q}" for q in quantiles] if len(quantiles) > 1 else ["prediction"]
    known_keys = {one.key for one in fits}

    def answer(block: Block) -> pa.Table:
        values = np.full((len(block), len(names)), np.nan)
        # Each row's reason, in case it gets no prediction. It starts as an unknown key. If the key
        # has a fit it becomes an unknown window, and if the window has one too, an unknown level.
        reasons = np.full(len(block), UNKNOWN_KEY, object)
        block_keys = {None, *block.key_names}
        # With no key in common, one is still tried, since `holds` refuses an input without keys.
        for key in (known_keys & block_keys) or [scope.key]:
            reasons[Scope(key).holds(block)] = UNKNOWN_WINDOW
        for one in fits:
            if one.key in block_keys and (own := one.holds(block)).any():
                values[own] = regressions[one].predict(fits[one], block.rows[own], columns)
                reasons[own] = UNKNOWN_LEVEL
        return _predictions(block, names, values, reasons)

    return RowAnswers(rows, plan, answer, "predict for")


def _prediction_plan(
    regression: Regression, scope: Scope, rows: Input, options: ReadOptions
) -> tuple[InputPlan, tuple[str, ...]]:
    """Plans how to read the rows to predict for. Returns the plan, and the columns that it reads.

    It first tries only the features that the fit uses. An input without column names can be matched
    only by its width, so it then tries all the columns but the target, and at last all of them.
    """
    summary, problem = regression.summary, regression.problem
    needed = []
    if scope.key is not None:
        needed.append("key_column")
    if scope.window:
        needed += ["time_column", "time_format", "timezone"]
    roles = {name: value for name, value in summary.read_with.items() if name in needed}

    def plan(columns: tuple[str, ...]) -> tuple[InputPlan, tuple[str, ...]]:
        categorical = tuple(name for name in problem.categorical if name in columns)
        narrowed = replace(problem, categorical=categorical)
        wanted = replace(summary, problem=narrowed, columns=columns, read_with=roles)
        return plan_as_summarised(wanted, rows, options), columns

    used = tuple(name for name in summary.columns if name in regression.features)
    errors = []
    for columns in dict.fromkeys(filter(None, [used, summary.columns[:-1], summary.columns])):
        try:
            return plan(columns)
        except CorestreamError as error:
            errors.append(error)
    # Here --columns chooses the features, so the shared message's advice would mislead.
    raise CorestreamError(str(errors[0]).partition("; --columns")[0])


def _predictions(
    block: Block, names: list[str], values: np.ndarray, reasons: np.ndarray
) -> pa.Table:
    """A block's predictions as a table, with a row for each record, whether accepted or rejected.

    Args:
        names: The names of the columns of predictions, one for each quantile.
        values: The predictions for the accepted rows, with NaN where there is none.
        reasons: For each accepted row, the reason to give if it has no prediction.
    """
    numbers = np.full((len(block.accepted), len(names)), np.nan)
    numbers[block.accepted] = values
    why = np.empty(len(numbers), object)
    why[block.accepted] = reasons
    why[~block.accepted] = [reject.reason for reject in block.rejects]
    absent = np.isnan(numbers[:, 0])
    columns = {name: pa.array(numbers[:, at], mask=absent) for at, name in enumerate(names)}
    columns["rejected"] = pa.array(why, pa.string(), mask=~absent)
    if block.carried is not None:
        carried = unclaimed(block.carried.column_names, columns)
        columns.update(zip(carried, block.carried.columns, strict=True))
    return pa.table(columns)
