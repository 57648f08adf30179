"""Distances and sums for CSR rows against dense centers, at a cost that goes by the non-zeros."""

import math
from typing import Any

import numpy as np

from ..kernels.compiled import frozen, inlined, kernel
from ..threads import in_threads, spans

TASK_ROWS = 1024
# Below this share of the squared lengths, a difference of products has lost too many digits.
CANCELLED = 1e-6


def two_nearest(rows: Any, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's nearest center, its distance, and the distance to the second nearest."""
    count, shrink = rows.shape[0], _shrink(rows, centers)
    found = np.empty(count, np.int64), np.empty(count), np.empty(count)
    columns = np.multiply(centers.T, shrink, order="C")
    norms = np.einsum("ij,ij->j", columns, columns)
    values, indices, starts = _parts(rows)

    def search(span: slice) -> None:
        some = values, indices, starts[span.start : span.stop + 1]
        _search(some, shrink, centers, columns, norms, *(field[span] for field in found))

    in_threads(search, spans(count, TASK_ROWS))
    return found


def distances(rows: Any, labels: np.ndarray, centers: np.ndarray) -> np.ndarray:
    shrink = _shrink(rows, centers)
    return _distances(_parts(rows), shrink, labels, centers, ((centers * shrink) ** 2).sum(axis=1))


def add_to_groups(rows: Any, shares: np.ndarray, labels: np.ndarray, sums: np.ndarray) -> None:
    _add(_parts(rows), shares, labels, sums)


def sketch(rows: Any, width: int, rng: np.random.Generator) -> np.ndarray:
    """Dense rows of few columns, about as far apart: each column is added to one, with a sign."""
    values, indices, starts = _parts(rows)
    signs, places = rng.choice([-1.0, 1.0], rows.shape[1]), rng.integers(width, size=rows.shape[1])
    images, count = np.zeros((rows.shape[0], width)), rows.shape[0]
    hashed = frozen(values * signs[indices]), frozen(places[indices].astype(np.int32)), starts
    _add(hashed, np.ones(count), np.arange(count), images)
    return images


def _parts(rows: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's columns must be sorted, and none named twice."""
    indices, starts = rows.indices.astype(np.int32, copy=False), rows.indptr.astype(np.int64)
    return frozen(rows.data), frozen(indices), starts


def _shrink(rows: Any, centers: np.ndarray) -> float:
    """A factor that keeps the squares of these values from overflowing or vanishing."""
    largest = float(max(abs(rows.data).max(initial=0), centers.max(), -centers.min()))
    return 1.0 if 1e-100 < largest < 1e100 else 2.0 ** -max(math.frexp(largest)[1], -1000)


@inlined
def _square(
    rows: tuple, row: int, shrink: float, centers: np.ndarray, at: int, norm: float
) -> float:
    """The squared distance from a sparse row to a center whose squared length is `norm`."""
    values, indices, starts = rows
    square = length = 0.0
    for place in range(starts[row], starts[row + 1]):
        value, center = values[place] * shrink, centers[at, indices[place]] * shrink
        square += (value - center) ** 2
        length += center * center
    if square + norm - length > CANCELLED * norm:
        return square + norm - length
    place = starts[row]
    for column in range(centers.shape[1]):
        if place < starts[row + 1] and indices[place] == column:
            place += 1
        else:
            square += (centers[at, column] * shrink) ** 2
    return square


@kernel
def _search(
    rows: tuple,
    shrink: float,
    centers: np.ndarray,
    columns: np.ndarray,
    norms: np.ndarray,
    labels: np.ndarray,
    lengths: np.ndarray,
    seconds: np.ndarray,
) -> None:
    values, indices, starts = rows
    costs = np.empty(len(norms))
    for row in range(len(labels)):
        costs[:], own = 0, 0.0
        for place in range(starts[row], starts[row + 1]):
            value, column = values[place] * shrink, np.uint64(indices[place])
            own += value * value
            for center in range(len(norms)):
                costs[center] -= 2 * value * columns[column, center]
        label, best, second = 0, np.inf, np.inf
        for center, norm in enumerate(norms):
            square = costs[center] + norm + own
            if not square > CANCELLED * (norm + own):
                square = _square(rows, row, shrink, centers, center, norm)
            second = min(second, max(square, best))
            if square < best:
                label, best = center, square
        labels[row], lengths[row] = label, np.sqrt(best) / shrink
        seconds[row] = np.sqrt(second) / shrink


@kernel
def _distances(
    rows: tuple, shrink: float, labels: np.ndarray, centers: np.ndarray, norms: np.ndarray
) -> np.ndarray:
    lengths = np.empty(len(labels))
    for row, label in enumerate(labels):
        lengths[row] = np.sqrt(_square(rows, row, shrink, centers, label, norms[label])) / shrink
    return lengths


@kernel
def _add(rows: tuple, shares: np.ndarray, labels: np.ndarray, sums: np.ndarray) -> None:
    values, indices, starts = rows
    for row, label in enumerate(labels):
        for place in range(starts[row], starts[row + 1]):
            sums[label, indices[place]] += shares[row] * values[place]
