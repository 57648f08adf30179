"""Linear fits from a summary for regression."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..embedding.fitting import Loss
from ..embedding.indicators import Indicators
from ..embedding.lewis import column_scales, lewis_basis, lewis_weights, null_space, whitener
from ..embedding.problem import INTERCEPT, Embedding, size_for_quantile
from ..embedding.rounding import rounding_errors
from ..embedding.uncertainty import Uncertainty
from ..errors import CorestreamError
from ..format.summary import Summary
from ..parameters import check_type, checked_names
from ..points import Points

THIN_EXCESS = 0.01  # a summary is too thin for a fit that should lose this much more than the best
# The size that is then advised would bring the excess loss down to this share.
WANTED_EXCESS = 0.003
LEAST_ROWS_IN_TAIL = 5  # a level with fewer rows on one side of its fit is marked as rare


@dataclass(frozen=True)
class Fit:
    """A linear model.

    Attributes:
        coefficients: By column. A categorical column has one for each level, as `column=level`.
        collinear: The columns that depend on each other; the fit is then of least norm.
        errors: The standard error of each coefficient, and of "(intercept)", against the fit on
            all the summary's rows.
        size_needed: If the summary is too thin for this quantile, a size that would do.
        rare_levels: The levels with too few rows for this fit, and about how many each has.
    """

    coefficients: dict[str, float]
    intercept: float
    collinear: tuple[str, ...]
    errors: dict[str, float] = field(default_factory=dict)
    quantile: float | None = None
    size_needed: int | None = None
    rare_levels: dict[str, int] = field(default_factory=dict)


def regress(
    summary: Summary,
    quantile: float | None = None,
    columns: Sequence[str] | None = None,
    intercept: bool = True,
) -> Fit:
    """The L_p fit of the summary's target, or with p = 1 a quantile, on all or some features."""
    return Regression(summary, columns, intercept).fit(quantile)


class Solution(NamedTuple):
    """A fit in whitened coordinates. `excess` is the share by which its loss should be too high."""

    coordinates: np.ndarray
    covariance: np.ndarray
    excess: float = 0.0


class Regression:
    """A summary's target against some of its features, for any number of fits.

    Attributes:
        features: The input's columns that are used.
        terms: The names of a fit's coefficients.
        bases: The terms that are held at 0: the first level of each categorical column.
        points: The coreset, with indicators for its levels. `names` has the names of its columns.
        whitener: Takes a row of `points` to well-conditioned coordinates of the terms.
    """

    def __init__(
        self, summary: Summary, columns: Sequence[str] | None = None, intercept: bool = True
    ) -> None:
        self.summary, self.problem = summary, _checked_problem(summary)
        self.features = _checked_features(summary, columns)
        if not (self.features or intercept):
            raise CorestreamError("there is nothing to fit: no feature and no intercept")
        categorical, tally = self.problem.categorical, summary.tally
        self.indicators = Indicators.of(summary.coreset, categorical)
        self.points = self.indicators.expanded(summary.coreset)
        self._uncertainty = Uncertainty(self.points, self.problem.p, tally.rows, tally.weight)

        levels = dict(zip(categorical, self.indicators.levels(tally.levels), strict=True))
        self._levels = {name: [f"{name}={level}" for level in levels[name]] for name in levels}
        self.names = [term for name in summary.point_columns for term in self.terms_of(name)]
        ordered = {name: sorted(self.terms_of(name), key=_level_order) for name in self.features}
        self.terms = [term for terms in ordered.values() for term in terms]
        # Without an intercept, the first categorical column stands in for it.
        firsts = [terms[0] for name, terms in ordered.items() if name in categorical]
        self.bases = firsts[not intercept :]
        self._free = [term for term in self.terms if term not in self.bases]
        self._free += [INTERCEPT] * intercept
        places = [self.names.index(term) for term in self._free]

        design = Points(self.points.rows[:, places].astype(np.float64), self.points.weights)
        self._white = lewis_basis(design, self.problem.p, tolerance=0.5)
        self.whitener = np.zeros((len(self.names), len(self._white.basis)))
        self.whitener[places] = whitener(self._white.basis)
        self._to_terms, self._dependent = _least_norm(self.whitener[places], self._white.basis)

    def terms_of(self, column: str) -> list[str]:
        return self._levels.get(column, [column])

    def fit(self, quantile: float | None = None) -> Fit:
        return self.named(self.solve(self.loss(quantile)), quantile)

    def loss(self, quantile: float | None) -> Loss:
        if quantile is None:
            return Loss(self.problem.p)
        if not (isinstance(quantile, Real) and 0 < float(quantile) < 1):
            raise CorestreamError(f"the quantile must be between 0 and 1, not {quantile!r}")
        if self.problem.p != 1:
            raise CorestreamError(
                f"a quantile needs a summary with p = 1, but {_name(self.summary)} has "
                f"p = {self.problem.p:g}"
            )
        return Loss(1, float(quantile))

    def solve(self, loss: Loss) -> Solution:
        design, target = self._white.coordinates, self.points.rows[:, -1].astype(np.float64)
        found = loss.best_fit(design, target, self.points.weights)
        residuals = target - design @ found
        covariance, excess = self._uncertainty.covariance(design, residuals, loss)
        if design.size and residuals.any() and any(one.exponents for one in self.summary.shards):
            along = np.eye(len(self.names))[-1] - self.whitener @ found
            errors = rounding_errors(self.points.rows, self.summary.anchor, loss.p, along)
            covariance = covariance + self._uncertainty.of_rounding(design, residuals, errors, loss)
        return Solution(found, covariance, excess)

    def named(self, solution: Solution, quantile: float | None) -> Fit:
        variances = np.vecdot(self._to_terms @ solution.covariance, self._to_terms)
        values, errors = (
            dict.fromkeys(self.terms, 0.0) | dict(zip(self._free, numbers.tolist(), strict=True))
            for numbers in (self._to_terms @ solution.coordinates, np.sqrt(np.fmax(variances, 0)))
        )
        intercept = values.pop(INTERCEPT, 0.0)
        collinear = tuple(np.array(self._free, object)[self._dependent])
        needed = self._size_needed(quantile or 0.5, solution.excess)
        return Fit(
            values, intercept, collinear, errors, quantile, needed, self._rare_levels(quantile)
        )

    def _rare_levels(self, quantile: float | None) -> dict[str, int]:
        tail = 0.5 if quantile is None else min(quantile, 1 - quantile)
        per_weight = self.summary.rows / self.summary.tally.weight
        rows = dict(
            zip(self.names, self.points.weights @ self.points.rows * per_weight, strict=True)
        )
        levels = (term for terms in self._levels.values() for term in terms if term in self.terms)
        return {t: max(round(rows[t]), 1) for t in levels if rows[t] * tail < LEAST_ROWS_IN_TAIL}

    def _size_needed(self, quantile: float, excess: float) -> int | None:
        """A size that would do for this quantile, or None if the summary has enough points.

        The excess loss is itself estimated from the points, so a far tail is also judged by its
        share.
        """
        size, by_tail = len(self.points), size_for_quantile(quantile, len(self._white.basis) + 1)
        if self.problem.p != 1 or not excess or (excess < THIN_EXCESS and 2 * size >= by_tail):
            return None
        needed = max(by_tail, size * excess / WANTED_EXCESS, 2 * size)
        step = 10 ** max(0, int(math.log10(needed)) - 1)
        return min(math.ceil(needed / step) * step, self.summary.rows)

    def predict(self, fits: Sequence[Fit], rows: Any, columns: Sequence[str]) -> np.ndarray:
        """A column for each fit, NaN in a row with an unknown level.

        `columns` names those of the rows: at least the features, in the summary's order.
        """
        levels = zip(self.problem.categorical, self.indicators.codes, strict=True)
        indicators = Indicators(tuple(codes for name, codes in levels if name in columns))
        used = [name in self.features for name in columns[: len(indicators.codes)]]
        terms = [term for name in columns for term in self.terms_of(name)]
        slopes = np.array([[fit.coefficients.get(term, 0) for fit in fits] for term in terms])
        values = np.empty((rows.shape[0], len(fits)))
        for span, tile in indicators.tiles(rows):
            values[span] = indicators.expand(tile) @ slopes + [fit.intercept for fit in fits]
            values[span][~indicators.known(tile)[:, used].all(axis=1)] = np.nan
        return values


def influences(summary: Summary) -> np.ndarray:
    """For each point, the Lewis weight of one of its rows over that of the average row."""
    problem: Any = summary.problem
    points = Indicators.of(summary.coreset, problem.categorical).expanded(summary.coreset)
    lewis = lewis_weights(points, problem.p)
    return lewis / (lewis.sum() or 1) / (points.weights / points.weights.sum())


def _name(summary: Summary) -> str:
    return summary.source or "the summary"


def _checked_problem(summary: Summary) -> Embedding:
    check_type("summary", summary, Summary)
    problem, name = summary.problem, _name(summary)
    if not isinstance(problem, Embedding):
        raise CorestreamError(f"{name} is a clustering summary; regression needs one from embed")
    if problem.target is None:
        raise CorestreamError(f"{name} has no target; make it with embed --target")
    if not len(summary.coreset):
        raise CorestreamError(f"{name} holds no rows to fit")
    return problem


def _checked_features(summary: Summary, columns: Sequence[str] | None) -> list[str]:
    stored = summary.columns[:-1]
    if columns is None:
        return list(stored)
    columns = checked_names(columns)
    loosely = {name.strip().casefold(): name for name in stored}
    found = [name if name in stored else loosely.get(name.strip().casefold()) for name in columns]
    if unknown := [name for name, match in zip(columns, found, strict=True) if match is None]:
        raise CorestreamError(
            f"there is no feature {', '.join(map(repr, unknown))}, only {', '.join(stored)}"
        )
    return [name for name in dict.fromkeys(found) if name is not None]


def _level_order(term: str) -> tuple[float, str]:
    """Whole numbers by value, then text."""
    level = term.rpartition("=")[2]
    return float(level) if level.removeprefix("-").isdecimal() else math.inf, term


def _least_norm(solutions: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest solutions with the same predictions, and which columns left a choice."""
    free = null_space(basis)
    dependent = np.linalg.norm(free, axis=1) > 1e-6
    directions = (free / column_scales(basis)[:, None])[dependent]
    if dependent.any():
        directions /= np.linalg.norm(directions, axis=0)
        solutions[dependent] -= directions @ np.linalg.lstsq(directions, solutions[dependent])[0]
    return solutions, dependent
