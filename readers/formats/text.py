"""Text files, in any encoding and with any line ends, read as runs of whole UTF-8 lines."""

import codecs
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import IO

import numpy as np
import pyarrow as pa

from ...coresets.errors import CorestreamError
from ...coresets.wording import remark
from ..files import File, stream_of
from ..limits import MAX_LINE_BYTES, MIB
from ..options import ReadOptions
from ..selection import Selection
from ..source import (
    BLOCK_BYTES,
    MAX_BLOCK_ROWS,
    MIN_RANGE_BYTES,
    Batch,
    Source,
    block_rows,
    runs_of,
)

# The encoding and the dialect are judged by this much of a file's start.
HEAD_BYTES = MIB // 4
# The columns are judged by so many short reads, spread evenly over the file.
PROBES, PROBE_BYTES = 16, MIB // 32
# A compressed file cannot be probed at will, so its probes come from this much of its start.
PROBED_START = 8 * MIB
# NumPy prints four values to a line, so one quoted vector may span thousands.
MAX_LINES_IN_CELL = 4096
# After each run of lines, so many more bytes are read. If the file ends within them, they join the
# run, so that a footer is not separated from the last rows above it.
LOOK_AHEAD = 4096
# The head of a file is extended past `HEAD_BYTES` until it has so many lines or fills a block.
HEAD_LINES = 32
# A share of 1 marks the last lines of a range, so all earlier ones report at most this.
ALMOST_DONE = 0.999
NO_END = 2**62  # more bytes than any file has, for a stream whose length is not known
RECODED_CHARACTERS = 2**16  # how much text is converted to UTF-8 at a time
# UTF-16 without a byte-order mark is recognised in a file's first `UTF16_BYTES`. Latin letters and
# digits have a high byte of zero, so more than the share `LEAST_ZEROS` of the high bytes must be
# zero. To rule out binary data, there must be under `MOST_ZEROS` zero bytes for each character.
UTF16_BYTES, LEAST_ZEROS, MOST_ZEROS = 1024, 0.7, 1.1
# A file is not text if this much of its start has too many control characters: more than one in so
# many bytes, after allowing for a few strays.
CONTROL_BYTES, BYTES_PER_CONTROL, STRAY_CONTROLS = 4096, 100, 2
# The encoding that each byte-order mark stands for. UTF-32 comes first, since its little-endian
# mark begins with that of UTF-16.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


@dataclass(frozen=True)
class Lines:
    """Whole lines of UTF-8, each ending in a line feed.

    Attributes:
        first: The number of the first line, from 1 at the start of its range.
        done: The share of the range that has been read; 1 only for its last lines.
    """

    data: bytes
    first: int = 1
    done: float = 1.0

    @cached_property
    def offsets(self) -> np.ndarray:
        return np.append(0, np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n")) + 1)

    @cached_property
    def _count(self) -> int:
        # Counted without `offsets`, which take twice as long and which clean lines never need.
        return _occurrences(self.data, b"\n")

    def __len__(self) -> int:
        return self._count

    @property
    def array(self) -> pa.Array:
        buffers = pa.py_buffer(self.offsets), pa.py_buffer(self.data)
        return pa.LargeStringArray.from_buffers(len(self), *buffers)

    def texts(self, indices: np.ndarray) -> list[str]:
        return self.only(indices).replace(b"\r\n", b"\n").decode().split("\n")[:-1]

    def only(self, indices: np.ndarray) -> bytes:
        """The bytes of the lines at `indices`, which must be in rising order."""
        if len(indices) in (0, len(self)):
            return self.data if len(indices) else b""
        size = int((self.offsets[indices + 1] - self.offsets[indices]).sum())
        return self.array.take(indices).buffers()[2][:size].to_pybytes()


def detect_encoding(start: bytes, path: str, warnings: list[str]) -> str:
    """The encoding of a file that has no byte-order mark."""
    first = start[:UTF16_BYTES]
    for encoding, high in (("utf-16-le", first[1::2]), ("utf-16-be", first[::2])):
        if high.count(0) > LEAST_ZEROS * len(high) and first.count(0) < MOST_ZEROS * len(high):
            return encoding
    first = start[:CONTROL_BYTES]
    controls = len(re.findall(rb"[\0-\x08\x0e-\x19]", first))
    if controls > STRAY_CONTROLS + len(first) // BYTES_PER_CONTROL:
        raise CorestreamError(f"{path} is neither text nor a known format")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
        return "utf-8"
    except UnicodeDecodeError:
        pass
    # In Western text, bytes above ASCII are accented letters, and come one or two at a time. Longer
    # runs are words of another script, whose code page `charset_normalizer` can guess.
    encoding, words = "cp1252", re.findall(rb"(?:[\x80-\xff][\x40-\xff]?)+", start)
    if len(re.findall(rb"[\x80-\xff]", start)) > 2 * len(words):
        from charset_normalizer import from_bytes

        sample = b"\n".join(line for line in start.splitlines() if not line.isascii())
        usual = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
        best = from_bytes(sample.rpartition(b"\n")[0] or sample, cp_isolation=usual).best()
        encoding = best.encoding if best else encoding
    warnings.append(f"{path} is not UTF-8 and is read as {encoding}; --encoding sets another")
    return encoding


def lone_returns(data: bytes) -> bool:
    """Whether some carriage return is not followed by a line feed, and so ends a line by itself."""
    if b"\r" not in data:
        return False
    codes = np.frombuffer(data, np.uint8)
    return data.endswith(b"\r") or bool((codes[1:][codes[:-1] == ord("\r")] != ord("\n")).any())


class TextSource(Source):
    """The base of the text formats. Its ranges count bytes, and are cut only between lines.

    Attributes:
        recoded: Whether the file must be decoded before it can be cut into lines, as UTF-16 must,
            or a text whose lines end in carriage returns.
        splittable: Whether any line may begin a range.
        quoted: Whether a line break within double quotes belongs to a cell.
        top: The lines above the first row.
    """

    quoted = False
    top = b""

    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        self.encoding, self.recoded, self.splittable = "utf-8", False, False
        self.inspect()

    def inspect(self) -> None:
        """Works out the encoding, and whether the file can be split, from its first bytes."""
        with self.file.open() as stream:
            start = stream.read(HEAD_BYTES)
        marked = next((name for mark, name in MARKS.items() if start.startswith(mark)), None)
        self.encoding = (
            marked or self.options.encoding or detect_encoding(start, self.file.path, self.warnings)
        )
        is_like_ascii = b"a\n".decode(self.encoding, "replace") == "a\n"
        self.recoded = not is_like_ascii or lone_returns(start.rstrip(b"\r"))
        self.splittable = self.can_go_on = not (self.recoded or self.file.compression)

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Yields the text as a stream whose line feeds are single bytes, and the stored file.

        The stored file's position shows the progress. For plain text the two are the same object.
        """
        with self.file.open_stored() as stored:
            stream = self.file.unpack(stored)
            if self.recoded:
                text = io.TextIOWrapper(stream, self.encoding, "backslashreplace")
                stream = stream_of(iter(lambda: text.read(RECODED_CHARACTERS).encode(), b""))
            yield stream, stored

    def ranges(self, count: int) -> list[tuple[int, int, int]]:
        first, size = self.first_new_line(), self.file.size
        count = min(count, (size - first) // MIN_RANGE_BYTES) if self.splittable else 1
        cuts = {first}
        with self.file.open_stored() as stream:
            for index in range(1, count):
                stream.seek(first + (size - first) * index // count)
                self._rest_of_line(stream)
                cuts.add(min(stream.tell(), size))
        ends = [*sorted(cuts - {size}), size] if first < size else [size, size]
        return [(start, stop, stop - start) for start, stop in pairwise(ends)]

    def first_new_line(self) -> int:
        """Where the lines begin that were added since the file was read. 0 for a new file."""
        if not self.file.start:
            return 0
        with self.file.open_stored() as stream:
            stream.seek(self.file.start - 1)
            rest = self._rest_of_line(stream)
        if rest[1:].strip():
            remark(
                f"warning: {self.file.path} was read while its last line was half written; that "
                "line counts as it stood then, and the lines after it are read now"
            )
        return min(self.file.start - 1 + len(rest), self.file.size)

    def records_before(self, start: int) -> int:
        return sum(map(len, self.lines(0, start))) if start else 0

    def lines(
        self, start: int, stop: int, size: int = BLOCK_BYTES, most: int = MAX_BLOCK_ROWS
    ) -> Iterator[Lines]:
        """Reads a range in runs of about `size` bytes, and of not many more than `most` lines."""
        first = 1
        with self.open() as (stream, stored):
            if start:
                stream.seek(start)
            left = stop - start if stream is stored else None
            for data, last in self._runs(stream, size, left):
                data = self._utf8(data, at_start=first == 1 and not start)
                done = 1.0 if last else min((stored.tell() - start) / (stop - start), ALMOST_DONE)
                for lines in self._at_most(Lines(data, first, done), most):
                    first += len(lines)
                    yield lines

    def _runs(self, stream: IO[bytes], size: int, left: int | None) -> Iterator[tuple[bytes, bool]]:
        """Runs of whole lines that do not end in a quoted cell, and whether each is the last."""
        if left is None:
            left = NO_END
        ahead = b""
        while pieces := [piece for piece in (ahead, stream.read(min(size, left))) if piece]:
            left -= sum(map(len, pieces)) - len(ahead)
            if left and not pieces[-1].endswith(b"\n"):
                pieces.append(self._rest_of_line(stream)[:left])
                left -= len(pieces[-1])
            quotes = sum(map(_quotes, pieces)) if self.quoted else 0
            extra = 0
            for _ in range(MAX_LINES_IN_CELL):
                if quotes % 2 == 0 or not left or extra > MAX_LINE_BYTES:
                    break
                line = self._rest_of_line(stream)[:left]
                pieces.append(line)
                left -= len(line)
                quotes += line.count(b'"')
                extra += len(line)
            ahead = stream.read(min(LOOK_AHEAD, left))
            left -= len(ahead)
            if len(ahead) < LOOK_AHEAD:
                yield b"".join([*pieces, ahead]), True
                return
            yield b"".join(pieces), False

    def _rest_of_line(self, stream: IO[bytes]) -> bytes:
        line = stream.readline(MAX_LINE_BYTES + 1)
        if len(line) > MAX_LINE_BYTES:
            raise CorestreamError(
                f"{self.file.path} has a line longer than the limit of {MAX_LINE_BYTES // MIB} MiB"
            )
        return line

    def _utf8(self, data: bytes, at_start: bool = False) -> bytes:
        if not data.isascii():
            data = data.removeprefix(codecs.BOM_UTF8) if at_start else data
            data = data.decode(
                "utf-8" if self.recoded else self.encoding, "backslashreplace"
            ).encode()
        if lone_returns(data):
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return data if data.endswith(b"\n") else data + b"\n"

    def _at_most(self, lines: Lines, most: int) -> Iterator[Lines]:
        """Cuts lines into runs of about `most`.

        Many short lines under a wide header would otherwise become one huge table.
        """
        start, data = 0, lines.data
        while len(lines) - start > 2 * most:
            stop, offsets = start + most, lines.offsets
            quotes = _quotes(data[offsets[start] : offsets[stop]]) if self.quoted else 0
            while quotes % 2 and stop < start + most + MAX_LINES_IN_CELL and stop < len(lines) - 1:
                quotes += data.count(b'"', offsets[stop], offsets[stop + 1])
                stop += 1
            done = min(lines.done, ALMOST_DONE)
            yield Lines(data[offsets[start] : offsets[stop]], lines.first + start, done)
            start = stop
        if start:
            yield Lines(data[lines.offsets[start] :], lines.first + start, lines.done)
        else:
            yield lines

    def body(self, content: bytes) -> bytes | None:
        """A small file's lines below the header.

        None unless the file is plain UTF-8 and begins with the same lines as this one, its `top`.
        """
        if self.recoded or self.encoding != "utf-8" or lone_returns(content):
            return None
        if not content.isascii():
            content = content.removeprefix(codecs.BOM_UTF8)
            try:
                content.decode()
            except UnicodeDecodeError:
                return None
        if not content.startswith(self.top):
            return None
        body = content[len(self.top) :]
        return body if body.endswith(b"\n") or not body else body + b"\n"

    def parse(self, lines: Lines, selection: Selection) -> Batch:
        raise NotImplementedError

    def joined(self, contents: Iterable[bytes], selection: Selection) -> Iterator[Batch]:
        def bodies() -> Iterator[bytes]:
            for content in contents:
                if (body := self.body(content)) is None:
                    raise ValueError("it has changed since the job began")
                yield body

        starts_with_vector = selection.parts and selection.parts[0].width
        most = MAX_BLOCK_ROWS if starts_with_vector else 2 * block_rows(len(self.names))
        for first, run in runs_of(bodies(), len):
            before = np.cumsum([0, *(_occurrences(body, b"\n") for body in run)])
            if not before[-1]:  # none of these files has a line
                continue
            for lines in self._at_most(Lines(b"".join(run)), most):
                batch = self.parse(lines, selection)
                owners = np.searchsorted(before, batch.positions) - 1
                positions = batch.positions - before[owners] + self.top.count(b"\n")
                yield replace(batch, positions=positions, owners=first + owners)

    def head(self, size: int = HEAD_BYTES) -> Lines:
        """The first lines: at least a few dozen, unless they are very long."""
        data = b""
        for lines in self.lines(0, self.file.size, size):
            data += lines.data
            if lines.first + len(lines) > HEAD_LINES or len(data) > BLOCK_BYTES or lines.done == 1:
                return Lines(data, 1, lines.done)
        return Lines(data)

    def sampled_lines(self) -> Lines:
        """Short runs of lines, spread evenly over the file."""
        small = self.file.size <= PROBES * PROBE_BYTES and not self.file.compression
        head = self.head(PROBES * PROBE_BYTES if small else PROBE_BYTES)
        if head.done == 1:
            return head
        return Lines(b"".join([head.data, *self._probes(len(head.data))]), 1, head.done)

    def _probes(self, after: int) -> Iterator[bytes]:
        """A few lines from each of several places past the first `after` bytes."""
        with self.open() as (stream, stored):
            seekable = stream is stored
            if not seekable:
                stream = io.BytesIO(stream.read(PROBED_START))
            size = self.file.size if seekable else stream.seek(0, io.SEEK_END)
            step = max((size - after) // PROBES, PROBE_BYTES)
            for at in range(after, size, step):
                stream.seek(max(at, min(at + step, size) - PROBE_BYTES))
                data = stream.read(PROBE_BYTES)
                if data := data[data.find(b"\n") + 1 : data.rfind(b"\n") + 1]:
                    yield self._utf8(data)


def _quotes(data: bytes) -> int:
    return _occurrences(data, b'"')


def _occurrences(data: bytes, byte: bytes) -> int:
    """Counts a byte. This is faster than `bytes.count`, and lets other threads run."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(byte))) if byte in data else 0
