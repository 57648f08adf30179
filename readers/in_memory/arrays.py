"""Rows that are already in memory: arrays, nested lists and sparse matrices."""

from typing import Any

import numpy as np
import pyarrow as pa

from ...coresets.errors import CorestreamError
from ..block import NOT_NUMERIC, WRONG_LENGTH, Block
from ..columns import cells
from ..columns.checks import Faults, Records, floats, row_texts, sift
from ..columns.vectors import matrix_of


def checked_block(
    rows: Any,
    weights: Any = None,
    times: Any = None,
    keys: Any = None,
    *,
    width: int | None = None,
    nonzero: bool = False,
    source: str = "",
    first_position: int = 1,
    keep: Any = None,
) -> Block:
    """Makes a Block from rows in memory, rejecting the bad ones.

    Args:
        rows: A 2-D array, nested lists or a SciPy sparse matrix; a 1-D array is one row.
        weights, times, keys: One value for each row. Times are microseconds since the epoch.
        width: If given, rows of another length are rejected.
        nonzero: Reject rows of zeros.
        source, first_position: What the rejects say of their origin.
        keep: An Arrow table, or a mapping from names to columns, of values to keep for examples.
    """
    if hasattr(rows, "tocsr"):
        rows = rows.reshape(1, -1) if rows.ndim == 1 else rows
        matrix, faults = floats(rows), Faults(rows.shape[0])
    else:
        matrix, faults = dense_rows(rows, width)
    count, shown = matrix.shape[0], matrix
    if width not in (None, matrix.shape[1]):
        faults.mark(slice(None), WRONG_LENGTH, f"{matrix.shape[1]} values, not {width}")
        matrix = np.zeros((count, width or 0), matrix.dtype)
    for name, values in (("weights", weights), ("times", times), ("keys", keys)):
        if values is not None and np.size(values) != count:
            raise CorestreamError(f"{count} rows came with {np.size(values)} {name}")
    if keep is not None and not isinstance(keep, pa.Table):
        keep = pa.table({str(name): _column(values) for name, values in keep.items()})
    if keep is not None and len(keep) != count:
        raise CorestreamError(f"{count} rows came with {len(keep)} values to keep")
    if weights is not None:
        weights, words = cells.numbers(_column(weights))
        faults.mark(words, NOT_NUMERIC, "the weight")
    records = Records(
        matrix,
        None if weights is None else weights.astype(np.float64, copy=False),
        None if times is None else np.asarray(times, np.int64).reshape(-1),
        None if keys is None else _column(keys),
        kept=keep,
    )
    return sift(
        records,
        faults,
        source=source,
        positions=np.arange(first_position, first_position + count),
        texts=lambda indices: row_texts(shown, indices),
        nonzero=nonzero,
    )


def _column(values: Any) -> pa.Array:
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf":
        return cells.from_numpy(values.reshape(-1))
    return cells.from_python(np.asarray(values, object).reshape(-1).tolist())


def dense_rows(rows: Any, width: int | None) -> tuple[np.ndarray, Faults]:
    """Converts an array or nested lists into a matrix of floats, and the faults of its rows.

    A row is faulty if it holds a word. Among rows that are not a plain array of numbers, so is one
    that is not `width` long. By default, `width` is the most common length.
    """
    if np.ma.isMaskedArray(rows):
        rows = np.ma.filled(rows.astype(np.float64), np.nan)
    try:
        array = np.asarray(rows)
    except ValueError:  # rows of several lengths
        array = np.fromiter(rows, object)
    if array.ndim > 2:
        raise CorestreamError(f"a block of rows has 2 dimensions, not {array.ndim}")
    if array.shape == (0,):
        return np.empty((0, width or 0)), Faults(0)
    if array.dtype.kind in "biuf":
        matrix = floats(np.atleast_2d(array))
        return matrix, Faults(len(matrix))
    items = np.atleast_1d(array).tolist()
    items = [item.tolist() if isinstance(item, np.ndarray) else item for item in items]
    if not any(isinstance(item, list | tuple) for item in items):
        items = [items]
    lists = [list(item) if isinstance(item, list | tuple) else [item] for item in items]
    width = width or int(np.bincount([len(row) for row in lists]).argmax())
    matrix, words, misfits = matrix_of(cells.from_python(lists), width)
    faults = Faults(len(matrix))
    faults.mark(misfits, WRONG_LENGTH, f"not {width} values")
    faults.mark(words, NOT_NUMERIC)
    return matrix, faults
