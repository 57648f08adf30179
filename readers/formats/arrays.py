"""Arrays with rows of a fixed size: NumPy's .npy, and the binary files of vector benchmarks."""

import io
import math
import mmap
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import IO

import numpy as np
import pyarrow as pa

from ...coresets.errors import CorestreamError
from ..columns import cells
from ..columns.vector_forms import unpacked_values
from ..files import File
from ..limits import MAX_LINE_BYTES, check_columns
from ..options import ReadOptions
from ..selection import Selection
from ..source import (
    MAX_BLOCK_ROWS,
    Batch,
    Source,
    block_rows,
    even_ranges,
    numbered,
    stacked_batches,
)

# An array's block is never copied, so it can be so many times as large as others. A mapped one
# takes memory only while it is summarised. It can be larger still, which makes a long stream a
# tenth faster. Values of one or two bytes are left out of that, since they grow as floats.
ARRAY_BLOCKS, MAPPED_BLOCKS = 2, 4
MAX_HEADER_BYTES = 2**16  # a real header is far shorter, so a longer one is damaged


@dataclass(frozen=True)
class Header:
    """What an .npy file says of itself, and where its values begin."""

    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    offset: int

    @classmethod
    def read(cls, stream: IO[bytes], where: str) -> "Header":
        counted = _Counted(stream)
        old = np.lib.format.read_magic(counted) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = read(counted)
        if dtype.hasobject:
            raise CorestreamError(
                f"{where} holds pickled Python objects, which are never loaded; save it as floats"
            )
        if min(shape, default=0) < 0:
            raise CorestreamError(f"{where} is damaged: its shape is {shape}")
        return cls(shape, fortran, dtype, counted.count)

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


class _Counted:
    """A stream that counts the bytes read from it, and refuses a header of unreasonable length."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.count = stream, 0

    def read(self, size: int = 2**31, /) -> bytes:
        self.count += size
        if self.count > MAX_HEADER_BYTES:
            raise ValueError("its header is too long")
        return self.stream.read(size)


def read_values(stream: IO[bytes], dtype: np.dtype, count: int) -> np.ndarray:
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise EOFError("it is truncated")
    return np.frombuffer(data, dtype)


class ArraySource(Source):
    """An .npy file. Its first axis counts the rows; further axes are flattened."""

    ranges_count_rows = True

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.header = header = self.read_header()
        is_bfloat16 = header.dtype == np.dtype("V2")  # NumPy has no name for it
        if is_bfloat16 and options.vector_type != "bfloat16":
            raise CorestreamError(
                f"{file.path} holds values of two bytes and no type; if they are bfloat16, "
                "give --vector-type bfloat16"
            )
        if not header.shape or not (
            header.dtype.names or header.dtype.kind in "biuf" or is_bfloat16
        ):
            raise CorestreamError(
                f"{file.path} holds no rows of numbers, but {header.dtype} values"
            )
        self.rows, self.width = header.shape[0], math.prod(header.shape[1:])
        check_columns(self.width, file.path)
        self.row_bytes = self.width * header.dtype.itemsize
        if header.dtype.names and (self.width != 1 or self.row_bytes > MAX_LINE_BYTES):
            raise CorestreamError(f"the records of {file.path} are too large, or not in one column")
        self.all_numeric = not header.dtype.names
        self.names = self._names() if header.size else ()
        if self.seekable and header.offset + header.size != file.size:
            raise CorestreamError(
                f"{file.path} is truncated or has several arrays: its header promises "
                f"{header.offset + header.size:,} bytes, but it has {file.size:,}"
            )

    def _names(self) -> Sequence[str]:
        if self.header.dtype.names:
            return self.header.dtype.names
        width = self.values(np.zeros((0, self.width), self.header.dtype)).shape[1]
        check_columns(width, self.file.path)
        return numbered(width)

    def read_header(self) -> Header:
        with self.open() as stream:
            return Header.read(stream, self.file.path)

    def open(self) -> AbstractContextManager[IO[bytes]]:
        return self.file.open()

    @property
    def seekable(self) -> bool:
        return not self.file.compression

    @property
    def _is_mapped(self) -> bool:
        header = self.header
        is_aligned = header.offset % header.dtype.alignment == 0
        return self.seekable and self.file.is_local and is_aligned and not header.fortran

    def ranges(self, count: int) -> list[tuple[int, int, int]]:
        return even_ranges(self.rows, self.file.size, count if self.seekable else 1)

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        item_size = self.header.dtype.itemsize
        factor = MAPPED_BLOCKS if self._is_mapped and item_size >= 4 else ARRAY_BLOCKS
        usual = block_rows(max(self.width, len(self.names)), max(item_size, 4))
        step = min(factor * usual, MAX_BLOCK_ROWS)
        with ExitStack() as stack:
            stream = stack.enter_context(self.open())
            if self.header.fortran and not self.seekable:  # a row's values lie far apart
                packed, stream = stream, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(packed, stream)
            elif not self.seekable:
                stream.read(self.header.offset)
            for first in range(start, stop, step):
                count = min(step, stop - first)
                positions = np.arange(first - start + 1, first - start + count + 1)
                values = self.values(self._rows(stream, first, count))
                yield Batch(values, positions, (first + count - start) / (stop - start))
            if not self.seekable and not self.header.fortran and stream.read(1):
                raise ValueError("it has more bytes than its header promises")

    def admits(self, content: bytes) -> bool:
        if not content.startswith(np.lib.format.MAGIC_PREFIX) or not self.rows:
            return False
        try:
            ours, found = self.header, _header_of(content)
        except (ValueError, CorestreamError):
            return False
        alike = (found.shape[1:], found.dtype, found.fortran) == (ours.shape[1:], ours.dtype, False)
        return alike and bool(found.shape) and found.offset + found.size == len(content)

    def joined(self, contents: Iterable[bytes], selection: Selection) -> Iterator[Batch]:
        arrays = (
            np.frombuffer(content, self.header.dtype, offset=_header_of(content).offset)
            for content in contents
        )
        for batch in stacked_batches(array.reshape(-1, self.width) for array in arrays):
            yield replace(batch, values=self.values(batch.values))

    def _rows(self, stream: IO[bytes], first: int, count: int) -> np.ndarray:
        header, dtype = self.header, self.header.dtype
        if header.fortran:
            columns = np.empty((self.width, count), dtype)
            for index, column in enumerate(columns):
                stream.seek(header.offset + (index * self.rows + first) * dtype.itemsize)
                column[:] = read_values(stream, dtype, count)
            return columns.reshape(*header.shape[:0:-1], count).T.reshape(count, -1)
        at = header.offset + first * self.row_bytes
        if self._is_mapped:
            # Each block has a mapping of its own, whose pages leave memory with the block.
            skip = at % mmap.ALLOCATIONGRANULARITY
            length = skip + count * self.row_bytes
            window = mmap.mmap(stream.fileno(), length, access=mmap.ACCESS_READ, offset=at - skip)
            return np.frombuffer(window, dtype, offset=skip).reshape(count, -1)
        if self.seekable:
            stream.seek(at)
        return read_values(stream, dtype, count * self.width).reshape(count, -1)

    def values(self, rows: np.ndarray) -> np.ndarray | pa.Table:
        if self.all_numeric:
            return unpacked_values(rows, self.options.vector_type)
        return pa.table({name: _field(rows[name][:, 0]) for name in self.names})


def _header_of(content: bytes) -> Header:
    return _parsed_header(content[: content.find(b"\n", 10) + 1])


@lru_cache(maxsize=256)
def _parsed_header(start: bytes) -> Header:
    return Header.read(io.BytesIO(start), "it")


def _field(values: np.ndarray) -> pa.Array:
    flat = cells.from_numpy(values.reshape(-1))
    if values.ndim == 1:
        return flat
    return pa.FixedSizeListArray.from_arrays(flat, math.prod(values.shape[1:]))


class VecsSource(ArraySource):
    """Rows of little-endian values, each after its length as an int32."""

    def __init__(self, file: File, options: ReadOptions, dtype: str) -> None:
        self.dtype = np.dtype(dtype)
        self.prefix = 4 // self.dtype.itemsize  # how many values' room the length takes
        super().__init__(file, options)

    def read_header(self) -> Header:
        with self.open() as stream:
            length = int.from_bytes(stream.read(4), "little")
        check_columns(length, self.file.path)
        rows, rest = divmod(self.file.size, 4 + length * self.dtype.itemsize)
        if self.file.compression or rest or (rows and not length):
            raise CorestreamError(f"{self.file.path} is truncated, compressed or of another format")
        return Header((rows, self.prefix + length), False, self.dtype, 0)

    def values(self, rows: np.ndarray) -> np.ndarray | pa.Table:
        lengths = np.ascontiguousarray(rows[:, : self.prefix]).view("<i4")
        if (lengths != self.width - self.prefix).any():
            raise ValueError("its vectors are not all of one length")
        return super().values(rows[:, self.prefix :])


class BinSource(ArraySource):
    """The numbers of rows and of columns as uint32, and then the rows, all little-endian."""

    def __init__(self, file: File, options: ReadOptions, dtype: str) -> None:
        self.dtype = np.dtype(dtype)
        super().__init__(file, options)

    def read_header(self) -> Header:
        with self.open() as stream:
            shape = read_values(stream, np.dtype("<u4"), 2)
        return Header(tuple(shape.tolist()), False, self.dtype, shape.nbytes)
