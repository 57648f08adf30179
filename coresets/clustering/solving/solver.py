"""The weighted (k,z) solver. `fit_centers` has the rule that chooses among its methods."""

from dataclasses import dataclass

import numpy as np

from ...kernels.simd import VECTOR_SIZE
from ...points import Points
from ...problem import Solved
from ...rows import dense, is_sparse, row_values
from ..groups import group_distances, group_means
from ..nearest import EVERY_GROUP, PROBES, Assignment, Search, has_no_gaps, near, probes_for
from ..seeding import seed_centers
from .far_groups import with_far_groups
from .local_search import LocalSearch, on_sphere, recentered
from .restarts import best_of_restarts
from .sweep import sweep

# Work is counted in multiplications, not seconds, so that results do not depend on the machine.
# A local search may take about a fifth of a second, and one pass of the sweep about a second.
SEARCH_WORK, PASS_WORK = 1.5e10, 1.3e11
THOROUGH = 8  # a thorough fit may do so many times the work
# A step of a local search looks at all its points. With fewer steps than the least it cannot mend
# a bad start, and it has ended by itself long before the most.
LEAST_STEPS, MOST_STEPS = 60, 800
POINTS_PER_STEP = 4  # a small window gets few steps, so that a job with many of them stays cheap
# A step costs as if there were so many more centers and columns, for its work around the products.
STEP_EXTRA_CENTERS, STEP_EXTRA_COLUMNS = 64, 16
# On sparse rows a product is so many times as slow, and each value of the centers costs this much.
SPARSE_SLOWDOWN, SPARSE_CENTER_WORK = 8, 256
# The last descent goes on until a step gains less than this share, for a third of the steps.
LAST_TOLERANCE, LEAST_LAST_STEPS = 1e-5, 4
# A rough search runs on the means of small groups of points: so many for each center, or in all.
ROUGH_POINTS, LEAST_ROUGH_POINTS = 4, 192
ROUGH_OVERRUN = 3  # it may overrun `SEARCH_WORK` by this factor, as nothing cheaper does its job
# Up to so many centers and values, Python's own time would be most of a local search's.
TINY_K, TINY_VALUES = 10, 2**13
# The sweep's passes. It makes few if even `LEAST_COMPARISONS` would be more than `PASS_WORK`.
PASSES, FEW_PASSES = 4, 2
LEAST_COMPARISONS, MOST_COMPARISONS = 512, 1600  # the centers that a point meets in one pass
# Learnt labels are out of date unless this share of them name the nearest of their groups' means.
# Fresh from learning it was over 0.9 on text embeddings, and 0.8 at k = 8,192.
SETTLED = 0.62
JUDGED_LABELS = 1024  # enough to find that share to within a few percent
STEPS_FROM_MEANS = 4  # for z ≠ 2, where the best center is near the mean but not on it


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

    A tiny problem is solved by many restarts. Clusters that the tree has already learnt are kept.
    Otherwise a rough start is improved: by the sweep if the problem is large, and by a local
    search if it is not. A thorough fit always ends with a local search.

    Args:
        points: If they have labels, these must be clusters that the tree has learnt.
        spherical: Keep the centers at unit length.
        start: Centers to improve on; by default the search starts afresh, maybe several times.
        thorough: Spend several times the work.
    """
    fit = _Fit(points, k, z, rng, spherical, THOROUGH if thorough else 1)
    if start is None:
        if solved := fit.by_restarts():
            return _heaviest_first(points, solved)
        if (learnt := fit.from_learnt_labels()) and not thorough:
            return _heaviest_first(points, learnt)
        start = learnt.anchor if learnt else fit.rough_start()
    if start is not None and fit.suits_sweep(start):
        swept = fit.by_sweep(start)
        if not thorough:
            return _heaviest_first(points, swept)
        start = swept.anchor
    return _heaviest_first(points, fit.by_local_search(start))


@dataclass
class _Fit:
    """One problem, the work that may be spent on it, and the methods.

    Attributes:
        effort: The factor by which the usual work may be exceeded.
        probes: How many groups of centers a point tries in a search.
        affordable_comparisons: How many centers each point could meet within one pass's work.
        rough_count: How many means of small groups stand for the points in a rough search.
        can_search_means: Whether a whole local search on those means is affordable.
        is_small: Whether the points are hardly more than those means would be.
        steps: How often a local search may look at all the points.
        is_large: Whether those steps are too few for a local search to mend a bad start.
    """

    points: Points
    k: int
    z: float
    rng: np.random.Generator
    spherical: bool
    effort: int

    def __post_init__(self) -> None:
        points = self.points
        more = self.effort**0.5  # more effort goes into both more comparisons and more passes
        self.affordable_comparisons = more * PASS_WORK / (len(points) * row_values(points.rows))
        most_comparisons = more * MOST_COMPARISONS
        comparisons = np.clip(self.affordable_comparisons, LEAST_COMPARISONS, most_comparisons)
        self.probes = max(probes_for(self.k, float(comparisons)), PROBES)

        self.rough_count = max(ROUGH_POINTS * self.k, LEAST_ROUGH_POINTS)
        rough_work = LEAST_STEPS * self.rough_count * min(self.k, comparisons) * points.width
        is_affordable = rough_work < ROUGH_OVERRUN * self.effort * SEARCH_WORK
        self.can_search_means = is_affordable and not is_sparse(points.rows)

        self.is_small = len(points) <= 2 * self.rough_count
        least_steps = LEAST_STEPS if self.is_small and self.can_search_means else 2
        self.steps = self._steps_on(points, least_steps)
        self.is_large = self.steps < self.effort * LEAST_STEPS and 1 < self.k < len(points) / 2

    def by_restarts(self) -> Solved | None:
        """For tiny problems of plain k-means: many starts, all within one kernel."""
        points = self.points
        is_plain = (
            self.z == 2 and self.effort == 1 and not (self.spherical or is_sparse(points.rows))
        )
        is_tiny = self.k <= TINY_K and len(points) * (points.width + VECTOR_SIZE) <= TINY_VALUES
        found = best_of_restarts(points, self.k, self.rng) if is_plain and is_tiny else None
        return None if found is None else Solved(*found)

    def from_learnt_labels(self) -> Solved | None:
        """Keeps the clusters that the tree has learnt, where the sweep would be the method anyway.

        The tree has swept more rows than are left here, so another sweep would gain nothing.
        """
        points, labels = self.points, self.points.labels
        if labels is None or not (self.is_large and labels.max() + 1 == self.k):
            return None
        spare = dense(points.rows[self.rng.choice(len(points), self.k)])  # for any empty cluster
        centers = group_means(points.rows, points.weights, labels, spare)
        judged = np.arange(0, len(points), len(points) // JUDGED_LABELS + 1)
        nearest = Search(centers, EVERY_GROUP).find(points.rows, index=judged).labels
        if np.mean(nearest == labels[judged]) < SETTLED or not self.suits_sweep(centers):
            return None
        for _ in range(0 if self.z == 2 else STEPS_FROM_MEANS):
            assignment = Assignment(labels, group_distances(points.rows, labels, centers))
            centers = recentered(points, centers, assignment, self.z)
        with_far = with_far_groups(centers, points, labels, self.z, self.rng)
        if with_far is centers:  # no far group was found, so the labels still hold
            return Solved(self._placed(centers), labels)
        return self._step(with_far)

    def rough_start(self) -> np.ndarray | None:
        """Centers from seeding, improved by a rough search if that is affordable.

        It is None if the problem is so small that a local search had better make its own starts.
        """
        if self.steps >= LEAST_STEPS and (self.is_small or not self.can_search_means):
            return None
        points = self.points
        count = self.rough_count if self.can_search_means else self.k
        seeds, (labels, _) = seed_centers(points, count, self.z, self.rng)
        start = group_means(points.rows, points.weights, labels, seeds)
        if self.can_search_means:
            # Most of the search runs on a few means for each center, where a step costs little.
            means = Points(start, np.bincount(labels, points.weights, len(start)))
            used = means.reweighted(1)  # leaves out those without weight
            start = self._search(used, self._steps_on(used, LEAST_STEPS)).best_of_starts().centers
            labels = near(means.rows, start).labels[labels]
        if has_no_gaps(points.rows, start):
            return with_far_groups(start, points, labels, self.z, self.rng)
        return start

    def suits_sweep(self, start: np.ndarray) -> bool:
        """Whether the sweep would improve this start more than a local search would.

        Among rows without gaps, the local search's steps soon stall. Elsewhere they do better than
        the sweep, if there is time for them.
        """
        if not self.is_large or len(start) != self.k:
            return False
        return not self.can_search_means or has_no_gaps(self.points.rows, start)

    def by_sweep(self, start: np.ndarray) -> Solved:
        """A few passes of the sweep, and then one step of Lloyd's method."""
        passes = int(np.clip(self.steps, PASSES * self.effort, 2 * PASSES * self.effort))
        if self.affordable_comparisons < min(self.k, LEAST_COMPARISONS):
            passes = FEW_PASSES * self.effort
        centers, labels = sweep(
            self.points, start, self.z, self.rng, self.spherical, passes, self.probes
        )
        return self._step(centers, labels)

    def by_local_search(self, start: np.ndarray | None) -> Solved:
        """A local search on all the points, and then Lloyd's method until it has converged."""
        search = self._search(self.points, self.steps)
        best = search.best_of_starts() if start is None else search.improved(start)
        best = search.descend(best, LAST_TOLERANCE, max(self.steps // 3, LEAST_LAST_STEPS))
        return Solved(best.centers, best.assignment.labels)

    def _step(self, centers: np.ndarray, known: np.ndarray | None = None) -> Solved:
        """One whole step of Lloyd's method. `known` has the points' labels so far."""
        labels, distances, _ = Search(centers, self.probes).find(self.points.rows, known)
        moved = recentered(self.points, centers, Assignment(labels, distances), self.z)
        return Solved(self._placed(moved), labels)

    def _placed(self, centers: np.ndarray) -> np.ndarray:
        return on_sphere(centers) if self.spherical else centers

    def _steps_on(self, some: Points, least: int) -> int:
        """How many steps a local search on these points may take."""
        columns = row_values(some.rows) + STEP_EXTRA_COLUMNS
        step_work = len(some) * (self.k + STEP_EXTRA_CENTERS) * columns
        if is_sparse(some.rows):
            step_work = SPARSE_SLOWDOWN * step_work + SPARSE_CENTER_WORK * self.k * some.width
        most = int(np.clip(len(self.points) / POINTS_PER_STEP, LEAST_STEPS, MOST_STEPS))
        return int(np.clip(self.effort * SEARCH_WORK / step_work, least, self.effort * most))

    def _search(self, some: Points, steps: int) -> LocalSearch:
        return LocalSearch(some, self.k, self.z, self.spherical, self.rng, steps, self.probes)


def _heaviest_first(points: Points, solved: Solved) -> Solved:
    centers, labels = solved
    assert labels is not None
    order = np.argsort(-np.bincount(labels, points.weights, len(centers)), kind="stable")
    return Solved(centers[order], np.argsort(order)[labels])
