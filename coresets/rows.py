"""Checks of the rows and weights that a caller hands in, dense or sparse."""

from typing import Any

import numpy as np

from .errors import CorestreamError
from .threads import in_threads, in_tiles, spans

COPIED_AT_ONCE = 2**19  # the values that one thread copies at a time, which is worth waking it for


def is_sparse(rows: Any) -> bool:
    return hasattr(rows, "tocsr")


def dense(rows: Any) -> np.ndarray:
    return rows.toarray() if is_sparse(rows) else rows


def taken(rows: Any, index: Any) -> Any:
    """rows[index]. Threads share a large copy, and its page faults."""
    is_list = isinstance(index, np.ndarray) and index.dtype.kind in "iu"
    if not is_list or is_sparse(rows) or rows.ndim != 2 or not rows.flags.c_contiguous:
        return rows[index]
    into = np.empty((len(index), rows.shape[1]), rows.dtype)

    def copy(span: slice) -> None:  # in its default mode, NumPy copies twice
        rows.take(index[span], axis=0, out=into[span], mode="wrap")

    in_threads(copy, spans(len(into), COPIED_AT_ONCE // max(rows.shape[1], 1)))
    return into


def as_matrix(rows: Any) -> Any:
    """A 2-D array or CSR matrix of real numbers, not copied if it is one already."""
    try:
        matrix = rows.tocsr() if is_sparse(rows) else np.asarray(rows)
        if matrix.dtype == object:
            matrix = matrix.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise CorestreamError(f"rows must be numbers, equally many in each: {error}") from None
    if matrix.shape == (0,):
        return matrix.reshape(0, 0)
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        raise CorestreamError(
            f"rows must be a 2-D array of real numbers, not {matrix.ndim}-D of {matrix.dtype}"
        )
    return matrix


def float_type(single: bool) -> np.dtype:
    return np.dtype(np.float32 if single else np.float64)


def as_floats(rows: Any) -> Any:
    """Float32 where that holds every value, else float64."""
    exact = float_type(np.can_cast(rows.dtype, np.float32))
    return rows.astype(exact, copy=False) if is_sparse(rows) else np.ascontiguousarray(rows, exact)


def as_weights(weights: Any, count: int) -> np.ndarray | None:
    if weights is None:
        return None
    try:
        checked = np.asarray(weights, np.float64)
    except (TypeError, ValueError):
        raise CorestreamError("weights must be numbers") from None
    if checked.shape != (count,):
        raise CorestreamError(f"{count:,} rows need as many weights, not shape {checked.shape}")
    with np.errstate(over="ignore"):
        if not (checked >= 0).all() or not np.isfinite(checked.sum()):
            raise CorestreamError("weights must be finite and not negative")
    return checked


def zero_rows(rows: Any) -> np.ndarray:
    if is_sparse(rows):
        return np.asarray((rows != 0).sum(axis=1)).ravel() == 0
    return ~rows.any(axis=1)


def row_values(rows: Any) -> int:
    """About how many values are stored for each row."""
    return max(1, rows.nnz // max(rows.shape[0], 1) if is_sparse(rows) else rows.shape[1])


def check_finite(rows: Any, places: np.ndarray | None = None) -> None:
    """Names the first bad row, by its entry in `places` if there are any."""
    values = rows.data[:, None] if is_sparse(rows) else rows
    if all(in_tiles(lambda span: np.isfinite(values[span]).all(), values)):
        return
    first = int(np.argmin(np.isfinite(values)))
    if is_sparse(rows):
        row, column = np.searchsorted(rows.indptr, first, "right") - 1, rows.indices[first]
    else:
        row, column = divmod(first, rows.shape[1])
    name = row if places is None else places[row]
    raise CorestreamError(f"row {name} holds NaN or infinity, in column {column} (counting from 0)")
