"""How far a watched folder has been read."""

import json
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ...coresets.stream.state import storable
from ..folders.identity import FileRecord
from ..periods import BEFORE_ALL

# How many files are remembered after they have left the folder, in case they come back. The limit
# keeps their share of a checkpoint to a megabyte or two.
MOST_GONE = 10_000


@dataclass(frozen=True)
class FolderPosition:
    """The files of a watched folder that have been read, and what was learnt from their rows.

    Attributes:
        latest: The latest time of any row read. The watermark follows it at the end of each file.
        day_order: How the files write the day and the month, once one of them has shown it.
        marks: The files that state version 1 recorded and that have not been seen since.
    """

    files: tuple[FileRecord, ...] = ()
    watermark: int = BEFORE_ALL
    latest: int = BEFORE_ALL
    day_order: str | None = None
    marks: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class FolderPiece:
    """One part of a large file, or several small files, which are read far faster together.

    Attributes:
        files: Each file's record as it will be once this piece is read. Its `parts_read` is
            therefore the number of the part to read, counted from 1.
        time: The time of rows that have no time column, and of a file that is rejected whole.
        replacing: The ids of those files that lie at the path of one that was read before.
    """

    files: tuple[FileRecord, ...]
    time: int
    replacing: tuple[str, ...] = ()


def worth_keeping(records: Iterable[FileRecord], present: Collection[str]) -> list[FileRecord]:
    """Drops the oldest records of files that have gone, so that a position stays small.

    The last record at each path in `present` is kept, and so are the latest `MOST_GONE` others.
    """
    records = list(records)
    here = {record.path: record.id for record in records if record.path in present}
    gone = [record.id for record in records if here.get(record.path) != record.id]
    forgotten = set(gone[: max(0, len(gone) - MOST_GONE)])
    return [record for record in records if record.id not in forgotten]


def lying_in(folder: str, records: Iterable[FileRecord]) -> set[str]:
    starts = (folder + "/", folder + os.sep)
    return {record.path for record in records if record.path.startswith(starts)}


def _storable_with_files(tag: str, kind: type) -> None:
    """Registers a class that has `files` as one that a stream's state can store.

    The records are stored as one JSON text, which is many times faster than one object for each.
    """

    def take_apart(one: Any) -> dict[str, Any]:
        return vars(one) | {"files": json.dumps(one.files)}

    def build(files: str, **others: Any) -> Any:
        return kind(tuple(FileRecord(*fields) for fields in json.loads(files)), **others)

    storable(tag, kind, take_apart, build)


_storable_with_files("folder position", FolderPosition)
_storable_with_files("folder piece", FolderPiece)
