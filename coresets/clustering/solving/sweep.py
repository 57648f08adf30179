"""A solver for large problems: Lloyd's method on shuffled batches, whose past fades.

It gets in a few passes what whole steps get in dozens, since it moves the centers after every
batch, and moves the least useful ones to split the costliest clusters.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...points import Points
from ...rows import dense, row_values, taken
from ...threads import in_tiles, spans
from ..groups import group_distances
from ..nearest import Assignment, Search
from .local_search import on_sphere, recentered

BATCH_POINTS = 20  # for each center, on average: the noise of small batches shakes centers loose
LEAST_BATCHES, MOST_BATCHES = 8, 160
GROWTH = 12  # the last batch is this many times the first
FADING = 0.4  # what is left of the sums from one batch to the next
# A center always weighs as much as this many of its points. In many dimensions, one that jumped to
# the mean of a few would be too far out to win any other point, and be lost.
INERTIA = 6
MOVES = 0.8  # in all, for each center, at a rate that falls to nothing
MOVING = 0.75  # the share of the batches that have moves; the others let the centers settle
RESTING_BATCHES = 3  # a center that was moved needs these to find its rows
WEAK = 0.7  # a center may be moved if it saves less than this share of what the median one does
ISOLATED = 4  # and never if its rows would cost this many times the mean without it
SPLIT = 0.05  # the two halves start this share of the way to one of the rows, and away from it
COPIED_VALUES = 2**23


@dataclass(eq=False)
class _Sums:
    """For each center, over the recent batches: its weight, its cost, and the cost it saves."""

    masses: np.ndarray  # the weights, with what inertia has added
    weights: np.ndarray
    costs: np.ndarray
    savings: np.ndarray
    moved_at: np.ndarray


def sweep(
    points: Points,
    centers: np.ndarray,
    z: float,
    rng: np.random.Generator,
    spherical: bool,
    passes: int,
    probes: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Better centers, and the points' labels. The last pass is one batch of all the points."""
    k, count = len(centers), len(points)
    centers = on_sphere(centers) if spherical else centers.astype(np.float64)
    sums = _Sums(np.zeros(k), np.zeros(k), np.zeros(k), np.zeros(k), np.full(k, -RESTING_BATCHES))
    labels = np.zeros(count, np.int64) if points.labels is None else points.labels.clip(0, k - 1)
    unit = 0.0
    weights = points.weights / points.weights.sum()
    batches = int(np.clip((passes - 1) * count / k / BATCH_POINTS, LEAST_BATCHES, MOST_BATCHES))
    moving = MOVING * batches
    for batch, index in enumerate([*_batches(count, passes - 1, batches, rng), np.arange(count)]):
        search, is_last = Search(centers, probes), batch == batches
        distances, seconds = np.empty((2, len(index)))
        for recent in (sums.masses, sums.weights, sums.costs, sums.savings):
            recent *= FADING**2 if is_last else FADING
        # A large batch is copied a part at a time, but all its parts see the same centers.
        moved = centers.copy()
        step = count if is_last else max(COPIED_VALUES // row_values(points.rows), 2 * k)
        for part in spans(len(index), step):
            at = index[part]
            some = Points(points.rows if is_last else taken(points.rows, at), weights[at])
            known = labels[at], group_distances(some.rows, labels[at], centers)
            labels[at], distances[part], seconds[part] = search.find(some.rows, Assignment(*known))
            found = Assignment(labels[at], distances[part])
            _draw_towards(moved, some, found, z, sums.masses, 0 if is_last else INERTIA)
        centers = moved
        if batch < moving:
            unit = unit or float(np.quantile(distances, 0.9)) or float(distances.max()) or 1.0
            with np.errstate(over="ignore"):
                costs, others = (np.fmin((d / unit) ** z, 1e200) for d in (distances, seconds))
            sums.weights += np.bincount(labels[index], weights[index], k)
            sums.costs += np.bincount(labels[index], weights[index] * costs, k)
            sums.savings += np.bincount(labels[index], weights[index] * (others - costs), k)
            pulls = np.empty(k, np.int64)  # of each cluster a row, likelier the more it costs
            order = np.argsort(weights[index] * costs / rng.exponential(size=len(index)))
            pulls[:], pulls[labels[index[order]]] = -1, index[order]
            most = math.ceil(2 * MOVES * k * (moving - batch) / moving**2)
            _move_weakest(centers, sums, batch, most, points, pulls)
        if spherical:
            centers = on_sphere(centers)
    return centers, labels


def _batches(count: int, passes: int, batches: int, rng: np.random.Generator) -> list[np.ndarray]:
    shares = np.cumsum(np.geomspace(1, GROWTH, batches))
    ends = np.ceil(shares / shares[-1] * passes * count).astype(np.int64)
    order = np.concatenate([rng.permutation(count).astype(np.int32) for _ in range(passes)])
    # A batch that spans two passes may hold a point twice.
    return [np.flatnonzero(np.bincount(batch)) for batch in np.split(order, ends[:-1])]


def _draw_towards(
    centers: np.ndarray,
    some: Points,
    assignment: Assignment,
    z: float,
    masses: np.ndarray,
    inertia: int,
) -> None:
    """Each center moves towards the best place for these points, by their share of its mass."""
    added = np.bincount(assignment.labels, some.weights, len(centers))
    counts = np.bincount(assignment.labels, minlength=len(centers))
    np.maximum(masses, inertia * added / np.maximum(counts, 1), out=masses)
    masses += added
    moves, shares = recentered(some, centers, assignment, z), added / np.where(masses, masses, 1)

    def move(span: slice) -> None:
        moves[span] -= centers[span]
        moves[span] *= shares[span, None]
        centers[span] += moves[span]

    in_tiles(move, centers)


def _move_weakest(
    centers: np.ndarray, sums: _Sums, batch: int, most: int, points: Points, pulls: np.ndarray
) -> None:
    """A rare cluster's center stays: either its rows have not been seen, or it is isolated."""
    mean_cost = sums.costs.sum() / sums.weights.sum()
    is_free = (
        (sums.savings < WEAK * np.median(sums.savings))
        & (sums.savings < ISOLATED * mean_cost * sums.weights)
        & (sums.moved_at <= batch - RESTING_BATCHES)
    )
    weak = np.flatnonzero(is_free)[np.argsort(sums.savings[is_free])[:most]]
    costs = np.where(is_free | (pulls < 0), 0, sums.costs)
    costly = np.argsort(-costs)[: len(weak)]
    is_worth = costs[costly] > sums.savings[weak]
    weak, costly = weak[is_worth], costly[is_worth]
    nudges = (dense(points.rows[pulls[costly]]) - centers[costly]) * SPLIT
    centers[weak] = centers[costly] + nudges
    centers[costly] -= nudges
    for recent in (sums.masses, sums.weights, sums.costs):
        recent[weak] = recent[costly] = recent[costly] / 4
    sums.savings[weak] = sums.savings[costly] = sums.savings[costly] / 2
    sums.moved_at[weak] = sums.moved_at[costly] = batch
