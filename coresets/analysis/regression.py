"""Linear fits from a summary for regression."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ..embedding.fitting import Loss
from ..embedding.indicators import Indicators
from ..embedding.lewis import (
    NULL_TOLERANCE,
    ROUGH_TOLERANCE,
    column_scales,
    lewis_basis,
    lewis_weights,
    null_space,
    whitener,
)
from ..embedding.problem import INTERCEPT, Embedding, size_for_quantile
from ..embedding.rounding import rounding_errors
from ..embedding.uncertainty import Uncertainty
from ..errors import CorestreamError
from ..format.summary import Summary
from ..parameters import check_type, checked_names
from ..points import Points

# A summary is too thin for a fit whose loss is expected to exceed the best fit's by this share.
THIN_EXCESS = 0.01
# The size that is then advised would bring the excess loss down to this share.
WANTED_EXCESS = 0.003
LEAST_ROWS_IN_TAIL = 5  # a level with fewer rows on one side of its fit is marked as rare


@dataclass(frozen=True)
class Fit:
    """A linear model, as `regress` returns it.

    Attributes:
        coefficients: The coefficient of each feature, by name. A categorical column has one for
            each level, named `column=level`.
        intercept: The constant term, or 0 for a fit through the origin.
        collinear: The columns that depend on each other. If there are any, many fits are equally
            good, and this is the one of least norm.
        errors: The standard error of each coefficient, and of "(intercept)", against the fit on
            all the summary's rows.
        quantile: The quantile that was asked for, if any.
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
    """Fits a linear model of a summary's target, nearly as a fit on all its rows would.

    The fit minimises Σ weight · |residual|^p for the summary's own p, or the loss of a quantile.

    >>> from corestream import Embedding, summarize
    >>> from corestream.coresets import regress
    >>> table = {"x": [3, 0, 2, 4, 1], "y": [7, 1, 500, 9, 3]}
    >>> fit = regress(summarize(table, Embedding(p=1, target="y")).merged())
    >>> round(fit.coefficients["x"], 3), round(fit.intercept, 3)
    (2.0, 1.0)

    Args:
        summary: A summary that was made for an `Embedding` with a target.
        quantile: A quantile between 0 and 1 to fit. It needs a summary with p = 1.
        columns: The features to fit on; by default all of them.
        intercept: With False, the fit goes through the origin.

    Returns:
        A `Fit`, with the `coefficients` and their standard `errors` by name, and the `intercept`.
    """
    return Regression(summary, columns, intercept).fit(quantile)


class Solution(NamedTuple):
    """A fit in whitened coordinates, before `Regression.named` turns it into a `Fit`.

    Attributes:
        covariance: That of the coordinates, about those of the fit on all rows.
        excess: The share by which its loss on all rows is expected to exceed the best fit's.
    """

    coordinates: np.ndarray
    covariance: np.ndarray
    excess: float = 0.0


class Regression:
    """Prepares a summary once for any number of fits of its target on the same features.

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
        self.bases = firsts if intercept else firsts[1:]
        self._free = [term for term in self.terms if term not in self.bases]
        if intercept:
            self._free.append(INTERCEPT)
        places = [self.names.index(term) for term in self._free]

        design = Points(self.points.rows[:, places].astype(np.float64), self.points.weights)
        self._white = lewis_basis(design, self.problem.p, ROUGH_TOLERANCE)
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
        is_rounded = any(segment.exponents for segment in self.summary.shards)
        if design.size and residuals.any() and is_rounded:
            # A row's product with this vector is its residual.
            along = np.eye(len(self.names))[-1] - self.whitener @ found
            errors = rounding_errors(self.points.rows, self.summary.anchor, loss.p, along)
            covariance = covariance + self._uncertainty.of_rounding(design, residuals, errors, loss)
        return Solution(found, covariance, excess)

    def named(self, solution: Solution, quantile: float | None) -> Fit:
        """A solution as a `Fit`, with its coefficients and errors by the names of the terms."""
        variances = np.vecdot(self._to_terms @ solution.covariance, self._to_terms)
        values = self._by_term(self._to_terms @ solution.coordinates)
        errors = self._by_term(np.sqrt(np.fmax(variances, 0)))
        intercept = values.pop(INTERCEPT, 0.0)
        collinear = tuple(np.array(self._free, object)[self._dependent])
        needed = self._size_needed(quantile or 0.5, solution.excess)
        return Fit(
            values, intercept, collinear, errors, quantile, needed, self._rare_levels(quantile)
        )

    def _by_term(self, numbers: np.ndarray) -> dict[str, float]:
        """Names one number for each term that was fitted, and gives 0 to the `bases`."""
        return dict.fromkeys(self.terms, 0.0) | dict(zip(self._free, numbers.tolist(), strict=True))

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

        The excess loss is estimated from the points, and cannot be trusted where a tail has very
        few. So a summary is also too thin if it has under half the size that the tail calls for.
        """
        size, by_tail = len(self.points), size_for_quantile(quantile, len(self._white.basis) + 1)
        if self.problem.p != 1 or not excess:
            return None
        if excess < THIN_EXCESS and 2 * size >= by_tail:
            return None
        needed = max(by_tail, size * excess / WANTED_EXCESS, 2 * size)
        step = 10 ** max(0, int(math.log10(needed)) - 1)  # to round up to two significant digits
        return min(math.ceil(needed / step) * step, self.summary.rows)

    def predict(self, fits: Sequence[Fit], rows: Any, columns: Sequence[str]) -> np.ndarray:
        """The predictions of these fits for n rows, as an n × len(fits) array.

        A row with a level that the summary lacks gets NaN. `columns` names the columns of `rows`.
        It must hold at least the features, in the summary's order.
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
    """For each point, how far one of its rows can pull a fit, where the average row has 1.

    This is the point's share of the Lewis weights, divided by its share of the weight.
    """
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
    """The sort key of a term `column=level`: whole numbers come first, by value, and then text."""
    level = term.rpartition("=")[2]
    if level.removeprefix("-").isdecimal():
        return float(level), term
    return math.inf, term


def _least_norm(solutions: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Picks, where columns are collinear, the shortest coefficients that predict the same.

    Each column of `solutions` is a vector of coefficients, and is changed in place. Returns them,
    and a mask of the design's columns that are collinear.
    """
    free = null_space(basis)
    dependent = np.linalg.norm(free, axis=1) > NULL_TOLERANCE
    directions = (free / column_scales(basis)[:, None])[dependent]
    if dependent.any():
        directions /= np.linalg.norm(directions, axis=0)
        solutions[dependent] -= directions @ np.linalg.lstsq(directions, solutions[dependent])[0]
    return solutions, dependent
