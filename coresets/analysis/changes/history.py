"""A sample of all the windows seen so far, in bounded memory."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...clustering.nearest import nearest
from ...format.contents import Window
from ...kernels.sampling import systematic_draw
from ...points import NO_POINTS, Points
from .population import Population

# A history has at most so many points, about six windows of a usual size. Wide rows are held to so
# many values, to keep a model's file at a few megabytes, but still get the least points.
MOST_POINTS, MOST_VALUES, LEAST_POINTS = 24_000, 2**23, 8000


@dataclass(frozen=True, eq=False)
class History:
    """Points of past windows, as they were: they are dropped to make room, and never moved.

    A window's part of the sample shrinks with its age, and its points' weights grow to match. So
    the windows since any moment are well represented, as are all of them together.

    Attributes:
        starts: The start of each point's window.
        counts_rows: As for a `Population`.
    """

    points: Points = NO_POINTS
    starts: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    counts_rows: bool = True

    def __len__(self) -> int:
        return len(self.points)

    def only(self, chosen: np.ndarray) -> "History":
        return replace(self, points=self.points[chosen], starts=self.starts[chosen])

    def without(self, window: Window) -> "History":
        inside = (self.starts >= window.start) & (self.starts < window.end)
        return self.only(~inside) if inside.any() else self

    def with_window(self, start: int, window: Population, centers: np.ndarray) -> "History":
        points = replace(window.points, labels=None)
        grown = History(
            Points.concatenate([self.points, points]),
            np.concatenate([self.starts, np.full(len(points), start)]),
            self.counts_rows and window.counts_rows,
        )
        most = max(min(MOST_POINTS, MOST_VALUES // points.width), LEAST_POINTS, 2 * len(points))
        return grown._thinned(most, centers, window.z) if len(grown) > most else grown

    def _thinned(self, count: int, centers: np.ndarray, z: float) -> "History":
        """Far points and those of small clusters are kept longest: they show what has been seen."""
        labels, distances = nearest(self.points.rows, centers)
        starts, windows = np.unique(self.starts, return_inverse=True)
        weights = self.points.weights / self.points.weights.sum()
        costs = (distances / (distances.max() or 1)) ** z
        shares = np.bincount(labels, weights)
        rarity = costs / (weights @ costs or 1) + 1 / (np.count_nonzero(shares) * shares[labels])
        weight_since = np.cumsum(np.bincount(windows, weights)[::-1])[::-1]
        order = np.lexsort((labels, windows))  # so that each window's clusters keep their weights
        scores = (weights * rarity / weight_since[windows])[order]
        rng = np.random.default_rng([len(starts), len(self)])
        drawn, chances = systematic_draw(scores, count, rng)
        kept = self.only(order[drawn])
        return replace(kept, points=kept.points.reweighted(1 / chances))

    def population(self, centers: np.ndarray, z: float) -> Population:
        weight = self.points.weights.sum()
        rows = max(round(weight), len(self)) if self.counts_rows else len(self)
        return Population(
            self.points, self.points.weights / weight, rows, self.counts_rows, centers, z
        )

    def shares_by_window(self, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each window's start; and of its points that are `inside`, the share and the number."""
        starts, windows = np.unique(self.starts, return_inverse=True)
        weights = self.points.weights
        shares = np.bincount(windows, weights * inside) / np.bincount(windows, weights)
        return starts, shares, np.bincount(windows, inside)
