"""Takes whatever a program gives as its input apart, into pieces that the readers know.

A piece is a list of paths, an Arrow table, a pandas DataFrame, or a dense or CSR matrix. Reading a
piece has a fixed cost, and the first one settles the columns, so small ones are joined.

No library of data frames is imported. Their objects are recognised by their attributes.
"""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...coresets.errors import CorestreamError
from ...coresets.rows import is_sparse
from ..columns import cells
from ..columns.checks import Faults
from ..source import BLOCK_BYTES, runs_of
from .arrays import dense_rows
from .records import VECTORS
from .tables import NAME, columns_table, pandas_table

SMALL_BYTES = BLOCK_BYTES // 8  # a piece of this size is worth reading by itself
PYTHON_VALUE_BYTES = 32  # about the room that a number takes in a list or a dict
DATASET_BATCH_ROWS = 4096  # what a Hugging Face dataset is asked for at a time


class Matrix(NamedTuple):
    """Dense or CSR rows, with the faults of any rows that could not be made into numbers."""

    rows: Any
    faults: Faults | None = None


class _Row(NamedTuple):
    values: Any


def is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc") and hasattr(data, "columns")


def is_read_once(data: Any) -> bool:
    return isinstance(data, Iterator | pa.RecordBatchReader)


def pieces_of(data: Any) -> Iterator[Any]:
    """The pieces that have rows, in order. The next is not asked for until this one is used."""
    width = None  # the length of rows that come one by one, which the first run of them settles
    for kind, alike in groupby(_parts(data, is_whole=True), _kind):
        if kind == "path":
            yield list(alike)
        elif kind == "large":
            yield from alike
        else:
            for _, run in runs_of(map(_detached, alike), _bytes):
                if kind == "row":
                    matrix = Matrix(*dense_rows([row.values for row in run], width))
                    width = matrix.rows.shape[1]
                    yield matrix
                else:
                    yield _joined(run)


def whole_table(data: Any) -> Any:
    """All the pieces of a table as one."""
    tables = list(pieces_of(data))
    if not tables or any(isinstance(table, Matrix | list) for table in tables):
        raise CorestreamError("metadata must be a data frame or a dict of columns, with rows")
    return tables[0] if len(tables) == 1 else _joined([_detached(table) for table in tables])


def _parts(data: Any, is_whole: bool = False) -> Iterator[Any]:
    """Yields the paths, tables, frames, matrices and single rows that `data` consists of.

    `is_whole` says that `data` is the whole input, where a dict holds columns and a 1-D array is
    one column. Inside an iterable, each of those is one row.
    """
    if isinstance(data, str | os.PathLike):
        yield os.fspath(data)
    elif is_pandas(data) or isinstance(data, pa.Table):
        if len(data):
            yield data
    elif hasattr(data, "to_frame"):  # a Series
        yield from _parts(data.to_frame())
    elif isinstance(data, pa.Array | pa.ChunkedArray):
        yield from _parts(pa.table({"x": data}))
    elif hasattr(data, "with_format"):
        yield from _dataset_parts(data)
    elif hasattr(data, "collect_batches"):  # Polars' LazyFrame
        yield from _each(data.collect_batches())
    elif hasattr(data, "__arrow_c_stream__"):
        batches = pa.RecordBatchReader.from_stream(data)
        yield from _each(pa.Table.from_batches([batch]) for batch in batches)
    elif isinstance(data, Mapping):
        if is_whole:
            yield from _parts(columns_table(data))
        else:
            yield _checked_record(data)
    elif hasattr(data, "_asdict") and not is_whole:
        yield data._asdict()
    elif is_sparse(data):
        matrix = (data.reshape(1, -1) if data.ndim == 1 else data).tocsr()
        if matrix.shape[0]:
            yield Matrix(matrix)
    elif hasattr(data, "__array__"):
        yield from _array_parts(data if np.ma.isMaskedArray(data) else np.asarray(data), is_whole)
    elif not is_whole and (data is None or np.isscalar(data)):
        yield _Row([data])
    elif not is_whole and isinstance(data, list | tuple) and _holds_single_values(data):
        yield _Row(data)
    elif isinstance(data, Iterable) and not isinstance(data, bytes):
        yield from _each(data)
    else:
        raise CorestreamError(
            f"{NAME} must be a path, an array, a data frame or an iterable of these, "
            f"not {type(data).__name__}"
        )


def _each(items: Iterable[Any]) -> Iterator[Any]:
    for item in items:
        yield from _parts(item)


def _holds_single_values(items: list | tuple) -> bool:
    return bool(items) and (items[0] is None or np.isscalar(items[0]))


def _dataset_parts(dataset: Any) -> Iterator[Any]:
    """Reads a Hugging Face dataset in batches.

    Its underlying table is not used, since that ignores any filter or shuffle of the dataset.
    """
    if isinstance(dataset, Mapping):
        raise CorestreamError(f"choose one split of the dataset: {', '.join(map(str, dataset))}")
    yield from _each(dataset.with_format("arrow").iter(DATASET_BATCH_ROWS))


def _array_parts(array: np.ndarray, is_whole: bool) -> Iterator[Any]:
    if array.dtype.names:
        yield from _parts(columns_table({name: array[name] for name in array.dtype.names}))
    elif array.ndim == 0 or (array.ndim == 1 and not is_whole and array.dtype != object):
        yield _Row(array.reshape(-1))
    elif not array.size:
        return
    elif array.dtype.kind in "biuf" and not np.ma.isMaskedArray(array):
        yield Matrix(array.reshape(len(array), -1))
    elif array.ndim == 1 and array.dtype == object and isinstance(array[0], VECTORS):
        yield from _each(array)
    else:
        yield Matrix(*dense_rows(array.reshape(len(array), -1), None))


def _checked_record(record: Mapping[str, Any]) -> Mapping[str, Any]:
    """Refuses a batch of columns, which would otherwise be read as one row of long vectors."""
    lengths = [len(value) if isinstance(value, VECTORS) else None for value in record.values()]
    has_matrix = any(getattr(value, "ndim", 0) > 1 for value in record.values())
    if len(set(lengths)) == 1 and None not in lengths and (len(record) > 1 or has_matrix):
        raise CorestreamError(
            "a dict in an iterable is one row, but this one looks like a batch of columns: "
            "make each batch a data frame or a pyarrow table"
        )
    return record


def _kind(part: Any) -> Any:
    """A value that is equal for neighbouring parts if they can be joined into one piece."""
    if isinstance(part, str):
        return "path"
    if isinstance(part, _Row):
        return "row"
    if isinstance(part, Mapping):
        return "record"
    if _bytes(part) >= SMALL_BYTES or (isinstance(part, Matrix) and part.faults):
        return "large"
    if isinstance(part, Matrix):
        return "matrix", is_sparse(part.rows), part.rows.shape[1]
    names = part.column_names if isinstance(part, pa.Table) else map(str, part.columns)
    return "table", frozenset(names)


def _bytes(part: Any) -> int:
    """About how much room a part takes."""
    if isinstance(part, pa.Table):
        return part.nbytes
    if isinstance(part, Matrix):
        return (part.rows.data if is_sparse(part.rows) else part.rows).nbytes
    if isinstance(part, _Row):
        return PYTHON_VALUE_BYTES * (1 + len(part.values))
    if is_pandas(part):
        first_row = dict(enumerate(next(part.itertuples())))
        return len(part) * _bytes(first_row)
    counts = (len(value) if isinstance(value, VECTORS) else 1 for value in part.values())
    return PYTHON_VALUE_BYTES * sum(counts)


def _detached(part: Any) -> Any:
    """A copy to hold while more parts come, since a generator may fill one buffer many times."""
    if isinstance(part, Matrix):
        return Matrix(part.rows.copy())
    if isinstance(part, _Row):
        return _Row(_copied(part.values))
    if isinstance(part, Mapping):
        return {name: _copied(value) for name, value in part.items()}
    return pandas_table(part.copy()) if is_pandas(part) else part


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, list | np.ndarray) else value


def _joined(run: list[Any]) -> Any:
    first = run[0]
    if isinstance(first, Mapping):
        names = dict.fromkeys(name for record in run for name in record)
        return columns_table({name: [record.get(name) for record in run] for name in names})
    if len(run) == 1:
        return first
    if isinstance(first, pa.Table):
        try:
            return pa.concat_tables(run, promote_options="permissive")
        except pa.ArrowException:  # a column holds numbers in one table and text in another
            return cells.stacked(run)
    if is_sparse(first.rows):
        from scipy import sparse

        return Matrix(sparse.vstack([matrix.rows for matrix in run], "csr"))
    return Matrix(np.concatenate([matrix.rows for matrix in run]))
