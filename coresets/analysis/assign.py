"""Centers from a summary, and what they say of each row: its label, distance and outlier score."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..clustering.groups import group_distances, log_cost, relative_costs
from ..clustering.nearest import EVERY_GROUP, Assignment, Search, probes_for
from ..clustering.problem import MAX_K, Clustering
from ..clustering.solving.solver import fit_centers
from ..errors import CorestreamError
from ..format.summary import Summary
from ..parameters import whole_number
from ..points import NO_POINTS, Points
from ..rows import dense, row_values
from ..threads import spans

# Rows are made dense in parts of so many values, which keeps the copies small.
NUMBERS_PER_CHUNK = 2**21
# Among few centers, one that is misplaced costs some percent, and a fit takes little time. So up to
# `FEW_CENTERS` centers are fitted several times, and the best fit is kept.
FEW_CENTERS = 8
FITS_OF_FEW_CENTERS = 3
# If finding the nearest center of each of the summary's points would take more multiplications than
# this, an approximate search is used. It compares each point with about `COMPARISONS` centers.
EXACT_WORK = 1e10
COMPARISONS = 8192
# A coordinate below this share of its column's largest is the rounding error of float64.
ROUNDING_SHARE = 1e-14


def dense_chunks(rows: Any, width: int = 0) -> Iterator[tuple[slice, np.ndarray]]:
    """Yields dense or CSR rows in small dense pieces, each with the slice that it covers.

    If the caller computes `width` results for each row, the pieces are small enough for those too.
    """
    for part in spans(rows.shape[0], NUMBERS_PER_CHUNK // max(rows.shape[1], width)):
        yield part, dense(rows[part])


def clustering_of(summary: Any) -> Clustering:
    """The `Clustering` of a summary, or of its heading. Refuses a summary for regression."""
    if not isinstance(summary.problem, Clustering):
        name = summary.source or "this summary"
        raise CorestreamError(f"{name} was made for regression and has no clusters")
    return summary.problem


class Labels(NamedTuple):
    """What `Clusters.assign` finds for n rows, as three arrays of length n."""

    label: np.ndarray
    distance: np.ndarray
    outlier_score: np.ndarray


class Naming(NamedTuple):
    """The label, name and group that a model gives to each of its centers.

    The groups are None if the model has none.
    """

    labels: np.ndarray
    names: list[str]
    groups: list[int | None]


class Clusters:
    """The clusters of a summary: its stored centers, or `k` new ones fitted on its points.

    The methods identify a cluster by its row in `centers`. Users are shown `labels` instead, which
    are the same numbers unless the centers are a model's.

    Args:
        effort: With "thorough", even the stored centers are fitted again.
        points: A sample to use in place of the summary's points. If its points have labels, these
            are taken as their clusters.

    Attributes:
        centers: k × d, in the space of the coreset (scaled, or of unit length).
        points: The summary's coreset.
    """

    def __init__(
        self,
        summary: Summary,
        k: int | None = None,
        effort: str = "quick",
        points: Points | None = None,
    ) -> None:
        self.problem = problem = replace(clustering_of(summary), effort=effort)
        self.points = points = summary.coreset if points is None else points
        if not len(points):
            raise CorestreamError(f"{summary.source or 'the summary'} holds no rows to cluster")
        self.centers, self.columns = summary.anchor, summary.columns
        self.naming: Naming | None = None
        k = problem.k if k is None else whole_number("k", k, 1, MAX_K)
        thorough = effort != "quick"
        if k != problem.k or thorough:
            rng, spherical = np.random.default_rng(summary.seed), problem.metric == "cosine"
            tries = FITS_OF_FEW_CENTERS if 1 < k <= FEW_CENTERS else 1
            fits = [
                fit_centers(points, k, problem.z, rng, spherical, thorough=thorough).anchor
                for _ in range(tries)
            ]
            if k == problem.k:  # the stored centers may still be the best
                fits.append(self.centers)
            self.centers = min(fits, key=self._log_cost) if len(fits) > 1 else fits[0]

    @staticmethod
    def fixed(summary: Summary, centers: np.ndarray, naming: Naming | None = None) -> "Clusters":
        """A summary's points, clustered by centers from elsewhere, such as a model's."""
        clusters = Clusters(summary)
        clusters.centers, clusters.naming = centers, naming
        return clusters

    def for_labelling(self) -> "Clusters":
        """A small copy to send to workers, which can label new rows but holds no points.

        What `assign` needs from the points is computed first, and stays in the copy.
        """
        light = copy.copy(self)
        vars(light).update(shares=self.shares, typical_distance=self.typical_distance)
        light.points = NO_POINTS
        for name in ("_found", "_search"):
            vars(light).pop(name, None)
        return light

    @property
    def labels(self) -> np.ndarray:
        return self.naming.labels if self.naming else np.arange(len(self))

    def _log_cost(self, centers: np.ndarray) -> float:
        distances = Search(centers, EVERY_GROUP).find(self.points.rows).distances
        return log_cost(self.points.weights, distances, self.problem.z)

    @cached_property
    def _search(self) -> Search:
        return Search(self.centers)

    @cached_property
    def _found(self) -> Assignment:
        """The cluster of each of the summary's points, and the point's distance from its center."""
        k, rows = len(self), self.points.rows
        if (labels := self.points.labels) is not None:
            return Assignment(labels, group_distances(rows, labels, self.centers))
        if k * rows.shape[0] * row_values(rows) < EXACT_WORK:
            return Assignment(*self._search.find(rows)[:2])
        return Assignment(*Search(self.centers, probes_for(k, COMPARISONS)).find(rows)[:2])

    @property
    def members(self) -> np.ndarray:
        """The cluster of each of the summary's points."""
        return self._found.labels

    @property
    def distances(self) -> np.ndarray:
        """Each point's distance from its center."""
        return self._found.distances

    @cached_property
    def shares(self) -> np.ndarray:
        """Each cluster's part of the weight."""
        return np.bincount(self.members, self.points.weights / self.points.weights.sum(), len(self))

    @cached_property
    def cost_shares(self) -> np.ndarray:
        costs = relative_costs(self.points.weights, self.distances, self.problem.z)
        return np.bincount(self.members, costs, len(self)) / (costs.sum() or 1)

    @cached_property
    def typical_distance(self) -> float:
        """The z-th root of the mean cost of a row. For k-means, the root mean square distance."""
        weights, z = self.points.weights / self.points.weights.sum(), self.problem.z
        return self.distances.max() * relative_costs(weights, self.distances, z).sum() ** (1 / z)

    @property
    def cost(self) -> float:
        """The estimate of Σ weight · distance^z over the summarised rows."""
        with np.errstate(over="ignore"):
            return float(self.points.weights.sum() * self.typical_distance**self.problem.z)

    def __len__(self) -> int:
        return len(self.centers)

    @property
    def user_centers(self) -> np.ndarray:
        return self.problem.restore(self.centers)

    def readable_centers(self, columns: int | None = None) -> np.ndarray:
        """The first columns of `user_centers`, with zero for what is only rounding error."""
        centers = self.user_centers[:, :columns]
        noise = ROUNDING_SHARE * np.abs(centers).max(axis=0)
        return np.where(np.abs(centers) > noise, centers, 0)

    def nearest(self, rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """The nearest center of each of n × d finite rows, and the distance to it.

        The rows are dense or CSR, in the user's units. The distances are in the coreset's space.
        """
        labels, distances = np.empty(rows.shape[0], np.int64), np.empty(rows.shape[0])
        for part in spans(rows.shape[0], 2 * NUMBERS_PER_CHUNK // row_values(rows)):
            labels[part], distances[part], _ = self._search.find(self.problem.prepare(rows[part]))
        return labels, distances

    def assign(self, rows: Any) -> Labels:
        labels, distances = self.nearest(rows)
        return Labels(labels, self.user_distance(distances), self.sensitivity(labels, distances))

    def user_distance(self, distances: np.ndarray) -> np.ndarray:
        """Distances as users are shown them: for the cosine metric, one minus the cosine.

        Between unit vectors, that is half the squared distance.
        """
        return distances**2 / 2 if self.problem.metric == "cosine" else distances

    def sensitivity(self, labels: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """The outlier score of rows that have these clusters, and distances from their centers.

        It says how much a row can matter to the cost, and is 1 on average over the summarised rows.
        Half of it comes from the row's distance, and half from how small its cluster is. Distance
        alone would miss an outlier so far away that it was given a center of its own.
        """
        occupied = self.shares[self.shares > 0]
        rarity = 1 / (len(occupied) * np.maximum(self.shares, occupied.min()))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            cost = np.where(distances > 0, distances / self.typical_distance, 0) ** self.problem.z
        return (cost + rarity[labels]) / 2
