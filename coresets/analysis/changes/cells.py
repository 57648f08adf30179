"""Cuts two populations by one set of centers, and compares each cell's share and mean.

Each window's own centers are no use for this, since two fits of the same stream differ.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtrc, ndtr

from ...clustering.nearest import nearest
from ...points import Points
from .change import Change
from .cones import Cone
from .isolated import MOST_PRODUCTS
from .population import Population

# The chance of a false alarm in one window, for each of the two tests, shared among the clusters.
FALSE_ALARMS = 0.001
# The variance of a cluster's weight in a coreset, against that of independent sampling, that is
# left when the cluster's border is accounted for. It is low because sampling is systematic.
INTERIOR_VARIANCE = 0.15
# Rounding moves about one in fifty of the points at a border across it.
ROUNDING_VARIANCE = 0.02
# A cluster that is this much smaller on one side than on the other counts as absent from it.
ABSENT = 0.05
# A share must change by this factor, or by this much, to be worth a line however certain it is.
LEAST_FACTOR, LEAST_DIFFERENCE = 1.1, 0.01
# A cell has moved into a cone if it has grown by less than SAME_SIZE, and MOVED_SHARE of its weight
# has gone at least MOVED_PART of the way there. A new subject leaves the cell's old rows behind.
SAME_SIZE, MOVED_SHARE, MOVED_PART = 1.3, 0.7, 0.3


class Cells:
    """A population, cut by some centers.

    Args:
        reaches: For each center, the distance beyond which it takes no point. One must be infinite.
    """

    def __init__(
        self, population: Population, centers: np.ndarray, reaches: np.ndarray | None = None
    ) -> None:
        self.population, self.points = population, population.by_share
        self.labels, distances = nearest(self.points.rows, centers)
        if reaches is not None and (beyond := distances > reaches[self.labels]).any():
            unlimited = np.flatnonzero(np.isinf(reaches))
            found = nearest(self.points.rows[beyond], centers[unlimited])
            self.labels[beyond] = unlimited[found.labels]
        self.centers = centers
        self.shares = np.bincount(self.labels, self.points.weights, len(centers))

    @cached_property
    def means(self) -> np.ndarray:
        means = self.centers.copy()
        for cell in map(int, np.flatnonzero(self.shares)):
            part = self[cell]
            means[cell] += part.weights @ (part.rows - self.centers[cell])
        return means

    @cached_property
    def _members(self) -> list[np.ndarray]:
        order = np.argsort(self.labels, kind="stable")
        return np.split(order, np.searchsorted(self.labels[order], range(1, len(self.centers))))

    def __getitem__(self, cell: int) -> Points:
        """The cell's points, with weights that sum to 1."""
        part = self.points[self._members[cell]]
        return replace(part, weights=part.weights / self.shares[cell])

    @cached_property
    def _across(self) -> np.ndarray:
        """For each point, the cell of its nearest neighbour.

        Among very many points that search is skipped, and all are taken to lie at a border.
        """
        if len(self.points) ** 2 * self.points.width > 2 * MOST_PRODUCTS:
            return np.random.default_rng(0).permutation(self.labels)
        return self.labels[_neighbours(self.points.rows)]

    def share_errors(self) -> np.ndarray:
        """The standard error of each cell's share, against its share of the summarised rows."""
        variances = self._sampling_variance(self.points.weights, self.shares)
        rounding = ROUNDING_VARIANCE * self.points.weights**2
        return np.sqrt(variances + 2 * self._at_borders(rounding))

    def share_variance(self, pooled: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """The variance of each cell's share of the `counted` cells, if its true one is `pooled`.

        The rows are themselves taken for a sample of their source.
        """
        weights = self.points.weights / self.shares[counted].sum() * counted[self.labels]
        if not self.population.counts_rows:
            return self._independent(weights**2, pooled)  # any point may be one heavy row
        # The share of one row. A reference may weigh the rows of some cells more than others.
        one_row = weights / self.population.points.weights
        own = np.bincount(self.labels, weights * one_row, len(pooled))
        total = np.bincount(self.labels, weights, len(pooled))
        per_row = np.divide(own, total, np.full(len(own), own.sum()), where=total > 0)
        return pooled * (1 - pooled) * per_row + self._sampling_variance(weights, pooled)

    def _sampling_variance(self, weights: np.ndarray, pooled: np.ndarray) -> np.ndarray:
        variances = weights**2
        if self.population.counts_rows:
            variances = variances * np.maximum(1 - 1 / self.population.points.weights, 0)
        elif len(self.points) == self.population.rows:
            variances = 0 * variances
        interior = INTERIOR_VARIANCE * self._independent(variances, pooled)
        return interior + self._at_borders(variances)

    def _independent(self, variances: np.ndarray, pooled: np.ndarray) -> np.ndarray:
        inside = np.bincount(self.labels, variances, len(pooled))
        return inside * (1 - pooled) ** 2 + (inside.sum() - inside) * pooled**2

    def _at_borders(self, variances: np.ndarray) -> np.ndarray:
        """The variance that each cell gets from its borders.

        A point whose neighbour lies across one could as well have been drawn there.
        """
        border, count = variances * (self._across != self.labels) / 2, len(self.shares)
        return np.bincount(self.labels, border, count) + np.bincount(self._across, border, count)


def _neighbours(rows: np.ndarray) -> np.ndarray:
    """For each row, the nearest one in the other half of the rows."""
    found = np.zeros(len(rows), int)
    if len(rows) > 1:
        found[0::2] = 2 * nearest(rows[0::2], rows[1::2]).labels + 1
        found[1::2] = 2 * nearest(rows[1::2], rows[0::2]).labels
    return found


def cell_changes(before: Cells, after: Cells, settled: Collection[int]) -> list[Change]:
    """Tests the share and the mean of each cell that is not `settled`."""
    counted = before.shares + after.shares > 0
    counted[list(settled)] = False
    level = FALSE_ALARMS / max(counted.sum(), 1)
    changes = []

    def add(kind: str, cell: int, shift: np.ndarray | None = None) -> None:
        cells = before if kind == "vanished" or not after.shares[cell] else after
        shares = float(before.shares[cell]), float(after.shares[cell])
        changes.append(Change(kind, int(cell), *shares, cells.means[cell], cells[cell], shift))

    # One cluster's gain is a small loss to all the others, so the plainest change goes first, and
    # the rest are judged by their shares of what is left. A cell whose share of all rows has not
    # changed the way that its score says is never taken out: the others are judged against it.
    staying = counted.copy()
    while counted.sum() > 1:
        scores = _share_scores(before, after, counted)
        kinds = list(map(_kind_of, before.shares, after.shares, scores > 0))
        plainness = np.where([kind is not None for kind in kinds], np.abs(scores), 0)
        cell = int(np.argmax(plainness))
        if (kind := kinds[cell]) is None or 2 * ndtr(-plainness[cell]) >= level:
            break
        counted[cell], staying[cell] = False, kind in ("grew", "shrank")
        add(kind, cell)
    for cell in map(int, np.flatnonzero(staying)):
        if _chance_of_shift(before, after, cell) < level:
            add("moved", cell, after.means[cell] - before.means[cell])
    return changes


def _kind_of(before: float, after: float, has_risen: bool) -> str | None:
    """The kind of a change in share.

    None if the share has hardly changed, or not in the direction that was tested.
    """
    low, high = (before, after) if has_risen else (after, before)
    if high < LEAST_FACTOR * low and high - low < LEAST_DIFFERENCE:
        return None
    if low < ABSENT * high:
        return "appeared" if has_risen else "vanished"
    return "grew" if has_risen else "shrank"


def _share_scores(before: Cells, after: Cells, counted: np.ndarray) -> np.ndarray:
    """The change in each cell's share of the `counted` cells, in standard errors."""
    shares = np.array([before.shares, after.shares]) * counted
    if not shares.any(axis=1).all():
        return np.zeros(len(counted))
    shares /= shares.sum(axis=1, keepdims=True)
    pooled = shares.mean(axis=0)
    variance = before.share_variance(pooled, counted) + after.share_variance(pooled, counted)
    return (shares[1] - shares[0]) / np.sqrt(variance + 1e-18)


def _chance_of_shift(before: Cells, after: Cells, cell: int) -> float:
    """The chance that noise alone moves the cell's mean this far.

    The squared shift is then a weighted sum of χ² variables, fitted here by three moments.
    """
    shift = after.means[cell] - before.means[cell]
    unit = np.abs(shift).max()
    is_empty = not (before.shares[cell] and after.shares[cell])
    if is_empty or unit <= 1e-12 * np.abs(after.means[cell]).max():
        return 1.0
    early, late = before[cell], after[cell]
    mean = before.means[cell] + shift * len(late) / (len(early) + len(late))
    both = Points.concatenate([early, late])
    noise = (both.rows - mean) / unit * both.weights[:, None]
    gram = noise.T @ noise if len(noise) > len(shift) else noise @ noise.T
    first, second, third = np.trace(gram), (gram**2).sum(), (gram @ gram * gram).sum()
    freedom = second**3 / third**2
    excess = ((shift / unit) ** 2).sum() - first
    return float(chdtrc(freedom, max(freedom + excess * second / third, 0)))


def is_only_a_change_of(cell: int, cone: Cone, own: Cells, other: Cells) -> bool:
    """Whether a cone is only the whole cell's move into it, or the cell's even growth.

    `own` is the side that fills the cone.
    """
    if other.shares[cell] <= ABSENT * own.shares[cell] or not own.shares[cell]:
        return False
    here, there = own[cell], other[cell]
    if own.shares[cell] < SAME_SIZE * other.shares[cell]:
        way = cone.center - other.means[cell]
        along = (here.rows - other.means[cell]) @ way / (way @ way or 1)
        return bool(here.weights[along > MOVED_PART].sum() > MOVED_SHARE)
    now, then = (part.weights[cone.holds(part.rows)].sum() for part in (here, there))
    return bool(then > now / 2) and _chance_of_shift(other, own, cell) > FALSE_ALARMS
