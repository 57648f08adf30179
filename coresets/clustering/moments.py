"""Moves each cell's sample to have the cell's mass, its mean, and its z-th moment about that.

For z = 2 the sample then costs exactly what the cell does, under any one center.
"""

from dataclasses import replace

import numpy as np

from ..kernels.compiled import frozen, inlined, kernel
from ..kernels.sampling import Draw
from ..kernels.simd import VECTOR_SIZE, store
from ..kernels.vectors import load_padded, padded, squared_distance
from ..points import Points
from ..threads import in_threads, spans

CELL_MEAN, SAMPLE_MEAN = range(2)


def with_moments(points: Points, draw: Draw, z: float, radius: float, dtype: np.dtype) -> Points:
    """`radius` is a typical distance from a row to its center."""
    is_drawn = draw.factors[draw.order] > 0
    drawn = draw.order[is_drawn]
    drawn_bounds = np.concatenate([[0], np.cumsum(is_drawn)])[draw.bounds]
    sample = replace(points, weights=points.weights * draw.factors)[drawn]
    sample = replace(sample, rows=sample.rows.astype(dtype, copy=False))
    cells = frozen(points.rows), frozen(points.weights), draw.order

    def match(span: slice) -> None:
        edges = slice(span.start, span.stop + 1)
        _match(
            *cells,
            draw.bounds[edges],
            sample.rows,
            sample.weights,
            drawn_bounds[edges],
            z,
            1 / radius,
        )

    in_threads(match, spans(len(draw.bounds) - 1, 256))
    return sample


@kernel
def _match(
    rows: np.ndarray,
    weights: np.ndarray,
    order: np.ndarray,
    bounds: np.ndarray,
    sample: np.ndarray,
    sample_weights: np.ndarray,
    sample_bounds: np.ndarray,
    z: float,
    shrink: float,
) -> None:
    means = np.empty((2, padded(rows.shape[1])))
    places = np.arange(sample_bounds[0], sample_bounds[-1])
    for cell in range(len(bounds) - 1):
        members = order[bounds[cell] : bounds[cell + 1]]
        drawn = places[sample_bounds[cell] - places[0] : sample_bounds[cell + 1] - places[0]]
        if len(members) == 1:
            continue
        mass, spread = _moments(rows, weights, members, z, shrink, means, CELL_MEAN)
        sample_mass, sample_spread = _moments(
            sample, sample_weights, drawn, z, shrink, means, SAMPLE_MEAN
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
    z: float,
    shrink: float,
    means: np.ndarray,
    slot: int,
) -> tuple[float, float]:
    """Puts the mean in means[slot]. Returns the mass, and the z-th power mean of the distances."""
    first, mass, moment, farthest = members[0], 0.0, 0.0, 1e-300
    for i in members:
        mass += weights[i]
    inverse = 1 / max(mass, 1e-308)
    # Offsets from one of the rows are summed, so that a constant column stays exact.
    for column in range(0, rows.shape[1], VECTOR_SIZE):
        origin = load_padded(rows, first, column) * 1.0
        shift = origin - origin
        for i in members:
            shift += (load_padded(rows, i, column) - origin) * (weights[i] * inverse)
        store(means, slot, column, origin + shift)
    # The powers are summed relative to the largest so far, so that no z overflows.
    for i in members:
        distance = np.sqrt(squared_distance(rows, i, means, slot, shrink))
        if distance > farthest:
            moment, farthest = moment * (farthest / distance) ** z, distance
        ratio = distance / farthest
        moment += weights[i] / mass * (ratio * ratio if z == 2 else ratio**z)
    return mass, moment ** (1 / z) * farthest
