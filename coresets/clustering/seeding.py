"""k-means++ seeding, at the cost of about one quick search."""

import numpy as np

from ..kernels.compiled import frozen, kernel
from ..kernels.sampling import systematic_draw
from ..kernels.vectors import squared_distance
from ..points import Points
from ..rows import dense
from .groups import relative_costs
from .nearest import Assignment, near, unit_of

# Most seeds are drawn from a sample of this size, since each one costs a pass over it.
SAMPLE_PER_CENTER, LEAST_SAMPLE = 4, 4096
# A batch's candidates are compared pair by pair, so it must stay small: in rows, and in values.
LARGEST_BATCH, BATCH_VALUES = 1024, 2**20


def seed_centers(
    points: Points, k: int, z: float, rng: np.random.Generator
) -> tuple[np.ndarray, Assignment]:
    """k of the rows, or all the distinct ones if they are fewer, and a near one for each row.

    Most are drawn from a sample. The rest are drawn from all rows, to find the rare clusters.
    """
    count = max(SAMPLE_PER_CENTER * k, LEAST_SAMPLE)
    if len(points) > 2 * count:
        drawn, chances = systematic_draw(points.weights, count, rng)
        most = k - min(k // 2, LARGEST_BATCH // 2)
        centers = seed_centers(points[drawn].reweighted(1 / chances), most, z, rng)[0]
    else:
        centers = dense(points.rows[_draw(points.weights, 1, rng)])
    return add_centers(points, centers, near(points.rows, centers), k, z, rng)


def add_centers(
    points: Points,
    centers: np.ndarray,
    assignment: Assignment,
    k: int,
    z: float,
    rng: np.random.Generator,
) -> tuple[np.ndarray, Assignment]:
    """Adds rows as centers until there are k, each drawn in proportion to its cost.

    A batch of candidates is drawn by the costs so far. Each is then accepted with the share of
    its cost that the candidates accepted before it leave, which is the distribution of drawing
    one at a time. So the costs are updated once a batch, by a matrix product.
    """
    labels, distances = assignment
    while len(centers) < k and distances.any():
        wanted = k - len(centers)
        # A batch far larger than the centers so far, or than those wanted, would be mostly refused.
        batch = min(8 * len(centers) + 8, 4 * wanted + 8, LARGEST_BATCH)
        batch = min(batch, max(8, BATCH_VALUES // points.width))
        drawn = _draw(relative_costs(points.weights, distances, z), batch, rng)
        clearances = distances[drawn] * rng.random(batch) ** (1 / z)
        candidates = dense(points.rows[drawn])
        fresh = candidates[spaced(candidates, clearances, wanted)]
        found = near(points.rows, fresh)
        closer = found.distances < distances
        labels = np.where(closer, found.labels + len(centers), labels)
        distances = np.minimum(found.distances, distances)
        centers = np.concatenate([centers, fresh])
    return centers, Assignment(labels, distances)


def spaced(candidates: np.ndarray, clearances: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` candidates, each farther than its clearance from those taken before it."""
    shrink = 1 / unit_of(clearances)
    # It is several times as fast in float32, where a square that overflows is still far enough.
    scale = candidates.dtype.type(shrink) if 1e-30 < shrink < 1e30 else shrink
    return _spaced(frozen(candidates), (clearances * shrink) ** 2, scale, most)


def _draw(masses: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` indices, drawn with replacement in proportion to the masses."""
    totals = np.cumsum(masses)
    return np.searchsorted(totals, (1 - rng.random(count)) * totals[-1])


@kernel
def _spaced(candidates: np.ndarray, least: np.ndarray, shrink: float, most: int) -> np.ndarray:
    taken, count = np.empty(most, np.int64), 0
    for i in range(len(candidates)):
        for other in range(count):
            if squared_distance(candidates, i, candidates, taken[other], shrink) <= least[i]:
                break
        else:
            taken[count] = i
            count += 1
            if count == most:
                break
    return taken[:count]
