"""Sums over the rows that share a label."""

import math
from typing import Any

import numpy as np

from ..kernels.compiled import frozen, kernel
from ..kernels.simd import VECTOR_SIZE, load, store
from ..kernels.vectors import distance, load_padded, padded, prefetch_ahead
from ..rows import is_sparse
from ..threads import in_threads, in_tiles, spans
from . import sparse_rows

# Averaging fewer values than this takes less time than waking a thread does. So many tasks are
# enough to share groups of uneven size among the threads.
TASK_VALUES, MOST_TASKS = 2**19, 16


def group_means(rows: Any, weights: np.ndarray, labels: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Each group's weighted mean, in float64; `near[g]` for a group with no weight.

    Offsets from one of its rows are summed, so nothing is lost far from the origin, and a column
    that is constant in the group stays exact.
    """
    means = np.empty(np.shape(near))
    masses = np.bincount(labels, weights, len(means))
    means[masses == 0] = np.asarray(near)[masses == 0]
    if is_sparse(rows):
        shares = weights / np.where(masses > 0, masses, 1)[labels]
        means[masses > 0] = 0
        sparse_rows.add_to_groups(rows, shares, labels, means)
        return means
    fractions, exponents = np.frexp(masses)
    shares = np.ldexp(weights, -exponents[labels])  # scaled exactly, so that no sum overflows
    rows = frozen(rows)
    order = np.argsort(labels.astype(np.min_scalar_type(len(means))), kind="stable")
    bounds = np.concatenate([[0], np.cumsum(np.bincount(labels, minlength=len(means)))])

    def average(run: slice) -> None:
        _means(rows, shares, order, bounds[run.start : run.stop + 1], fractions[run], means[run])

    tasks = min(MOST_TASKS, 1 + rows.size // TASK_VALUES)
    in_threads(average, spans(len(means), math.ceil(len(means) / tasks)))
    return means


def group_distances(rows: Any, labels: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """The distance from each row to the center that its label names."""
    centers = np.ascontiguousarray(centers, np.float64)
    if is_sparse(rows):
        return sparse_rows.distances(rows, labels, centers)
    rows, distances = frozen(rows), np.empty(len(rows))
    in_tiles(
        lambda span: measure_labelled(rows[span], labels[span], centers, distances[span]), rows
    )
    return distances


def relative_costs(weights: np.ndarray, distances: np.ndarray, z: float) -> np.ndarray:
    """weight·distance^z over a common factor, which keeps the powers from overflowing."""
    return weights * (distances / (distances.max() or 1)) ** z


def log_cost(weights: np.ndarray, distances: np.ndarray, z: float) -> float:
    """The logarithm of Σ weight·distance^z, which is finite even where the sum would overflow."""
    with np.errstate(divide="ignore"):
        return float(
            np.log(relative_costs(weights, distances, z).sum()) + z * np.log(distances.max())
        )


@kernel
def _means(
    rows: np.ndarray,
    shares: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    totals: np.ndarray,
    means: np.ndarray,
) -> None:
    width = rows.shape[1]
    sums = np.empty((2, padded(width)))  # a row of the group, and the offsets from it
    sums[:] = 0
    for group in range(len(means)):
        if not totals[group]:
            continue
        for column in range(width):
            sums[0, column], sums[1, column] = rows[order[bounds[group]], column], 0
        for place in range(bounds[group], bounds[group + 1]):
            prefetch_ahead(rows, order, place)
            i = order[place]
            for column in range(0, width, VECTOR_SIZE):
                offset = load_padded(rows, i, column) - load(sums, 0, column)
                store(sums, 1, column, load(sums, 1, column) + offset * shares[i])
        for column in range(width):
            means[group, column] = sums[0, column] + sums[1, column] / totals[group]


@kernel
def measure_labelled(
    rows: np.ndarray, labels: np.ndarray, centers: np.ndarray, distances: np.ndarray
) -> None:
    """The kernel of `group_distances`, for a caller that is in a thread already."""
    for i in range(len(rows)):
        distances[i] = distance(rows, i, centers, labels[i])
