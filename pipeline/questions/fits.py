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
    """The rows of one fit. None stands for all keys, or all times."""

    key: str | None = None
    window: Window | None = None

    def holds(self, block: Block) -> np.ndarray:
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
    for one in (one for one in selection.stored if one.tally.weight):
        if one.key is None:
            raise CorestreamError(
                f"{one.name} has no key, which --by-key needs; embed with --key-column"
            )
        stored[one.key].append(one)
    return {key: replace(selection, stored=stored[key]) for key in sorted(stored)}


def fitted(regressions: Mapping[Scope, Regression], quantiles: Quantiles) -> dict[Scope, list[Fit]]:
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
    """The exact fits, from reading the rows again; and what was read, in words."""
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
    keys: Collection[str] = selection.keys or (() if None in own_keys else set(map(str, own_keys)))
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
    return pa.table(
        {
            "window_start": times_column((s.window and s.window.start for s in scopes), zone),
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
    scope, first = next(iter(regressions.items()))
    plan, columns = _prediction_plan(first, scope, rows, options)
    fits = fitted(regressions, quantiles)
    names = [f"prediction_{q}" for q in quantiles] if len(quantiles) > 1 else ["prediction"]
    known_keys = {one.key for one in fits}

    def answer(block: Block) -> pa.Table:
        values = np.full((len(block), len(names)), np.nan)
        reasons = np.full(len(block), UNKNOWN_KEY, object)
        for key in known_keys & {None, *block.key_names} or [scope.key]:
            reasons[Scope(key).holds(block)] = UNKNOWN_WINDOW
        for one in (one for one in fits if one.key in (None, *block.key_names)):
            if (own := one.holds(block)).any():
                values[own] = regressions[one].predict(fits[one], block.rows[own], columns)
                reasons[own] = UNKNOWN_LEVEL
        return _predictions(block, names, values, reasons)

    return RowAnswers(rows, plan, answer, "predict for")


def _prediction_plan(
    regression: Regression, scope: Scope, rows: Input, options: ReadOptions
) -> tuple[InputPlan, tuple[str, ...]]:
    """Reads only the features that are used, if the input can tell which those are."""
    summary, problem = regression.summary, regression.problem
    needed = [*(["key_column"] if scope.key is not None else [])]
    needed += ["time_column", "time_format", "timezone"] if scope.window else []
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
