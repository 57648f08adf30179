"""A table that lies beside arrays, with a row for each of theirs: ids, texts, times."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...coresets.errors import CorestreamError, named_errors
from ..columns import cells
from ..columns.matching import listed
from ..files import File, format_by_name
from ..filesystem import size_of
from ..folders.entry import Entry
from ..formats.detect import open_source
from ..formats.text import TextSource
from ..options import ReadOptions
from ..selection import Selection
from ..source import Batch, Source, Wrapper


class LineSource(TextSource):
    """Each line, empty or not, is a value of the column `text`."""

    names = ("text",)

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        for lines in self.lines(start, stop):
            text = pc.utf8_rtrim(lines.array, "\r\n").cast(pa.string())
            yield Batch(pa.table({"text": text}), lines.first + np.arange(len(lines)), lines.done)


def with_metadata(
    arrays: Sequence[Source], entries: Sequence[Entry], options: ReadOptions
) -> list[Source]:
    """Adds the columns of the file `options.metadata` to the arrays, row by row in order."""
    path = options.metadata or ""
    counts = [getattr(array, "rows", None) for array in arrays]
    if None in counts or not all(array.all_numeric for array in arrays):
        raise CorestreamError("--metadata is for arrays of numbers: .npy, .npz and .fvecs files")
    with named_errors(path):
        file, own = File.at(path, size_of(path)), replace(options, format=None, table=None)
        is_lines = _is_txt(path) and options.delimiter is None
        table = LineSource(file, own) if is_lines else open_source(file, own)
        rows, filled = _count(table) if table.names and file.size else (0, 0)
    starts = np.cumsum([0, *counts]).tolist()
    if not filled <= starts[-1] <= rows:
        raise CorestreamError(
            f"{path} has {rows:,} rows, but {listed([one.path for one in entries], 2)} "
            f"has {starts[-1]:,}; --metadata needs one for each"
        )
    return [WithMetadata(array, table, at) for array, at in zip(arrays, starts, strict=False)]


def _is_txt(path: str) -> bool:
    """Whether the last suffix that names a format is .txt, as in m.txt.gz but not m.txt.csv."""
    known = [suffix for suffix in PurePath(path.lower()).suffixes if format_by_name(suffix)]
    return known[-1:] == [".txt"]


def _count(source: Source) -> tuple[int, int]:
    """The number of rows, with and without the blank lines at the end of a text."""
    rows = filled = 0
    for table in _tables(source, source.names[:1]):
        used = np.ones(len(table), bool)
        if isinstance(source, LineSource):
            used = cells.matches(cells.plain(table[0]), r"\S")
        if used.any():
            filled = rows + int(np.flatnonzero(used)[-1]) + 1
        rows += len(table)
    return rows, filled


def _tables(source: Source, names: Sequence[str]) -> Iterator[pa.Table]:
    with named_errors(source.file.path):
        for batch in source.batches(*source.ranges(1)[0][:2], Selection.of_text(names)):
            yield source.table(batch, names)


class WithMetadata(Wrapper):
    """An array with the columns of a metadata table, whose row `first` goes with its first row."""

    def __init__(self, array: Source, table: Source, first: int) -> None:
        super().__init__(array)
        self.metadata, self.first = table, first
        taken = set(array.names)
        self.added = [name for name in table.names if name not in taken]
        self.names = [*array.names, *self.added] if array.names else ()
        self.aside = array.aside | dict.fromkeys(self.added, "metadata")
        if first == 0:  # the arrays share the table, so only the first passes on its warnings
            self.warnings += table.warnings

    def sample(self, names: Sequence[str]) -> pa.Table:
        return Source.sample(self, names)

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        batches = self.inner.batches(start, stop, self.own_selection(selection))
        if not (names := [name for name in selection.names if name in self.added]):
            yield from batches
            return
        tables = _tables(self.metadata, names)
        # A range of an array counts rows; a sparse matrix has one range, which starts at 0.
        held, skip = next(tables), self.first + start
        while skip >= len(held):
            held, skip = next(tables), skip - len(held)
        held = held[skip:]
        for batch in batches:
            count = len(batch.positions)
            while len(held) < count:
                held = cells.stacked([held, next(tables)])
            yield batch.with_beside(held[:count])
            held = held[count:]
