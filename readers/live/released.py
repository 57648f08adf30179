"""Reads the positions and pieces that were stored in version 1 of a stream's state.

That version knew a watched file by its name from the folder and by a *mark*: a number below zero
made from its size and time. For a file that was partly read it stored minus the mark times 2^20,
plus the parts read. A slash before the name said that the file had left the folder.
"""

import json
import os
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ..filesystem import Listed
from ..folders.identity import FileRecord, record_of
from ..periods import BEFORE_ALL
from .folder_position import FolderPiece, FolderPosition
from .kafka.position import KafkaPiece, KafkaPosition, Partition
from .listing import Arrival, listing, path_in
from .source import now_micros

# These describe what version 1 stored, so they must not change.
MOST_PARTS = 2**20  # the factor of a mark that also counts parts
PART_BYTES = 16 * 2**20
TOPIC_ID = "id"  # the key of a Kafka topic's id, which was stored among its partitions' offsets


def checkpointed_position(data: bytes) -> FolderPosition | KafkaPosition:
    """Reads a position from a runner's checkpoint: JSON for Kafka, compressed JSON for a folder."""
    if not data.startswith(b"{"):
        fields = json.loads(zlib.decompress(data))
        return FolderPosition((), fields["watermark"], fields["latest"], marks=fields["cursor"])
    fields = json.loads(data)
    partitions = {int(number): Partition(**one) for number, one in fields["partitions"].items()}
    return KafkaPosition(
        reader=fields["lane"],
        readers=fields["lanes"],
        partitions=partitions,
        has_begun=bool(fields["begun"]),
        watermark=fields["watermark"],
        topic_id=fields.get("topic_id", 0),
    )


def journalled_position(
    address: str, cursor: Mapping[str, int], watermark: int | None
) -> FolderPosition | KafkaPosition:
    watermark = BEFORE_ALL if watermark is None else watermark
    if not address.startswith("kafka://"):
        return FolderPosition(watermark=watermark, marks=dict(cursor))
    offsets = {int(name): offset for name, offset in cursor.items() if name != TOPIC_ID}
    partitions = {number: Partition(offset, now_micros()) for number, offset in offsets.items()}
    return KafkaPosition(0, 1, partitions, bool(cursor), watermark, cursor.get(TOPIC_ID, 0))


def logged_pieces(address: str, pieces: Sequence[Sequence[Any]]) -> list[Any]:
    """Converts the pieces in a journal. Each gives exactly one, so that they keep their numbers."""
    if address.startswith("kafka://"):
        # The piece that held the topic's id becomes an empty one.
        return [
            KafkaPiece(0, 0, 0) if name == TOPIC_ID else KafkaPiece(int(name), *numbers)
            for name, *numbers in pieces
        ]
    files, converted = listing(address), []
    for name, start, stop, count, time, others in pieces:
        # A count of 0 stood for a file that another piece holds, and -1 for one that had changed.
        marks = {name: stop, **(others or {})} if count > 0 else {}
        records, _ = adopted(marks, address, files, as_it_is=False)
        parts = [record._replace(parts=count, parts_read=start + 1) for record in records]
        converted.append(FolderPiece(tuple(parts), time))
    return converted


def adopted(
    marks: Mapping[str, int], folder: str, files: Mapping[str, Arrival], as_it_is: bool = True
) -> tuple[list[FileRecord], dict[str, int]]:
    """Turns the marks of version 1 into records, by finding their files in the listing `files`.

    Returns a record for each file that was found, and the marks of the others.

    Args:
        as_it_is: Whether a file that is still at its path but has changed counts as read, which
            was the rule in version 1.
    """
    moved = defaultdict(list)
    for arrival in files.values():
        moved[os.path.basename(arrival.file.path), _mark_of(arrival.file)].append(arrival.file)
    own_paths = {path_in(folder, name.lstrip("/")) for name in marks}
    records, left = [], {}
    for name, stored in marks.items():
        mark = stored if stored < 0 else -(stored // MOST_PARTS)
        path = path_in(folder, name.lstrip("/"))
        alike = moved[os.path.basename(path), mark]
        file = next((one for one in alike if one.path == path), None)
        file = file or next((one for one in alike if one.path not in own_paths), None)
        if file is None and as_it_is and path in files and not name.startswith("/"):
            file, stored = files[path].file, mark
        if file is not None:
            with suppress(FileNotFoundError):
                parts = file.size_in_bytes // PART_BYTES + 1
                record = record_of(file, f"{name.lstrip('/')}{mark}")
                parts_read = parts if stored < 0 else stored % MOST_PARTS
                records.append(record._replace(parts=parts, parts_read=parts_read))
                own_paths.add(file.path)
                continue
        left["/" + name.lstrip("/")] = stored
    return records, left


def _mark_of(file: Listed) -> int:
    return -1 - zlib.crc32(f"{file.size_in_bytes} {file.last_updated_in_seconds:.6f}".encode())
