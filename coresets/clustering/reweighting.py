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
# Whether rows are categorical is put to the vote of so many clusters, so that no odd one decides.
JUDGED_CLUSTERS = 5
# A cluster's moments are noise with fewer points than the least, and gain little beyond the most.
LEAST_MEMBERS, MOST_MEMBERS = 16, 256
TWO_VALUED = 0.4  # halfway between the excess kurtosis of two values and that of a uniform spread
MANY_COLUMNS = 6  # with fewer, a cell's points share their values, and moving them blurs nothing


def reweighted(points: Points, factors: np.ndarray, rough: Sensitivities) -> Points:
    """The drawn rows, weighted to have the mean of all rows and each rough cluster's mass."""
    drawn = np.flatnonzero(factors)
    sample, labels = points[drawn].reweighted(factors[drawn]), rough.labels[drawn]
    is_narrow = points.width <= min(len(sample) / POINTS_PER_COLUMN, MOST_COLUMNS)
    if is_narrow and not is_sparse(points.rows):
        # The centers are means, so over all rows these offsets sum to zero.
        offsets = (sample.rows - rough.centers[labels]) / rough.radius
        shares = sample.weights / sample.weights.sum()
        freedom = 1 - 1 / factors[drawn]  # the weight of a row that was sure to be drawn is right
        # These are the least changes to the weights that make the sample's offsets sum to zero.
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
    sizes = np.bincount(rough.labels, points.weights > 0)
    costliest = np.argsort(-costs * (sizes >= LEAST_MEMBERS))[:JUDGED_CLUSTERS]
    for cluster in costliest:
        members = np.flatnonzero((rough.labels == cluster) & (points.weights > 0))[:MOST_MEMBERS]
        offsets = points.rows[members] - rough.centers[cluster]
        offsets /= rough.radius
        offsets -= offsets.mean(axis=0)
        with np.errstate(all="ignore"):
            squares = offsets * offsets
            second = squares.mean(axis=0)
            third = np.einsum("ij,ij->j", squares, offsets) / len(members)
            fourth = np.einsum("ij,ij->j", squares, squares) / len(members)
            # Kurtosis − skewness² − 1 is 0 for two values, 0.8 for a uniform and 2 for a normal.
            excess = np.nansum(fourth - third**2 / second - second**2) / (second @ second)
            columns = second.sum() ** 2 / (second @ second)
        is_two_valued = excess < TWO_VALUED and columns >= MANY_COLUMNS
        verdicts.append(len(members) >= LEAST_MEMBERS and is_two_valued)
        if verdicts.count(False) >= len(costliest) / 2:
            return False
    return True
