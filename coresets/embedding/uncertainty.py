"""How far a fit on a coreset is likely to lie from the fit on all rows.

Sampling adds noise to the gradient of the loss, and the loss's curvature turns that into noise in
the fit. Each point carries the variance that sampling gave its weight, in two parts. The filter
draws rows independently, so its part counts whole. A reduce stratifies and calibrates, which
removes most of its part. How much depends on the fit, so it is measured by sampling again.
Rounding moves the points too, which matters where all the rows that decide a fit are points.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..points import Points
from .fitting import Loss
from .lewis import quadratic_form
from .reduce import Sampler

TRIAL_VALUES = 200  # trials times columns: enough to know a variance to a tenth
MOST_TRIALS = 32
# With so many trials, their own directions count as much as those of the plain draws.
SHAPE_TRIALS = 8
# A fit's curvature is taken from its nearest points: twice this share of those on its thinner side.
NEAR_SHARE = 0.25


class Uncertainty:
    """For any fits to one coreset, whose last column is their target."""

    def __init__(self, points: Points, p: float, rows: int, weight: float) -> None:
        """The coreset stands for so many `rows` of this total `weight`."""
        self.p, variances = p, np.full((len(points), 2), np.nan)
        if points.variances is not None:
            variances[:] = points.variances
        # A summary that did not record them is taken for an independent sample of equal rows.
        unknown = np.isnan(variances).any(axis=1)
        chances = weight / rows / points.weights[unknown]
        variances[unknown] = np.outer(np.fmax(1 - chances, 0) * (len(points) < rows), [1, 0])
        self.points = replace(points, variances=variances)
        self.independent, self.calibrated = variances.T

    def covariance(
        self, design: np.ndarray, residuals: np.ndarray, loss: Loss
    ) -> tuple[np.ndarray, float]:
        """Of the fit that left these residuals; and the share by which its loss should be too high.

        `design` has a row for each point, and is well conditioned.
        """
        weights, unit = self.points.weights, np.abs(residuals).max()
        if not (unit and design.size and (self.independent + self.calibrated).any()):
            return np.zeros((design.shape[1],) * 2), 0.0
        residuals = residuals / unit
        pulls = weights * loss.slopes(residuals)
        if loss.p == 1:
            # The points that the fit passes through could as well have been on either side.
            on = np.abs(residuals) < 1e-7 * np.median(np.abs(residuals))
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
        if loss.p == 1:  # it follows the few points that it passes through
            near = np.argsort(np.abs(residuals))[: design.shape[1]]
            moves = np.linalg.pinv(design[near]) * errors[near]
            return moves @ moves.T
        masses = _stiffness(design, residuals / np.abs(residuals).max(), loss) * self.points.weights
        inverse = np.linalg.pinv(quadratic_form(design, masses), hermitian=True)
        return inverse @ quadratic_form(design, (masses * errors) ** 2) @ inverse

    def _left_by_calibration(
        self, design: np.ndarray, pulls: np.ndarray, inverse: np.ndarray
    ) -> np.ndarray:
        """The trials' noise in the gradient, scaled to the variance that the reduces had."""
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
        """How each trial changes each weight, and the variance of that before calibration."""
        free = self.calibrated > 0
        sampler = Sampler(self.points, self.p, len(self.points), tails=self.p == 1)
        sampler.scores = np.where(free, 1, 1e9)
        size, rng = len(free) - free.sum() // 2, np.random.default_rng(0)
        changes = np.full((min(MOST_TRIALS, -(-TRIAL_VALUES // sampler.rank)), len(free)), -1.0)
        variances = np.zeros(len(free))
        for change in changes:
            drawn, chances, factors = sampler.draw(size, rng)
            change[drawn] += factors
            variances[drawn] += (1 - chances) / chances**2 / len(changes)
        return changes, variances


def _stiffness(design: np.ndarray, residuals: np.ndarray, loss: Loss) -> np.ndarray:
    """The change in each slope over a step each way that passes enough points (Powell's rule)."""
    count, rank = design.shape
    sizes = np.abs(residuals)
    side = min(np.count_nonzero(residuals > 0), np.count_nonzero(residuals < 0))
    near = min(count - 1, max(3 * rank, int(2 * NEAR_SHARE * side)))
    step = np.partition(sizes, near)[near] or sizes.mean()
    return (loss.slopes(residuals + step) - loss.slopes(residuals - step)) / (2 * step)
