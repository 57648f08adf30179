"""What a batch of points does to each center and to its cluster's longest axis, in one pass."""

from typing import Any, NamedTuple

import numpy as np

from ...kernels.compiled import frozen, kernel
from ...kernels.simd import VECTOR_SIZE, load, splat, store, total
from ...kernels.vectors import load_padded, padded, prefetch_ahead, store_clipped
from ...points import Points
from ...rows import is_sparse
from ...threads import in_threads, spans
from ..groups import group_distances
from ..nearest import Assignment

TASKS = 8  # the centers are dealt into so many tasks, to share uneven clusters among the threads
# The rows of the kernel's frame: a center, its axis, one point's offset, and the two sums.
CENTER, AXIS, OFFSET, OFFSETS, TURNS = range(5)


class Pulls(NamedTuple):
    """Sums for each center. A point pulls with its weight times distance^(z − 2).

    Attributes:
        directions: The axes along which the points are measured, at unit length.
        masses: The sum of the pulls.
        offsets: The sum of each pull times the point's offset from its center.
        turns: The same, with each term multiplied by the offset's length along the axis. This is
            one step of power iteration towards the longest axis.
        spreads: The sum of each pull times the square of that length.
    """

    directions: np.ndarray
    masses: np.ndarray
    offsets: np.ndarray
    turns: np.ndarray
    spreads: np.ndarray


def pulls_of(
    points: Points,
    index: np.ndarray,
    found: Assignment,
    centers: np.ndarray,
    axes: np.ndarray,
    z: float,
    unit: float,
) -> Pulls:
    """The pulls of `points[index]`, whose centers were `found`, with lengths in this unit."""
    labels, pulls, k = found.labels, points.weights[index], len(centers)
    if z != 2:  # a point under its center pulls nowhere, and a far one must not overflow
        pulls *= np.clip(found.distances / unit, 1e-3, 1e6) ** (z - 2) * (found.distances > 0)
    lengths = np.sqrt(np.einsum("ij,ij->i", axes, axes))
    directions = axes / np.where(lengths > 0, lengths, 1)[:, None]
    offsets, turns = np.zeros((2, *axes.shape))
    sums = Pulls(directions, np.bincount(labels, pulls, k), offsets, turns, np.zeros(k))
    if is_sparse(points.rows):
        _add_sparse(points.rows[index], pulls, found, centers, unit, sums)
        return sums
    # One center at a time, so that its sums stay in the processor's cache.
    order = np.argsort(labels.astype(np.uint16), kind="stable")
    bounds = np.concatenate([[0], np.cumsum(np.bincount(labels, minlength=k))])
    in_order = frozen(points.rows), pulls[order], index[order]

    def add(span: slice) -> None:
        own = Pulls(*(field[span] for field in sums))
        _add(*in_order, bounds[span.start : span.stop + 1], centers[span], 1 / unit, own)

    in_threads(add, spans(k, k // TASKS + 1))
    return sums


def _add_sparse(
    rows: Any, pulls: np.ndarray, found: Assignment, centers: np.ndarray, unit: float, into: Pulls
) -> None:
    from scipy.sparse import csr_array

    # The length along the axis follows from the distances to the center and to a place on the axis.
    beside = group_distances(rows, found.labels, centers + unit * into.directions)
    along = (1 + (found.distances / unit) ** 2 - (beside / unit) ** 2) / 2
    places = found.labels, np.arange(len(pulls))
    for sums, factors in ((into.offsets, pulls), (into.turns, pulls * along)):
        members = csr_array((factors / unit, places), (len(centers), len(pulls)))
        sums += (members @ rows).toarray() - members.sum(axis=1)[:, None] * centers
    into.spreads[:] += np.bincount(found.labels, pulls * along**2, len(centers))


@kernel
def _add(
    rows: np.ndarray,
    pulls: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    centers: np.ndarray,
    shrink: float,
    into: Pulls,
) -> None:
    """Sums the pulls of the rows `order[bounds[c] : bounds[c + 1]]` on each center c.

    A center's values are worked on in a small frame, which is twice as fast as in place.
    """
    width = rows.shape[1]
    frame = np.empty((5, padded(width)))
    for center in range(len(centers)):
        for column in range(0, width, VECTOR_SIZE):
            store(frame, CENTER, column, load_padded(centers, center, column))
            store(frame, AXIS, column, load_padded(into.directions, center, column))
            store(frame, OFFSETS, column, splat(0.0))
            store(frame, TURNS, column, splat(0.0))
        for place in range(bounds[center], bounds[center + 1]):
            prefetch_ahead(rows, order, place)
            i, products = order[place], splat(0.0)
            for column in range(0, width, VECTOR_SIZE):
                offset = (load_padded(rows, i, column) - load(frame, CENTER, column)) * shrink
                store(frame, OFFSET, column, offset)
                products += offset * load(frame, AXIS, column)
            weight, along = pulls[place], total(products)
            into.spreads[center] += weight * along * along
            for column in range(0, width, VECTOR_SIZE):
                pull = load(frame, OFFSET, column) * weight
                store(frame, OFFSETS, column, load(frame, OFFSETS, column) + pull)
                store(frame, TURNS, column, load(frame, TURNS, column) + pull * along)
        for column in range(0, width, VECTOR_SIZE):
            store_clipped(into.offsets, center, column, load(frame, OFFSETS, column))
            store_clipped(into.turns, center, column, load(frame, TURNS, column))
