"""The search's inner loops: products shortlist the centers, and true distances settle it."""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from ..kernels import bytewise
from ..kernels.compiled import inlined, kernel
from ..kernels.simd import VECTOR_SIZE, first_at_most, greatest, least, load, lowest, splat, store
from ..kernels.vectors import copy_offset, distance, padded
from ..points import UNLABELLED

BLOCK = bytewise.BLOCK_CENTERS
CHUNK_ROWS = 16 * bytewise.BLOCK_ROWS


class Panels(NamedTuple):
    """Centers laid out for products, about an origin and in a unit where squares are safe.

    Group g has the places from bounds[g] to bounds[g + 1], a whole number of blocks.

    Attributes:
        packed: For each place a center, in float32 or as `bytewise` packs them.
        terms: For each place, its squared length (infinite if it is empty), and −2 · its step.
        labels: The row of `centers` at each place.
        error: A product is trusted to this share of the two squared lengths.
        tolerance: A center is passed over unless it may cut the squared distance by this share.
    """

    centers: np.ndarray
    packed: np.ndarray
    terms: np.ndarray
    labels: np.ndarray
    bounds: np.ndarray
    longest: float
    shrink: float
    error: float
    tolerance: float


class Tile(NamedTuple):
    """Rows as `Panels` has its centers, with the squared length and the step of each."""

    packed: np.ndarray
    squares: np.ndarray
    steps: np.ndarray


class Found(NamedTuple):
    """For each row the best center so far, its distance, and about that of the second best."""

    labels: np.ndarray
    distances: np.ndarray
    seconds: np.ndarray

    @staticmethod
    def nothing(count: int) -> "Found":
        return Found(np.full(count, UNLABELLED), *np.full((2, count), np.inf))


@kernel
def float_tile(rows: np.ndarray, origin: np.ndarray, shrink: float) -> Tile:
    packed = np.empty((len(rows), padded(rows.shape[1])), np.float32)
    squares, steps = np.empty(len(rows)), np.empty(len(rows))
    for i in range(len(rows)):
        squares[i] = copy_offset(rows, i, origin, shrink, packed, i)
        steps[i] = 1.0 if squares[i] < 1e60 else np.nan  # its products would overflow float32
    return Tile(packed, squares, steps)


@kernel
def byte_tile(rows: np.ndarray, origin: np.ndarray, shrink: float) -> Tile:
    offsets = np.empty((1, padded(rows.shape[1])), np.float32)
    packed = np.empty((len(rows), offsets.shape[1]), np.uint8)
    squares, steps = np.empty(len(rows)), np.empty(len(rows))
    for i in range(len(rows)):
        squares[i] = copy_offset(rows, i, origin, shrink, offsets, 0)
        steps[i] = bytewise.pack_row(offsets, squares[i], packed, i)
    return Tile(packed, squares, steps)


@kernel
def scan(
    rows: np.ndarray,
    tile: Tile,
    panels: Panels,
    probes: np.ndarray,
    found: Found,
    shortlist: np.ndarray,
    products: np.ndarray,
) -> None:
    """Improves what is `found` for each row by the groups that its `probes` name.

    With one group, `shortlist` gets the labels of each row's best few. `products` is room for a
    chunk of rows and the largest group.
    """
    members, starts = _members(probes, len(panels.bounds) - 1)
    costs = np.empty((1, products.shape[1]), np.float32)
    for group in range(len(starts) - 1):
        first, end = panels.bounds[group], panels.bounds[group + 1]
        for start in range(starts[group], starts[group + 1], CHUNK_ROWS):
            count = min(CHUNK_ROWS, starts[group + 1] - start)
            some = _multiply(
                tile.packed, members[start:], count, panels.packed, first, end, products
            )
            for i in range(count):
                row = members[start + i]
                two = _costs(some, i, tile.steps[row], panels.terms, first, end - first, costs)
                _settle(rows, row, tile.squares[row], panels, first, end - first, costs, two, found)
                if shortlist.shape[1]:
                    _list_best(costs, end - first, panels.labels, found.labels[row], shortlist, row)


@kernel
def measure_all(rows: np.ndarray, centers: np.ndarray, found: Found) -> None:
    """For so little work that laying out the centers would take longer."""
    for row in range(len(rows)):
        label, best, second = 0, np.inf, np.inf
        for center in range(len(centers)):
            length = distance(rows, row, centers, center)
            second = min(second, max(length, best))
            if length < best:
                label, best = center, length
        found.labels[row], found.distances[row], found.seconds[row] = label, best, second


@kernel
def _members(probes: np.ndarray, groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The rows that probe each group, and where each group's start. A spare block follows."""
    starts = np.empty(groups + 2, np.int64)
    starts[:] = 0
    for group in probes.flat:
        starts[group + 2] += 1
    for group in range(groups):
        starts[group + 2] += starts[group + 1]
    members = np.empty(probes.size + bytewise.BLOCK_ROWS, np.int64)
    members[probes.size :] = 0
    for row in range(len(probes)):
        for probe in range(probes.shape[1]):
            members[starts[probes[row, probe] + 1]] = row
            starts[probes[row, probe] + 1] += 1
    return members, starts[:-1]


def _multiply(*arguments: Any) -> Any:
    """The products of `count` members with the places from `first` to `end`. For kernels only."""


@overload(_multiply, strict=False)
def _choose_multiply(tile: Any, *others: Any) -> Any:
    def of_floats(tile, members, count, packed, first, end, room):  # type: ignore[no-untyped-def]
        rows = np.empty((count, tile.shape[1]), np.float32)
        for i in range(count):
            for column in range(0, tile.shape[1], VECTOR_SIZE):
                store(rows, i, column, load(tile, members[i], column))
        out = room.reshape(-1)[: count * (end - first)].reshape(count, end - first)
        return np.dot(rows, packed[first:end].T, out)

    def of_bytes(tile, members, count, packed, first, end, room):  # type: ignore[no-untyped-def]
        whole = -(-count // bytewise.BLOCK_ROWS) * bytewise.BLOCK_ROWS
        bytewise.multiply(tile, members[:whole], packed, first, end, room)
        return room

    return of_floats if tile.dtype == types.float32 else of_bytes


@inlined
def _costs(
    products: np.ndarray,
    i: int,
    step: float,
    terms: np.ndarray,
    first: int,
    count: int,
    costs: np.ndarray,
) -> tuple[float, float]:
    """Each center's squared distance less the row's squared length. Returns the least two."""
    best = second = splat(np.float32(np.inf))
    for place in range(0, count, VECTOR_SIZE):
        cost = load(products, i, place) * np.float32(step) * load(terms, 1, first + place)
        cost += load(terms, 0, first + place)
        store(costs, 0, place, cost)
        best, second = least(cost, best), least(greatest(cost, best), second)
    low = lowest(best)
    store(costs, 0, count, best)
    costs[0, count + (first_at_most(best, low) & (VECTOR_SIZE - 1))] = np.inf
    return low, lowest(least(load(costs, 0, count), second))


@inlined
def _next_at_most(costs: np.ndarray, start: int, count: int, limit: float) -> int:
    for place in range(start, count, VECTOR_SIZE):
        offset = first_at_most(load(costs, 0, place), np.float32(limit))
        if offset < VECTOR_SIZE:
            return min(place + offset, count)
    return count


@inlined
def _limit(best: float, square: float, panels: Panels) -> float:
    """The cost above which a center cannot beat the distance `best`, whatever its error."""
    best *= panels.shrink
    # No center that is nearer can be longer than the row and that distance together.
    rival = min(panels.longest, 2 * (square + best * best))
    return best * best * (1 - panels.tolerance) - square + panels.error * (square + rival) + 1e-30


@inlined
def _settle(
    rows: np.ndarray,
    row: int,
    square: float,
    panels: Panels,
    first: int,
    count: int,
    costs: np.ndarray,
    two: tuple[float, float],
    found: Found,
) -> None:
    """Measures the cheapest center, then any other that may still be nearer."""
    label, best, second = found.labels[row], found.distances[row], found.seconds[row]
    limit, (low, next_low) = _limit(best, square, panels), two
    if low > limit:
        next_low = low
    else:
        place = _next_at_most(costs, 0, count, low)
        resume = 0
        while place < count and panels.labels[first + place] >= 0:
            other = panels.labels[first + place]
            if other != label:
                length = distance(rows, row, panels.centers, other)
                second = min(second, max(length, best))
                if length < best or (length == best and other < label) or label < 0:
                    label, best, limit = other, length, _limit(length, square, panels)
            if next_low > limit:
                break
            place = _next_at_most(costs, resume, count, limit)
            resume = place + 1
        if not next_low > limit:
            next_low = np.inf
    estimate = np.sqrt(max(next_low + square, 0)) / panels.shrink
    found.labels[row], found.distances[row] = label, best
    found.seconds[row] = max(best, estimate if estimate < second else second)


@inlined
def _list_best(
    costs: np.ndarray, count: int, labels: np.ndarray, best: int, shortlist: np.ndarray, row: int
) -> None:
    shortlist[row, 0] = place = best
    for rank in range(1, shortlist.shape[1]):
        costs[0, place], low = np.inf, splat(np.float32(np.inf))
        for start in range(0, count, VECTOR_SIZE):
            low = least(load(costs, 0, start), low)
        place = _next_at_most(costs, 0, count, lowest(low))
        shortlist[row, rank] = max(labels[place], 0)
