"""Arrow's IPC files and streams, and Feather. Hugging Face saves its datasets as such streams."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa

from ...coresets.errors import CorestreamError
from ..columns import cells
from ..files import File
from ..limits import MAX_UNPACKED_BYTES, MIB, PastLimit, check_columns
from ..options import ReadOptions
from ..selection import Selection
from ..source import (
    BLOCK_BYTES,
    MAX_BLOCK_ROWS,
    MIN_RANGE_BYTES,
    Batch,
    Source,
    runs_of,
    stacked_batches,
)
from .frames import index_columns

FILE_MAGIC, FEATHER_1_MAGIC = b"ARROW1", b"FEA1"
# Bytes that claim a longer schema than this are not taken for an Arrow stream.
MAX_SCHEMA_BYTES = 64 * MIB


def is_arrow_stream(start: bytes) -> bool:
    """Whether a file's first bytes look like an Arrow stream.

    A stream has no magic number. It begins with four bytes 0xFF and the length of its schema.
    """
    schema_bytes = int.from_bytes(start[4:8], "little")
    return start.startswith(b"\xff" * 4) and 0 < schema_bytes < MAX_SCHEMA_BYTES


class ArrowSource(Source):
    """An Arrow file or stream, whose ranges count record batches.

    A stream does not say how many batches it has, so it is one range.
    """

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        with file.open() as stream:
            start = stream.read(6)
        self.is_file, self.is_old = start == FILE_MAGIC, start.startswith(FEATHER_1_MAGIC)
        if file.compression and (self.is_file or self.is_old):
            raise CorestreamError(
                f"{file.path} is an Arrow file inside {file.compression}: unpack it"
            )
        if self.is_old and file.size > MAX_UNPACKED_BYTES and not file.is_local:
            raise PastLimit("it is a large file of Feather's version 1: save it as version 2")
        with self._open() as (data, _, _):
            reader = self._reader(data)
            self.schema = reader.schema
            self.count = reader.num_record_batches if self.is_file else 1
        self.names = cells.flat_names(self.schema)
        check_columns(len(self.names), file.path)
        if len(set(self.names)) < len(self.names):
            raise CorestreamError(f"{file.path} has two columns of the same name")
        self.aside = index_columns(self.schema)

    @contextmanager
    def _open(self) -> Iterator[tuple[Any, Any, Callable[[], None]]]:
        """Opens the file, and yields three things.

        They are the stream for Arrow to read, the stored stream whose position shows the progress,
        and a function that releases mapped pages.
        """
        if self.file.compression:
            with self.file.open_stored() as stored:
                yield self.file.unpack(stored), stored, lambda: None
        else:
            # One batch may be the whole table, so the file is mapped and not read into memory.
            with self.file.open_for_arrow() as (data, release):
                yield data, data, release

    def _reader(self, data: Any, names: Sequence[str] | None = None) -> Any:
        if self.is_old:
            from pyarrow import feather

            return feather.read_table(data).to_reader()
        fields = None if names is None else cells.holding_fields(self.schema, names)
        opener = pa.ipc.open_file if self.is_file else pa.ipc.open_stream
        small = isinstance(data, bytes)  # threads would take longer to wake than it takes to read
        options = pa.ipc.IpcReadOptions(included_fields=fields, use_threads=not small)
        return opener(data, options=options)

    def ranges(self, count: int) -> list[tuple[int, int, int]]:
        size, total = self.file.size, max(self.count, 1)
        count = max(min(count, total, size // MIN_RANGE_BYTES), 1)
        cuts = [total * index // count for index in range(count + 1)]
        return [(a, b, size * b // total - size * a // total) for a, b in pairwise(cuts)]

    def records_before(self, start: int) -> int:
        with self._open() as (data, _, _):
            reader = self._reader(data, self.names[:1])
            return sum(len(reader.get_batch(index)) for index in range(start))

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        names, count, share = selection.names, 0, 0.0
        with self._open() as (data, stored, release):
            reader = self._reader(data, names)
            if self.is_file:
                reader = map(reader.get_batch, range(start, min(stop, self.count)))
            for first, run in runs_of(reader, lambda batch: batch.nbytes):
                table = _checked(pa.Table.from_batches(run), names)
                before = share
                if self.is_file:
                    share = (first + len(run)) / (stop - start)
                else:
                    share = stored.tell() / self.file.size
                by_bytes = round(table.nbytes / BLOCK_BYTES)
                by_rows = math.ceil(len(table) / MAX_BLOCK_ROWS)
                step = max(math.ceil(len(table) / max(by_bytes, by_rows, 1)), 1)
                for at in range(0, len(table), step):
                    part = table.slice(at, step)
                    positions = np.arange(count + 1, count + len(part) + 1)
                    count += len(part)
                    yield Batch(
                        part, positions, before + (share - before) * (at + len(part)) / len(table)
                    )
                    release()

    def admits(self, content: bytes) -> bool:
        with suppress(pa.ArrowException, OSError):
            return not self.is_old and self._reader(content).schema == self.schema
        return False

    def joined(self, contents: Iterable[bytes], selection: Selection) -> Iterator[Batch]:
        names = selection.names
        return stacked_batches(_checked(self._reader(one).read_all(), names) for one in contents)


def _checked(table: pa.Table, names: Sequence[str]) -> pa.Table:
    table.validate(full=True)  # Arrow would follow a damaged offset anywhere
    return cells.flat_table(table).select(names)
