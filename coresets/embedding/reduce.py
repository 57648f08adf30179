"""The refined sampler (Alg. 8): Lewis-weight sampling, with the weights then calibrated."""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..kernels.duplicates import distinct, first_equal
from ..kernels.sampling import stratified_draw
from ..points import Points
from .calibration import ColumnNorms, calibrated
from .indicators import Indicators
from .lewis import lewis_basis, powers, quadratic_form
from .tails import Ladder

# The points that are drawn from one cell of alike directions.
PER_CELL = 3
# Cells are split along only so many coordinates, to save time on wide rows.
SPLIT_AXES = 48
# With fewer than this many points for each direction, sampling alone might lose a direction. A set
# of rows that spans them all is then drawn for certain, by giving each a score that dwarfs the sum
# of the others.
SAFE_POINTS = 30
CERTAIN_SCORE = 1e6
# If that set leaves room for fewer points than this, nothing else is drawn.
LEAST_SPARE_POINTS = 3
# Sampling needs only approximate Lewis weights, so their iteration may stop early.
LEWIS_TOLERANCE = 0.2
# About so many rows are enough to find the axis along which the directions spread most.
ROWS_FOR_AXIS = 1024


def reduce(
    points: Points,
    indicators: Indicators,
    p: float,
    has_target: bool,
    size: int,
    rng: np.random.Generator,
) -> Points:
    """At most `size` of the given rows, with new weights."""
    points = _distinct(points)
    if len(points) <= size:
        return points
    sampler = Sampler(indicators.expanded(points), p, size, tails=has_target and p == 1)
    drawn, chances, factors = sampler.draw(size, rng)
    sample = points[drawn]
    if sample.variances is not None:
        # A point that was drawn stands for 1/chance points, whose earlier errors partly cancel.
        variances = sample.variances * chances[:, None] + np.outer(1 - chances, [0, 1])
        sample = replace(sample, variances=variances.astype(np.float32))
    return sample.reweighted(factors)


def _distinct(points: Points) -> Points:
    """Joins equal rows into one point, and combines the variances of their weights."""
    joined = distinct(points)
    if points.variances is None or len(joined) == len(points):
        return joined
    firsts = first_equal(points.rows)
    groups = np.cumsum(firsts == np.arange(len(firsts)))[firsts] - 1
    shares = (points.weights / joined.weights[groups]) ** 2
    variances = [np.bincount(groups, shares * part) for part in points.variances.T]
    return replace(joined, variances=np.column_stack(variances).astype(np.float32))


class Sampler:
    """Draws samples of some points by their Lewis weights, and calibrates each sample's weights.

    The points are scored once, for any number of draws of about `size`. With `tails`, the last
    column is a target, and each sample is made to serve all its quantiles (see `tails`).
    """

    def __init__(self, points: Points, p: float, size: int, tails: bool) -> None:
        white = lewis_basis(points, p, LEWIS_TOLERANCE)
        self.p, self.rank, lengths = p, len(white.basis), white.lengths
        lewis = powers(points.weights, lengths, p)
        self.ladder = Ladder.of(white, points.weights, size) if tails else None
        self.scores = self.ladder.scores(lewis) if self.ladder else lewis.copy()
        directions = white.coordinates
        directions /= np.where(lengths > 0, lengths, 1).astype(directions.dtype)[:, None]
        self.whole = Points(directions.astype(np.float32, copy=False), lewis)
        # For p = 2, whitening has made the form the identity.
        is_white = p == 2 and white.resolved
        self.form = np.eye(self.rank) if is_white else quadratic_form(self.whole.rows, lewis)
        self.columns = None if p == 2 or not self.rank else ColumnNorms(points, p)

    def draw(
        self, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draws at most `size` points.

        Returns their indices, the chance that each had, and the factor to multiply its weight by.
        """
        directions, lewis, rank = self.whole.rows, self.whole.weights, self.rank
        if not rank:
            return np.zeros(1, int), np.ones(1), np.ones(1)
        scores = self.scores.copy()
        if size < SAFE_POINTS * rank:
            pivots = qr(directions.T * lewis**0.5, mode="r", pivoting=True)[1][:rank]
            if size < rank + LEAST_SPARE_POINTS:
                return pivots, np.fmin(lewis[pivots], 1), 1 / lewis[pivots]
            scores[pivots] = rank * CERTAIN_SCORE
        if self.ladder:
            places, groups = directions[:, :SPLIT_AXES], np.rint(self.ladder.heights).astype(int)
        else:
            places, groups = _up_to_sign(directions), np.zeros(len(lewis), np.int64)
        draw = stratified_draw(places, groups, scores, size, PER_CELL, rng)

        drawn = np.flatnonzero(draw.factors)
        chances = 1 / draw.factors[drawn]
        factors = calibrated(self.whole, self.form, drawn, draw.factors[drawn], self.p, rng)
        if self.columns:
            factors = self.columns.calibrated(drawn, factors, 1 - chances)
        if self.ladder:
            factors = self.ladder.calibrated(self.whole, drawn, factors, 1 - chances)
        return drawn, chances, factors


def _up_to_sign(directions: np.ndarray) -> np.ndarray:
    """The directions' first coordinates, with signs flipped so that all point to one side.

    A row and its negative have the same cost for every fit, so they should fall into the same cell.
    """
    some = directions[:, :SPLIT_AXES]
    trial = some[:: max(1, len(some) // ROWS_FOR_AXIS)]
    busiest = np.linalg.eigh((trial.T @ trial).astype(np.float64))[1][:, -1].astype(np.float32)
    return some * np.where(some @ busiest < 0, np.float32(-1), np.float32(1))[:, None]
