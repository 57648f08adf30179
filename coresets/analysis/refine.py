"""Turns a summary's fits into the exact fits on all its rows, by reading those rows again.

Least squares needs one pass. A quantile may need a few, and holds only a *band* of the rows near
the fit in memory (see `embedding.band`).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..embedding.band import BandSearch
from ..embedding.lewis import ROUGH_TOLERANCE, lewis_basis, whitener
from ..errors import CorestreamError
from ..points import Points
from ..sample import WEIGHT_TOLERANCE
from ..threads import one_blas_thread
from .regression import Fit, Regression, Solution

# The memory for the rows near the fits. With less, a fit needs more passes over the input.
BAND_BYTES = 150 * 10**6
# However many fits share that memory, each band has room for this many rows for each column.
LEAST_BAND_PER_COLUMN = 400
# A band needs no more room than twice the input's rows. These few more are for a tiny input.
SPARE_BAND_ROWS = 10
# This is added to the variance of a fit in every direction, in units of the average variance. It
# guards against a direction whose error the summary has understated.
VARIANCE_FLOOR = 0.02
# To show that the input is the right one, so many of the most unusual points must be found among
# the rows. So must up to as many points at even steps from the most unusual to the least.
WITNESSES = 4
# For each p, how far a row may lie from its point, as a share of the point's length. It is far more
# than encoding moves a point.
WITNESS_TOLERANCE = {1.0: 0.004, 2.0: 0.03}


class Refinement:
    """The search for exact fits.

    Give it all the summary's rows with `add`, then call `step`, and repeat until it `is_done`.

    Args:
        quantiles: One for each fit. None stands for the plain L_p fit.
        share: The part of `BAND_BYTES` that it may use, if several refinements run at once.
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
            if weights is not None:  # a row without weight cannot have brought its level in
                known = known | (weights[span] == 0)
            if not known.all():
                raise self._other_rows("it has a level that the summary lacks")
            tile = indicators.expand(tile).astype(np.float64, copy=False)
            self._witnesses.look_in(tile)
            for search in self._searches:
                if not search.method.is_done:
                    search.add(tile, None if weights is None else weights[span])

    @one_blas_thread()
    def step(self) -> None:
        """Ends a pass: checks that its rows were the summary's, and improves each fit."""
        tally = self._regression.summary.tally
        if self._rows != tally.rows:
            raise self._other_rows(f"it has {self._rows:,} of them, and the summary {tally.rows:,}")
        if not math.isclose(self._weight, tally.weight, rel_tol=WEIGHT_TOLERANCE):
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
    """The search for one exact fit, starting from the summary's fit.

    Rows are transformed to coordinates in which the summary's fit is about equally uncertain in
    every direction, since the band then needs the fewest rows. The last coordinate is the row's
    residual from that fit.
    """

    def __init__(self, regression: Regression, quantile: float | None, share: float) -> None:
        loss = regression.loss(quantile)
        self._start, covariance, _ = regression.solve(loss)
        self._p, rank = loss.p, len(self._start)
        variances, axes = np.linalg.eigh(covariance)
        spreads = np.sqrt(variances / (variances.sum() or 1) * rank + VARIANCE_FLOOR)
        points = regression.points
        lengths = np.linalg.norm(points.rows @ regression.whitener @ (axes * spreads), axis=1)
        self._axes = axes * spreads / (np.average(lengths, weights=points.weights) or 1)
        design = regression.whitener @ self._axes
        residual = np.eye(len(design))[-1] - regression.whitener @ self._start
        # The band is held as float32, so the typical row, residual and weight are all scaled to 1.
        self._unit = float(np.average(np.abs(points.rows @ residual), weights=points.weights)) or 1
        typical = (regression.summary.rows / regression.summary.tally.weight) ** (1 / loss.p)
        self._matrix = np.column_stack([design, residual / self._unit]) * typical
        row_bytes = 4 * (rank + 3)  # a band's row has its coordinates and three more float32
        capacity = max(int(BAND_BYTES * share) // row_bytes, LEAST_BAND_PER_COLUMN * rank)
        capacity = min(capacity, 2 * regression.summary.rows + SPARE_BAND_ROWS)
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
        self.move = np.linalg.solve(self._gram[:-1, :-1], self._gram[:-1, -1])
        self.is_done = True


class _Witnesses:
    """A few of the summary's points.

    Finding them among the rows shows that the input is the right one.
    """

    def __init__(self, points: Points, p: float) -> None:
        points = Points(points.rows.astype(np.float64), points.weights)
        white = lewis_basis(points, p, ROUGH_TOLERANCE)
        self._rounding = WITNESS_TOLERANCE[p]
        order = np.argsort(-white.lengths)
        stride = math.ceil(len(order) / WITNESSES)
        chosen = {*order[:WITNESSES], *order[::stride]}
        # The coordinates are rotated at random, so that the first alone rules out nearly all rows.
        rank = len(white.basis)
        turn = np.linalg.qr(np.random.default_rng(0).standard_normal((rank, rank)))[0]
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
