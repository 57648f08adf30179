"""What the reader of each file format provides."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from .block import Fault
from .files import File
from .limits import MIB
from .options import ReadOptions
from .selection import Selection

# At this size Python's overhead for each block is small, and several blocks still fit in memory.
BLOCK_BYTES = 8 * MIB
# Narrow rows also have a time, a weight and a key each, which the bytes above do not count.
MAX_BLOCK_ROWS = 2**18
# A smaller part of a file takes longer to open than to read.
MIN_RANGE_BYTES = 4 * MIB
# How many cells are looked at to judge what the columns hold.
SAMPLE_CELLS = 2**17
# A very wide table still needs some rows to be judged by, and a narrow one needs only so many.
MIN_SAMPLE_ROWS, MAX_SAMPLE_ROWS = 32, 8192


@dataclass(frozen=True)
class Batch:
    """Consecutive records as a file stores them.

    Attributes:
        values: An Arrow table, or a dense or CSR matrix of all the source's columns.
        positions: Each record's line or row number, counted from the start of the range.
        done: The share of the range that has been read.
        faults: Records that could not be parsed, by index. Their values are null.
        texts: A function from the indices of records to their original text, for rejects.
        owners: For a source of several files, the index of each record's file.
        beside: Columns that come from outside the file, such as partitions or `--metadata`.
    """

    values: Any
    positions: np.ndarray
    done: float = 1.0
    faults: Mapping[int, Fault] = field(default_factory=dict)
    texts: Callable[[np.ndarray], Sequence[str]] | None = None
    owners: np.ndarray | None = None
    beside: pa.Table | None = None

    def with_beside(self, added: pa.Table) -> "Batch":
        """The batch with more columns from outside the file, after any that it has."""
        if self.beside is not None:
            names = [*self.beside.column_names, *added.column_names]
            added = pa.table([*self.beside.columns, *added.columns], names)
        return replace(self, beside=added)


class Source(ABC):
    """One file whose layout has been worked out. It is small, and is pickled with its ranges.

    Attributes:
        names: The file's columns; none if it is empty.
        warnings: What the user should know of how it is read.
        aside: The columns that are used only if the user names them, each with the reason.
        index_columns: First columns without names of their own, in which row labels may be saved.
        padding: The name given to the empty last column that a delimiter at each line's end makes.
        delimiter: The character between the cells of a text table.
        all_numeric: Whether the format holds nothing but numbers.
        ahead: How many batches to read before they are asked for.
        can_go_on: Whether a file that has grown can be read on from `file.start`.
        can_explode: Whether the format supports `options.explode`.
        ranges_count_rows: Whether a range's start and stop are numbers of rows.
    """

    names: Sequence[str] = ()
    delimiter: str | None = None
    all_numeric = False
    ahead = 1
    can_go_on = False
    can_explode = False
    ranges_count_rows = False
    index_columns: Sequence[str] = ()
    padding: str | None = None

    def __init__(self, file: File, options: ReadOptions) -> None:
        self.file, self.options = file, options
        self.warnings: list[str] = []
        self.aside: dict[str, str] = {}

    @abstractmethod
    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        """Reads a range; a table needs to hold only the selected columns."""

    def sample(self, names: Sequence[str]) -> pa.Table:
        """Some rows of these columns, to judge them by."""
        for batch in self.batches(*self.ranges(1)[0][:2], Selection.of_text(names)):
            rows = sample_rows(len(names))
            beside = None if batch.beside is None else batch.beside[:rows]
            return self.table(replace(batch, values=batch.values[:rows], beside=beside), names)
        return pa.table({name: pa.nulls(0) for name in names})

    def ranges(self, count: int) -> list[tuple[int, int, int]]:
        """The start, stop and stored size of at most `count` parts that can be read apart."""
        return [(0, self.file.size, self.file.size)]

    def may_be_vector(self, name: str) -> bool:
        """Whether a column whose values cannot be read might hold vectors.

        It might, unless the file has an Arrow schema that gives it a type that is not nested.
        """
        schema = getattr(self, "schema", None)
        if not isinstance(schema, pa.Schema) or name not in schema.names:
            return True
        return pa.types.is_nested(schema.field(name).type)

    def widen_to(self, sources: Sequence["Source"]) -> None:  # noqa: B027
        """Widens the rows to those of the input's other files, in formats that leave out zeros."""

    def records_before(self, start: int) -> int:
        """The number of records, or lines of text, before the range that begins at `start`.

        It turns a position within the range into one within the file. Counting may be slow, so
        this is called only if the range has a reject.
        """
        return start

    def paths(self, start: int, stop: int) -> Sequence[str]:
        """The files of a range."""
        return (self.file.path,)

    @property
    def all_paths(self) -> Sequence[str]:
        return self.paths(0, sys.maxsize)

    def admits(self, content: bytes) -> bool:
        """Whether a small file has this one's layout, so that `joined` can read it too."""
        return False

    def joined(self, contents: Iterable[bytes], selection: Selection) -> Iterator[Batch]:
        """Reads the contents of files that `admits` accepted, many files to a batch.

        Positions count within each file, and `Batch.owners` says which file a record is from.
        """
        raise NotImplementedError

    def table(self, batch: Batch, names: Sequence[str]) -> pa.Table:
        """The named columns of a batch as an Arrow table, even if the batch holds a matrix."""
        values = batch.values
        if batch.beside is not None:
            columns = dict(zip(batch.beside.column_names, batch.beside.columns, strict=True))
            own = [name for name in names if name not in columns]
            columns.update(
                zip(own, self.table(replace(batch, beside=None), own).columns, strict=True)
            )
            return pa.table({name: columns[name] for name in names})
        if isinstance(values, pa.Table):
            return values.select(names)
        chosen = values[:, self.indices(names)]
        chosen = chosen if isinstance(chosen, np.ndarray) else chosen.toarray()
        chosen = np.ascontiguousarray(chosen.T, chosen.dtype.newbyteorder("="))
        if chosen.dtype == bool:
            chosen = chosen.view(np.uint8)
        return pa.table(list(chosen), list(names))

    def indices(self, names: Sequence[str]) -> list[int]:
        return list(map(self._index_of.__getitem__, names))

    @cached_property
    def _index_of(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.names)}


class Wrapper(Source):
    """The base of a source that adds something to another, `inner`, and is otherwise like it."""

    def __init__(self, inner: Source) -> None:
        super().__init__(inner.file, inner.options)
        self.inner, self.names, self.delimiter = inner, inner.names, inner.delimiter
        self.all_numeric, self.padding, self.ahead = inner.all_numeric, inner.padding, inner.ahead
        self.index_columns, self.aside = inner.index_columns, inner.aside
        self.warnings, self.can_explode = inner.warnings, inner.can_explode
        self.ranges_count_rows = inner.ranges_count_rows

    def ranges(self, count: int) -> list[tuple[int, int, int]]:
        return self.inner.ranges(count)

    def records_before(self, start: int) -> int:
        return self.inner.records_before(start)

    def paths(self, start: int, stop: int) -> Sequence[str]:
        return self.inner.paths(start, stop)

    def own(self, names: Sequence[str]) -> list[str]:
        """Those of the names that the inner source has.

        If it has none, its first column is given, so that its rows can still be counted.
        """
        known = set(self.inner.names)
        return [name for name in names if name in known] or [*self.inner.names[:1]]

    def own_selection(self, selection: Selection) -> Selection:
        """The part of the selection that the inner source must read.

        Its columns for weights, times and keys are read as plain kept columns.
        """
        names = set(self.own(selection.names))
        parts = tuple(part for part in selection.parts if part.name in names)
        carry = tuple(name for name in selection.carry if name in names)
        keep = names - ({part.name for part in parts} - set(selection.roles))
        return Selection(parts, carry=carry, decimals=selection.decimals, keep=tuple(sorted(keep)))


def stacked_batches(pieces: Iterable[Any]) -> Iterator[Batch]:
    """Joins the contents of small files into batches of about a block's size.

    There is one piece for each file. The pieces are all Arrow tables or all dense matrices.
    """
    for first, run in runs_of(pieces, _bytes_held):
        counts = np.array([len(piece) for piece in run])
        dense = isinstance(run[0], np.ndarray)
        values = np.concatenate(run) if dense else pa.concat_tables(run).combine_chunks()
        owners = np.repeat(np.arange(len(run)), counts)
        positions = np.arange(1, len(values) + 1) - (np.cumsum(counts) - counts)[owners]
        yield Batch(values, positions, owners=first + owners)


def _bytes_held(piece: Any) -> int:
    """The size of a matrix, or of a table's buffers.

    A table's exact `nbytes` is avoided, since it takes as long as reading a small file.
    """
    return piece.nbytes if isinstance(piece, np.ndarray) else piece.get_total_buffer_size()


def runs_of(pieces: Iterable[Any], size: Callable[[Any], int]) -> Iterator[tuple[int, list[Any]]]:
    """Groups neighbouring pieces into runs whose sizes add up to a block.

    Yields the index of each run's first piece, and the run. The last run may be smaller.
    """
    first, run, total = 0, [], 0
    for piece in pieces:
        run.append(piece)
        if (total := total + size(piece)) >= BLOCK_BYTES:
            yield first, run
            first, run, total = first + len(run), [], 0
    if run:
        yield first, run


def block_rows(width: int, item_size: int = 8) -> int:
    """How many rows make a block, if each has `width` values of `item_size` bytes."""
    return min(max(BLOCK_BYTES // max(width * item_size, 1), 1), MAX_BLOCK_ROWS)


def sample_rows(width: int) -> int:
    rows = SAMPLE_CELLS // max(width, 1)
    return min(max(rows, MIN_SAMPLE_ROWS), MAX_SAMPLE_ROWS)


def even_ranges(rows: int, size: int, count: int) -> list[tuple[int, int, int]]:
    """Cuts a file whose rows all take the same space into at most `count` ranges of rows."""
    count = max(min(count, size // MIN_RANGE_BYTES, rows), 1)
    return [
        (rows * i // count, rows * j // count, size * j // count - size * i // count)
        for i, j in pairwise(range(count + 1))
    ]


def numbered(count: int) -> list[str]:
    return [f"x{index}" for index in range(count)]
