"""Products of rows, for use inside kernels. Rows go by index: a view costs more than a sum."""

from typing import Any

import numpy as np

from .compiled import inlined
from .simd import VECTOR_SIZE, load, load_end, prefetch, splat, store, store_end, total

CACHE_LINE = 64
LARGEST = np.finfo(np.float64).max
PREFETCH_VALUES = 1024  # rows taken in eights hide the stream from the hardware's own prefetcher
ROWS_AHEAD = 3  # a loop over scattered rows asks for the one this far ahead, to hide memory's delay


@inlined
def squared_distance(
    rows: np.ndarray, row: int, centers: np.ndarray, center: int, shrink: float
) -> float:
    """Of the difference times `shrink`; in float32 only if all three are."""
    whole = rows.shape[1] & -VECTOR_SIZE
    squares = others = splat(shrink - shrink)
    for column in range(0, whole - VECTOR_SIZE, 2 * VECTOR_SIZE):  # two sums, so that neither waits
        offset = (load(rows, row, column) - load(centers, center, column)) * shrink
        squares += offset * offset
        offset = (
            load(rows, row, column + VECTOR_SIZE) - load(centers, center, column + VECTOR_SIZE)
        ) * shrink
        others += offset * offset
    squares += others
    if whole & VECTOR_SIZE:
        offset = (
            load(rows, row, whole - VECTOR_SIZE) - load(centers, center, whole - VECTOR_SIZE)
        ) * shrink
        squares += offset * offset
    if whole < rows.shape[1]:
        offset = (load_end(rows, row, whole) - load_end(centers, center, whole)) * shrink
        squares += offset * offset
    return total(squares)


@inlined
def distance(rows: np.ndarray, row: int, centers: np.ndarray, center: int) -> float:
    """In float64, and right however large or small it is."""
    square = squared_distance(rows, row, centers, center, 1.0)
    if 1e-280 < square < np.inf:
        return np.sqrt(square)
    shrink = 2.0**-600 if square > 1 else 2.0**600
    return min(np.sqrt(squared_distance(rows, row, centers, center, shrink)) / shrink, LARGEST)


@inlined
def project(
    rows: np.ndarray,
    start: int,
    stop: int,
    matrix: np.ndarray,
    first: int,
    images: np.ndarray,
) -> None:
    """images = rows[start:stop] @ matrix, for the eight columns from `first` on.

    BLAS takes three times as long over so narrow a product. Rows go in eights, for which `images`
    needs room, to keep the multipliers busy.
    """
    last, width = stop - 1, rows.shape[1]
    for i in range(start, stop, 8):
        a = b = c = d = e = f = g = h = splat(matrix.dtype.type(0))
        for column in range(width):
            prefetch(rows, i + 8, PREFETCH_VALUES + 8 * column)  # a burst of these would stall
            axes = load(matrix, column, first)
            a += axes * rows[i, column]
            b += axes * rows[min(i + 1, last), column]
            c += axes * rows[min(i + 2, last), column]
            d += axes * rows[min(i + 3, last), column]
            e += axes * rows[min(i + 4, last), column]
            f += axes * rows[min(i + 5, last), column]
            g += axes * rows[min(i + 6, last), column]
            h += axes * rows[min(i + 7, last), column]
        for place, image in enumerate((a, b, c, d, e, f, g, h)):
            store(images, i - start + place, first, image)


@inlined
def copy_offset(
    rows: np.ndarray, row: int, origin: np.ndarray, shrink: float, into: np.ndarray, place: int
) -> float:
    """into[place] = (rows[row] − origin[0])·shrink, `padded`. Returns its squared length."""
    squares = splat(shrink - shrink)
    for column in range(0, rows.shape[1], VECTOR_SIZE):
        offset = (load_padded(rows, row, column) - load_padded(origin, 0, column)) * shrink
        store(into, place, column, offset)
        squares += offset * offset
    return total(squares)


@inlined
def prefetch_ahead(rows: np.ndarray, index: np.ndarray, place: int) -> None:
    """For a loop over `rows[index]` that has come to this place: asks for a row soon to come."""
    row = index[min(place + ROWS_AHEAD, len(index) - 1)]
    for column in range(0, rows.shape[1], CACHE_LINE // rows.itemsize):
        prefetch(rows, row, column)


@inlined
def load_padded(matrix: np.ndarray, row: int, column: int) -> Any:
    if column + VECTOR_SIZE <= matrix.shape[1]:
        return load(matrix, row, column)
    return load_end(matrix, row, column)


@inlined
def store_clipped(matrix: np.ndarray, row: int, column: int, values: Any) -> None:
    if column + VECTOR_SIZE <= matrix.shape[1]:
        store(matrix, row, column, values)
    else:
        store_end(matrix, row, column, values)


@inlined
def padded(width: int) -> int:
    return (width + VECTOR_SIZE - 1) & -VECTOR_SIZE


def aligned_zeros(shape: tuple[int, int], dtype: Any) -> np.ndarray:
    """An array that starts on a cache line, so that no wide load has to fetch two."""
    size = shape[0] * shape[1] * np.dtype(dtype).itemsize
    memory = np.zeros(size + CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)
