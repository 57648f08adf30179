"""Float16 rows, which NumPy converts ten times as slowly as the processor can."""

from typing import Any

import numpy as np

from ..rows import as_floats
from .compiled import frozen, inlined, kernel
from .simd import VECTOR_SIZE, load, load_end, store, store_end


def widened(rows: Any) -> Any:
    """Float32 where that holds every value, else float64."""
    if rows.dtype != np.float16:
        return as_floats(rows)
    into = np.empty(rows.shape, np.float32)
    _widen(as_bits(rows), into)
    return into


def as_bits(rows: np.ndarray) -> np.ndarray:
    """Float16 rows as uint16, which is how kernels take them, since numba has no float16."""
    return frozen(rows).view(np.uint16)


@inlined
def widen_row(bits: np.ndarray, row: int, into: np.ndarray, place: int) -> None:
    whole = bits.shape[1] & -VECTOR_SIZE
    for column in range(0, whole, VECTOR_SIZE):
        store(into, place, column, load(bits, row, column))
    if whole < bits.shape[1]:
        store_end(into, place, whole, load_end(bits, row, whole))


@kernel
def _widen(bits: np.ndarray, into: np.ndarray) -> None:
    for row in range(len(bits)):
        widen_row(bits, row, into, row)
