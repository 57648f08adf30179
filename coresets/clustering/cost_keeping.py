"""Keeps a merge's cost equal to that of its parts, for z other than 2.

A reduce keeps each cell's variance, but lets its tails grow a little. One reduce is off by a tenth
of a percent. A summary that is merged with the next one every day would add that up for ever.
"""

import numpy as np

from ..points import Points
from .nearest import nearest

# A weight is changed by at most this share. The limit is wide, and seldom reached, since what a
# merge does not mend stays for ever.
MOST_TILT = 0.3
FAR_COST = 4  # a point that costs this many times its cluster's mean is tilted like any farther one


class CostKeeper:
    """Adds up each cluster's cost, under some fixed centers, over the points that go in."""

    def __init__(self, centers: np.ndarray, z: float) -> None:
        self.centers, self.z, self.unit = centers, z, 0.0
        self.count = 0
        self.masses, self.costs = np.zeros((2, len(centers)))

    def add(self, points: Points) -> None:
        self.count += len(points)
        if len(points):
            labels, costs = self._costs_of(points)
            self.masses += self._sums(labels, points.weights)
            self.costs += self._sums(labels, points.weights * costs)

    def corrected(self, points: Points) -> Points:
        """Shifts weight between each cluster's near and far points, to mend its mean cost."""
        if len(points) in (0, self.count):  # no reduce has touched them
            return points
        labels, costs = self._costs_of(points)
        masses = self._sums(labels, points.weights)

        def mean(values: np.ndarray) -> np.ndarray:
            return (self._sums(labels, points.weights * values) / masses)[labels]

        with np.errstate(all="ignore"):
            tilts = np.fmin(costs / mean(costs), FAR_COST)
            tilts -= mean(tilts)
            lacking = (self.costs / self.masses)[labels] - mean(costs)
            rates = np.nan_to_num(lacking / mean(tilts * costs), posinf=0, neginf=0)
        most = MOST_TILT / FAR_COST
        return points.reweighted(1 + rates.clip(-most, most) * tilts)

    def _costs_of(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        labels, distances = nearest(points.rows, self.centers)
        self.unit = self.unit or float(distances.max()) or 1.0
        with np.errstate(over="ignore"):
            return labels, np.fmin((distances / self.unit) ** self.z, 1e200)

    def _sums(self, labels: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(labels, values, len(self.centers))
