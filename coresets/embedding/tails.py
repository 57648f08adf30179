"""What makes a p = 1 sample serve every quantile of its target.

Lewis weights ignore which side of a fit a row is on, and so leave a tail few points. Here a ladder
of rough quantile fits gives each row a height. Every rung gets the same number of points, and their
weights are calibrated to the rung's column sums, of which a quantile's gradient is made.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import expit, logit

from ..kernels.compiled import kernel
from ..points import Points
from ..threads import in_threads, one_blas_thread
from .calibration import LEAST_CHANGE
from .lewis import Whitened, null_space, quadratic_form, whitener

RUNG_SPACING = 0.85  # in log-odds: each rung has 2.3 times fewer rows beyond it than the last
TAIL_SHARE = 0.8  # of the points; the others go by Lewis weight, for every other direction
# The most steps for one rough fit. It only sorts rows onto rungs, and need not be exact.
NEWTON_STEPS = 8
# The average row's part in the curvature, which keeps rare directions from running off.
DAMPING = 0.3
SETTLED = 0.5  # a rough fit has settled when a step moves it by this share of its smoothing
# Neighbouring rungs share points, so their calibration is repeated so many times.
SWEEPS = 4


@dataclass(frozen=True, eq=False)
class Ladder:
    """Each row's height, from 0 at the lowest rung to `rungs` − 1, and its share of the points."""

    rungs: int
    heights: np.ndarray
    shares: np.ndarray

    @staticmethod
    def of(white: Whitened, weights: np.ndarray, size: int) -> "Ladder | None":
        """None if the last column is a linear function of the others, or the size is too small."""
        rank = len(white.basis)
        if size < 10 * rank or rank < 2 or np.linalg.norm(null_space(white.basis)[-1]) > 1e-6:
            return None
        features, target = _apart(white)
        weights = weights / weights.mean()
        farthest = logit(
            1 - max(0.4 * rank / size, 4 * rank / len(weights)) / (1 + 4 * rank / len(weights))
        )
        steps = max(1, round(farthest / RUNG_SPACING))
        fits = _rough_fits(features, target, weights, np.linspace(0, farthest, steps + 1))
        heights = _heights(features @ fits.T.astype(features.dtype), target)
        # A row's pull on a fit does not depend on how far from the fit it is.
        pulls = weights * np.sqrt(np.vecdot(features, features))
        lower, upper = _between(heights, len(fits))
        masses = np.bincount(lower, pulls * (1 - upper), len(fits))
        masses += np.bincount(lower + 1, pulls * upper, len(fits))
        rates = 1 / np.fmax(masses, pulls.sum() * expit(-farthest) / 2)
        shares = pulls * (rates[lower] * (1 - upper) + rates[lower + 1] * upper)
        return Ladder(len(fits), heights, shares / shares.sum())

    def scores(self, lewis: np.ndarray) -> np.ndarray:
        return TAIL_SHARE * self.shares * lewis.sum() + (1 - TAIL_SHARE) * lewis

    def calibrated(
        self, whole: Points, drawn: np.ndarray, factors: np.ndarray, freedom: np.ndarray
    ) -> np.ndarray:
        """Factors with which the rows `drawn` have, about each rung, the sums of all rows."""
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
            # The ridge leaves alone a direction that only a point or two have.
            ridge = 0.1 * np.trace(form) / max(len(members), 1) + 1e-300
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
    """Whitened features, and the target less a linear function of them."""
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
    """Fits for the quantiles of these log-odds and their negatives, each begun at the last."""
    average = quadratic_form(features, weights / weights.sum())
    smoothed = partial(_smoothed_fit, features, target, weights, average)
    middle = smoothed(0.5, np.zeros(features.shape[1]))

    def outwards(sign: int) -> list[np.ndarray]:
        fits = [middle, middle]
        for quantile in expit(sign * odds[1:]):
            fits.append(smoothed(quantile, fits[-1] + 0.7 * (fits[-1] - fits[-2])))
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
    """Newton's method on the pinball loss, its corner rounded over the rows nearest the fit.

    Those rows may lack a rare direction, so the `average` row's square makes part of the curvature.
    """
    dtype, (count, rank) = features.dtype, features.shape
    residuals = target - features @ fit.astype(dtype)
    near = min(count // 2, max(8 * rank, int(count * 0.5 * quantile * (1 - quantile))))
    skip = 1 + near // 256
    for _ in range(NEWTON_STEPS):
        sizes = np.abs(residuals)
        typical = sizes[::skip].mean()
        width = np.partition(sizes[::skip], near // skip)[near // skip] + 1e-4 * typical + 1e-30
        band = np.flatnonzero(sizes < width)
        some = band[:: max(1, len(band) // (40 * rank))]
        form = quadratic_form(features[some], weights[some] / weights[some].sum())
        form += DAMPING * (average - form) + 1e-7 * np.trace(average) / rank * np.eye(rank)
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
    """Roughly where the smoothed loss is least along `change`: Newton's method, kept in bounds."""
    length, short, long, first, scale = 0.0, 0.0, np.inf, 0.0, 1 / width
    for step in range(30):
        slope = curve = 0.0
        for i in range(len(residuals)):
            side = (residuals[i] - length * change[i]) * scale
            pull = weights[i] * change[i]
            slope += pull * (quantile - 0.5 + min(max(side, -1.0), 1.0) / 2)
            curve += pull * change[i] * (abs(side) < 1)
        first = first if step else slope
        if first <= 0 or abs(slope) <= 0.1 * first or not (step or curve):
            return length
        short, long = (length, long) if slope > 0 else (short, length)
        length += 2 * width * slope / curve
        if not short < length < (min(long, 8 * short) if step and short else long):
            length = (short + long) / 2 if long < np.inf else 4 * short
    return short


@kernel
def _heights(predictions: np.ndarray, target: np.ndarray) -> np.ndarray:
    """How many rungs lie below each row, less one, and its part of the way to the next."""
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
    sums = np.zeros((rungs, rows.shape[1]))
    for i in range(len(rows)):
        for rung, share in ((lower[i], 1 - upper[i]), (lower[i] + 1, upper[i])):
            for column in range(rows.shape[1]):
                sums[rung, column] += weights[i] * share * rows[i, column]
    return sums
