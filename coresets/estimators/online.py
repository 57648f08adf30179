"""Fits centers again as `partial_fit` adds rows, so that each cluster keeps its number."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..clustering.nearest import nearest, unit_of
from ..clustering.problem import Clustering
from ..points import Points

# A loop that adds one row and then predicts must not pay for a fit each time. So centers are fitted
# again only after this many new rows, or after one for every `EARLIER_ROWS_PER_NEW` earlier rows if
# that is sooner.
PATIENCE = 64
EARLIER_ROWS_PER_NEW = 8


def is_due(new_rows: int, earlier_rows: int) -> bool:
    """Whether enough rows have come since the last fit to make another worthwhile."""
    return new_rows >= max(1, min(PATIENCE, earlier_rows // EARLIER_ROWS_PER_NEW))


def followed(
    problem: Clustering, k: int, points: Points, seed: int, earlier: np.ndarray
) -> np.ndarray:
    """Fits k centers to the points, starting from the `earlier` ones, and keeps their order.

    A new and an earlier center that are each other's nearest are paired first. The rest are paired
    so that the sum of their distances is least. New centers without a partner come last.
    """
    centers = replace(problem, k=k, size=None, epsilon=None).solve(points, seed, earlier).anchor
    places = np.full(len(centers), -1)
    to_old, to_new = nearest(centers, earlier).labels, nearest(earlier, centers).labels
    mutual = to_new[to_old] == np.arange(len(centers))
    places[mutual] = to_old[mutual]
    new, old = np.flatnonzero(~mutual), np.setdiff1d(np.arange(len(earlier)), places)
    unit = unit_of(centers)
    matched, matches = linear_sum_assignment(cdist(centers[new] / unit, earlier[old] / unit))
    places[new[matched]] = old[matches]
    return centers[np.argsort(np.where(places < 0, len(earlier), places), kind="stable")]
