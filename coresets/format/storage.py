"""The summary file: one Avro record and its checksum. docs/format.md describes it."""

import hashlib
import io
import json
import math
from collections.abc import Iterable
from importlib.resources import files
from itertools import takewhile
from typing import Any, BinaryIO, TypeVar

import fastavro
import numpy as np

from ..clustering.problem import Clustering
from ..embedding.problem import Embedding
from ..errors import CorestreamError
from ..kept import check_strings
from ..kernels.packing import pack, unpack
from ..parameters import checked_seed
from ..rows import is_sparse
from ..sample import Tally
from .contents import Contents, Pane, Window
from .encoding import Encoded

Stored = TypeVar("Stored", bound=Contents)

FORMAT_VERSION = 2
VERSION_KEY = "corestream.format_version"
MODEL_VERSION_KEY = "corestream.model_version"
CHECKSUM_KEY = "corestream.sha256"
AVRO_MAGIC = b"Obj\x01"  # the first bytes of every Avro container file
SYNC_BYTES = 16  # the length of the marker that Avro puts after its header and after each block
ID_DIGITS = 32
# A file ends with the summary's id and Avro's marker.
ID_BYTES = ID_DIGITS + SYNC_BYTES
# So much of a file is read first, to check its version. It is ample for Avro's header, and a large
# file of another kind is refused without being read whole.
HEADER_BYTES = 2**16
# A model's version key lies within so many bytes of the start of its file.
MODEL_KEY_BYTES = 256
# A longer version is taken for nonsense, and not for that of a newer release.
MOST_VERSION_DIGITS = 9
# A window's bounds, in microseconds, must lie within this of the epoch. The limit is generous,
# since the window that holds the year 9999 may end well after that year.
MAX_TIME = 2**62
PROBLEMS: dict[str, Any] = {"corestream.Clustering": Clustering, "corestream.Embedding": Embedding}

SCHEMAS = {
    version: json.loads(files(__package__).joinpath(name).read_text())
    for version, name in {1: "summary-1.avsc", FORMAT_VERSION: "summary.avsc"}.items()
}
SCHEMA = SCHEMAS[FORMAT_VERSION]
# A record is written in pieces, so that no second copy of it is made in memory: first its head,
# which is all but the last two fields, then each of its segments, and last its id.
_HEAD = fastavro.parse_schema(SCHEMA | {"fields": SCHEMA["fields"][:-2]})
_SEGMENT = fastavro.parse_schema(SCHEMA["fields"][-2]["type"]["items"])

# The file up to its record: Avro's header, then the count and the length of its one block.
_CONTAINER_START = fastavro.parse_schema(
    {
        "type": "record",
        "name": "Start",
        "fields": [
            {"name": "magic", "type": {"type": "fixed", "name": "Magic", "size": 4}},
            {"name": "meta", "type": {"type": "map", "values": "bytes"}},
            {"name": "sync", "type": {"type": "fixed", "name": "Sync", "size": SYNC_BYTES}},
            {"name": "records", "type": "long"},
            {"name": "length", "type": "long"},
        ],
    }
)
# For each version, the record's fields before the anchor, which `read_heading` reads.
_HEADINGS = {
    version: fastavro.parse_schema(
        schema | {"fields": list(takewhile(lambda f: f["name"] != "anchor", schema["fields"]))}
    )
    for version, schema in SCHEMAS.items()
}


def identity(summary: Contents) -> str:
    """Computes a summary's id, which is a hash of its record."""
    return _id_after(_hashed(_pieces(summary)))


def write(summary: Contents) -> list[bytes]:
    """The bytes of a summary's file, in pieces that are to be written one after another.

    If the summary's id has not been computed yet, it is set here, from the same pass of hashing.
    """
    pieces, header = list(_pieces(summary)), io.BytesIO()
    digest = _hashed(pieces)
    summary_id = vars(summary).setdefault("id", _id_after(digest))
    pieces.append(_avro("string", summary_id))
    digest.update(pieces[-1])
    checksum = digest.digest()
    metadata = {VERSION_KEY: str(FORMAT_VERSION), CHECKSUM_KEY: checksum.hex()}
    # Avro's sync marker is random by default; this one makes equal summaries equal files.
    marker = checksum[:SYNC_BYTES]
    fastavro.writer(header, SCHEMA, [], metadata=metadata, sync_marker=marker)
    # An Avro block is its number of records, its length in bytes, the records, and the marker.
    block = [_avro("long", 1), _avro("long", sum(map(len, pieces))), *pieces, marker]
    return [header.getvalue(), *block]


def _id_after(digest: Any) -> str:
    """A summary's id, given the digest of its record up to the id.

    The id is the start of the hash that the record would have if its id were empty.
    """
    whole = digest.copy()
    whole.update(_avro("string", ""))
    return whole.hexdigest()[:ID_DIGITS]


def _pieces(summary: Contents) -> Iterable[bytes]:
    """The Avro encoding of a summary's record, in pieces, without the id at its end."""
    yield _avro(_HEAD, _head(summary))
    if summary.shards:
        yield _avro("long", len(summary.shards))
    for segment in summary.shards:
        yield _avro(_SEGMENT, vars(segment))
    yield _avro("long", 0)  # Avro ends an array with a count of zero


def read(kind: type[Stored], file: BinaryIO, name: str) -> Stored:
    """Reads a summary's file as an instance of `kind`.

    Raises CorestreamError, with the file's `name`, unless it holds a whole and unaltered summary.
    """
    head = file.read(HEADER_BYTES)
    version = _checked_version(head, name)
    try:
        record = _checked_record(head + file.read(), version)
        summary = _summary(kind, record, name)
        with np.errstate(all="ignore"):
            _check_values(summary)
    except Exception as error:  # fastavro and NumPy raise many kinds on bytes that make no sense
        cause = error if type(error) in (ValueError, CorestreamError) else "it cannot be decoded"
        raise CorestreamError(f"{name} is damaged: {' '.join(str(cause).split())}") from error
    vars(summary)["id"] = record["id"]
    return summary


def read_heading(start: bytes, end: bytes) -> dict[str, Any]:
    """Reads what describes a summary, such as its window, key, counts and id, without its points.

    `start` and `end` are the file's first bytes and its last `ID_BYTES`. The checksum is not
    verified. Any kind of error may be raised if the bytes are too few, or are not a summary's.
    """
    stream = io.BytesIO(start)
    header: Any = fastavro.schemaless_reader(stream, _CONTAINER_START)
    version = int(header["meta"][VERSION_KEY])
    record: Any = fastavro.schemaless_reader(stream, _HEADINGS[version], return_record_name=True)
    # Version 1 lacks these fields, but has its id among the first ones.
    record = {"levels": (), "position": 0, "commit": "", "read_with": {}} | record
    record.setdefault("id", end[:ID_DIGITS].decode())
    return _heading(record) | {"id": record["id"]}


def is_model(start: bytes) -> bool:
    """Whether a file that starts with these bytes is a model of `track`."""
    return start.startswith(AVRO_MAGIC) and MODEL_VERSION_KEY.encode() in start[:MODEL_KEY_BYTES]


def _checked_version(head: bytes, name: str) -> int:
    if not head.startswith(AVRO_MAGIC):
        raise CorestreamError(f"{name} is not a corestream summary: it is not an Avro file")
    if is_model(head):
        raise CorestreamError(f"{name} is a model, not a summary: give it with --model")
    try:
        version = fastavro.block_reader(io.BytesIO(head)).metadata.get(VERSION_KEY, "")
    except Exception as error:
        raise CorestreamError(f"{name} is damaged: its Avro header cannot be read") from error
    is_number = version.isascii() and version.isdigit() and len(version) <= MOST_VERSION_DIGITS
    if not is_number or int(version) == 0:
        raise CorestreamError(f"{name} is an Avro file, but not a corestream summary")
    if int(version) > FORMAT_VERSION:
        raise CorestreamError(
            f"{name} has format version {version}, newer than this corestream reads "
            f"({FORMAT_VERSION}); upgrade corestream"
        )
    return int(version)


def _checked_record(data: bytes, version: int) -> Any:
    """Decodes a file's one record, but only after its checksum has matched."""
    container = fastavro.block_reader(io.BytesIO(data))
    canonical = fastavro.schema.to_parsing_canonical_form
    if container.metadata.get("avro.codec") != "null":
        raise ValueError("its codec was changed")
    if canonical(container.writer_schema) != canonical(SCHEMAS[version]):
        raise ValueError("its schema was changed")
    blocks: list[Any] = list(container)
    if [block.num_records for block in blocks] != [1]:
        raise ValueError("it does not hold exactly one record")
    body = blocks[0].bytes_
    if _hashed([body.getvalue()]).hexdigest() != container.metadata.get(CHECKSUM_KEY):
        raise ValueError("its checksum does not match")
    # What an earlier version lacks is given today's default.
    record: Any = fastavro.schemaless_reader(
        body, SCHEMAS[version], SCHEMA, return_record_name=True
    )
    if record["format_version"] != version:
        raise ValueError("its two format versions differ")
    return record


def _head(summary: Contents) -> dict[str, Any]:
    """The fields of a summary's record that come before its segments."""
    problem, tally = summary.problem, summary.tally
    return {
        "format_version": FORMAT_VERSION,
        "problem": (f"corestream.{type(problem).__name__}", _plain(vars(problem))),
        "size": summary.size,
        "exact": problem.exact,
        "seed": summary.seed,
        "columns": list(summary.columns),
        "window": summary.window._asdict() if summary.window else None,
        "pane": summary.pane._asdict(),
        "key": summary.key,
        **vars(tally),
        "rejects": dict(sorted(tally.rejects.items())),
        "levels": sorted(tally.levels),
        "commit": summary.commit,
        "read_with": dict(sorted(summary.read_with.items())),
        "parts": list(summary.parts),
        "anchor_rows": len(summary.anchor),
        "anchor": pack(summary.anchor.astype(np.float64)),
    }


def _plain(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields with tuples as lists, since fastavro takes a tuple for a branch of a union."""
    return {
        key: list(value) if isinstance(value, tuple) else value for key, value in fields.items()
    }


def _heading(record: dict[str, Any]) -> dict[str, Any]:
    branch, parameters = record["problem"]
    counts = {field: record[field] for field in vars(Tally())}
    counts["levels"] = tuple(counts["levels"])
    window = None
    if record["window"]:
        _, bounds = record["window"]  # a value of a union comes with the name of its branch
        window = Window(**bounds)
    return {
        "problem": PROBLEMS[branch](**parameters, size=record["size"], exact=record["exact"]),
        "columns": tuple(record["columns"]),
        "tally": Tally(**counts),
        "window": window,
        "pane": Pane(**record["pane"]),
        "key": record["key"],
        "parts": tuple(record["parts"]),
        "read_with": record["read_with"],
    }


def _summary(kind: type[Stored], record: dict[str, Any], name: str) -> Stored:
    heading = _heading(record)
    problem, columns = heading["problem"], heading["columns"]
    problem.check_width(len(columns))
    width = len(problem.point_columns(columns))
    segments = tuple(Encoded(**segment) for segment in record["shards"])
    counts = [segment.count for segment in segments]
    if min(counts, default=1) < 1 or sum(counts) > min(record["size"], record["rows"]):
        raise ValueError("it has an impossible number of points")
    if not 0 <= record["anchor_rows"] <= sum(counts):
        raise ValueError("its anchor has an impossible number of rows")
    return kind(
        seed=checked_seed(record["seed"]),
        anchor=unpack(record["anchor"], record["anchor_rows"], width).astype(np.float64),
        shards=segments,
        source=name,
        commit=record["commit"],
        **heading,
    )


def _check_values(summary: Contents) -> None:
    tally, window = summary.tally, summary.window
    counts = [tally.weight, tally.late, tally.fingerprint, summary.pane.index]
    if not all(0 <= count < math.inf for count in [*counts, *tally.rejects.values()]):
        raise ValueError("it has an impossible count")
    if window and not -MAX_TIME <= window.start < window.end <= MAX_TIME:
        raise ValueError("it has an impossible window")
    rows: Any = summary.coreset.rows
    arrays = [summary.anchor, rows.data if is_sparse(rows) else rows, summary.weights]
    ends = [end for array in arrays for end in (array.min(initial=0), array.max(initial=0))]
    if not np.isfinite(ends).all() or (summary.weights < 0).any():
        raise ValueError("it has an impossible value")
    if summary.coreset.kept is not None:
        check_strings(summary.coreset.kept)


def _avro(schema: Any, value: Any) -> bytes:
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, value)
    return body.getvalue()


def _hashed(pieces: Iterable[bytes]) -> Any:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest
