"""How far a fit on a coreset is likely to lie from the fit on all rows.

Sampling adds noise to the gradient of the loss, and the loss's curvature turns that into noise in
the fit. Each point carries the variance that sampling gave its weight, in two parts. The filter
draws rows independently, so its part counts whole. A reduce stratifies and calibrates, which
removes most of its part. How much depends on the fit, so it is measured by sampling again.
Rounding moves the points too, which matters where all the rows that decide a fit are points.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..points import Points
from .fitting import Loss
from .lewis import quadratic_form
from .reduce import Sampler

# A *trial* samples the coreset again, and shows one error for each column. Trials are made until
# they have shown this many errors, which is enough to know a variance to about a tenth. Their
# number is capped to save time.
TRIAL_VALUES = 200
MOST_TRIALS = 32
# The directions of the noise are taken partly from the trials, and partly from what sampling
# without calibration would give. With this many trials, the two count equally.
SHAPE_TRIALS = 8
# A fit's curvature is taken from the points nearest to it: twice this share of the points on its
# thinner side, and at least so many for each column.
NEAR_SHARE = 0.25
LEAST_NEAR_PER_COLUMN = 3
# A point lies on a fit if its residual is below this share of the median residual.
ON_FIT = 1e-7
# In a trial, a point that no reduce has put at risk gets this score, so that it is always drawn.
CERTAIN_SCORE = 1e9


class Uncertainty:
    """Estimates the errors of any number of fits to one coreset, whose last column is the target.

    Args:
        rows, weight: The number and the total weight of the rows that the coreset stands for.
    """

    def __init__(self, points: Points, p: float, rows: int, weight: float) -> None:
        self.p, variances = p, np.full((len(points), 2), np.nan)
        if points.variances is not None:
            variances[:] = points.variances
        # Points without recorded variances are taken for an independent sample of rows of equal
        # weight. If there are as many points as rows, nothing was sampled and there is no variance.
        unknown = np.isnan(variances).any(axis=1)
        variances[unknown] = 0
        if len(points) < rows:
            chances = weight / rows / points.weights[unknown]
            variances[unknown, 0] = np.fmax(1 - chances, 0)
        self.points = replace(points, variances=variances)
        self.independent, self.calibrated = variances.T

    def covariance(
        self, design: np.ndarray, residuals: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, float]:
        """The covariance of the fit that left these residuals, and its expected excess loss.

        The excess is the share by which the fit's loss on all rows exceeds that of the best fit.
        `design` has a row for each point, and must be well conditioned.
        """
        weights, unit = self.points.weights, np.abs(residuals).max()
        if not (unit and design.size and (self.independent + self.calibrated).any()):
            return np.zeros((design.shape[1],) * 2), 0.0
        residuals = residuals / unit
        pulls = weights * loss.slopes(residuals)
        if loss.p == 1:
            # The points that the fit passes through could as well have been on either side.
            on = np.abs(residuals) < ON_FIT * np.median(np.abs(residuals))
            pulls[on] = weights[on] * (0.5 - loss.quantile)
        curvature = quadratic_form(design, weights * _stiffness(design, residuals, loss))
        inverse = np.linalg.pinv(curvature, hermitian=True)
        noise = quadratic_form(design, pulls**2 * self.independent)
        if self.calibrated.any():
            noise = noise + self._left_by_calibration(design, pulls, inverse)
        excess = loss.p * np.sum(inverse * noise) / (2 * pulls @ residuals or 1)
        return inverse @ noise @ inverse * unit**2, float(excess)

    def of_rounding(
        self, design: np.ndarray, residuals: np.ndarray, errors: np.ndarray, loss: Loss
    ) -> np.ndarray:
        """The covariance that these errors in the residuals give the fit."""
        if loss.p == 1:  # such a fit passes through a few points, and moves as they do
            near = np.argsort(np.abs(residuals))[: design.shape[1]]
            moves = np.linalg.pinv(design[near]) * errors[near]
            return moves @ moves.T
        masses = _stiffness(design, residuals / np.abs(residuals).max(), loss) * self.points.weights
        inverse = np.linalg.pinv(quadratic_form(design, masses), hermitian=True)
        return inverse @ quadratic_form(design, (masses * errors) ** 2) @ inverse

    def _left_by_calibration(
        self, design: np.ndarray, pulls: np.ndarray, inverse: np.ndarray
    ) -> np.ndarray:
        """The covariance of the noise that the reduces left in the gradient, after calibration.

        The trials show what share of the noise of sampling survives calibration. That share is
        applied to the variance that the real reduces recorded.
        """
        changes, variances = self._trials
        errors = (changes * pulls) @ design
        had, tried = (quadratic_form(design, pulls**2 * v) for v in (self.calibrated, variances))
        if not (unit := np.sum(inverse * tried)):
            return had
        found = errors.T @ errors / (len(errors) * unit)
        # A few trials tell how much is left, but not in which directions.
        trust = len(errors) / (len(errors) + SHAPE_TRIALS)
        by_trials, by_draws = found * np.sum(inverse * had), had * np.sum(inverse * found)
        return trust * by_trials + (1 - trust) * by_draws

    @cached_property
    def _trials(self) -> tuple[np.ndarray, np.ndarray]:
        """Samples the coreset again several times, keeping about half of the uncertain points.

        Returns the relative change that each trial made to each weight, as a trials × m array, and
        the variance that each weight's change would have had without calibration.
        """
        free = self.calibrated > 0
        sampler = Sampler(self.points, self.p, len(self.points), tails=self.p == 1)
        sampler.scores = np.where(free, 1, CERTAIN_SCORE)
        size, rng = len(free) - free.sum() // 2, np.random.default_rng(0)
        trials = min(MOST_TRIALS, math.ceil(TRIAL_VALUES / sampler.rank))
        changes = np.full((trials, len(free)), -1.0)  # a point that is not drawn loses its weight
        variances = np.zeros(len(free))
        for change in changes:
            drawn, chances, factors = sampler.draw(size, rng)
            change[drawn] += factors
            variances[drawn] += (1 - chances) / chances**2 / len(changes)
        return changes, variances


def _stiffness(design: np.ndarray, residuals: np.ndarray, loss: Loss) -> np.ndarray:
    """Each point's part in the curvature of the loss, by Powell's rule.

    For p = 1 the loss has no second derivative to use. So for every p, the change of the slope is
    measured over a step to each side, which is wide enough to take in some of the points.
    """
    count, rank = design.shape
    sizes = np.abs(residuals)
    side = min(np.count_nonzero(residuals > 0), np.count_nonzero(residuals < 0))
    near = min(count - 1, max(LEAST_NEAR_PER_COLUMN * rank, int(2 * NEAR_SHARE * side)))
    step = np.partition(sizes, near)[near] or sizes.mean()
    return (loss.slopes(residuals + step) - loss.slopes(residuals - step)) / (2 * step)
