"""A solver for large problems: Lloyd's method on shuffled batches, whose past fades.

It gets in a few passes what whole steps get in dozens, since it moves the centers after every
batch. It also follows each cluster's longest axis. A center is taken from its place to split a
cluster along that axis, where the split would gain more than the center's loss would cost. That
rule is from e-means (Bessa and others, arXiv:2611.09501).

The constants were set on two million text embeddings, at k = 100 to 8,192, by the cost on rows
that the solver had not seen.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...points import Points
from ...rows import dense
from ..nearest import Assignment, Search
from .local_search import on_sphere
from .pulls import Pulls, pulls_of

BATCH_POINTS = 10  # for each center, on average: the noise of small batches shakes centers loose
# With fewer batches it is hardly better than whole steps. Each lays out the centers anew, which
# takes too long with more.
LEAST_BATCHES, MOST_BATCHES = 8, 160
GROWTH = 3  # the last batch is this many times the first
FADING = 0.2, 0.7  # what is left of the sums from one batch to the next, at first and at last
# A center always weighs as much as this many of its points. In many dimensions, one that jumped to
# the mean of a few would be too far out to win any other point, and be lost.
INERTIA = 10
MOVING = 0.9  # centers are moved after this share of the batches; the last ones let them settle
MOST_MOVED = 0.03  # at most this share of the centers are moved after one batch
RESTING_BATCHES = 6  # a center that was moved needs these to find its rows
ISOLATED = 4  # a center stays if its rows would cost this many times the mean without it
SPLIT_GAIN = 2 / math.pi  # cutting a normal distribution in two saves this share of its variance
SPLIT = 0.8  # the two halves start this many standard deviations from the middle


@dataclass(eq=False)
class _Clusters:
    """The centers, and for each the sums over the recent batches. Lengths are in one unit.

    Attributes:
        axes: The direction in which its points spread most, at the length of the sum that found it.
        masses: The pull of its points, with what inertia has added.
        weights: The weight of its points.
        spreads: The pull of its points times their squared offset along the axis.
        savings: How much more its points would cost without it.
        moved_at: The batch after which it was last moved or split.
    """

    centers: np.ndarray
    axes: np.ndarray
    masses: np.ndarray
    weights: np.ndarray
    spreads: np.ndarray
    savings: np.ndarray
    moved_at: np.ndarray


def sweep(
    points: Points,
    centers: np.ndarray,
    z: float,
    rng: np.random.Generator,
    spherical: bool,
    passes: float,
    probes: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Returns better centers, and the label that each point had when it was last in a batch.

    `passes` is at least 1, and need not be whole. `probes` is as for `Search`.
    """
    k, count = len(centers), len(points)
    centers = on_sphere(centers) if spherical else centers.astype(np.float64)
    axes = (dense(points.rows[rng.choice(count, k)]) - centers).astype(np.float64)
    masses, sums, spreads, savings = np.zeros((4, k))
    state = _Clusters(centers, axes, masses, sums, spreads, savings, np.full(k, -RESTING_BATCHES))
    labels = np.zeros(count, np.int64) if points.labels is None else points.labels.clip(0, k - 1)
    points = replace(points, weights=points.weights / points.weights.sum())
    unit = _usual_distance(points, centers, probes)
    state.axes *= 1e-9 / count / unit  # only a start, which the first batch outweighs
    batches = int(np.clip(passes * count / k / BATCH_POINTS, LEAST_BATCHES, MOST_BATCHES))
    labelled_at = np.zeros(count, np.int16)
    for batch, index in enumerate(_batches(count, passes, batches, rng)):
        found = Search(state.centers, probes).find(points.rows, labels[index], index)
        labels[index], labelled_at[index] = found.labels, batch
        for recent in (state.axes, state.masses, state.weights, state.spreads, state.savings):
            recent *= np.interp(batch, (0, batches - 1), FADING)
        with np.errstate(over="ignore"):
            costs, others = (np.fmin((each / unit) ** z, 1e200) for each in found[1:])
        weights = points.weights[index]
        state.weights += np.bincount(found.labels, weights, k)
        state.savings += np.bincount(found.labels, weights * (others - costs), k)
        pulls = pulls_of(points, index, Assignment(*found[:2]), state.centers, state.axes, z, unit)
        _follow(state, pulls, np.bincount(found.labels, minlength=k), z, unit)
        if batch < MOVING * batches:
            _split_where_it_pays(state, batch, weights @ costs / weights.sum(), z, unit)
        if spherical:
            state.centers = on_sphere(state.centers)
    # The center of these points has since been moved elsewhere, or has been split.
    if (orphans := np.flatnonzero(labelled_at <= state.moved_at[labels])).size:
        search = Search(state.centers, probes)
        labels[orphans] = search.find(points.rows, labels[orphans], orphans).labels
    return state.centers, labels


def _usual_distance(points: Points, centers: np.ndarray, probes: int) -> float:
    """A unit of length, in which the powers of most distances neither overflow nor vanish."""
    some = points.rows[:: len(points) // 256 + 1]
    distances = Search(centers, probes, some.shape[0]).find(some).distances
    return float(np.quantile(distances, 0.9)) or float(distances.max()) or 1.0


def _batches(count: int, passes: float, batches: int, rng: np.random.Generator) -> list[np.ndarray]:
    """The sorted indices of the points in each batch. Later batches are larger."""
    shares = np.cumsum(np.geomspace(1, GROWTH, batches))
    ends = np.ceil(shares / shares[-1] * (passes * count)).astype(np.int64)
    shuffles = [rng.permutation(count).astype(np.int32) for _ in range(math.ceil(passes))]
    order = np.concatenate(shuffles)[-ends[-1] :]  # only the first pass may be a part of one
    # A batch that spans two passes may hold a point twice.
    ordered = map(np.sort, np.split(order, ends[:-1]))
    return [batch[np.diff(batch, prepend=-1) > 0] for batch in ordered if len(batch)]


def _follow(state: _Clusters, pulls: Pulls, counts: np.ndarray, z: float, unit: float) -> None:
    """Each center moves towards the best place for the batch, by the batch's share of its mass."""
    state.masses = np.maximum(state.masses, INERTIA * pulls.masses / np.maximum(counts, 1))
    state.masses += pulls.masses
    steps = min(1, 2 / z) * unit / np.where(state.masses, state.masses, 1)
    pulls.offsets[:] *= steps[:, None]
    state.centers = state.centers + pulls.offsets
    state.axes += pulls.turns
    state.spreads += pulls.spreads


def _split_where_it_pays(
    state: _Clusters, batch: int, mean_cost: float, z: float, unit: float
) -> None:
    """Pairs the weakest centers with the widest clusters, and moves each one if that pays.

    A rare cluster's center stays where it is: either its rows have not been seen, or it is
    isolated.
    """
    is_rested = state.moved_at <= batch - RESTING_BATCHES
    is_free = is_rested & (state.savings < ISOLATED * mean_cost * state.weights)
    most = math.ceil(MOST_MOVED * len(is_free))
    weak = np.flatnonzero(is_free)[np.argsort(state.savings[is_free])[:most]]
    gains = np.where(is_rested, SPLIT_GAIN * z / 2 * state.spreads, 0)
    gains[weak] = 0
    wide = np.argsort(-gains)[: len(weak)]
    pays = gains[wide] > state.savings[weak]
    weak, wide = weak[pays], wide[pays]

    deviations = np.sqrt(state.spreads[wide] / state.masses[wide]) * unit
    lengths = np.linalg.norm(state.axes[wide], axis=1).clip(min=1e-300)
    nudges = state.axes[wide] / lengths[:, None] * (SPLIT * deviations)[:, None]
    state.centers[weak] = state.centers[wide] + nudges
    state.centers[wide] -= nudges
    # The halves start with less than half of the sums, so that they soon find their own places.
    for recent in (state.axes, state.masses, state.weights, state.spreads):
        recent[weak] = recent[wide] = recent[wide] / 4
    state.savings[weak] = state.savings[wide] = state.savings[wide] / 2
    state.moved_at[weak] = state.moved_at[wide] = batch
