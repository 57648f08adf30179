"""Opens input files, local or remote, plain or compressed."""

import io
import lzma
import mmap
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import pyarrow as pa

from .filesystem import is_remote, open_file
from .options import BINARY_FORMATS

SUFFIXES = {
    "csv": (".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".psv"),
    "json": (".json", ".jsonl", ".ndjson"),
    "parquet": (".parquet", ".pq"),
    "arrow": (".arrow", ".arrows", ".feather", ".ipc"),
    "avro": (".avro",),
    "npy": (".npy",),
    "npz": (".npz",),
    "svmlight": (".svm", ".svmlight", ".libsvm"),
    **{form: (f".{form}",) for form in BINARY_FORMATS},
    "xlsx": (".xlsx", ".xlsm"),
}
# The pattern of the first bytes of a file, for each kind of compression.
COMPRESSIONS = {
    "gzip": rb"\x1f\x8b\x08",
    "bz2": rb"BZh\d(1AY&SY|\x17rE8P)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # it may start with a skippable frame
    "lz4": rb"\x04\x22\x4d\x18",
    "xz": rb"\xfd7zXZ\0",
}
MAGIC_BYTES = 10  # enough for the longest of those patterns, which is bzip2's
ZSTD_WINDOW = 2**31  # as much as `zstd --long=31` needs
# The zstd decompressor has no limit on its output, so it is given only this many bytes in one call.
# They can unpack to 64 MiB at most.
ZSTD_STEP = 2**11
ZSTD_READ_BYTES = 64 * ZSTD_STEP  # how much of the stored file is read at a time
ZSTD_HELD_BYTES = 2**20  # unpacked bytes are handed on as soon as there are more than this
UNPACKED_READ_BYTES = 2**18  # how much is asked of Arrow's decompressors at a time


@dataclass(frozen=True)
class File:
    """A file and its size as stored. Bytes that are added after that size are not read.

    Attributes:
        start: How many of its bytes were read before it grew.
    """

    path: str
    size: int
    compression: str | None = None
    start: int = 0

    @classmethod
    def at(cls, path: str, size: int, start: int = 0) -> "File":
        """The file at `path`, with its compression detected from its first bytes."""
        with cls(path, size).open_stored() as stream:
            magic = stream.read(MAGIC_BYTES)
        return cls(path, size, compression_of(magic), start)

    @property
    def is_local(self) -> bool:
        return not is_remote(self.path)

    def open_stored(self) -> IO[bytes]:
        return open_file(self.path)

    @contextmanager
    def open_for_arrow(self) -> Iterator[tuple[Any, Callable[[], None]]]:
        """Opens the stored bytes for Arrow, as a memory map where that is possible.

        Yields the stream and a function that releases the mapped pages, so that reading a large
        file does not fill the process's memory. Without a map, that function does nothing.
        """
        with self.open_stored() as stored:
            if not (self.is_local and self.size and hasattr(mmap, "MADV_DONTNEED")):
                yield stored, lambda: None
                return
            mapping = mmap.mmap(stored.fileno(), 0, access=mmap.ACCESS_READ)
            yield (
                pa.BufferReader(pa.py_buffer(mapping)),
                partial(mapping.madvise, mmap.MADV_DONTNEED),
            )

    def unpack(self, stored: IO[bytes]) -> IO[bytes]:
        return unpacked(stored, self.compression) if self.compression else stored

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's content, decompressed."""
        with self.open_stored() as stored:
            yield self.unpack(stored)


def compression_of(start: bytes) -> str | None:
    return next((name for name, magic in COMPRESSIONS.items() if re.match(magic, start)), None)


def unpacked(stream: IO[bytes], compression: str) -> IO[bytes]:
    if compression == "xz":
        return lzma.open(stream)
    if compression == "zstd":
        return stream_of(filter(None, _zstd_pieces(stream)))
    packed = pa.CompressedInputStream(stream, compression)
    return stream_of(iter(lambda: packed.read(UNPACKED_READ_BYTES), b""))


def _zstd_pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Unpacks a zstd stream frame by frame.

    Arrow's reader refuses long windows, and that of `zstandard` does not notice a truncated file.
    """
    import zstandard

    decompressor, frame = zstandard.ZstdDecompressor(max_window_size=ZSTD_WINDOW), None
    while data := stream.read(ZSTD_READ_BYTES):
        pieces, size = [], 0
        for start in range(0, len(data), ZSTD_STEP):
            step = data[start : start + ZSTD_STEP]
            while step:
                frame = frame or decompressor.decompressobj()
                pieces.append(frame.decompress(step))
                size += len(pieces[-1])
                if frame.eof:  # any bytes that are left begin the next frame
                    step, frame = frame.unused_data, None
                else:
                    step = b""
            if size > ZSTD_HELD_BYTES:
                yield b"".join(pieces)
                pieces, size = [], 0
        yield b"".join(pieces)
    if frame:
        raise EOFError("it is truncated")


class _Pieces(io.RawIOBase):
    def __init__(self, pieces: Iterator[bytes]) -> None:
        self.pieces, self.rest = pieces, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self.rest = self.rest or memoryview(next(self.pieces, b""))
        count = min(len(buffer), len(self.rest))
        buffer[:count], self.rest = self.rest[:count], self.rest[count:]
        return count


def stream_of(pieces: Iterator[bytes]) -> IO[bytes]:
    """A stream that reads the given pieces, none of them empty, one after another."""
    return io.BufferedReader(_Pieces(pieces))


def format_by_name(path: str, packed_too: bool = True) -> str | None:
    """The format that a file's suffix suggests, or None.

    A shard's ending, such as `-00001-of-00004`, is ignored. So is a suffix of compression, as in
    `rows.csv.gz`, unless `packed_too` is false.
    """
    name = re.sub(r"\.(gz|bz2|zstd?|xz|lz4)$", "", path.lower()) if packed_too else path.lower()
    name = re.sub(r"-\d+-of-\d+$", "", name)
    return next((form for form, suffixes in SUFFIXES.items() if name.endswith(suffixes)), None)
