"""Moves each cell's sample to have the cell's mass, its mean, and its variance.

For z = 2 the sample then costs exactly what the cell does, under any one center. For other z the
variance is still what matters most, since a cell is small beside its distance from a center.
"""

from dataclasses import replace

import numpy as np

from ..kernels.compiled import frozen, inlined, kernel
from ..kernels.sampling import Draw
from ..kernels.simd import VECTOR_SIZE, load, store
from ..kernels.vectors import load_padded, padded, prefetch_ahead, squared_distance
from ..points import Points
from ..rows import taken
from ..threads import in_threads, spans

CELL_MEAN, SAMPLE_MEAN = range(2)  # the rows of the kernel's two means


def with_moments(
    points: Points, draw: Draw, radius: float, dtype: np.dtype, in_place: bool
) -> Points:
    """The points that were drawn, moved and reweighted to have the moments of their cells.

    Args:
        radius: A typical distance from a row to its center, which keeps squares from overflowing.
        dtype: The type of the result's rows.
        in_place: Whether the result may be written over the given rows.
    """
    is_drawn = draw.factors[draw.order] > 0
    drawn = draw.order[is_drawn]
    drawn_bounds = np.concatenate([[0], np.cumsum(is_drawn)])[draw.bounds]
    rowless = replace(
        points, rows=np.empty((len(points), 0)), weights=points.weights * draw.factors
    )
    in_place = in_place and points.rows.dtype == dtype and points.rows.flags.c_contiguous
    if in_place:
        moved, weights, places = points.rows, rowless.weights, drawn
    else:
        moved = taken(points.rows, drawn).astype(dtype, copy=False)
        weights, places = rowless.weights[drawn], np.arange(len(drawn))
    cells = frozen(points.rows), frozen(points.weights), draw.order

    def match(span: slice) -> None:
        edges = slice(span.start, span.stop + 1)
        _match(*cells, draw.bounds[edges], moved, weights, places, drawn_bounds[edges], 1 / radius)

    cell_count = len(draw.bounds) - 1
    in_threads(match, spans(cell_count, max(cell_count // 64, 32)))
    if in_place:
        _bring_to_front(moved, drawn)
    return replace(rowless[drawn], rows=moved[: len(drawn)], weights=weights[places])


def _bring_to_front(rows: np.ndarray, index: np.ndarray) -> None:
    """rows[:n] = rows[index], for n distinct indices, with room for only one more row."""
    is_needed = np.zeros(len(rows), np.bool_)
    is_needed[index] = True
    _move_along_chains(rows, index, is_needed, np.zeros(len(index), np.bool_))


@kernel
def _move_along_chains(
    rows: np.ndarray, index: np.ndarray, is_needed: np.ndarray, is_filled: np.ndarray
) -> None:
    """Fills a place from the row that its index names, then that row's place, and so on."""
    count, spare = len(index), np.empty(rows.shape[1], rows.dtype)
    # First come the chains that start at a row which nobody needs. What is left are cycles, whose
    # first row must be put aside.
    for in_cycles in (False, True):
        for start in range(count):
            if is_filled[start] or (is_needed[start] and not in_cycles):
                continue
            if in_cycles:
                for column in range(len(spare)):
                    spare[column] = rows[start, column]
            place = start
            while place < count and not is_filled[place]:
                source = spare if index[place] == start else rows[index[place]]
                target = rows[place]
                for column in range(len(spare)):
                    target[column] = source[column]
                is_filled[place], place = True, index[place]


@kernel
def _match(
    rows: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    sample: np.ndarray,
    sample_weights: np.ndarray,
    sample_order: np.ndarray,
    sample_bounds: np.ndarray,
    shrink: float,
) -> None:
    """Shifts and stretches each cell's sample in place, and scales its weights."""
    means = np.empty((2, padded(rows.shape[1])))
    for cell in range(len(bounds) - 1):
        members = order[bounds[cell] : bounds[cell + 1]]
        drawn = sample_order[sample_bounds[cell] : sample_bounds[cell + 1]]
        if len(members) == 1:
            continue
        mass, spread = _moments(rows, weights, members, shrink, means, CELL_MEAN)
        sample_mass, sample_spread = _moments(
            sample, sample_weights, drawn, shrink, means, SAMPLE_MEAN
        )
        stretch = spread / sample_spread if sample_spread > 0 else 0.0
        for i in drawn:
            sample_weights[i] *= mass / sample_mass
            for column in range(rows.shape[1]):
                offset = sample[i, column] - means[SAMPLE_MEAN, column]
                sample[i, column] = means[CELL_MEAN, column] + stretch * offset


@inlined
def _moments(
    rows: np.ndarray,
    weights: np.ndarray,
    members: np.ndarray,
    shrink: float,
    means: np.ndarray,
    slot: int,
) -> tuple[float, float]:
    """Puts the mean in means[slot]. Returns the mass, and the root mean square of the distances."""
    first, mass, variance = members[0], 0.0, 0.0
    for i in members:
        mass += weights[i]
    inverse = 1 / max(mass, 1e-308)
    means[slot] = 0
    # Offsets from one of the rows are summed, so that a constant column stays exact.
    for place, i in enumerate(members):
        prefetch_ahead(rows, members, place)
        share = weights[i] * inverse
        for column in range(0, rows.shape[1], VECTOR_SIZE):
            offset = load_padded(rows, i, column) * 1.0 - load_padded(rows, first, column)
            store(means, slot, column, load(means, slot, column) + offset * share)
    for column in range(0, rows.shape[1], VECTOR_SIZE):
        store(means, slot, column, load(means, slot, column) + load_padded(rows, first, column))
    for i in members:
        variance += weights[i] * inverse * squared_distance(rows, i, means, slot, shrink)
    return mass, np.sqrt(variance)
