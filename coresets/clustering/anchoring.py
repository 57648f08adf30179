"""The tree's running solution: centers that are kept from one reduce to the next.

Where clusters lie apart, seeding finds them and there is little to learn. Among rows without gaps,
such as embeddings, good centers take many rows to find. There the solution learns from each point
that reaches the tree, and is in the end nearly the answer.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..points import UNLABELLED, Points
from ..problem import UNKNOWN_MISFIT, Anchor
from ..rows import is_sparse
from ..threads import one_blas_thread
from .groups import group_distances, group_means, log_cost
from .nearest import BYTE_WIDTHS, EVERY_GROUP, PROBES, Search, has_no_gaps, probes_for
from .seeding import seed_centers
from .solving.sweep import sweep

STALE = math.log(1.25)  # an anchor is replaced when the mean cost under it has moved by this much
JUDGED_POINTS = 2048  # enough to find a mean cost to well within `STALE`
JUDGED_QUANTILE = 0.95  # the few points that are farther than this are no reason for a new start
LEAST_POINTS_TO_LEARN = 20  # for each center: about two batches of the sweep
SEEDING_POINTS = 4  # for each center. The sweep soon mends a rough start.
# A point is compared with about so many centers, which at a larger k are those of its nearest
# groups. At k = 8,192, twice as many, in more passes, lowered the cost by 1% for twice the time.
COMPARISONS = 1024
# The points that each center sees when the solution is new, and in the last reduce when it is not.
# On text embeddings, half as many raised the cost by 0.1 to 0.6%.
VISITS_IF_NEW, VISITS_IF_KEPT = 700, 400
# Limits for the visits to all the centers together. The least take less time than the solver would
# need without them. Without the most, a very large k would take minutes.
LEAST_VISITS, MOST_VISITS = 100_000, 2_000_000
MOST_PASSES = 6  # further passes over the same few points would only learn those by heart


class Task(NamedTuple):
    """What the running solution solves.

    Attributes:
        k: Its number of centers, which at a small k is more than the user asked for.
        are_wanted: Whether they are as many as the user asked for. Only then can they become the
            answer, and only then is learning worth its time.
    """

    k: int
    z: float
    spherical: bool
    are_wanted: bool


@one_blas_thread()
def anchored(
    points: Points, earlier: Anchor | None, task: Task, is_last: bool, rng: np.random.Generator
) -> tuple[Points, Anchor]:
    """The points with labels, and the anchor whose rows the labels name.

    The earlier anchor is kept, or learnt further, for as long as it fits the points. If the stream
    has changed, a new one is seeded. `is_last` says that no more points will follow.
    """
    if earlier and len(earlier.rows) != task.k:
        earlier = None
    if _can_learn(points, task):
        kept = earlier if earlier and _still_fits(points, earlier, task.z) else None
        start = kept.rows if kept else _new_start(points, earlier, task, rng)
        # Learning widens the gaps a little, which is no reason to give it up half way.
        if (kept and kept.is_learnt) or (len(start) == task.k and has_no_gaps(points.rows, start)):
            return _learnt(points, start, kept is not None, task, is_last, rng)
    if earlier and earlier.misfit != UNKNOWN_MISFIT:
        labelled = replace(points, labels=_with_new_labels(points, earlier.rows))
        if abs(_misfit(labelled, earlier.rows, task.z) - earlier.misfit) <= STALE:
            return labelled, earlier._replace(is_learnt=False)
    seeds, (labels, _) = seed_centers(points, task.k, task.z, rng)
    centers = group_means(points.rows, points.weights, labels, seeds)
    labelled = replace(points, labels=labels)
    return labelled, Anchor(centers, _misfit(labelled, centers, task.z))


def _can_learn(points: Points, task: Task) -> bool:
    is_wide = not is_sparse(points.rows) and points.width >= BYTE_WIDTHS.start
    return task.are_wanted and is_wide and len(points) >= LEAST_POINTS_TO_LEARN * task.k


def _new_start(
    points: Points, earlier: Anchor | None, task: Task, rng: np.random.Generator
) -> np.ndarray:
    """Fresh seeds, unless the earlier centers, though out of date, still fit the points better."""
    some = points[np.sort(rng.choice(len(points), SEEDING_POINTS * task.k, replace=False))]
    seeds, (labels, _) = seed_centers(some, task.k, task.z, rng)
    fresh = group_means(some.rows, some.weights, labels, seeds)
    if earlier is None:
        return fresh
    return min(fresh, earlier.rows, key=lambda centers: _judged_misfit(points, centers, task.z))


def _learnt(
    points: Points,
    start: np.ndarray,
    is_kept: bool,
    task: Task,
    is_last: bool,
    rng: np.random.Generator,
) -> tuple[Points, Anchor]:
    """Improves `start` by the sweep. `is_kept` says that it is the earlier anchor.

    A kept solution goes once over the new points. A sorted stream would thus make it forget the
    early ones, so in the last reduce it goes over all the points, shuffled.
    """
    labels = _labels_of(points) if is_kept else np.full(len(points), UNLABELLED)
    chosen, passes = np.flatnonzero(labels == UNLABELLED), 1.0
    if is_last or len(chosen) < LEAST_POINTS_TO_LEARN * task.k:
        chosen = np.arange(len(points))
    if is_last or not is_kept:
        visits = (VISITS_IF_KEPT if is_kept else VISITS_IF_NEW) * task.k
        visits = min(max(visits, LEAST_VISITS), MOST_VISITS)
        passes = min(max(visits / len(points), 1), MOST_PASSES)
    some = replace(points, labels=labels)[_as_slice(chosen)]
    probes = probes_for(task.k, COMPARISONS)
    centers, labels[chosen] = sweep(some, start, task.z, rng, task.spherical, passes, probes)
    anchor = Anchor(centers, _judged_misfit(points, centers, task.z), is_learnt=True)
    return replace(points, labels=labels), anchor


def _still_fits(points: Points, anchor: Anchor, z: float) -> bool:
    return abs(_judged_misfit(points, anchor.rows, z) - anchor.misfit) <= STALE


def _judged_misfit(points: Points, centers: np.ndarray, z: float) -> float:
    """The log of the mean cost of a few of the points, under their nearest centers."""
    some = points[np.arange(0, len(points), len(points) // JUDGED_POINTS + 1)]
    distances = Search(centers, EVERY_GROUP).find(some.rows).distances
    distances = distances.clip(max=np.quantile(distances, JUDGED_QUANTILE))
    return log_cost(some.weights / some.weights.sum(), distances, z)


def _misfit(points: Points, centers: np.ndarray, z: float) -> float:
    """The log of the mean cost of all the points, under the centers that their labels name."""
    distances = group_distances(points.rows, _labels_of(points), centers)
    return log_cost(points.weights / points.weights.sum(), distances, z)


def _labels_of(points: Points) -> np.ndarray:
    return np.full(len(points), UNLABELLED) if points.labels is None else points.labels.copy()


def _with_new_labels(points: Points, centers: np.ndarray) -> np.ndarray:
    """The points' labels, with a near center for each point that has none yet."""
    labels = _labels_of(points)
    if (new := np.flatnonzero(labels == UNLABELLED)).size:
        labels[new] = Search(centers, PROBES).find(points.rows, index=new).labels
    return labels


def _as_slice(index: np.ndarray) -> slice | np.ndarray:
    """A sorted index as a slice if it has no holes, since a slice takes rows without a copy."""
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] < len(index) else index
