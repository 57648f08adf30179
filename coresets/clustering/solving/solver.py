"""The weighted (k,z) solver: chooses, by the work that each would take, among its methods."""

import numpy as np

from ...points import Points
from ...problem import Solved
from ...rows import dense, is_sparse, row_values
from ..groups import group_means
from ..nearest import EVERY_GROUP, PROBES, Search, near, probes_for
from ..seeding import seed_centers
from .far_groups import with_far_groups
from .local_search import LocalSearch
from .restarts import best_of_restarts
from .sweep import sweep

# Work is counted in multiplications, not seconds, so that results do not depend on the machine.
SEARCH_WORK = 1.5e10
LEAST_STEPS = 60  # that a local search needs
ROUGH_POINTS = 4  # for each center
TINY_K, TINY_VALUES = 10, 2**13
GAP = 1.1
PASSES, FEW_PASSES = 5, 3  # of the sweep; few if even the least comparisons are too much work
PASS_WORK = 1.3e11
LEAST_COMPARISONS, MOST_COMPARISONS = 512, 1600  # the centers that a point meets in one pass
THOROUGH = 8  # times the work


def fit_centers(
    points: Points,
    k: int,
    z: float,
    rng: np.random.Generator,
    spherical: bool = False,
    start: np.ndarray | None = None,
    thorough: bool = False,
) -> Solved:
    """k × d float64 centers, heaviest first; fewer if there are fewer distinct rows.

    Args:
        spherical: Keep the centers at unit length.
        start: Centers to improve on; by default the search starts afresh, maybe several times.
    """
    is_plain = z == 2 and not (spherical or thorough or is_sparse(points.rows)) and start is None
    is_tiny = k <= TINY_K and len(points) * (points.width + 8) <= TINY_VALUES
    if is_plain and is_tiny and (solved := best_of_restarts(points, k, rng)):
        return _heaviest_first(points, *solved)
    effort, rough_count = THOROUGH if thorough else 1, max(ROUGH_POINTS * k, 192)
    most_steps = int(np.clip(len(points) / 4, LEAST_STEPS, 800))  # small windows must stay cheap
    affordable = effort**0.5 * PASS_WORK / (len(points) * row_values(points.rows))
    comparisons = float(np.clip(affordable, LEAST_COMPARISONS, effort**0.5 * MOST_COMPARISONS))
    probes = max(probes_for(k, comparisons), PROBES)

    def search_on(some: Points, least_steps: int) -> LocalSearch:
        step_work = len(some) * (k + 64) * (row_values(some.rows) + 16)
        if is_sparse(some.rows):  # no product is blocked, and the centers are dense
            step_work = 8 * step_work + 256 * k * some.width
        steps = int(np.clip(effort * SEARCH_WORK / step_work, least_steps, effort * most_steps))
        return LocalSearch(some, k, z, spherical, rng, steps, probes)

    rough_work = LEAST_STEPS * rough_count * min(k, comparisons) * points.width
    can_search = rough_work < 3 * effort * SEARCH_WORK and not is_sparse(points.rows)
    is_small = len(points) <= 2 * rough_count
    search = search_on(points, LEAST_STEPS if is_small and can_search else 2)
    last_steps, has_steps = max(search.steps_left // 3, 4), search.steps_left >= LEAST_STEPS
    if start is None and not (has_steps and (is_small or not can_search)):
        means, labels = _rough_means(points, rough_count if can_search else k, z, rng)
        start = means.rows
        if can_search:
            # Most of the search runs on a few means for each center, where a step costs little.
            start = search_on(means.reweighted(1), LEAST_STEPS).best_of_starts().centers
            labels = near(means.rows, start).labels[labels]
        if _has_no_gaps(points, start):
            start = with_far_groups(start, points, labels, z, rng)
    if start is not None and len(start) == k < len(points) / 2 and k > 1:
        is_large = search.steps_left < effort * LEAST_STEPS
        if is_large and (not can_search or _has_no_gaps(points, start)):
            passes = int(np.clip(search.steps_left, PASSES * effort, 2 * PASSES * effort))
            passes = FEW_PASSES * effort if affordable < min(k, LEAST_COMPARISONS) else passes
            start, labels = sweep(points, start, z, rng, spherical, passes, probes)
            if not thorough:
                return _heaviest_first(points, start, labels)
    best = search.best_of_starts() if start is None else search.improved(start)
    best = search.descend(best, 1e-5, last_steps)
    return _heaviest_first(points, best.centers, best.assignment.labels)


def _heaviest_first(points: Points, centers: np.ndarray, labels: np.ndarray) -> Solved:
    order = np.argsort(-np.bincount(labels, points.weights, len(centers)), kind="stable")
    return Solved(centers[order], np.argsort(order)[labels])


def _rough_means(
    points: Points, k: int, z: float, rng: np.random.Generator
) -> tuple[Points, np.ndarray]:
    """The means of the clusters that the points bring with them, if there are k; else seeded."""
    labels = points.labels
    if labels is None or labels.min() < 0 or labels.max() + 1 != k:
        seeds, (labels, _) = seed_centers(points, k, z, rng)
    else:
        seeds = dense(points.rows[rng.choice(len(points), k)])
    means = group_means(points.rows, points.weights, labels, seeds)
    return Points(means, np.bincount(labels, points.weights, len(means))), labels


def _has_no_gaps(points: Points, centers: np.ndarray) -> bool:
    """Whether most points are nearly as near to a second center, as they are in many dimensions.

    Whole steps then soon stall. Elsewhere they do better than the sweep.
    """
    found = Search(centers, EVERY_GROUP).find(points.rows[:: len(points) // 512 + 1])
    return bool(np.mean(found.seconds < GAP * found.distances) > 0.5)
