"""The refined sampler (Alg. 5): sensitivity sampling, with each cell's moments kept exact."""

import numpy as np

from ..kernels.duplicates import pool_equal
from ..kernels.sampling import stratified_draw
from ..points import Points
from ..rows import is_sparse
from .moments import with_moments
from .nearest import has_no_gaps
from .reweighting import is_categorical, reweighted
from .sensitivity import LEAST_CENTERS, sensitivities
from .sparse_rows import sketch

# The points that are drawn from one cell. Two carry its mean and spread, and the rest its shape.
PER_CELL = 7
# Only rows of at least so many columns are tested for having no gaps.
WIDE_COLUMNS = 128
# Sparse rows are split into cells by a dense sketch of so many columns.
SKETCH_COLUMNS = 64
# Cells are for the local shape of a cluster. Without gaps it has none, and splitting is the dearest
# part of a reduce.
PER_CELL_WITHOUT_GAPS = 100
# So many radii from the origin, float32 still tells apart a thousandth of a radius.
FLOAT32_REMOTENESS = 1e4


def rough_count(k: int, size: int) -> int:
    """How many clusters the sampler works with."""
    return max(1, min(k, size // 2), min(LEAST_CENTERS, size // 16))


def reduce(
    points: Points,
    k: int,
    z: float,
    size: int,
    exact: bool,
    rng: np.random.Generator,
    in_place: bool = False,
) -> Points:
    """At most `size` points. They are some of the given rows only if `exact`, or sparse.

    With `in_place`, the result may be written over the first of the given rows.
    """
    points = pool_equal(points)
    if np.count_nonzero(points.weights) <= size:
        return points.reweighted(1)
    rough = sensitivities(points, rough_count(k, size), z, rng)
    scores, groups = points.weights * rough.scores(), np.where(points.weights, rough.labels, -1)
    places = sketch(points.rows, SKETCH_COLUMNS, rng) if is_sparse(points.rows) else points.rows
    is_wide = not is_sparse(points.rows) and points.width >= WIDE_COLUMNS
    is_shapeless = is_wide and has_no_gaps(points.rows, rough.centers)
    per_cell = PER_CELL_WITHOUT_GAPS if is_shapeless else PER_CELL
    draw = stratified_draw(places, groups, scores, size, per_cell, rng)
    if exact or is_sparse(points.rows) or is_categorical(points, rough):
        return reweighted(points, draw.factors, rough)
    # Float32 rows stay so unless they are so far from the origin that a move would be lost.
    remoteness = np.average(np.abs(rough.centers).max(axis=1), weights=rough.masses) / rough.radius
    dtype = points.rows.dtype if remoteness < FLOAT32_REMOTENESS else np.dtype(np.float64)
    return with_moments(points, draw, rough.radius, dtype, in_place)
