"""What a batch of points does to each center and to its cluster's longest axis, in one pass."""

from typing import Any, NamedTuple

import numpy as np

from ...kernels.compiled import frozen, kernel
from ...kernels.simd import VECTOR_SIZE, load, splat, store, total
from ...kernels.vectors import load_padded, padded, store_clipped
from ...points import Points
from ...rows import is_sparse
from ...threads import in_threads, spans
from ..groups import group_distances
from ..nearest import Assignment

TASKS = 8


class Pulls(NamedTuple):
    """Sums for each center. A point pulls with its weight times distance^(z − 2).

    Attributes:
        directions: The axes along which the points are measured, at unit length.
        masses: Of the pulls.
        offsets: Of the pull times the point's offset from its center.
        turns: Of that, times the offset's length along the axis. This is a step of power iteration.
        spreads: Of the pull times the square of that length.
    """

    directions: np.ndarray
    masses: np.ndarray
    offsets: np.ndarray
    turns: np.ndarray
    spreads: np.ndarray

    @staticmethod
    def none(axes: np.ndarray) -> "Pulls":
        lengths = np.sqrt(np.einsum("ij,ij->i", axes, axes))
        directions = axes / np.where(lengths > 0, lengths, 1)[:, None]
        offsets, turns = np.zeros((2, *axes.shape))
        return Pulls(directions, np.zeros(len(axes)), offsets, turns, np.zeros(len(axes)))


def pulls_of(
    points: Points, found: Assignment, centers: np.ndarray, z: float, unit: float, into: Pulls
) -> None:
    """Adds the points' pulls, with lengths in this unit."""
    labels, pulls = found.labels, points.weights
    if z != 2:  # a point under its center pulls nowhere, and a far one must not overflow
        pulls = (
            pulls * np.clip(found.distances / unit, 1e-3, 1e6) ** (z - 2) * (found.distances > 0)
        )
    into.masses[:] += np.bincount(labels, pulls, len(centers))
    if is_sparse(points.rows):
        _add_sparse(points.rows, pulls, found, centers, unit, into)
        return
    order = np.argsort(labels.astype(np.uint16), kind="stable")
    bounds = np.concatenate([[0], np.cumsum(np.bincount(labels, minlength=len(centers)))])
    rows = frozen(points.rows)

    def add(span: slice) -> None:
        own = Pulls(*(field[span] for field in into))
        _add(rows, pulls, order, bounds[span.start : span.stop + 1], centers[span], 1 / unit, own)

    in_threads(add, spans(len(centers), len(centers) // TASKS + 1))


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
    offset = np.empty((1, padded(rows.shape[1])))
    for center in range(len(centers)):
        for place in range(bounds[center], bounds[center + 1]):
            i, products = order[place], splat(0.0)
            for column in range(0, rows.shape[1], VECTOR_SIZE):
                some = (
                    load_padded(rows, i, column) - load_padded(centers, center, column)
                ) * shrink
                store(offset, 0, column, some)
                products += some * load_padded(into.directions, center, column)
            along = total(products)
            into.spreads[center] += pulls[i] * along * along
            for column in range(0, rows.shape[1], VECTOR_SIZE):
                pull = load(offset, 0, column) * pulls[i]
                store_clipped(
                    into.offsets, center, column, load_padded(into.offsets, center, column) + pull
                )
                store_clipped(
                    into.turns,
                    center,
                    column,
                    load_padded(into.turns, center, column) + pull * along,
                )
