"""For samples that must not be moved: corrects their weights instead."""

import numpy as np

from ..points import Points
from ..rows import is_sparse
from .sensitivity import Sensitivities

POINTS_PER_COLUMN = 10  # with fewer, the weights would have to change too much
# Matching the mean solves a system with a row for each column, which takes too long beyond this.
MOST_COLUMNS = 1024
# No weight is changed by more than this factor, or its inverse.
LEAST_FACTOR = 0.2


def reweighted(points: Points, factors: np.ndarray, rough: Sensitivities) -> Points:
    """The drawn rows, weighted to have the mean of all rows and each rough cluster's mass."""
    drawn = np.flatnonzero(factors)
    sample, labels = points[drawn].reweighted(factors[drawn]), rough.labels[drawn]
    is_narrow = points.width <= min(len(sample) / POINTS_PER_COLUMN, MOST_COLUMNS)
    if is_narrow and not is_sparse(points.rows):
        # The centers are means, so over all rows these offsets sum to zero.
        offsets = (sample.rows - rough.centers[labels]) / rough.radius
        shares, freedom = sample.weights / sample.weights.sum(), 1 - 1 / factors[drawn]
        form = (offsets.T * (shares * freedom)) @ offsets
        ridge = np.eye(len(form)) * (1e-3 * np.trace(form) / len(form) + 1e-30)
        changes = freedom * (offsets @ np.linalg.solve(form + ridge, -shares @ offsets))
        sample = sample.reweighted(np.clip(1 + changes, LEAST_FACTOR, 1 / LEAST_FACTOR))
    return sample.reweighted(rough.masses[labels] / np.bincount(labels, sample.weights)[labels])


def is_categorical(points: Points, rough: Sensitivities) -> bool:
    """Whether the costliest clusters spread over many two-valued columns, as one-hot rows do.

    Moving such rows would blur the very differences by which centers can divide them.
    """
    costs = np.bincount(rough.labels, points.weights * (rough.distances / rough.radius) ** rough.z)
    verdicts = []
    for cluster in np.argsort(-costs * (np.bincount(rough.labels, points.weights > 0) >= 16))[:5]:
        members = np.flatnonzero((rough.labels == cluster) & (points.weights > 0))[:256]
        offsets = (points.rows[members] - rough.centers[cluster]) / rough.radius
        offsets -= offsets.mean(axis=0)
        with np.errstate(all="ignore"):
            squares = offsets * offsets
            second, third, fourth = (
                (squares * power).mean(axis=0) for power in (1, offsets, squares)
            )
            # Kurtosis − skewness² − 1 is 0 for two values, 0.8 for a uniform and 2 for a normal.
            excess = np.nansum(fourth - third**2 / second - second**2) / (second @ second)
            columns = second.sum() ** 2 / (second @ second)
        verdicts.append(len(members) >= 16 and excess < 0.4 and columns >= 6)
    return sum(verdicts) > len(verdicts) / 2
