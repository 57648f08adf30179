"""From the user's units to the space in which the coreset lives: scales, then unit length."""

from typing import Any, NamedTuple

import numpy as np

from ..kernels.compiled import frozen, inlined, kernel
from ..kernels.halves import widened
from ..kernels.simd import VECTOR_SIZE, load, load_end, splat, total
from ..kernels.vectors import load_padded, store_clipped
from ..rows import float_type, is_sparse
from ..threads import in_tiles


class Space(NamedTuple):
    """`factors` is 1 × d, or 1 × 0 for no scales; its type is that of the prepared rows."""

    factors: np.ndarray
    spherical: bool


def plain_space(single: bool) -> Space:
    return Space(np.empty((1, 0), float_type(single)), False)


def prepared(rows: Any, space: Space) -> Any:
    """A row of zeros has no unit length, and becomes NaN."""
    if is_sparse(rows):
        return _prepared_sparse(rows, space)
    rows = widened(rows)
    if not (space.factors.size or space.spherical):
        return rows
    source, into = frozen(rows), np.empty(rows.shape, space.factors.dtype)
    factors = space.factors if space.factors.size else np.ones((1, rows.shape[1]), into.dtype)
    in_tiles(lambda span: _prepare(source[span], factors, space.spherical, into[span]), source)
    return into


def unit_length(rows: np.ndarray) -> np.ndarray:
    """The rows scaled to length 1. A row of zeros stays as it is."""
    return np.nan_to_num(prepared(rows, Space(np.empty((1, 0), rows.dtype), True)), copy=False)


@kernel
def _prepare(rows: np.ndarray, factors: np.ndarray, spherical: bool, into: np.ndarray) -> None:
    for i in range(len(rows)):
        for column in range(0, rows.shape[1], VECTOR_SIZE):
            values = load_padded(rows, i, column) * load_padded(factors, 0, column)
            store_clipped(into, i, column, values)
        if spherical:
            _normalise(into, i)


@inlined
def _normalise(rows: np.ndarray, row: int) -> None:
    largest = square = 0.0
    for column in range(rows.shape[1]):
        square += np.float64(rows[row, column]) ** 2
    if not 1e-280 < square < 1e280:
        square = 0.0
        for column in range(rows.shape[1]):
            largest = max(largest, abs(rows[row, column]))
        for column in range(rows.shape[1]):
            rows[row, column] /= largest
            square += rows[row, column] ** 2
    shrink = 1 / np.sqrt(square)
    for column in range(rows.shape[1]):
        rows[row, column] *= shrink


@inlined
def inverse_length(rows: np.ndarray, row: int, factors: np.ndarray) -> float:
    """One over the length of the row times the factors."""
    whole, squares = rows.shape[1] & -2 * VECTOR_SIZE, splat(rows.dtype.type(0))
    others = squares
    for column in range(0, whole, 2 * VECTOR_SIZE):  # two sums, so that neither waits
        values = load(rows, row, column) * load(factors, 0, column)
        squares += values * values
        values = load(rows, row, column + VECTOR_SIZE) * load(factors, 0, column + VECTOR_SIZE)
        others += values * values
    for column in range(whole, rows.shape[1], VECTOR_SIZE):
        values = load_end(rows, row, column) * load_end(factors, 0, column)
        squares += values * values
    square, scale = total(squares + others) * 1.0, 1.0
    if not 1e-30 < square < 1e30:
        square = largest = 0.0
        for column in range(rows.shape[1]):
            largest = max(largest, abs(np.float64(rows[row, column]) * factors[0, column]))
        scale = 1 / largest
        for column in range(rows.shape[1]):
            square += (np.float64(rows[row, column]) * factors[0, column] * scale) ** 2
    return scale / np.sqrt(square)


@inlined
def scaled_square(
    rows: np.ndarray,
    row: int,
    factors: np.ndarray,
    stretch: float,
    centers: np.ndarray,
    center: int,
    shrink: float,
) -> float:
    """The squared length of (row · factors · stretch − center) · shrink."""
    whole, squares = rows.shape[1] & -2 * VECTOR_SIZE, splat(shrink - shrink)
    others = squares
    for column in range(0, whole, 2 * VECTOR_SIZE):
        values = load(rows, row, column) * load(factors, 0, column)
        offset = (values * stretch - load(centers, center, column)) * shrink
        squares += offset * offset
        values = load(rows, row, column + VECTOR_SIZE) * load(factors, 0, column + VECTOR_SIZE)
        offset = (values * stretch - load(centers, center, column + VECTOR_SIZE)) * shrink
        others += offset * offset
    for column in range(whole, rows.shape[1], VECTOR_SIZE):
        values = load_end(rows, row, column) * load_end(factors, 0, column)
        offset = (values * stretch - load_end(centers, center, column)) * shrink
        squares += offset * offset
    return total(squares + others)


def _prepared_sparse(rows: Any, space: Space) -> Any:
    from scipy import sparse

    rows = sparse.csr_array(rows, dtype=space.factors.dtype, copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if space.factors.size:
        rows.data *= space.factors[0, rows.indices]
    if space.spherical and rows.nnz:
        counts = np.diff(rows.indptr)
        starts, counts = rows.indptr[:-1][counts > 0], counts[counts > 0]
        rows.data /= np.repeat(np.maximum.reduceat(abs(rows.data), starts), counts)
        rows.data /= np.repeat(np.sqrt(np.add.reduceat(rows.data**2, starts)), counts)
    return rows
