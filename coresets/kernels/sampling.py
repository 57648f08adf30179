"""Stratified sampling: splits rows into small, compact cells and draws a few from each."""

from typing import NamedTuple

import numpy as np

from ..threads import in_threads, spans
from .compiled import frozen, inlined, kernel
from .simd import VECTOR_SIZE, load, splat, store, total
from .vectors import copy_offset, padded, prefetch_ahead

LEAST_PER_CELL = 2  # two points can carry a cell's mean and spread
LEAST_PER_GROUP = 3  # where there is room: a cluster is shown by three examples
MEAN, AXIS, PULL = range(3)  # the rows of a split's frame
DIRECTION_ROWS = 48  # a split's direction is found from about this many rows


class Draw(NamedTuple):
    """Cell c is the rows `order[bounds[c] : bounds[c + 1]]`.

    `factors` has 1/chance for each row that was drawn, and 0 for the others.
    """

    order: np.ndarray
    bounds: np.ndarray
    factors: np.ndarray


def capped_shares(scores: np.ndarray, budget: float, caps: np.ndarray | float = 1.0) -> np.ndarray:
    """min(caps, λ·scores), with λ such that they sum to `budget` if the caps allow."""
    scores = np.maximum(scores / max(scores.max(), 1e-300), 1e-200)
    limits = np.broadcast_to(caps, scores.shape)
    full = limits <= 0
    while not full.all():
        shares = scores * (max(budget - limits[full].sum(), 0) / scores[~full].sum())
        over = ~full & (shares >= limits)
        if not over.any():
            return np.where(full, limits, shares)
        full = full | over
    return limits.astype(np.float64)


def systematic_draw(
    scores: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Exactly `size` rows, or all, drawn about in proportion to the scores; and their chances."""
    chances = capped_shares(scores, size)
    drawn = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0))
    return drawn, chances[drawn]


def stratified_draw(
    rows: np.ndarray,
    groups: np.ndarray,
    scores: np.ndarray,
    size: int,
    per_cell: int,
    rng: np.random.Generator,
) -> Draw:
    """Draws at most `size` rows, with chances about in proportion to `scores`.

    A row whose chance reaches 1 is a cell by itself. The rest of each group is split along
    principal directions until a part is owed at most `per_cell` draws. There must be at most
    size/2 groups. A row whose group is negative is left out.
    """
    is_in = groups >= 0
    count = int(np.count_nonzero(np.bincount(groups[is_in])))
    per_group = LEAST_PER_GROUP if size >= 4 * LEAST_PER_GROUP * count else LEAST_PER_CELL
    shares = capped_shares(scores, max(size - per_group * count, 0.5), is_in.astype(np.float64))
    certain = np.flatnonzero(shares >= 1)
    order = np.flatnonzero(is_in & (shares < 1))
    order = order[np.argsort(groups[order].astype(np.uint16), kind="stable")]

    # Each group's quota is its least, and a part of the rest in proportion to its mass.
    counts = np.bincount(groups[order])
    masses = np.bincount(groups[order], shares[order])[counts > 0]
    counts = counts[counts > 0]
    least = np.minimum(counts, min(per_group, size))
    extra = capped_shares(masses, size - len(certain) - least.sum(), counts - least)
    quotas = least + np.diff(np.floor(np.cumsum(extra) + 0.5), prepend=0).astype(np.int64)

    ends = np.cumsum(counts)
    factors, cell_quotas = (shares >= 1).astype(np.float64), np.zeros(len(order), np.int64)
    draws, source = rng.random(len(order)), frozen(rows)

    def draw_groups(span: slice) -> None:
        for group in range(span.start, span.stop):
            members = slice(ends[group] - counts[group], ends[group])
            _split(source, order[members], shares, quotas[group], per_cell, cell_quotas[members])
        members = slice(ends[span.start] - counts[span.start], ends[span.stop - 1])
        _draw(order[members], cell_quotas[members], shares, draws[members], factors)

    in_threads(draw_groups, spans(len(counts), len(counts) // 32))
    bounds = np.flatnonzero(np.concatenate([cell_quotas, np.ones(len(certain) + 1)]))
    return Draw(np.concatenate([order, certain]), bounds, factors)


@kernel
def _split(
    rows: np.ndarray,
    index: np.ndarray,
    shares: np.ndarray,
    quota: int,
    per_cell: int,
    quotas: np.ndarray,
) -> None:
    """Orders `index` cell by cell, and puts each cell's quota at its start in `quotas`."""
    count = len(index)
    offsets, masses, order = _offsets(rows, index), np.empty(count), np.empty(count, np.int64)
    for place in range(count):
        masses[place], order[place] = shares[index[place]], place
    frame = np.empty((3, offsets.shape[1]), np.float32)
    parts = [(0, count, quota)]
    while parts:
        start, stop, owed = parts.pop()
        if stop - start <= owed:
            quotas[start:stop] = 1
            continue
        if owed <= per_cell:
            quotas[start] = owed
            continue
        _principal_axis(offsets, masses, order, start, stop, frame)
        middle = start  # the rows on the axis's negative side are swapped to before this place
        for place in range(start, stop):
            row = order[place]
            order[place], order[middle] = order[middle], row
            middle += _along(offsets, row, frame) < 0
        if middle in (start, stop):
            middle = (start + stop) // 2
        left_mass = right_mass = 0.0
        for place in range(start, middle):
            left_mass += masses[order[place]]
        for place in range(middle, stop):
            right_mass += masses[order[place]]
        # The draws are divided by mass. But each side gets its least, and no more than its rows.
        left = int(owed * left_mass / (left_mass + right_mass) + 0.5)
        left = max(left, min(LEAST_PER_CELL, middle - start), owed - (stop - middle))
        left = min(left, owed - min(LEAST_PER_CELL, stop - middle), middle - start)
        parts.append((start, middle, left))
        parts.append((middle, stop, owed - left))
    for place in range(count):
        order[place] = index[order[place]]
    for place in range(count):
        index[place] = order[place]


@kernel
def _offsets(rows: np.ndarray, index: np.ndarray) -> np.ndarray:
    """rows[index] as float32, about the first of them and at a scale where squares are safe."""
    origin, extent = np.empty((1, rows.shape[1])), 1e-300
    for column in range(rows.shape[1]):
        origin[0, column] = rows[index[0], column]
    for i in index[:: max(1, len(index) // DIRECTION_ROWS)]:
        for column in range(rows.shape[1]):
            extent = max(extent, abs(rows[i, column] - origin[0, column]))
    offsets = np.empty((len(index), padded(rows.shape[1])), np.float32)
    for place, i in enumerate(index):
        prefetch_ahead(rows, index, place)
        copy_offset(rows, i, origin, 1 / extent, offsets, place)
    return offsets


@inlined
def _along(rows: np.ndarray, row: int, frame: np.ndarray) -> np.float32:
    length = splat(np.float32(0))
    for column in range(0, rows.shape[1], VECTOR_SIZE):
        length += (load(rows, row, column) - load(frame, MEAN, column)) * load(frame, AXIS, column)
    return total(length)


@inlined
def _pull(rows: np.ndarray, row: int, force: float, frame: np.ndarray) -> None:
    for column in range(0, rows.shape[1], VECTOR_SIZE):
        offset = load(rows, row, column) - load(frame, MEAN, column)
        store(frame, PULL, column, load(frame, PULL, column) + offset * np.float32(force))


@inlined
def _move_pull(frame: np.ndarray, place: int, divisor: float) -> None:
    for column in range(0, frame.shape[1], VECTOR_SIZE):
        store(frame, place, column, load(frame, PULL, column) * np.float32(1 / divisor))
        store(frame, PULL, column, splat(np.float32(0)))


@inlined
def _principal_axis(
    rows: np.ndarray,
    masses: np.ndarray,
    order: np.ndarray,
    start: int,
    stop: int,
    frame: np.ndarray,
) -> None:
    """Fills the frame, by two steps of power iteration on some of rows[order[start:stop]]."""
    step, mass = max(1, (stop - start) // DIRECTION_ROWS), 0.0
    frame[:] = 0
    for place in range(start, stop, step):
        mass += masses[order[place]]
    for place in range(start, stop, step):
        _pull(rows, order[place], masses[order[place]] / mass, frame)
    _move_pull(frame, MEAN, 1.0)
    _pull(rows, order[stop - 1], 1.0, frame)
    for _ in range(2):
        _move_pull(frame, AXIS, _length_of_pull(frame))
        for place in range(start, stop, step):
            row = order[place]
            _pull(rows, row, _along(rows, row, frame) * masses[row] / mass, frame)
    _move_pull(frame, AXIS, _length_of_pull(frame))


@inlined
def _length_of_pull(frame: np.ndarray) -> float:
    squares = splat(0.0)
    for column in range(0, frame.shape[1], VECTOR_SIZE):
        pull = load(frame, PULL, column) * 1.0
        squares += pull * pull
    return np.sqrt(total(squares)) + 1e-30


@kernel
def _draw(
    index: np.ndarray,
    quotas: np.ndarray,
    shares: np.ndarray,
    draws: np.ndarray,
    factors: np.ndarray,
) -> None:
    """Draws each cell's quota systematically."""
    stop = len(index)
    for start in range(len(index) - 1, -1, -1):
        if not quotas[start]:
            continue
        members, stop = index[start:stop], start
        # The rate at which the chances, capped at 1, sum to the quota.
        rate = 0.0
        for _ in range(quotas[start]):
            owed, mass = quotas[start], 0.0
            for i in members:
                if rate * shares[i] >= 1:
                    owed -= 1
                else:
                    mass += shares[i]
            if owed <= 0 or rate == owed / mass:
                break
            rate = owed / mass
        position, owed = draws[start], quotas[start]
        for i in members:
            chance = min(1.0, rate * shares[i])
            position += chance
            if position >= 1 and owed:
                factors[i], position, owed = 1 / chance, position - 1, owed - 1
