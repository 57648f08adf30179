"""Finds cones that one window fills and another does not, among wide rows with no gaps.

Embeddings of one subject are hardly nearer to each other than to the rest, but they lie in one
direction from the mean. So cones about many directions are scanned for one that a single window
fills. The directions are found from both windows' points together, blind to which is which; what
falls in a cone is then a fair test.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import betainc, xlogy

from ...points import Points

LEAST_COLUMNS = 16  # with fewer, a direction does not say where a point is
MOST_POINTS = 12_000  # from each side; a cone of 0.2% then still has two dozen
SEEDS = 400  # enough for a subject of 1% to have a few
# Each seed moves to the mean of this many points nearest to it, one size after another.
STEPS = (12, 12, 30, 30, 75, 75, 190, 190)
FALSE_ALARMS = 0.01  # a bound on the chance of one in a window; far fewer are seen
# How many times its share on the other side a cone must have. A subject that rises evenly from
# nothing always has twice its mean share so far.
CONTRAST = 2.0
# Below this contrast a cone is less like a new subject, and must be so many times more certain.
PLAIN_CONTRAST, FAINT_PENALTY = 4.0, 10
# A subject is absent from the other window, and not merely smaller there, if it has less than
# `TRACE` of that window, or if the inner half of its cone has a contrast of `ABSENCE`.
TRACE, ABSENCE = 0.01, 10.0
ALIKE = 0.5  # the cosine above which two directions are one cone
SAME_AXIS = 0.95  # seeds whose axes have met, at this cosine, go on as one
# A cone has between so many points, and about so many sizes are tried. It also has at most a
# quarter of all the points.
SMALLEST_CONE, LARGEST_CONE, CONE_SIZES = 6, 1000, 60
MOST_OVERLAP = 0.25  # a cone with more of its points in clearer cones is not reported again
AXES_AT_ONCE = 128  # are compared with all the points, which keeps that table small


@dataclass(frozen=True, eq=False)
class Cone:
    """A cone in which one window has much more than the other.

    Attributes:
        is_new: Whether that is the later window.
        points: Its points in the cone, weighted by their share of it.
        other_share: The cone's share of the other window.
        is_absent: Whether that is no more than strays from other subjects would give.
        origin, direction, least: The cone's apex, its axis, and the cosine at its edge.
    """

    is_new: bool
    points: Points
    other_share: float
    is_absent: bool
    origin: np.ndarray
    direction: np.ndarray
    least: float

    @property
    def share(self) -> float:
        return float(self.points.weights.sum())

    @property
    def center(self) -> np.ndarray:
        return self.points.weights @ self.points.rows / self.share

    def cosines(self, rows: np.ndarray) -> np.ndarray:
        return _directions(rows, self.origin) @ self.direction

    def holds(self, rows: np.ndarray) -> np.ndarray:
        return self.cosines(rows) >= self.least


def find_cones(before: Points, after: Points) -> list[Cone]:
    """The cones that one window fills and the other does not, the clearest first.

    The weights of each window's points must be their shares of it.
    """
    if before.width < LEAST_COLUMNS or not (len(before) and len(after)):
        return []
    rng = np.random.default_rng(0)
    early, late = _thinned(before, rng), _thinned(after, rng)
    both = Points.concatenate([early, late])
    origin = both.weights @ both.rows / both.weights.sum()
    scan = _Scan(_directions(both.rows, origin), both.weights, np.arange(len(both)) >= len(early))
    cones = []
    for is_new, direction, least in scan.cones(rng):
        own, other = (after, before) if is_new else (before, after)
        ours, theirs = (_directions(window.rows, origin) @ direction for window in (own, other))
        points, inner = own[ours >= least], np.median(ours[ours >= least])
        share, core = (float(other.weights[theirs >= edge].sum()) for edge in (least, inner))
        is_absent = share < TRACE or own.weights[ours >= inner].sum() > ABSENCE * core
        cones.append(Cone(is_new, points, share, bool(is_absent), origin, direction, least))
    return [cone for cone in cones if cone.share > CONTRAST * cone.other_share]


def _thinned(points: Points, rng: np.random.Generator) -> Points:
    if len(points) <= MOST_POINTS:
        return points
    chances = np.minimum(1, points.weights * (MOST_POINTS / points.weights.sum()))
    drawn = np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0) > 0
    return replace(points, weights=points.weights / np.maximum(chances, 1e-300))[drawn]


def _directions(rows: np.ndarray, origin: np.ndarray | float) -> np.ndarray:
    """Unit vectors from the origin towards the rows, in float32. A row at the origin gives 0."""
    offsets = rows - np.asarray(origin, rows.dtype)
    largest = np.abs(offsets).max(axis=1, keepdims=True, initial=0)
    offsets = (offsets / np.where(largest > 0, largest, 1)).astype(np.float32, copy=False)
    return offsets / np.sqrt(np.maximum(np.einsum("ij,ij->i", offsets, offsets), 1))[:, None]


class _Scan:
    """Both windows' points as unit vectors; `late` marks those of the later one."""

    def __init__(self, units: np.ndarray, weights: np.ndarray, late: np.ndarray) -> None:
        self.units, self.late = units, late
        self.weights = np.stack([weights * ~late, weights * late])
        self.usual = (self.weights**2).sum(axis=1) / self.weights.sum(axis=1)
        self.depth = min(len(units) // 4, LARGEST_CONE)  # the most points in a cone

    def cones(self, rng: np.random.Generator) -> Iterator[tuple[bool, np.ndarray, float]]:
        """Finds the significant cones.

        For each, it gives whether the later window fills it, its axis, and the cosine of its edge.
        """
        if self.depth < STEPS[0]:
            return
        axes, near = self._neighbourhoods(rng)
        gains, sizes, chances, is_late = self._best_cones(self.weights[:, near])
        # Cones about one axis overlap, so that about one for each doubling counts as a new try.
        level = FALSE_ALARMS / (len(axes) * np.log2(self.depth / 4))
        taken = np.zeros(len(self.units), bool)
        found: list[np.ndarray] = []
        is_significant = chances < level
        for cone in np.argsort(-gains * is_significant)[: np.count_nonzero(is_significant)]:
            members, axis = near[cone, : sizes[cone]], axes[cone]
            is_alike = any(axis @ other > ALIKE for other in found)
            if is_alike or taken[members].mean() > MOST_OVERLAP:
                continue
            taken[members] = True
            found.append(axis)
            yield bool(is_late[cone]), axis, float(self.units[members[-1]] @ axis) - 1e-6

    def _neighbourhoods(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Axes that point at dense places, and the points nearest to each, in order."""
        axes = self.units[rng.permutation(len(self.units))[:SEEDS]]
        kept = []
        for step, size in enumerate(size for size in STEPS if size <= self.depth):
            near = self._nearest(axes, size)
            axes = _directions(np.stack([self.units[some].mean(axis=0) for some in near]), 0)
            axes = axes[~np.triu(axes @ axes.T > SAME_AXIS, 1).any(axis=0)]
            if step % 2:  # each size is taken twice, and only the second result is kept
                kept.append(axes)
        axes = np.concatenate(kept)
        return axes, self._nearest(axes, self.depth)

    def _nearest(self, axes: np.ndarray, count: int) -> np.ndarray:
        """For each axis, the indices of the `count` points nearest to it, nearest first."""
        found = []
        for start in range(0, len(axes), AXES_AT_ONCE):
            apart = -axes[start : start + AXES_AT_ONCE] @ self.units.T
            near = np.argpartition(apart, count, axis=1)[:, :count]
            order = np.argsort(np.take_along_axis(apart, near, 1), axis=1)
            found.append(np.take_along_axis(near, order, 1))
        return np.concatenate(found)

    def _best_cones(self, weights: np.ndarray) -> tuple[np.ndarray, ...]:
        """Finds the most uneven cone about each axis.

        For each, it gives the log-likelihood that the cone gains, its size, the chance of such a
        cone between like windows, and whether the later window fills it.

        `weights` is 2 × axes × depth. A share counts as so many points of the weight that is usual
        in its window, or in the cone if that is more.
        """
        sizes = np.unique(np.geomspace(SMALLEST_CONE, self.depth, CONE_SIZES).astype(int))
        shares = weights.cumsum(axis=2)[..., sizes - 1]
        local = (weights**2).cumsum(axis=2)[..., sizes - 1] / np.maximum(shares, 1e-300)
        grains = np.maximum(local, self.usual[:, None, None])
        counts, expected = shares / grains, grains[::-1] / grains.sum(axis=0)
        if_alike = np.maximum(expected * counts.sum(axis=0), 1e-300)
        gains = xlogy(counts, counts / if_alike).sum(axis=0)
        gains[shares.max(axis=0) <= CONTRAST * shares.min(axis=0)] = 0
        axes, ends = np.arange(len(gains)), gains.argmax(axis=1)
        full = shares[:, axes, ends].argmax(axis=0)
        many, few = counts[full, axes, ends], counts[1 - full, axes, ends]
        chances = betainc(many, few + 1, expected[full, axes, ends])
        is_faint = shares[full, axes, ends] < PLAIN_CONTRAST * shares[1 - full, axes, ends]
        chances[is_faint] *= FAINT_PENALTY
        return gains[axes, ends], sizes[ends], np.where(gains[axes, ends] > 0, chances, 1), full
