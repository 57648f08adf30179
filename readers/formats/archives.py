"""NumPy's .npz archives: a dense array, or a sparse matrix as SciPy saves it."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

import numpy as np
from scipy import sparse

from ...coresets.errors import CorestreamError
from ..columns.matching import listed
from ..files import File
from ..limits import MAX_UNPACKED_BYTES, MIB, check_columns
from ..options import ReadOptions
from ..selection import Selection
from ..source import BLOCK_BYTES, MAX_BLOCK_ROWS, Batch, Source, numbered
from .arrays import ArraySource, Header, read_values

# A sparse matrix's `format` and `shape` are a few bytes each. Larger ones are refused unread.
MAX_DESCRIPTION_BYTES = 64
NONZERO_BYTES = 12  # a float64 value and its int32 column


@contextmanager
def _open_member(file: File, name: str) -> Iterator[IO[bytes]]:
    with file.open_stored() as stream, zipfile.ZipFile(stream).open(f"{name}.npy") as member:
        yield member


def open_archive(file: File, options: ReadOptions) -> Source:
    with file.open_stored() as stream:
        members = zipfile.ZipFile(stream).infolist()
    sizes = {m.filename[:-4]: m.file_size for m in members if m.filename.endswith(".npy")}
    if {"format", "shape", "data"} <= sizes.keys():
        return SparseSource(file, options, sum(sizes.values()))
    if options.table is None:
        tables = [name for name in sizes if len(sizes) == 1 or _is_table(file, name)]
    else:
        tables = [name for name in sizes if name == options.table]
    if len(tables) != 1:
        raise CorestreamError(f"{file.path} holds {listed(list(sizes))}: choose one with --table")
    source = MemberSource(file, options, tables[0])
    if len(sizes) > 1 and options.table is None:
        source.warnings.append(f"reading the array {tables[0]!r} of {file.path}; see --table")
    return source


def _is_table(file: File, name: str) -> bool:
    with _open_member(file, name) as stream:
        try:
            return len(Header.read(stream, file.path).shape) > 1
        except CorestreamError:
            return False


class MemberSource(ArraySource):
    """One dense array of an archive."""

    def __init__(self, file: File, options: ReadOptions, member: str) -> None:
        self.member = member
        super().__init__(file, options)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with _open_member(self.file, self.member) as stream:
            yield stream

    @property
    def seekable(self) -> bool:
        return False


class SparseSource(Source):
    """A CSR matrix is read a block at a time. Other layouts must fit in memory to be converted."""

    all_numeric = True

    def __init__(self, file: File, options: ReadOptions, unpacked_size: int) -> None:
        super().__init__(file, options)
        layout = self._small("format").item()
        self.layout = layout.decode() if isinstance(layout, bytes) else layout
        self.rows, self.width = map(int, self._small("shape"))
        check_columns(self.width, file.path)
        if self.layout != "csr" and max(unpacked_size, 8 * self.rows) > MAX_UNPACKED_BYTES:
            raise CorestreamError(
                f"{file.path} is a {self.layout} matrix of over {MAX_UNPACKED_BYTES // MIB} MiB, "
                "which cannot be read by rows: save it after .tocsr()"
            )
        self.names = numbered(self.width) if self.rows else ()

    def _small(self, name: str) -> np.ndarray:
        with _open_member(self.file, name) as stream:
            header = Header.read(stream, self.file.path)
            if header.size > MAX_DESCRIPTION_BYTES:
                raise ValueError("it is not a sparse matrix")
            return read_values(stream, header.dtype, header.size // header.dtype.itemsize)

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        count = 0
        for rows in self._streamed() if self.layout == "csr" else self._converted():
            if rows.dtype.kind not in "biuf":
                raise ValueError(f"it holds {rows.dtype} values")
            positions = np.arange(count + 1, count + rows.shape[0] + 1)
            count += rows.shape[0]
            yield Batch(rows, positions, count / self.rows)

    def _streamed(self) -> Iterator[sparse.csr_array]:
        with ExitStack() as stack:
            parts = {}
            for name in ("data", "indices", "indptr"):
                stream = stack.enter_context(_open_member(self.file, name))
                parts[name] = stream, Header.read(stream, self.file.path).dtype
            pointers = read_values(*parts["indptr"], 1).astype(np.int64)
            for first in range(0, self.rows, MAX_BLOCK_ROWS):
                more = read_values(*parts["indptr"], min(MAX_BLOCK_ROWS, self.rows - first))
                pointers = np.append(pointers[-1], more.astype(np.int64))
                lengths = np.diff(pointers)
                if lengths.min() < 0 or lengths.max() > BLOCK_BYTES or (not first and pointers[0]):
                    raise ValueError("its row pointers are damaged")
                for a, b in _cuts(pointers):
                    size = int(pointers[b] - pointers[a])
                    data, indices = (read_values(*parts[n], size) for n in ("data", "indices"))
                    data = data.astype(data.dtype.newbyteorder("="))
                    own = data, indices.astype(np.int64), pointers[a : b + 1] - pointers[a]
                    rows = sparse.csr_array(own, shape=(b - a, self.width))
                    rows.check_format(full_check=True)
                    yield rows
            if any(stream.read(1) for stream, _ in parts.values()):
                raise ValueError("it has more values than rows for them")

    def _converted(self) -> Iterator[sparse.csr_array]:
        with self.file.open_stored() as stream:
            matrix = sparse.load_npz(stream)  # never unpickles
        if hasattr(matrix, "check_format"):
            matrix.check_format(full_check=True)
        matrix = sparse.csr_array(matrix)
        for a, b in _cuts(matrix.indptr):
            yield matrix[a:b]


def _cuts(pointers: np.ndarray) -> Iterator[tuple[int, int]]:
    """Cuts a CSR matrix into runs of rows that each hold about a block's worth of non-zeros."""
    start, rows = 0, len(pointers) - 1
    while start < rows:
        limit = int(pointers[start]) + BLOCK_BYTES // NONZERO_BYTES
        stop = int(np.searchsorted(pointers, limit, "right")) - 1
        stop = min(max(stop, start + 1), start + MAX_BLOCK_ROWS)
        yield start, stop
        start = stop
