"""From a summary's fits to the exact ones, by reading its rows again in bounded memory."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..embedding.band import BandSearch
from ..embedding.lewis import lewis_basis, whitener
from ..errors import CorestreamError
from ..points import Points
from ..threads import one_blas_thread
from .regression import Fit, Regression, Solution

# The memory for the rows near the fits. With less, a fit needs more passes over the input.
BAND_BYTES = 150 * 10**6
LEAST_BAND_PER_COLUMN = 400
# So many unusual points, and as many usual ones, must be found again among the rows.
WITNESSES = 4
# For each p, how far a row may lie from its point, as a share of the point's length. It is far more
# than encoding moves a point.
ROUNDING = {1.0: 0.004, 2.0: 0.03}


class Refinement:
    """The search for exact fits.

    Give it all the summary's rows with `add`, then call `step`, and repeat until it `is_done`.

    Args:
        share: Of the memory for bands, if several refinements run at once.
    """

    def __init__(
        self, regression: Regression, quantiles: Sequence[float | None], share: float = 1
    ) -> None:
        if regression.problem.p not in (1, 2):
            raise CorestreamError(f"--refine needs p = 1 or p = 2, not {regression.problem.p:g}")
        self._regression, self._quantiles = regression, quantiles
        self._searches = [_Search(regression, q, share / len(quantiles)) for q in quantiles]
        self._witnesses = _Witnesses(regression.points, regression.problem.p)
        self._rows, self._weight = 0, 0.0

    @property
    def is_done(self) -> bool:
        return all(search.method.is_done for search in self._searches)

    @one_blas_thread()
    def add(self, rows: Any, weights: np.ndarray | None = None) -> None:
        indicators = self._regression.indicators
        self._rows += rows.shape[0]
        self._weight += rows.shape[0] if weights is None else weights.sum()
        for span, tile in indicators.tiles(rows):
            known = indicators.known(tile).all(axis=1)
            if not (known if weights is None else known | (weights[span] == 0)).all():
                raise self._other_rows("it has a level that the summary lacks")
            tile = indicators.expand(tile).astype(np.float64, copy=False)
            self._witnesses.look_in(tile)
            for search in self._searches:
                if not search.method.is_done:
                    search.add(tile, None if weights is None else weights[span])

    @one_blas_thread()
    def step(self) -> None:
        tally = self._regression.summary.tally
        if self._rows != tally.rows:
            raise self._other_rows(f"it has {self._rows:,} of them, and the summary {tally.rows:,}")
        if not math.isclose(self._weight, tally.weight, rel_tol=1e-6):
            raise self._other_rows(
                f"its rows weigh {self._weight:g}, and the summary's {tally.weight:g}; "
                "give the --weight-column that the summary was made with"
            )
        if self._witnesses.missing:
            raise self._other_rows("it has as many, but not those that the summary kept")
        self._rows, self._weight = 0, 0.0
        for search in self._searches:
            if not search.method.is_done:
                search.method.step()

    def fits(self) -> list[Fit]:
        pairs = zip(self._searches, self._quantiles, strict=True)
        return [self._regression.named(search.solution(), quantile) for search, quantile in pairs]

    def _other_rows(self, reason: str) -> CorestreamError:
        return CorestreamError(f"the input is not the summary's own rows: {reason}")


class _Search:
    """One fit. It moves in coordinates in which its error is the same in every direction."""

    def __init__(self, regression: Regression, quantile: float | None, share: float) -> None:
        loss = regression.loss(quantile)
        self._start, covariance, _ = regression.solve(loss)
        self._p, rank = loss.p, len(self._start)
        variances, axes = np.linalg.eigh(covariance)
        # The floor is for a direction whose error the summary has understated.
        spreads = np.sqrt(variances / (variances.sum() or 1) * rank + 0.02)
        points = regression.points
        lengths = np.linalg.norm(points.rows @ regression.whitener @ (axes * spreads), axis=1)
        self._axes = axes * spreads / (np.average(lengths, weights=points.weights) or 1)
        design = regression.whitener @ self._axes
        residual = np.eye(len(design))[-1] - regression.whitener @ self._start
        # In units of the typical row, residual and weight, since the band is held as float32.
        self._unit = float(np.average(np.abs(points.rows @ residual), weights=points.weights)) or 1
        typical = (regression.summary.rows / regression.summary.tally.weight) ** (1 / loss.p)
        self._matrix = np.column_stack([design, residual / self._unit]) * typical
        capacity = max(int(BAND_BYTES * share) // (4 * rank + 12), LEAST_BAND_PER_COLUMN * rank)
        capacity = min(capacity, 2 * regression.summary.rows + 10)
        self.method: BandSearch | _Squares = _Squares(rank)
        if loss.p == 1 and rank:
            guards = points.rows @ self._matrix * points.weights[:, None]
            self.method = BandSearch(loss.quantile, guards, capacity)

    def add(self, rows: np.ndarray, weights: np.ndarray | None) -> None:
        rows = _times(rows, self._matrix)
        self.method.add(rows if weights is None else rows * weights[:, None] ** (1 / self._p))

    def solution(self) -> Solution:
        move = self._axes @ self.method.move * self._unit
        return Solution(self._start + move, np.zeros_like(self._axes))


class _Squares:
    """Least squares by the normal equations, which are accurate in whitened coordinates."""

    def __init__(self, rank: int) -> None:
        self.move: np.ndarray = np.zeros(rank)
        self.is_done = False
        self._gram = np.zeros((rank + 1, rank + 1))

    def add(self, rows: np.ndarray) -> None:
        self._gram += rows.T @ rows

    def step(self) -> None:
        self.move, self.is_done = np.linalg.solve(self._gram[:-1, :-1], self._gram[:-1, -1]), True


class _Witnesses:
    """A few of the summary's points.

    Finding them among the rows shows that the input is the right one.
    """

    def __init__(self, points: Points, p: float) -> None:
        white = lewis_basis(Points(points.rows.astype(np.float64), points.weights), p, 0.5)
        self._rounding = ROUNDING[p]
        order = np.argsort(-white.lengths)
        chosen = {*order[:WITNESSES], *order[:: -(-len(order) // WITNESSES)]}
        # Turned at random, so that the first coordinate alone rules out nearly all rows.
        turn = np.linalg.qr(np.random.default_rng(0).standard_normal((len(white.basis),) * 2))[0]
        self._whitener = whitener(white.basis) @ turn
        self.missing = [white.coordinates[i] @ turn for i in sorted(chosen) if white.lengths[i]]

    def look_in(self, rows: np.ndarray) -> None:
        if not self.missing:
            return
        firsts = _times(rows, self._whitener[:, 0])

        def is_found(point: np.ndarray) -> bool:
            slack = self._rounding * np.linalg.norm(point)
            near = _times(rows.compress(abs(firsts - point[0]) <= slack, axis=0), self._whitener)
            return bool((np.linalg.norm(near - point, axis=1) <= slack).any())

        self.missing = [point for point in self.missing if not is_found(point)]


def _times(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """rows @ matrix, as if the rows had the intercept's column of ones before their last."""
    product = rows @ np.delete(matrix, -2, axis=0)
    product += matrix[-2]
    return product
