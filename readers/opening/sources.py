"""Opens the files of an input as sources, with the columns and deletions that their folders add."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...coresets.errors import named_errors
from ...coresets.wording import remark
from ..columns.matching import loose
from ..files import File
from ..folders.entry import Entry
from ..folders.partitions import partition_table
from ..formats.detect import open_source
from ..options import ReadOptions
from ..selection import Selection
from ..source import Batch, Source, Wrapper
from .bundles import MANY_FILES, SMALL_BYTES, Bundle, small_content
from .metadata import with_metadata


def open_sources(
    entries: Sequence[Entry], options: ReadOptions, bundled: bool = True
) -> list[Source]:
    """A source for each file.

    Where there are many small files, each run of alike ones shares a source.
    """
    small = [one.size <= SMALL_BYTES and one.live is None and not one.start for one in entries]
    bundled = bundled and sum(small) >= MANY_FILES and options.metadata is None
    firsts: list[Source] = []
    runs: list[list[int]] = []
    joinable = False
    for index, entry in enumerate(entries):
        with named_errors(entry.path):
            content = small_content(entry.path, entry.size) if bundled and small[index] else None
            joinable = joinable and entry.columns == entries[runs[-1][0]].columns
            if content is not None and joinable and firsts[-1].admits(content):
                runs[-1].append(index)
                continue
            first = open_source(File.at(entry.path, entry.size, entry.start), options)
            if entry.start and not first.can_go_on:
                remark(
                    f"warning: {entry.path} has grown since it was read, and its new rows are left "
                    "out: only plain text can be read on from where it ended"
                )
                joinable = False
                continue
            firsts.append(first)
            runs.append([index])
            joinable = content is not None and bool(first.names) and first.admits(content)
    for first in firsts:
        first.widen_to(firsts)
    if options.metadata is not None:
        firsts = with_metadata(firsts, entries, options)
    partitions, sources = partition_table(entries), []
    for source, run in zip(firsts, runs, strict=True):
        if len(run) > 1:
            source = Bundle(source, [entries[index] for index in run])
        entry = entries[run[0]]
        if partitions.num_columns or entry.columns:
            own_partitions = partitions.take(run) if partitions.num_columns else partitions
            source = InTable(source, own_partitions, entry)
        sources.append(source)
    return sources


class InTable(Wrapper):
    """A source whose files are part of a table or of a partitioned folder.

    It adds a column for each partition, and a column of nulls for each of the table's columns that
    the files lack. It leaves out the rows that the table has deleted.
    """

    def __init__(self, inner: Source, partitions: pa.Table, entry: Entry) -> None:
        super().__init__(inner)
        own = {loose(part) for name in inner.names for part in (name, name.partition(".")[0])}
        shared = {n: partitions[n] for n in partitions.column_names if loose(n) not in own}
        lacking = [name for name in entry.columns if loose(name) not in own and name not in shared]
        nulls = {name: pa.nulls(len(inner.all_paths)) for name in lacking}
        self.constants = pa.table(nulls | shared if inner.names else {})
        self.live = entry.live
        if entry.live is not None:  # the ranges also count the deleted rows
            self.ranges_count_rows = False
        self.names = [*inner.names, *self.constants.column_names]
        self.aside = inner.aside | dict.fromkeys(shared, "partition")

    def sample(self, names: Sequence[str]) -> pa.Table:
        table = self.inner.sample(self.own(names))
        spread = np.linspace(0, len(self.constants) - 1, len(table)).astype(np.int64)
        added = self.constants.take(spread) if self.constants.num_columns else None
        return self.table(Batch(table, spread, beside=added), names)

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        added = self.constants.select(
            [n for n in selection.names if n in self.constants.column_names]
        )
        for batch in self.inner.batches(start, stop, self.own_selection(selection)):
            if self.live is not None:
                batch = _without_deleted(batch, self.live, start)
            if added.num_columns:
                owners = (
                    np.zeros(len(batch.positions), int) if batch.owners is None else batch.owners
                )
                batch = batch.with_beside(added.take(owners))
            yield batch


def _without_deleted(batch: Batch, live: np.ndarray, start: int) -> Batch:
    """Drops the rows whose bit in `live` is 0. Rows past the end of `live` are kept."""
    rows = start + batch.positions - 1
    byte = live.take(rows // 8, mode="clip")
    bit = (byte >> (7 - rows % 8)) & 1  # a byte's first row is its highest bit
    chosen = (bit == 1) | (rows >= 8 * len(live))
    return replace(batch, values=batch.values.filter(chosen), positions=batch.positions[chosen])
