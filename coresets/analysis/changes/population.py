"""Weighted points that stand for the rows of one window, or of many."""

from dataclasses import dataclass, replace

import numpy as np

from ...format.summary import Summary
from ...points import Points
from ..assign import clustering_of

# `erase` is taken to leave at least this part of the weight of unweighted rows.
LEAST_AFTER_ERASING = 0.9


@dataclass(frozen=True, eq=False)
class Population:
    """The dense points of some summaries, as the tests of change need them.

    Attributes:
        shares: Each point's part of the whole. They sum to 1.
        counts_rows: Whether a point's weight is a number of rows, as it is without a weight column.
        centers: Any that lie near the points, to speed up searches among them.
    """

    points: Points
    shares: np.ndarray
    rows: int
    counts_rows: bool
    centers: np.ndarray
    z: float

    @staticmethod
    def of(summary: Summary) -> "Population":
        points, z = summary.densified().coreset, clustering_of(summary).z
        shares = points.weights / points.weights.sum()
        return Population(points, shares, summary.rows, counts_rows(summary), summary.anchor, z)

    def __len__(self) -> int:
        return len(self.points)

    def only(self, chosen: np.ndarray) -> "Population":
        """Some of the points, whose shares are still those of the whole."""
        return replace(self, points=self.points[chosen], shares=self.shares[chosen])

    @property
    def by_share(self) -> Points:
        return replace(self.points, weights=self.shares)


def counts_rows(summary: Summary) -> bool:
    """Whether the summary's weights are numbers of rows, as they are without a weight column."""
    tally = summary.tally
    if np.isclose(tally.weight, tally.rows, rtol=1e-9, atol=0):
        return True
    # `erase` takes a little of the weight away, and leaves no point lighter than about one row.
    is_near = LEAST_AFTER_ERASING * tally.rows <= tally.weight < tally.rows
    return is_near and bool(np.quantile(summary.weights, 0.01) >= LEAST_AFTER_ERASING)
