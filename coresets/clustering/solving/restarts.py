"""k-means for a handful of points, in one call: a job may have thousands of such keys."""

import numpy as np

from ...kernels.compiled import inlined, kernel
from ...kernels.vectors import squared_distance
from ...points import Points
from ..groups import group_means
from ..nearest import unit_of

STARTS, STEPS = 12, 40
TRIES = 3  # each seed is the best of this many draws


def best_of_restarts(
    points: Points, k: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """Centers and labels; None if fewer than k rows differ at the scale of the farthest."""
    offsets = points.rows.astype(np.float64) / 2 - points.rows[0].astype(np.float64) / 2
    shares = points.weights / points.weights.sum()
    labels = _best_labels(offsets / unit_of(offsets), shares, rng.random((STARTS, k, TRIES)))
    if not np.bincount(labels, points.weights, k).all():
        return None
    return group_means(points.rows, points.weights, labels, np.zeros((k, points.width))), labels


@kernel
def _best_labels(rows: np.ndarray, weights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    count, (starts, k, _) = len(rows), draws.shape
    centers, masses = np.empty((k, rows.shape[1])), np.empty(k)
    labels, best, least = np.empty(count, np.int64), np.zeros(count, np.int64), np.inf
    squares = np.empty(count)
    for start in range(starts):
        _seed(rows, weights, draws[start], labels, squares)
        for _ in range(STEPS):
            if not _step(rows, weights, labels, squares, centers, masses):
                break
        cost = 0.0
        for i in range(count):
            cost += weights[i] * squares[i]
        if cost < least:
            least, best, labels = cost, labels, best
    return best


@inlined
def _seed(
    rows: np.ndarray,
    weights: np.ndarray,
    draws: np.ndarray,
    labels: np.ndarray,
    squares: np.ndarray,
) -> None:
    """Greedy k-means++."""
    for i in range(len(rows)):
        labels[i], squares[i] = 0, 64.0 * rows.shape[1]  # more than any two rows are apart
    for center in range(len(draws)):
        total, least, seed = 0.0, np.inf, 0
        for i in range(len(rows)):
            total += weights[i] * squares[i]
        for attempt in range(TRIES if center else 1):
            drawn, left = 0, draws[center, attempt] * total - weights[0] * squares[0]
            while left >= 0 and drawn < len(rows) - 1:
                drawn += 1
                left -= weights[drawn] * squares[drawn]
            cost = 0.0
            for i in range(len(rows)):
                cost += weights[i] * min(squares[i], squared_distance(rows, i, rows, drawn, 1.0))
            if cost < least:
                least, seed = cost, drawn
        for i in range(len(rows)):
            square = squared_distance(rows, i, rows, seed, 1.0)
            if square < squares[i]:
                labels[i], squares[i] = center, square


@inlined
def _step(
    rows: np.ndarray,
    weights: np.ndarray,
    labels: np.ndarray,
    squares: np.ndarray,
    centers: np.ndarray,
    masses: np.ndarray,
) -> bool:
    """One step of Lloyd's method. Returns whether a label changed."""
    centers[:], masses[:], changed = 0, 0, False
    for i in range(len(rows)):
        masses[labels[i]] += weights[i]
    for i in range(len(rows)):
        share = weights[i] / masses[labels[i]]
        for column in range(rows.shape[1]):
            centers[labels[i], column] += share * rows[i, column]
    for i in range(len(rows)):
        squares[i] = squared_distance(rows, i, centers, labels[i], 1.0)
        for center in range(len(centers)):
            square = squared_distance(rows, i, centers, center, 1.0)
            if square < squares[i] and masses[center]:
                labels[i], squares[i], changed = center, square, True
    return changed
