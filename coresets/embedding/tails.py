"""Makes a sample for p = 1 serve every quantile of its target, even those far out in a tail.

Lewis weights ignore which side of a fit a row is on, so sampling by them leaves a tail few points.
Here rough fits are made for a series of quantiles. They form a *ladder*, each fit is a *rung*, and
a row's *height* says between which rungs it lies. The rows about each rung get the same number of
points. The weights of those points are then calibrated so that their column sums match those of the
rows, since the gradient of a quantile's loss is made of such sums.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit

from ..kernels.compiled import kernel
from ..points import Points
from ..threads import in_threads, one_blas_thread
from .calibration import LEAST_CHANGE, TINY
from .lewis import NULL_TOLERANCE, Whitened, null_space, quadratic_form, whitener

RUNG_SPACING = 0.85  # in log-odds: each rung has 2.3 times fewer rows beyond it than the last
# The share of the points that is spread evenly over the rungs. The others are drawn by Lewis
# weight, so that the sample still serves fits of any other kind.
TAIL_SHARE = 0.8
# A sample with fewer points for each column is too small to divide among rungs, and gets no ladder.
LEAST_POINTS_PER_COLUMN = 10
# The outermost rung is at the tail of which an even sample would hold `TAIL_POINTS` for each
# column: 0.2% at the default size. But it leaves about `TAIL_ROWS` of the given rows for each
# column beyond it, so that its fit has rows to rest on.
TAIL_POINTS, TAIL_ROWS = 0.4, 4
# Each rough fit starts from the one before, moved on by this share of the step between the last
# two. A good start saves Newton steps.
EXTRAPOLATION = 0.7
# The most steps for one rough fit. It only sorts rows onto rungs, and need not be exact.
NEWTON_STEPS = 8
# The corner of the loss is rounded over the rows nearest the fit: a share of all rows that is
# `NEAR_SHARE` · q(1 − q) for the quantile q, and at least so many for each column. More rows make
# Newton's method steadier, and the fit less exact.
NEAR_SHARE, LEAST_NEAR_PER_COLUMN = 0.5, 8
# To save time, the width that holds those rows is estimated from a sample that has about this many
# of them, and the curvature from about this many for each column.
ROWS_FOR_WIDTH, CURVATURE_ROWS_PER_COLUMN = 256, 40
# The width is raised by this share of the mean residual, and by a tiny amount, so that it is above
# zero even if many rows, or all, lie on the fit.
WIDTH_FLOOR, TINY_WIDTH = 1e-4, 1e-30
# This share of the curvature is that of the average row. The rows near the fit may lack a rare
# direction, in which the fit would otherwise run off.
DAMPING = 0.3
CURVATURE_RIDGE = 1e-7  # as a share of the mean eigenvalue; it keeps the curvature invertible
# The search along one Newton step ends when the slope has fallen to this share of its first value,
# or after so many tries.
LINE_SLOPE_LEFT, LINE_TRIES = 0.1, 30
# Until that search has passed the minimum, a try is at most `MOST_GROWTH` times as long as the one
# before. If Newton's method proposes anything else, it is `GROWTH` times as long.
MOST_GROWTH, GROWTH = 8, 4
SETTLED = 0.5  # a rough fit has settled when a step moves it by this share of its smoothing
# Neighbouring rungs share points, so their calibration is repeated so many times.
SWEEPS = 4
# The ridge in that calibration, as a share of the average point's part in it. It leaves alone a
# direction that only a point or two have.
RUNG_RIDGE = 0.1


@dataclass(frozen=True, eq=False)
class Ladder:
    """Where each row lies among the rough quantile fits, and how often it should be drawn.

    Attributes:
        rungs: The number of fits.
        heights: For each row, a number from 0 at the lowest rung to `rungs` − 1 at the highest.
        shares: For each row, its share of the points that are spread over the rungs.
    """

    rungs: int
    heights: np.ndarray
    shares: np.ndarray

    @staticmethod
    def of(white: Whitened, weights: np.ndarray, size: int) -> "Ladder | None":
        """The ladder of these rows, for a sample of `size` points.

        Returns None if the size is too small, or if the target is a linear function of the other
        columns, so that all its quantiles have the same fit.
        """
        rank = len(white.basis)
        if size < LEAST_POINTS_PER_COLUMN * rank or rank < 2:
            return None
        if np.linalg.norm(null_space(white.basis)[-1]) > NULL_TOLERANCE:
            return None
        features, target = _apart(white)
        weights = weights / weights.mean()
        by_points, by_rows = TAIL_POINTS * rank / size, TAIL_ROWS * rank / len(weights)
        thinnest_tail = max(by_points, by_rows) / (1 + by_rows)
        farthest = logit(1 - thinnest_tail)
        steps = max(1, round(farthest / RUNG_SPACING))
        fits = _rough_fits(features, target, weights, np.linspace(0, farthest, steps + 1))
        heights = _heights(features @ fits.T.astype(features.dtype), target)
        # A row's pull on a fit does not depend on how far from the fit it is.
        pulls = weights * np.sqrt(np.vecdot(features, features))
        lower, upper = _between(heights, len(fits))
        masses = np.bincount(lower, pulls * (1 - upper), len(fits))
        masses += np.bincount(lower + 1, pulls * upper, len(fits))
        # The floor keeps the few rows of a nearly empty rung from taking a whole rung's points.
        rates = 1 / np.fmax(masses, pulls.sum() * expit(-farthest) / 2)
        shares = pulls * (rates[lower] * (1 - upper) + rates[lower + 1] * upper)
        return Ladder(len(fits), heights, shares / shares.sum())

    def scores(self, lewis: np.ndarray) -> np.ndarray:
        """The scores to sample by: a mix of `shares` and the Lewis weights, with the same sum."""
        return TAIL_SHARE * self.shares * lewis.sum() + (1 - TAIL_SHARE) * lewis

    def calibrated(
        self, whole: Points, drawn: np.ndarray, factors: np.ndarray, freedom: np.ndarray
    ) -> np.ndarray:
        """Adjusts the `factors` of the rows `drawn`, so that they match all rows about each rung.

        What is matched is the weighted sum of the rows, each counted by its nearness to the rung.
        """
        lower, upper = _between(self.heights, self.rungs)
        wanted = _sums(whole.rows, whole.weights, lower, upper, self.rungs)
        rows, masses = whole.rows[drawn].astype(np.float64), whole.weights[drawn] * factors
        freedom = freedom * masses
        rungs = []
        for rung in range(self.rungs):
            nearness = 1 - np.abs(self.heights[drawn] - rung)
            members = np.flatnonzero(nearness > 0)
            near = rows[members] * nearness[members, None]
            form = (near.T * freedom[members]) @ near
            ridge = RUNG_RIDGE * np.trace(form) / max(len(members), 1) + TINY
            inverse = np.linalg.inv(form + ridge * np.eye(len(form)))
            rungs.append((members, near, inverse, np.zeros(len(form)), ridge))
        changed = masses.copy()
        for _ in range(SWEEPS):
            for total, (members, near, inverse, force, ridge) in zip(wanted, rungs, strict=True):
                step = inverse @ (total - changed[members] @ near - ridge * force)
                force += step
                moved = changed[members] + freedom[members] * (near @ step)
                changed[members] = np.fmax(moved, LEAST_CHANGE * masses[members])
        return factors * changed / masses


def _apart(white: Whitened) -> tuple[np.ndarray, np.ndarray]:
    """Splits whitened rows into n × (r − 1) features and n targets.

    The target has had a linear function of the features subtracted, and is rescaled. Neither
    changes which side of a quantile's fit a row is on.
    """
    axis = whitener(white.basis)[-1]
    axis = axis / np.linalg.norm(axis)
    others = np.linalg.qr(axis[:, None], mode="complete")[0][:, 1:]
    coordinates = white.coordinates
    scale = 1 / np.median(white.lengths[white.lengths > 0])
    features = coordinates @ (others * scale).astype(coordinates.dtype)
    return features, (coordinates @ (axis * scale).astype(coordinates.dtype)).astype(np.float64)


@one_blas_thread()
def _rough_fits(
    features: np.ndarray, target: np.ndarray, weights: np.ndarray, odds: np.ndarray
) -> np.ndarray:
    """Rough fits for the quantiles with these log-odds, which start at 0, and their negatives.

    The median is fitted first. The others follow outwards, each starting from the one before.
    """
    average = quadratic_form(features, weights / weights.sum())
    smoothed = partial(_smoothed_fit, features, target, weights, average)
    middle = smoothed(0.5, np.zeros(features.shape[1]))

    def outwards(sign: int) -> list[np.ndarray]:
        fits = [middle, middle]
        for quantile in expit(sign * odds[1:]):
            fits.append(smoothed(quantile, fits[-1] + EXTRAPOLATION * (fits[-1] - fits[-2])))
        return fits[2:]

    above, below = in_threads(outwards, (1, -1))
    return np.array([middle, *above, *below])


def _smoothed_fit(
    features: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    average: np.ndarray,
    quantile: float,
    fit: np.ndarray,
) -> np.ndarray:
    """Improves a quantile's `fit` by Newton's method.

    The pinball loss has no curvature, so its corner is rounded off over the rows nearest the fit.
    `average` is the quadratic form of the average row, which makes up part of the curvature.
    """
    dtype, (count, rank) = features.dtype, features.shape
    residuals = target - features @ fit.astype(dtype)
    near = int(count * NEAR_SHARE * quantile * (1 - quantile))
    near = min(count // 2, max(LEAST_NEAR_PER_COLUMN * rank, near))
    skip = 1 + near // ROWS_FOR_WIDTH
    for _ in range(NEWTON_STEPS):
        sizes = np.abs(residuals)
        typical = sizes[::skip].mean()
        farthest_near = np.partition(sizes[::skip], near // skip)[near // skip]
        width = farthest_near + WIDTH_FLOOR * typical + TINY_WIDTH
        band = np.flatnonzero(sizes < width)
        some = band[:: max(1, len(band) // (CURVATURE_ROWS_PER_COLUMN * rank))]
        form = quadratic_form(features[some], weights[some] / weights[some].sum())
        ridge = CURVATURE_RIDGE * np.trace(average) / rank
        form += DAMPING * (average - form) + ridge * np.eye(rank)
        gradient = _slopes(residuals, weights, quantile, width).astype(dtype) @ features
        move = np.linalg.solve(form, gradient * (2 * width / weights[band].sum()))
        if move @ average @ move < (SETTLED * width) ** 2:
            return fit + move
        change = (features @ move.astype(dtype)).astype(np.float64, copy=False)
        length = _best_length(residuals, change, weights, quantile, width)
        fit, residuals = fit + length * move, residuals - length * change
    return fit


@kernel
def _slopes(
    residuals: np.ndarray, weights: np.ndarray, quantile: float, width: float
) -> np.ndarray:
    slopes = np.empty(len(residuals))
    for i in range(len(residuals)):
        slopes[i] = weights[i] * (quantile - 0.5 + min(max(residuals[i] / width, -1.0), 1.0) / 2)
    return slopes


@kernel
def _best_length(
    residuals: np.ndarray, change: np.ndarray, weights: np.ndarray, quantile: float, width: float
) -> float:
    """Roughly the multiple of `change` at which the smoothed loss is least.

    It uses Newton's method, kept between a length that is known to be too `short` and one that is
    known to be too `long`.
    """
    length, short, long, first, scale = 0.0, 0.0, np.inf, 0.0, 1 / width
    for step in range(LINE_TRIES):
        slope = curve = 0.0
        for i in range(len(residuals)):
            side = (residuals[i] - length * change[i]) * scale
            pull = weights[i] * change[i]
            slope += pull * (quantile - 0.5 + min(max(side, -1.0), 1.0) / 2)
            curve += pull * change[i] * (abs(side) < 1)
        first = first if step else slope
        if first <= 0 or abs(slope) <= LINE_SLOPE_LEFT * first or not (step or curve):
            return length
        short, long = (length, long) if slope > 0 else (short, length)
        length += 2 * width * slope / curve
        if not short < length < (min(long, MOST_GROWTH * short) if step and short else long):
            length = (short + long) / 2 if long < np.inf else GROWTH * short
    return short


@kernel
def _heights(predictions: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Each row's height, given its target and its n × rungs `predictions`.

    The whole part is the number of rungs below the row, less one. The fraction is how far the row
    lies from the nearest rung below towards the nearest above. A row below all rungs gets 0.
    """
    count, rungs = predictions.shape
    heights = np.empty(count)
    for i in range(count):
        passed, under, over = 0, np.inf, np.inf
        for rung in range(rungs):
            gap = target[i] - predictions[i, rung]
            passed += gap >= 0
            under = min(under, gap if gap >= 0 else np.inf)
            over = min(over, -gap if gap < 0 else np.inf)
        heights[i] = passed - 1 + under / (under + over) if passed else 0.0
    return heights


def _between(heights: np.ndarray, rungs: int) -> tuple[np.ndarray, np.ndarray]:
    """The rung below each row, and how much of the row belongs to the one above."""
    lower = np.minimum(heights.astype(np.int64), rungs - 2)
    return lower, heights - lower


@kernel
def _sums(
    rows: np.ndarray, weights: np.ndarray, lower: np.ndarray, upper: np.ndarray, rungs: int
) -> np.ndarray:
    """For each rung, the weighted sum of the rows. A row is shared between its two rungs."""
    sums = np.zeros((rungs, rows.shape[1]))
    for i in range(len(rows)):
        for rung, share in ((lower[i], 1 - upper[i]), (lower[i] + 1, upper[i])):
            for column in range(rows.shape[1]):
                sums[rung, column] += weights[i] * share * rows[i, column]
    return sums
