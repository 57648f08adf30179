"""The crude score (Alg. 6): shifted grids over a random projection name a center near each row.

The score comes from the row's true distance to the center named, and holds for any center. So a
hash collision or an unlucky projection can only raise it, and never hides an outlier.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..kernels.compiled import frozen, inlined, kernel
from ..kernels.halves import as_bits, widen_row
from ..kernels.simd import VECTOR_SIZE, floor, load, store, total
from ..kernels.vectors import padded, project, squared_distance
from ..points import Points
from ..rows import is_sparse
from ..threads import in_tiles
from .nearest import near
from .sensitivity import LEAST_CENTERS, sensitivities
from .space import Space, inverse_length, plain_space, prepared, scaled_square

AXES = VECTOR_SIZE
# Of `CANDIDATES` random grids, at most `GRIDS` are kept, since each one that a row tries costs a
# distance. They are judged on `TRIAL_ROWS` rows that did not fill their tables.
CANDIDATES, GRIDS, TRIAL_ROWS = 32, 12, 512
# The most rows for each center that fill the tables. A sudden change makes the sample huge.
TABLE_ROWS = 64
# Rows are scored in tiles that stay in a core's first-level cache.
TILE_VALUES = 2**13
# The most values in all of the filter's centers, which are part of a runner's state.
CENTER_VALUES = 2**19
LEAST_GAIN = 0.005  # a grid is worth trying if it lowers the scores by about this share
# A cell's hash is the product of its coordinates with these irrational numbers.
CELL_HASH = np.sqrt([[2, 3, 5, 7, 11, 13, 17, 19]], dtype=np.float32)


@dataclass(frozen=True, eq=False)
class Grids:
    """A clustering's scorer. A row tries the grids in order, until it is below its threshold.

    Attributes:
        centers, radius, spread_share, shares: The terms of a score, as in `Sensitivities`.
        projection, origin: d × AXES and 1 × AXES; a row lands at row @ projection − origin.
        densities, shifts: For each grid, its cells in a unit of length and its AXES offsets.
        tables: For each grid, the center that a cell's hash names.
    """

    z: float
    centers: np.ndarray
    radius: float
    spread_share: float
    shares: np.ndarray
    projection: np.ndarray
    origin: np.ndarray
    densities: np.ndarray
    shifts: np.ndarray
    tables: np.ndarray

    def scores(self, rows: Any, thresholds: np.ndarray, space: Space | None = None) -> np.ndarray:
        """Each row's score. Given a `space`, the rows are taken to it on the way, with no copy."""
        if is_sparse(rows) or not len(self.tables):
            labels, distances = near(prepared(rows, space) if space else rows, self.centers)
            with np.errstate(over="ignore"):
                return (distances / self.radius) ** self.z * self.spread_share + self.shares[labels]
        factors, spherical = space or plain_space(rows.dtype == np.float32)
        dtype = np.result_type(self.centers, factors)
        scaled = self.projection * factors.T if factors.size else self.projection
        if spherical and not factors.size:
            factors = np.ones((1, rows.shape[1]))
        centers, projection, origin, factors, shrink = (
            np.asarray(value, dtype, order="C")
            for value in (self.centers, scaled, self.origin, factors, 1 / self.radius)
        )
        grids = projection, origin, self.densities, self.shifts, self.tables
        terms = centers, shrink[()], self.z, self.spread_share, self.shares
        rest = thresholds, Space(factors, spherical), grids, terms
        if rows.dtype != np.float16:
            return _scores(frozen(np.asarray(rows, dtype)), *rest)
        room = np.empty((max(16, TILE_VALUES // rows.shape[1] & -8), rows.shape[1]), dtype)
        return _half_scores(as_bits(rows), room, frozen(room), *rest)


def grid_centers(k: int, width: int) -> int:
    """How many centers the scorer has.

    They are fewer than k if they would not fit in a runner's state. The scores are then looser.
    """
    return min(max(k, LEAST_CENTERS), max(CENTER_VALUES // width, 8))


def build_grids(points: Points, k: int, z: float, rng: np.random.Generator) -> Grids:
    """A scorer for rows like these points.

    Sparse rows get no grids: a product with every center costs them less than a projection.
    """
    rough = sensitivities(points, grid_centers(k, points.width), z, rng)
    if is_sparse(points.rows):
        none = [np.empty(0)] * 5
        return Grids(z, rough.centers, rough.radius, rough.spread_share, rough.shares, *none)
    heaviest = np.argmax(rough.masses)
    # Lengths are in radii. Rows of few columns are only turned; more are projected.
    width = points.width
    turn = np.linalg.qr(rng.standard_normal((max(width, AXES), AXES)))[0][:width]
    projection = np.ascontiguousarray(turn * np.sqrt(max(width, AXES) / AXES) / rough.radius)
    single = points.rows.dtype == np.float32 and 1e-30 < rough.radius < 1e30

    # The best side of a cell is about the gap between centers: try many near the usual gaps.
    gaps = rng.choice(rough.gaps, CANDIDATES, p=rough.masses / rough.masses.sum()) / rough.radius
    sides = np.clip(gaps, 1e-3, 1e20) * 2 ** rng.uniform(-2, 1.5, CANDIDATES)
    densities = (1 / sides).astype(np.float32)
    shifts = rng.random((CANDIDATES, AXES), np.float32)

    # Where cells are shared the heavier center wins, and a center's own place wins over a row's.
    shuffled = rng.permutation(len(points))[: TRIAL_ROWS + TABLE_ROWS * len(rough.centers)]
    trial, known = np.split(shuffled, [min(TRIAL_ROWS, len(points) // 4)])
    known = known[np.argsort(rough.masses[rough.labels[known]])]
    by_mass = np.argsort(rough.masses)
    labels = np.concatenate([rough.labels[known], by_mass]).astype(np.uint16)
    slots = 2 ** int(np.log2(len(labels)) + 2)
    tables = np.full((CANDIDATES, slots), heaviest, np.uint16)
    with np.errstate(all="ignore"):
        origin = rough.centers[[heaviest]] @ projection
        places = _projected(points.rows, projection)[known], rough.centers[by_mass] @ projection
        offsets = (np.concatenate(places) - origin).astype(np.float32)
    _fill(offsets, labels, densities, shifts, tables)

    centers = rough.centers.astype(np.float32 if single else np.float64)
    terms = z, centers, rough.radius, rough.spread_share, rough.shares
    candidates = Grids(*terms, projection, origin, densities, shifts, tables)
    return _only(candidates, _most_useful(candidates, points[trial], rough.scores()[trial]))


def _projected(rows: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """The product, tile by tile: NumPy would first copy all the rows to float64."""

    @np.errstate(all="ignore")
    def product(span: slice) -> np.ndarray:
        return rows[span] @ projection

    return np.concatenate(in_tiles(product, rows))


def _only(grids: Grids, chosen: list[int]) -> Grids:
    return replace(
        grids,
        densities=grids.densities[chosen],
        shifts=grids.shifts[chosen],
        tables=grids.tables[chosen],
    )


def _most_useful(candidates: Grids, trial: Points, true_scores: np.ndarray) -> list[int]:
    """Picks grids one by one, each the best at lowering the scores of rows it has not seen."""
    never = np.zeros(len(trial))
    scores = [_only(candidates, [grid]).scores(trial.rows, never) for grid in range(CANDIDATES)]
    with np.errstate(all="ignore"):
        excess = np.log(np.fmin(np.array(scores) / true_scores, 1e6) + 1)
    chosen: list[int] = []
    last = np.inf
    for _ in range(GRIDS):
        losses = excess @ trial.weights
        losses[chosen] = np.inf
        if chosen and losses.min() > last - LEAST_GAIN * trial.weights.sum() / 2:
            break
        chosen.append(int(np.argmin(losses)))
        last = losses.min()
        excess = np.minimum(excess, excess[chosen[-1]])
    return chosen


@inlined
def _slot(
    places: np.ndarray, place: int, density: float, shifts: np.ndarray, grid: int, size: int
) -> np.uint64:
    """Where in a table of this size the cell of places[place] is."""
    cell = floor(load(places, place, 0) * density + load(shifts, grid, 0))
    bits = np.float32(total(cell * load(CELL_HASH, 0, 0))).view(np.uint32)
    return np.uint64(np.uint32(bits * np.uint32(0x9E3779B1))) * np.uint64(size) >> np.uint64(32)


@kernel
def _fill(
    places: np.ndarray,
    labels: np.ndarray,
    densities: np.ndarray,
    shifts: np.ndarray,
    tables: np.ndarray,
) -> None:
    for grid, density in enumerate(densities):
        for i, label in enumerate(labels):
            tables[grid, _slot(places, i, density, shifts, grid, tables.shape[1])] = label


@kernel
def _half_scores(
    rows: np.ndarray,
    room: np.ndarray,
    tile: np.ndarray,
    thresholds: np.ndarray,
    space: Space,
    grids: tuple,
    terms: tuple,
) -> np.ndarray:
    """Widens a few rows at a time. `tile` is the read-only view of `room` that `_scores` takes."""
    scores = np.empty(len(rows))
    for start in range(0, len(rows), len(room)):
        stop = min(start + len(room), len(rows))
        for i in range(start, stop):
            widen_row(rows, i, room, i - start)
        some = _scores(tile[: stop - start], thresholds[start:stop], space, grids, terms)
        for i in range(start, stop):
            scores[i] = some[i - start]
    return scores


@kernel
def _scores(
    rows: np.ndarray, thresholds: np.ndarray, space: Space, grids: tuple, terms: tuple
) -> np.ndarray:
    """The kernel of `Grids.scores`. The projection has been multiplied by the space's factors."""
    factors, spherical = space
    projection, origin, densities, shifts, tables = grids
    centers, shrink, z, spread_share, shares = terms
    tile = min(len(rows), max(16, TILE_VALUES // padded(rows.shape[1]) & -8))
    scores, stretches = np.empty(len(rows)), np.empty(tile, rows.dtype)
    scores[:], stretches[:] = np.inf, 1
    images, places = np.empty((tile + 8, AXES), rows.dtype), np.empty((tile, AXES), np.float32)
    unsettled, named = np.empty(tile, np.uint64), np.empty(tile, np.uint16)
    for start in range(0, len(rows), max(tile, 1)):
        count = min(tile, len(rows) - start)
        project(rows, start, start + count, projection, 0, images)
        for i in range(count):
            unsettled[i] = i
            if spherical:
                stretches[i] = inverse_length(rows, start + i, factors)
            store(places, i, 0, load(images, i, 0) * stretches[i] - load(origin, 0, 0))
        # Grid by grid rather than row by row, so that no branch depends on a row.
        for grid, density in enumerate(densities):
            for i in range(count):
                named[i] = tables[
                    grid, _slot(places, unsettled[i], density, shifts, grid, tables.shape[1])
                ]
            left = np.uint64(0)
            for i in range(count):
                row = np.uint64(start) + unsettled[i]
                if factors.size:
                    stretch = stretches[unsettled[i]]
                    square = scaled_square(rows, row, factors, stretch, centers, named[i], shrink)
                else:
                    square = squared_distance(rows, row, centers, named[i], shrink)
                cost = square if z == 2 else np.sqrt(square) if z == 1 else square ** (z / 2)
                score = cost * spread_share + shares[named[i]]
                scores[row] = score if score < scores[row] else scores[row]
            for i in range(count):  # the rows that are still above their thresholds go on
                row = np.uint64(start) + unsettled[i]
                unsettled[left] = unsettled[i]
                left += np.uint64(scores[row] >= thresholds[row])
            count = np.int64(left)
            if not count:
                break
    return scores
