"""What the report says of a summary for regression."""

from collections.abc import Iterable, Sequence
from typing import Any, cast

import numpy as np

from ...coresets import CorestreamError, Embedding, Summary
from ...coresets.analysis.regression import Fit, Regression, influences, regress
from ...coresets.embedding.levels import names_of
from ...coresets.embedding.problem import INTERCEPT
from ...coresets.format.contents import Window
from ..terminal.centers import describe_row
from . import plots

# These limits keep the page short enough to read.
MOST_COLUMNS = 12
MOST_ROWS = 15
QUANTILES = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99)


def regression_sections(
    summary: Summary, series: Iterable[tuple[Window, Summary]]
) -> dict[str, Any]:
    """The values with which the template `regression.html` is filled.

    `series` has the window and the summary of each period, for the charts over time.
    """
    if not len(summary.coreset):
        raise CorestreamError("these summaries hold no rows to report on")
    width = len(summary.columns)
    if cast(Embedding, summary.problem).target is None:
        return {"fit": None, **_influential(summary, range(min(width, MOST_COLUMNS)))}

    regression = Regression(summary)
    # The last two columns are the intercept and the target.
    fit, terms = regression.fit(), regression.names[:-2]
    features = regression.points.rows[:, :-2]
    mean = np.average(features, axis=0, weights=summary.weights)
    spread = np.sqrt(np.average((features - mean) ** 2, axis=0, weights=summary.weights))
    effects = _values(fit, terms) * spread
    strongest = [i for i in np.argsort(-np.abs(effects)) if terms[i] not in regression.bases]
    names = [*(terms[i] for i in sorted(strongest[: MOST_COLUMNS - 1])), INTERCEPT]
    shown = [
        i for i, name in enumerate(summary.columns) if set(regression.terms_of(name)) & {*names}
    ]

    return {
        "fit": fit,
        "bases": regression.bases,
        "errors": {name: float(f"{error:.2g}") for name, error in fit.errors.items()},
        "effects": [(terms[i], effects[i]) for i in strongest],
        "largest_effect": np.abs(effects).max(initial=0) or 1,
        "history": _history(series, names, fit, regression.bases),
        **_by_quantile(regression, names),
        **_influential(summary, [*shown, -1]),
    }


def _values(fit: Fit, names: Sequence[str]) -> np.ndarray:
    values = fit.coefficients | {INTERCEPT: fit.intercept}
    return np.array([values.get(name, np.nan) for name in names])


def _history(
    series: Iterable[tuple[Window, Summary]], names: list[str], fit: Fit, bases: list[str]
) -> plots.Picture | None:
    """Charts the named coefficients over time. Returns None without two windows to show.

    A categorical column's coefficients are measured from its base level. A window that lacks that
    level would measure them from another, so it is left out.
    """
    fits = ((window, regress(part)) for window, part in series if len(part.coreset))
    alike = [(window, one) for window, one in fits if set(bases) <= set(one.coefficients)]
    if len(alike) < 2:
        return None
    values = np.array([_values(one, names) for _, one in alike])
    windows = [window for window, _ in alike]
    return plots.terms_over_time(windows, names, values, _values(fit, names).tolist())


def _by_quantile(regression: Regression, names: list[str]) -> dict[str, Any]:
    if regression.problem.p != 1:
        return {"quantiles": None}
    fits = [regression.fit(quantile) for quantile in QUANTILES]
    values = np.array([_values(fit, names) for fit in fits])
    errors = np.array([[fit.errors[name] for name in names] for fit in fits])
    return {
        "quantiles": plots.terms_by_quantile(QUANTILES, names, values, errors),
        "thin": [f"{fit.quantile:g}" for fit in fits if fit.size_needed],
        "size_needed": max(fit.size_needed or 0 for fit in fits),
    }


def _influential(summary: Summary, shown: Sequence[int]) -> dict[str, Any]:
    """The table of the most influential points, in the columns whose indices are `shown`.

    A point's influence is the Lewis weight of one of its rows, relative to the average row's.
    """
    influence, points = influences(summary), summary.points
    levels = len(cast(Embedding, summary.problem).categorical)
    numbers = [column for column in shown if not 0 <= column < levels]
    kept = [" | ".join(summary.kept_columns)] if summary.kept_columns else []

    def texts(row: int) -> list[str]:
        described = [describe_row(summary.kept[row])] if kept else []
        return described + names_of(points[row, :levels], summary.tally.levels)

    return {
        "text_columns": [*kept, *summary.columns[:levels]],
        "row_columns": [summary.point_columns[i] for i in numbers],
        "influential": [
            (influence[row], summary.weights[row], texts(row), points[row, numbers])
            for row in np.argsort(-influence)[:MOST_ROWS]
        ],
    }
