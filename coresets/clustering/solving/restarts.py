"""k-means for a handful of points, in one call: a job may have thousands of such keys."""

import numpy as np

from ...kernels.compiled import inlined, kernel
from ...points import Points
from ..groups import group_means
from ..nearest import unit_of

# The number of starts, and the most steps of each. A tiny problem settles in far fewer.
STARTS, STEPS = 12, 40
TRIES = 3  # each seed is the best of this many draws


def best_of_restarts(
    points: Points, k: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """Centers and labels; None if fewer than k rows differ at the scale of the farthest."""
    offsets = points.rows.astype(np.float64) / 2 - points.rows[0].astype(np.float64) / 2
    shares = points.weights / points.weights.sum()
    columns = np.ascontiguousarray(offsets.T) / unit_of(offsets)
    labels = _best_labels(columns, shares, rng.random((STARTS, k, TRIES)))
    if not np.bincount(labels, points.weights, k).all():
        return None
    return group_means(points.rows, points.weights, labels, np.zeros((k, points.width))), labels


@kernel
def _best_labels(columns: np.ndarray, weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The points come by column, so that distances from one center are found many at a time."""
    (width, count), (starts, k, _) = columns.shape, draws.shape
    centers, masses = np.empty((width, k)), np.empty(k)
    labels, best, least = np.empty(count, np.int64), np.zeros(count, np.int64), np.inf
    squares, others = np.empty(count), np.empty((k, count))
    for start in range(starts):
        _seed(columns, weights, draws[start], labels, squares, others[0])
        for _ in range(STEPS):
            _recenter(columns, weights, labels, centers, masses)
            if not _relabel(columns, centers, masses, labels, squares, others):
                break
        cost = 0.0
        for i in range(count):
            cost += weights[i] * squares[i]
        if cost < least:
            least, best, labels = cost, labels, best
    return best


@inlined
def _measure(columns: np.ndarray, centers: np.ndarray, center: int, squares: np.ndarray) -> None:
    squares[:] = 0
    for column in range(len(columns)):
        place = centers[column, center]
        for i in range(len(squares)):
            squares[i] += (columns[column, i] - place) ** 2


@inlined
def _seed(
    columns: np.ndarray,
    weights: np.ndarray,
    draws: np.ndarray,
    labels: np.ndarray,
    squares: np.ndarray,
    tried: np.ndarray,
) -> None:
    """Greedy k-means++."""
    count = len(weights)
    for i in range(count):
        labels[i], squares[i] = 0, 64.0 * len(columns)  # more than any two rows are apart
    for center in range(len(draws)):
        total, least, seed = 0.0, np.inf, 0
        for i in range(count):
            total += weights[i] * squares[i]
        for attempt in range(TRIES if center else 1):
            drawn, left = 0, draws[center, attempt] * total - weights[0] * squares[0]
            while left >= 0 and drawn < count - 1:
                drawn += 1
                left -= weights[drawn] * squares[drawn]
            _measure(columns, columns, drawn, tried)
            cost = 0.0
            for i in range(count):
                cost += weights[i] * (tried[i] if tried[i] < squares[i] else squares[i])
            if cost < least:
                least, seed = cost, drawn
        _measure(columns, columns, seed, tried)
        _take_nearer(center, tried, labels, squares)


@inlined
def _take_nearer(center: int, offered: np.ndarray, labels: np.ndarray, squares: np.ndarray) -> int:
    taken = 0
    for i in range(len(labels)):
        is_nearer = offered[i] < squares[i]
        labels[i] = center if is_nearer else labels[i]
        squares[i] = offered[i] if is_nearer else squares[i]
        taken += is_nearer
    return taken


@inlined
def _recenter(
    columns: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    centers: np.ndarray,
    masses: np.ndarray,
) -> None:
    centers[:], masses[:] = 0, 0
    for i in range(len(weights)):
        masses[labels[i]] += weights[i]
    for i in range(len(weights)):
        share = weights[i] / masses[labels[i]]
        for column in range(len(columns)):
            centers[column, labels[i]] += share * columns[column, i]


@inlined
def _relabel(
    columns: np.ndarray,
    centers: np.ndarray,
    masses: np.ndarray,
    labels: np.ndarray,
    squares: np.ndarray,
    others: np.ndarray,
) -> bool:
    """Returns whether a label changed."""
    for center in range(len(masses)):
        _measure(columns, centers, center, others[center])
    for i in range(len(labels)):
        squares[i] = others[labels[i], i]
    taken = 0
    for center in range(len(masses)):
        if masses[center]:
            taken += _take_nearer(center, others[center], labels, squares)
    return taken > 0
