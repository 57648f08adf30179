"""Lloyd's method or its z-th power form, and a search that adds and takes away centers."""

import math
from dataclasses import dataclass

import numpy as np

from ...points import Points
from ..groups import group_distances, group_means, log_cost, relative_costs
from ..nearest import Assignment, Search
from ..seeding import add_centers, seed_centers, spaced
from ..space import unit_length

# A search makes STARTED_CENTERS / k starts, up to this many. More rarely found a better optimum.
MOST_STARTS, STARTED_CENTERS = 16, 150
# Each is a descent's tolerance and its most steps. One with extra centers is cut short, since it
# only has to show which centers can go. The one after it decides, and so is the most careful.
FIRST_DESCENT, GROWN_DESCENT, TRIAL_DESCENT = (1e-3, 8), (3e-3, 3), (3e-4, 10)
LEAST_GAIN = 1e-3  # a trial that lowers the cost by a smaller share has failed
MOST_FAILURES = 3  # of trials that add only one or two centers, which then have little left to find
# Two centers are closed together only if they are this many times farther apart than the nearest
# neighbour of either. Otherwise one may be cheap to close just because the other is there.
INDEPENDENT = 1.1
# For z < 2 the reweighted mean falls short, so a step may go up to this many times as far. A step
# that raises a cluster's cost is cut to a quarter, up to so many times.
MOST_OVERSHOOT, STEP_TRIALS = 1.3, 4


@dataclass(frozen=True, eq=False)
class Solution:
    centers: np.ndarray
    assignment: Assignment
    seconds: np.ndarray  # each point's distance to its second nearest center
    cost: float  # its logarithm


@dataclass(eq=False)
class LocalSearch:
    """A search for k centers, which may look at all the points `steps_left` more times."""

    points: Points
    k: int
    z: float
    spherical: bool
    rng: np.random.Generator
    steps_left: int
    probes: int

    def best_of_starts(self) -> Solution:
        """The best of several searches.

        Among few centers a misplaced one costs more, so a small k gets more starts.
        """
        starts = min(MOST_STARTS, 1 + STARTED_CENTERS // self.k)
        found: list[Solution] = []
        while self.steps_left > 0 and len(found) < starts:
            found.append(self.improved(seed_centers(self.points, self.k, self.z, self.rng)[0]))
        return min(found, key=lambda solution: solution.cost)

    def evaluate(self, centers: np.ndarray) -> Solution:
        """Finds each point's center and the cost, which counts as one step."""
        self.steps_left -= 1
        centers = on_sphere(centers) if self.spherical else centers.astype(np.float64)
        labels, distances, seconds = Search(centers, self.probes).find(self.points.rows)
        assignment = Assignment(labels, distances)
        cost = log_cost(self.points.weights, assignment.distances, self.z)
        return Solution(centers, assignment, seconds, cost)

    def improved(self, start: np.ndarray) -> Solution:
        """Adds centers where the cost is and takes away the least useful, while that helps."""
        k = self.k
        best = self.descend(self.resized(self.evaluate(start), k), *FIRST_DESCENT)
        extra, failures = math.ceil(k / 3), 0
        while failures < MOST_FAILURES and self.steps_left > 0 and best.cost > -math.inf and k > 1:
            grown = self.descend(self.resized(best, k + extra), *GROWN_DESCENT)
            trial = self.descend(self.resized(grown, k), *TRIAL_DESCENT)
            if trial.cost > best.cost - LEAST_GAIN:
                if extra <= 2:
                    failures += 1
                extra = math.ceil(extra / 2)
            best = min(best, trial, key=lambda solution: solution.cost)
        return best

    def resized(self, solution: Solution, k: int) -> Solution:
        """The solution with centers added or taken away, until it has k."""
        if len(solution.centers) < k:
            centers, assignment = solution.centers, solution.assignment
            return self.evaluate(
                add_centers(self.points, centers, assignment, k, self.z, self.rng)[0]
            )
        while len(solution.centers) > k:
            closed = self._least_useful(solution, len(solution.centers) - k)
            solution = self.evaluate(np.delete(solution.centers, closed, axis=0))
        return solution

    def descend(self, solution: Solution, tolerance: float, steps: int) -> Solution:
        """Lloyd's steps, until one lowers the logarithm of the cost by less than `tolerance`."""
        for _ in range(steps):
            if solution.cost == -math.inf:
                break
            moved = recentered(self.points, solution.centers, solution.assignment, self.z)
            last, solution = solution, self.evaluate(moved)
            if solution.cost > last.cost - tolerance:
                return min(solution, last, key=lambda solution: solution.cost)
        return solution

    def _least_useful(self, solution: Solution, count: int) -> np.ndarray:
        """Up to `count` centers that cost little to close, and do not rely on each other."""
        centers, (labels, distances) = solution.centers, solution.assignment
        both = np.stack([solution.seconds, distances])
        without, with_it = relative_costs(self.points.weights, both, self.z)
        order = np.argsort(np.bincount(labels, without - with_it, len(centers)))[: 2 * count]
        gaps = Search(centers, self.probes).find(centers[order]).seconds
        return order[spaced(centers[order], INDEPENDENT * gaps, count)]


def on_sphere(centers: np.ndarray) -> np.ndarray:
    centers = unit_length(centers.astype(np.float64, copy=False))
    centers[~centers.any(axis=1), 0] = 1  # opposite rows cancel; any direction will do
    return centers


def recentered(points: Points, centers: np.ndarray, assignment: Assignment, z: float) -> np.ndarray:
    """The means; for z ≠ 2, a step towards the means reweighted by distance^(z−2)."""
    rows, weights = points.rows, points.weights
    labels, distances = assignment
    if z == 2:
        return group_means(rows, weights, labels, centers)
    units = np.full(len(centers), 1e-300)
    np.maximum.at(units, labels, distances)
    relative = distances / units[labels]
    # A row under its center pulls nowhere; the line search below accounts for it.
    pulls = weights * np.maximum(relative, 1e-12) ** (z - 2) * (relative > 0)
    moves = (group_means(rows, pulls, labels, centers) - centers) * min(MOST_OVERSHOOT, 2 / z)
    costs = np.bincount(labels, weights * relative**z, len(centers))
    for _ in range(STEP_TRIALS):
        after = group_distances(rows, labels, centers + moves) / units[labels]
        worse = np.bincount(labels, weights * after**z, len(centers)) > costs
        if not worse.any():
            break
        moves[worse] /= 4
    moves[worse] = 0
    return centers + moves
