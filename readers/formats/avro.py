"""Avro container files.

fastavro decodes the records. The container is walked here because fastavro would unpack a block
of any size, and follow a schema to any depth.
"""

import io
import json
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from itertools import islice
from typing import IO, Any

import fastavro
import numpy as np
import pyarrow as pa
from fastavro.read import LOGICAL_READERS

from ..columns import cells
from ..files import File, unpacked
from ..limits import MAX_COLUMNS, MAX_NESTING, MAX_UNPACKED_BYTES, MIB, PastLimit
from ..options import ReadOptions
from ..selection import Selection
from ..source import MAX_BLOCK_ROWS, Batch, Source, block_rows, runs_of
from .records import carried_as_text, field_names, flat_record, records_table

MAGIC = b"Obj\x01"
_STREAM_CODECS = {"bzip2": "bz2", "xz": "xz", "zstandard": "zstd"}
_SINGLE = ("float", {"type": "array", "items": "float"})  # the types of single precision
SYNC_BYTES = 16  # the length of the marker that follows the header and each block
MAX_VARINT_BYTES = 10  # the most that a 64-bit integer takes, at seven bits to a byte
# Records are decoded into Python objects, in which a number takes about this many bytes.
PYTHON_VALUE_BYTES = 32
# Records may be far larger than their number of fields suggests, so a table also ends once this
# many bytes were unpacked for it.
TABLE_BYTES = 8 * MIB
# How many first records are searched for the names of fields, and how many make up the sample.
RECORDS_FOR_NAMES, SAMPLED_RECORDS = 256, 1024


@lru_cache(maxsize=64)
def _schemas(text: bytes) -> tuple[Any, Any]:
    """A schema as it is written, and as fastavro wants it."""
    schema = json.loads(text)
    _depth(schema, {})
    if not isinstance(schema, dict) or schema["type"] != "record":
        raise ValueError("its Avro values are not records")
    return schema, fastavro.parse_schema(with_lenient_types(schema))


def with_lenient_types(schema: Any) -> Any:
    """The schema with logical types whose readers give null for a value that Python cannot hold.

    fastavro's own would fail the record, even if that field is never used.
    """
    if isinstance(schema, list):
        return list(map(with_lenient_types, schema))
    if not isinstance(schema, dict):
        return schema
    lenient = {key: with_lenient_types(value) for key, value in schema.items()}
    if strict := LOGICAL_READERS.get(f"{schema.get('type')}-{schema.get('logicalType')}"):
        lenient["logicalType"] = f"lenient-{schema['logicalType']}"
        name = f"{schema['type']}-{lenient['logicalType']}"
        LOGICAL_READERS[name] = partial(_read_leniently, strict)
    return lenient


def _read_leniently(strict: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return strict(*arguments)
    except (ValueError, ArithmeticError):
        return None


class Container:
    """The header of an Avro container, and then its records."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.unpacked_bytes = stream, 0
        if stream.read(4) != MAGIC:
            raise ValueError("it is not an Avro container")
        meta: dict[bytes, bytes] = {}
        while count := self._long():
            if count < 0:
                self._long()
            meta |= {self._bytes(): self._bytes() for _ in range(abs(count))}
        self.sync = stream.read(SYNC_BYTES)
        self.codec = meta.get(b"avro.codec", b"null").decode()
        self.schema_text = meta[b"avro.schema"]
        self.schema, self.parsed = _schemas(self.schema_text)

    @property
    def float32(self) -> set[str]:
        """The fields that hold single-precision numbers, which Python widens."""
        return {
            field["name"]
            for field in self.schema["fields"]
            if any(field["type"] in (kind, ["null", kind], [kind, "null"]) for kind in _SINGLE)
        }

    def _long(self, first: bytes = b"") -> int:
        return fastavro.schemaless_reader(io.BytesIO(self._varint(first)), "long")  # type: ignore[return-value]

    def _varint(self, data: bytes) -> bytes:
        while not data or data[-1] & 0x80:
            if len(data) == MAX_VARINT_BYTES or not (byte := self.stream.read(1)):
                raise EOFError("it is truncated or damaged")
            data += byte
        return data

    def _bytes(self) -> bytes:
        size = self._long()
        _check_size(size)
        if size < 0 or len(data := self.stream.read(size)) < size:
            raise EOFError("it is truncated or damaged")
        return data

    def __iter__(self) -> Iterator[Mapping[str, Any]]:
        while first := self.stream.read(1):
            count, data = self._long(first), _unpack(self._bytes(), self.codec)
            if self.stream.read(SYNC_BYTES) != self.sync or not 0 <= count <= len(data):
                raise ValueError("it is truncated or damaged")
            self.unpacked_bytes += len(data)
            block = io.BytesIO(data)
            for _ in range(count):
                record: Any = fastavro.schemaless_reader(
                    block, self.parsed, handle_unicode_errors="replace"
                )
                yield flat_record(record)

    def tables(self, selection: Selection, most: int = MAX_BLOCK_ROWS) -> Iterator[pa.Table]:
        """The selected fields of the records, in tables of at most `most` rows."""
        width = max(selection.width, len(self.schema["fields"]))
        step = min(most, block_rows(width, PYTHON_VALUE_BYTES))
        records, single = iter(self), self.float32
        while True:
            chunk, limit = [], self.unpacked_bytes + TABLE_BYTES
            for record in islice(records, step):
                chunk.append(record)
                if self.unpacked_bytes > limit:
                    break
            if not chunk:
                return
            table = records_table(chunk, selection)
            columns = [_narrowed(table[n]) if n in single else table[n] for n in table.column_names]
            yield pa.table(columns, table.column_names)


def _narrowed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.cast(pa.large_list(pa.float32()) if cells.is_list(column) else pa.float32())


def _check_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise PastLimit(f"an Avro block is over the limit of {MAX_UNPACKED_BYTES // MIB} MiB")


def _unpack(data: bytes, codec: str) -> bytes:
    if codec == "deflate":
        data = zlib.decompressobj(-zlib.MAX_WBITS).decompress(data, MAX_UNPACKED_BYTES + 1)
    elif codec == "snappy":
        # The block starts with its unpacked size as a varint, and ends with four bytes of checksum.
        digits = next(at for at, byte in enumerate(data) if byte < 0x80) + 1
        size = sum((byte & 0x7F) << 7 * at for at, byte in enumerate(data[: min(digits, 6)]))
        _check_size(size)
        data, checksum = pa.decompress(data[:-4], size, "snappy", asbytes=True), data[-4:]
        if zlib.crc32(data) != int.from_bytes(checksum, "big"):
            raise ValueError("a checksum is wrong")
    elif codec in _STREAM_CODECS:
        data = unpacked(io.BytesIO(data), _STREAM_CODECS[codec]).read(MAX_UNPACKED_BYTES + 1)
    elif codec != "null":
        raise ValueError(f"its Avro codec {codec!r} is not known")
    _check_size(len(data))
    return data


def _depth(schema: Any, named: dict[str, int], above: int = 0) -> int:
    """Checks that a schema is safe to decode, and returns how deep its values nest.

    The depth is 0 for values that take no bytes. An array of those is refused, since a tiny file
    could claim to hold any number of them. So is a schema that nests too deeply or holds itself.

    Args:
        named: The depth of each named type seen so far. New ones are added to it.
        above: How many levels enclose this schema.
    """
    if isinstance(schema, str):
        primitive_depth = 0 if schema == "null" else 1
        depth = named.get(schema.rpartition(".")[2], primitive_depth)
    elif above > MAX_NESTING:
        depth = above
    elif isinstance(schema, list):
        depth = max([1, *(_depth(branch, named, above + 1) for branch in schema)])
    elif (kind := schema["type"]) in ("record", "error"):
        name = schema["name"].rpartition(".")[2]
        named[name] = MAX_NESTING + 1  # for a record that holds itself
        depths = [_depth(field["type"], named, above + 1) for field in schema["fields"]]
        if len(depths) > MAX_COLUMNS or not any(depths):
            raise PastLimit(f"an Avro record has no values, or over {MAX_COLUMNS:,} fields")
        depth = named[name] = 1 + max(depths)
    elif kind in ("array", "map"):
        depth = _depth(schema["items" if kind == "array" else "values"], named, above + 1) + 1
        if depth == 1:
            raise ValueError("its Avro schema has an array of nothing")
    elif kind == "fixed":
        depth = named[schema["name"].rpartition(".")[2]] = 1 if schema["size"] > 0 else 0
    else:
        depth = _depth(kind, named, above + 1)
    if depth > MAX_NESTING:
        raise PastLimit(f"its Avro schema nests deeper than the limit of {MAX_NESTING} levels")
    return depth


class AvroSource(Source):
    def __init__(self, file: File, options: ReadOptions) -> None:
        super().__init__(file, options)
        with file.open() as stream:
            container = Container(stream)
            self.names = field_names(islice(container, RECORDS_FOR_NAMES))
            self.schema = container.schema_text

    def sample(self, names: Sequence[str]) -> pa.Table:
        with self.file.open() as stream:
            return next(Container(stream).tables(Selection.of_text(names), SAMPLED_RECORDS))

    def admits(self, content: bytes) -> bool:
        try:
            return Container(io.BytesIO(content)).schema_text == self.schema
        except (ValueError, EOFError, KeyError):
            return False

    def joined(self, contents: Iterable[bytes], selection: Selection) -> Iterator[Batch]:
        def tables() -> Iterator[tuple[int, int, pa.Table]]:
            for owner, content in enumerate(contents):
                count = 0
                for table in Container(io.BytesIO(content)).tables(selection):
                    yield owner, count, carried_as_text(table, selection)
                    count += len(table)

        for _, run in runs_of(tables(), lambda piece: piece[2].nbytes):
            owners, befores, parts = zip(*run, strict=True)
            counts = np.array([len(part) for part in parts])
            shifts = np.repeat(np.cumsum(counts) - counts - befores, counts)
            positions = np.arange(1, counts.sum() + 1) - shifts
            yield Batch(cells.stacked(parts), positions, owners=np.repeat(owners, counts))

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        with self.file.open_stored() as stored:
            count = 0
            for table in Container(self.file.unpack(stored)).tables(selection):
                positions = np.arange(count + 1, count + len(table) + 1)
                count += len(table)
                yield Batch(carried_as_text(table, selection), positions, stored.tell() / stop)
