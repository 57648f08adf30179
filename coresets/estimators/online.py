"""Centers that follow a stream of batches, each keeping its number."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..clustering.nearest import nearest, unit_of
from ..clustering.problem import Clustering
from ..points import Points

PATIENCE = 64  # centers are fitted again after this many rows, or an eighth more if that is fewer


def is_due(new_rows: int, earlier_rows: int) -> bool:
    return new_rows >= max(1, min(PATIENCE, earlier_rows // 8))


def followed(
    problem: Clustering, k: int, points: Points, seed: int, earlier: np.ndarray
) -> np.ndarray:
    """Centers for the points, improved from the earlier ones and in their order."""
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
