"""Parquet files, split by row group."""

import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...coresets.errors import CorestreamError
from ..columns import cells
from ..files import File
from ..limits import MAX_LINE_BYTES, MIB, PastLimit, check_columns
from ..options import ReadOptions
from ..selection import Selection
from ..source import MIN_RANGE_BYTES, Batch, Source, block_rows, sample_rows, stacked_batches
from .frames import index_columns

# The columns are judged by at most so many row groups, evenly spaced from the first one on.
SAMPLED_GROUPS = 3
BLOCKS_AT_ONCE = 2  # how many blocks Arrow decodes in one call; it is faster on longer runs
# With a buffer, a file that is not mapped is read a page at a time, and not by whole row groups.
BUFFER_BYTES = MIB // 16
# A small file may unpack to many values. One with more than this is not joined with its neighbours.
MAX_JOINED_CELLS = 2**20


class ParquetSource(Source):
    """A Parquet file. Its ranges count rows, and are cut only between row groups."""

    ahead = BLOCKS_AT_ONCE
    ranges_count_rows = True

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        if file.compression:
            raise CorestreamError(f"{file.path} is Parquet inside {file.compression}: unpack it")
        with self._open() as (parquet, _):
            check_columns(parquet.metadata.num_columns, file.path)
            self.schema = parquet.schema_arrow
            self.names = cells.flat_names(self.schema)
            self.instants = _instants(parquet)
            groups = map(parquet.metadata.row_group, range(parquet.num_row_groups))
            self.bounds = np.cumsum([0, *(group.num_rows for group in groups)]).tolist()
            if parquet.metadata.num_rows not in (0, self.bounds[-1]):  # some writers leave it 0
                raise ValueError("its row counts disagree")
        if len(set(self.names)) < len(self.names):
            raise CorestreamError(f"{file.path} has two columns of the same name")
        self.aside = index_columns(self.schema)
        self.has_structs = any(map(cells.is_flattened, self.schema.types))

    @contextmanager
    def _open(self) -> Iterator[tuple[pq.ParquetFile, Callable[[], None]]]:
        with self.file.open_for_arrow() as (data, release):
            is_mapped = isinstance(data, pa.BufferReader)
            yield _parquet(data, 0 if is_mapped else BUFFER_BYTES), release

    def ranges(self, count: int) -> list[tuple[int, int, int]]:
        groups, rows, size = len(self.bounds) - 1, max(self.bounds[-1], 1), self.file.size
        count = max(min(count, groups, size // MIN_RANGE_BYTES), 1)
        cuts = [self.bounds[groups * index // count] for index in range(count + 1)]
        return [(a, b, size * b // rows - size * a // rows) for a, b in pairwise(cuts)]

    def _groups(self, start: int, stop: int) -> list[int]:
        return [i for i, (a, b) in enumerate(pairwise(self.bounds)) if start <= a < b <= stop]

    def sample(self, names: Sequence[str]) -> pa.Table:
        groups = self._groups(0, self.bounds[-1])
        with self._open() as (parquet, _):
            tables = [self._flat(pa.Table.from_batches([], self.schema), names)]
            for group in groups[:: len(groups) // SAMPLED_GROUPS + 1]:
                rows = sample_rows(_row_width(parquet, group, self._stored(names)))
                tables.append(next(self._tables(parquet, rows, [group], names)))
        return pa.concat_tables(tables)

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        groups, names, done = self._groups(start, stop), selection.names, 0
        if not groups:
            return
        with self._open() as (parquet, release):
            rows = block_rows(self._width(parquet, groups[0], selection), item_size=4)
            for run in self._tables(parquet, BLOCKS_AT_ONCE * rows, groups, names):
                release()
                for table in (run.slice(first, rows) for first in range(0, len(run), rows)):
                    positions = np.arange(done + 1, done + len(table) + 1)
                    done += len(table)
                    yield Batch(table, positions, done / (stop - start))
        if done != stop - start:
            raise ValueError(f"it promises {stop - start:,} rows, but has {done:,}")

    def admits(self, content: bytes) -> bool:
        if not content.startswith(b"PAR1") or not self.bounds[-1]:
            return False
        found = _parquet(pa.BufferReader(content))
        small = found.metadata.num_rows * found.metadata.num_columns <= MAX_JOINED_CELLS
        return small and found.schema_arrow == self.schema

    def joined(self, contents: Iterable[bytes], selection: Selection) -> Iterator[Batch]:
        stored = self._stored(selection.names)
        files = (_parquet(pa.BufferReader(content)) for content in contents)
        for batch in stacked_batches(file.read(stored, use_threads=False) for file in files):
            yield replace(batch, values=self._flat(batch.values, selection.names))

    def _width(self, parquet: pq.ParquetFile, group: int, selection: Selection) -> int:
        stored = _row_width(parquet, group, self._stored(selection.names))
        sparse = any(f"{part.name}.indices" in self.names for part in selection.parts if part.width)
        return stored if sparse else max(stored, selection.width)

    def _stored(self, names: Sequence[str]) -> list[str]:
        """The columns to ask the file for: all of each struct that holds one of these."""
        if not self.has_structs:
            return list(names)
        return [self.schema.names[index] for index in cells.holding_fields(self.schema, names)]

    def _tables(
        self, parquet: pq.ParquetFile, rows: int, groups: list[int], names: Sequence[str]
    ) -> Iterator[pa.Table]:
        for batch in parquet.iter_batches(rows, groups, self._stored(names)):
            yield self._flat(pa.Table.from_batches([batch]), names)

    def _flat(self, table: pa.Table, names: Sequence[str]) -> pa.Table:
        table = cells.flat_table(table).select(names)
        for name in self.instants.intersection(names):
            column = table[name].cast(pa.timestamp("us", "UTC"))
            table = table.set_column(table.column_names.index(name), name, column)
        return table


def _parquet(stream: Any, buffer: int = 0) -> pq.ParquetFile:
    opened = partial(
        pq.ParquetFile,
        stream,
        buffer_size=buffer,
        pre_buffer=False,
        page_checksum_verification=True,
        coerce_int96_timestamp_unit="us",  # nanoseconds reach only from 1677 to 2262
    )
    file = opened()
    if (metadata := _with_lists_of_any_size(file)) is not None:
        return opened(metadata=metadata)
    return file


def _with_lists_of_any_size(file: pq.ParquetFile) -> pq.FileMetaData | None:
    """Metadata that does not state the size of the file's lists; None if its own will do.

    Arrow cannot read a null among lists of a fixed size, but it can if it is not told that size.
    """
    schema, metadata = file.schema_arrow, file.metadata
    fixed = [field.name for field in schema if pa.types.is_fixed_size_list(field.type)]
    if not fixed or not _may_have_nulls(metadata, fixed):
        return None
    footer = io.BytesIO()
    metadata.write_metadata_file(footer)
    # The size is stated in Arrow's own schema. That is hidden by renaming its key in a copy of the
    # footer, to a name of the same length so that the footer stays valid.
    return pq.read_metadata(io.BytesIO(footer.getvalue().replace(b"ARROW:schema", b"ARROW:unused")))


def _may_have_nulls(metadata: pq.FileMetaData, names: Sequence[str]) -> bool:
    paths = (column.path for column in metadata.schema)
    own = [at for at, path in enumerate(paths) if path.startswith(tuple(f"{n}." for n in names))]
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    found = (group.column(at).statistics for group in groups for at in own)
    return any(one is None or not one.has_null_count or one.null_count for one in found)


def _instants(parquet: pq.ParquetFile) -> set[str]:
    """The INT96 columns of Spark and Hive, which are in UTC but do not say so."""
    if b"ARROW:schema" in (parquet.metadata.metadata or {}):
        return set()
    return {column.path for column in parquet.schema if column.physical_type == "INT96"}


def _row_width(parquet: pq.ParquetFile, index: int, names: Sequence[str]) -> int:
    """About how many 4-byte values a row of these columns takes in memory."""
    group, wanted, total = parquet.metadata.row_group(index), set(names), 0
    for column in map(group.column, range(group.num_columns)):
        path = column.path_in_schema
        # A column is wanted if its path a.b.c is, or a struct above it: a or a.b.
        if wanted.intersection(accumulate(path.split("."), "{}.{}".format)):
            values = column.num_values * (1 if column.physical_type == "FLOAT" else 2)
            total += max(values, column.total_uncompressed_size // 8)
    if 4 * total > MAX_LINE_BYTES * group.num_rows:
        raise PastLimit(f"its rows are longer than the limit of {MAX_LINE_BYTES // MIB} MiB")
    return total // group.num_rows
