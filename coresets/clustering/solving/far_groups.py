"""Centers for small, far groups, which neither seeding nor a sweep is sure to find.

Seeding finds what costs as much as a usual cluster. But in many dimensions a center saves only
about a tenth of its cluster's cost, so a far group is worth one long before that.
"""

import numpy as np

from ...points import Points
from ...rows import dense
from ..groups import group_distances, relative_costs
from ..nearest import PROBES, Search, near
from ..seeding import LARGEST_BATCH, spaced

FAR = 10  # a point is far if it costs this many times the mean
WORTH = 0.1  # a far group gets a center if that saves this share of a usual cluster's cost


def with_far_groups(
    centers: np.ndarray, points: Points, labels: np.ndarray, z: float, rng: np.random.Generator
) -> np.ndarray:
    """The centers, with the least useful ones moved to far groups of points.

    `labels` names a near center for each point. If no group is worth a center, the very array that
    was given is returned.
    """
    k, distances = len(centers), group_distances(points.rows, labels, centers)
    costs = relative_costs(points.weights, distances, z)
    far = np.flatnonzero(costs * points.weights.sum() > FAR * costs.sum() * points.weights)
    most = max(k // 16, min(k // 4, 16))  # so that most centers stay with the bulk of the rows
    if not (len(far) and most):
        return centers
    # This draws far points in proportion to their costs, without replacement.
    drawn = far[np.argsort(rng.exponential(size=len(far)) / costs[far])[:LARGEST_BATCH]]
    seeds = dense(points.rows[drawn])
    seeds = seeds[spaced(seeds, distances[drawn] / 2, len(seeds))]  # one for each group
    groups, nearer = near(points.rows[far], seeds)
    saved = costs[far] * (1 - np.fmin(nearer / distances[far], 1) ** z)
    gains = np.bincount(groups, saved, len(seeds))
    best = np.argsort(-gains)[: min(most, np.count_nonzero(gains > WORTH * costs.sum() / k))]
    if not len(best):
        return centers
    gaps = Search(centers, PROBES).find(centers).seconds
    uses = np.bincount(labels, points.weights, k) ** (1 / z) * gaps
    is_far = gaps > distances[far].min() / 2  # it has such a group already
    weakest = np.lexsort((uses, is_far))[: len(best)]
    centers = centers.copy()
    centers[weakest] = seeds[best]
    return centers
