"""Tables in memory as sources, which are converted a block at a time."""

import json
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...coresets.errors import CorestreamError
from ..columns import cells
from ..columns.checks import Faults
from ..files import File
from ..formats.frames import index_columns
from ..options import ReadOptions
from ..selection import Selection
from ..source import Batch, Source, block_rows, numbered, sample_rows
from .records import python_value

NAME = "the input"  # what messages and rejects call rows that are in no file
# The fields of a frame's column of dicts are taken from this many of its first rows.
ROWS_FOR_NAMES = 256


class MemorySource(Source):
    """Rows that can be sliced. Its size is its number of rows, so that progress counts those.

    Attributes:
        before: How many rows of the same input came before these.
    """

    ranges_count_rows = True

    def __init__(self, rows: int, options: ReadOptions) -> None:
        super().__init__(File(NAME, rows), options)
        self.rows, self.before = rows, 0

    @abstractmethod
    def batch(self, start: int, stop: int, names: Sequence[str]) -> Batch:
        """Some rows, with at least the named columns."""

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        step = block_rows(selection.width, item_size=2)  # as large as the blocks of an .npy file
        for first in range(start, stop, step):
            yield self.batch(first, min(first + step, stop), selection.names)

    def sample(self, names: Sequence[str]) -> pa.Table:
        return self.table(self.batch(0, min(sample_rows(len(names)), self.rows), names), names)

    def records_before(self, start: int) -> int:
        return self.before

    def _batch_of(self, values: Any, start: int, stop: int, **more: Any) -> Batch:
        return Batch(values, np.arange(start + 1, stop + 1), stop / self.rows, **more)


class ArrowTableSource(MemorySource):
    def __init__(self, table: pa.Table, options: ReadOptions) -> None:
        super().__init__(len(table), options)
        self.columns = cells.flat_table(table)
        self.names = distinct_names(self.columns.column_names)
        self.aside = index_columns(table.schema)

    def batch(self, start: int, stop: int, names: Sequence[str]) -> Batch:
        return self._batch_of(self.columns.select(names)[start:stop], start, stop)


class PandasSource(MemorySource):
    """A pandas DataFrame, converted piece by piece.

    Its own export to Arrow would copy all of it at once. That would also fail for a single stray
    value, even in a column that is not used.
    """

    def __init__(self, frame: Any, options: ReadOptions) -> None:
        super().__init__(len(frame), options)
        self.columns = _pandas_columns(frame)
        first = pandas_table(frame.iloc[:ROWS_FOR_NAMES])
        self.holders = {
            name: field.name
            for field in first.schema
            for name in cells.flat_names(pa.schema([field]))
        }
        self.names, self.aside = list(self.holders), index_columns(first.schema)

    def batch(self, start: int, stop: int, names: Sequence[str]) -> Batch:
        holders = dict.fromkeys(self.holders[name] for name in names)
        columns = {name: arrow_column(self.columns[name].iloc[start:stop]) for name in holders}
        flat = cells.flat_table(pa.table(columns))
        found = dict(zip(flat.column_names, flat.columns, strict=True))
        nulls = pa.nulls(stop - start)  # for a field that none of these rows has
        return self._batch_of(pa.table({n: found.get(n, nulls) for n in names}), start, stop)


class MatrixSource(MemorySource):
    """A dense or CSR matrix.

    If `options.columns` and the target give exactly one name for each column, and these are not
    just x0, x1, …, they become the columns' names. Otherwise the columns are x0, x1, …, as in a
    file, except that a target with another name is the last column.

    Args:
        faults: The rows that could not be made into numbers.
        metadata: More columns, with a row for each of the matrix's.
    """

    all_numeric = True

    def __init__(
        self,
        matrix: Any,
        options: ReadOptions,
        faults: Faults | None = None,
        metadata: MemorySource | None = None,
    ) -> None:
        super().__init__(matrix.shape[0], options)
        self.matrix, self.faults, self.metadata = matrix, faults, metadata
        if metadata and metadata.rows != self.rows:
            raise CorestreamError(
                f"metadata has {metadata.rows:,} rows, but the array has {self.rows:,}"
            )
        self.aside = dict.fromkeys(metadata.names if metadata else (), "metadata")
        self.names = distinct_names([*self._own_names(matrix.shape[1]), *self.aside])

    def _own_names(self, width: int) -> list[str]:
        options, names = self.options, numbered(width)
        target = [] if options.target in (None, *self.aside) else [str(options.target)]
        given = [name for name in options.columns or () if name not in self.aside]
        given += [name for name in target if name not in given]
        if len(given) == width and not set(given) <= set(names):
            return given
        return names if set(target) <= set(names) else [*names[:-1], *target]

    def batch(self, start: int, stop: int, names: Sequence[str]) -> Batch:
        values, faults, beside = self.matrix[start:stop], {}, None
        if self.faults:
            codes = self.faults.codes[start:stop]
            faults = {at: self.faults.kinds[codes[at]] for at in np.flatnonzero(codes).tolist()}
        if self.metadata and (added := [name for name in names if name in self.aside]):
            beside = self.metadata.batch(start, stop, added).values
        return self._batch_of(values, start, stop, faults=faults, beside=beside)


def distinct_names(names: Sequence[str]) -> Sequence[str]:
    if len(set(names)) < len(names):
        twice = next(name for at, name in enumerate(names) if name in names[:at])
        raise CorestreamError(f"{NAME} has two columns named {twice!r}")
    return names


def arrow_column(values: Any) -> pa.Array | pa.ChunkedArray:
    """Converts a list, an array or a pandas Series to Arrow.

    Values of mixed kinds become text, as in a CSV file.
    """
    if isinstance(values, np.ndarray) and values.ndim > 1:
        flat = arrow_column(values.reshape(-1))
        return pa.FixedSizeListArray.from_arrays(flat, int(np.prod(values.shape[1:])))
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        if hasattr(values, "isna"):
            values = values.astype(object).mask(values.isna(), None)
        return cells.from_python([python_value(value) for value in values])


def columns_table(columns: Mapping[Any, Any]) -> pa.Table:
    """Makes an Arrow table of a mapping from names to lists or arrays."""
    if not all(hasattr(one, "__len__") and not isinstance(one, str) for one in columns.values()):
        raise CorestreamError(
            "a dict of columns needs a list of values for each; put a row in a list"
        )
    if len(set(map(len, columns.values()))) > 1:
        raise CorestreamError(f"the columns of {NAME} are not all of one length")
    return pa.table([arrow_column(values) for values in columns.values()], list(map(str, columns)))


def pandas_table(frame: Any) -> pa.Table:
    """Converts a whole frame to Arrow, and marks its index as pandas does in a file."""
    columns = _pandas_columns(frame)
    index = list(columns)[len(frame.columns) :]
    marks = {"pandas": json.dumps({"index_columns": index})}
    return columns_table(columns).replace_schema_metadata(marks)


def _pandas_columns(frame: Any) -> dict[str, Any]:
    """Each column as a Series, and then each level of the index that has a name of its own."""
    names = distinct_names([str(name) for name in frame.columns])
    columns = {name: values for name, (_, values) in zip(names, frame.items(), strict=True)}
    for level, name in enumerate(frame.index.names):
        if name is not None and str(name) not in columns:
            columns[str(name)] = frame.index.get_level_values(level).to_series()
    return columns
