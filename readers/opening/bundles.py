"""Many small files that are alike, read as one: they are judged once, and fill whole blocks."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pyarrow as pa

from ...coresets.errors import named_errors
from ..columns import cells
from ..files import MAGIC_BYTES, File, compression_of, unpacked
from ..filesystem import read_file
from ..folders.entry import Entry
from ..limits import MIB
from ..selection import Selection
from ..source import MIN_RANGE_BYTES, Batch, Source, Wrapper, sample_rows

# A file is small if it takes at most the first size as stored, and the second once unpacked.
SMALL_BYTES = MIB
SMALL_UNPACKED_BYTES = 4 * SMALL_BYTES
# Small files are bundled only if there are at least this many. A bundle's sample also comes from
# this many of its files.
MANY_FILES = 16
# Each file must be opened, so a bundle is worth splitting into smaller ranges than one file is.
MIN_BUNDLE_RANGE_BYTES = MIN_RANGE_BYTES // 4
# A sample is thinned in runs of so many rows, so that it still shows a column that counts up.
SAMPLE_RUN_ROWS = 64


def small_content(path: str, size: int) -> bytes | None:
    """Reads and decompresses a small file's first `size` bytes; None if they unpack to too many."""
    data = read_file(path)[:size]
    if compression := compression_of(data[:MAGIC_BYTES]):
        data = unpacked(io.BytesIO(data), compression).read(SMALL_UNPACKED_BYTES + 1)
    return data if len(data) <= SMALL_UNPACKED_BYTES else None


class Bundle(Wrapper):
    """Small files of one layout.

    Its ranges count files, and the first file's source reads them all.
    """

    def __init__(self, first: Source, entries: Sequence[Entry]) -> None:
        super().__init__(first)
        self.ranges_count_rows = False
        self.members = [entry.path for entry in entries]
        self.ends = np.cumsum([0, *(entry.size for entry in entries)])
        name = f"{first.file.path} and the {len(entries) - 1:,} file(s) like it"
        self.file = File(name, int(self.ends[-1]))

    def paths(self, start: int, stop: int) -> Sequence[str]:
        return self.members[start:stop]

    def ranges(self, count: int) -> list[tuple[int, int, int]]:
        count = max(min(count, self.file.size // MIN_BUNDLE_RANGE_BYTES), 1)
        middles = np.searchsorted(self.ends, np.arange(1, count) * self.file.size // count)
        cuts = sorted({0, *middles.tolist(), len(self.members)})
        return [(a, b, int(self.ends[b] - self.ends[a])) for a, b in pairwise(cuts)]

    def records_before(self, start: int) -> int:
        return 0

    def sample(self, names: Sequence[str]) -> pa.Table:
        spread = np.unique(np.linspace(0, len(self.members) - 1, MANY_FILES).astype(int))
        table = cells.stacked(
            [self.table(b, names) for b in self._read(spread.tolist(), Selection.of_text(names))]
        )
        if not len(table):  # the files in between may still have rows
            batches = self._read(range(len(self.members)), Selection.of_text(names))
            table = next((self.table(b, names) for b in batches if len(b.positions)), table)
        run = np.arange(len(table)) // SAMPLE_RUN_ROWS
        step = len(table) // sample_rows(len(names)) + 1
        return table.filter(run % step == 0)

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        for batch in self._read(range(len(self.members))[start:stop], selection):
            if batch.owners is not None and len(batch.owners):
                read = self.ends[start + batch.owners[-1] + 1] - self.ends[start]
                done = float(read / (self.ends[stop] - self.ends[start]))
                yield replace(batch, owners=start + batch.owners, done=done)

    def _read(self, members: Sequence[int], selection: Selection) -> Iterator[Batch]:
        last = self.members[members[0]]

        def contents() -> Iterator[bytes]:
            nonlocal last
            for index in members:
                last, size = self.members[index], self.ends[index + 1] - self.ends[index]
                if (data := small_content(last, int(size))) is None:
                    raise ValueError("it has grown since the job began")
                yield data

        try:
            yield from self.inner.joined(contents(), selection)
        except Exception:
            with named_errors(last):
                raise
