"""Tells whether a file has been read before, wherever it now lies. Does not import Beam.

A watched folder and `--append` keep a `FileRecord` of each file that they read, and `compare` sets
the files of a listing against those records:

| a file that was read, and is now                                       | outcome    |
|------------------------------------------------------------------------|------------|
| unchanged, or only touched or delivered again with the same contents   | `SAME`     |
| in another folder, under the same name, and gone from the old one      | `SAME`     |
| copied, linked or renamed, or equal to one in another partition        | `NEW`      |
| longer, and still begins with all that it held                         | `GROWN`    |
| at the same path with other contents                                   | `REPLACED` |

Contents are judged by the size and by the two ends. So a change in the middle of a large file that
keeps its size goes unseen. A file whose path, size and time are unchanged is not opened at all.
"""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import NamedTuple

from ..filesystem import Listed, is_remote, open_file, read_part, status_of
from .failures import may_pass
from .names import parts

# How much of each end of a file is hashed. Stored digests depend on it, so it must not change.
END_BYTES = 2**16
# A file that both moved and grew can only be found by trying records one by one. Thousands may
# share a name such as part-0.csv, so only the latest are tried.
TRIED_FOR_GROWTH = 100


class FileRecord(NamedTuple):
    """A file as it was when it was read. JSON holds it as a list: `FileRecord(*fields)`.

    Attributes:
        id: Stays the same when the file moves or grows. A later record replaces one of its id.
        path: Where it was last seen, as an absolute path.
        modified: When it was last written, in seconds since 1970.
        head, tail: Digests of its two ends; empty if the file could not be opened.
        parts, parts_read: A watch reads a large file in parts, and may stop between two.
        start: For a file that has grown, its size when it was read before. The parts follow that.
    """

    id: str
    path: str
    size: int
    modified: float
    head: str
    tail: str
    parts: int = 1
    parts_read: int = 1
    start: int = 0

    @property
    def is_finished(self) -> bool:
        return self.parts_read == self.parts

    @property
    def progress(self) -> tuple[int, float]:
        """A sort key: of two records of one file, the one that was read further sorts higher."""
        return self.size, self.parts_read / self.parts


class Outcome(Enum):
    NEW = auto()
    SAME = auto()
    GROWN = auto()
    REPLACED = auto()  # a new file, at the path of one that was read


class Compared(NamedTuple):
    """What a listed file turned out to be.

    Attributes:
        record: The record to keep. For a `SAME` file it says how far the file has been read. For
            any other outcome it describes the file as it will be once all of it is read.
        earlier: The record that it matched or, if it is `REPLACED`, the last one at its path.
    """

    outcome: Outcome
    record: FileRecord
    earlier: FileRecord | None = None


def compare(records: Iterable[FileRecord], files: Iterable[Listed]) -> Iterator[Compared]:
    """The outcome for each file, in order. A file is opened only when its turn comes.

    `records` are oldest first. `files` have absolute paths and the times of their last writing, as
    `status_of` gives them. A file that has vanished since it was listed is left out.
    """
    known = _Known(records)
    for file in files:
        if record := known.unchanged.get(tuple(file)):
            yield Compared(Outcome.SAME, record, record)
            continue
        with suppress(FileNotFoundError):
            yield known.identify(file)


def latest_records(records: Iterable[FileRecord]) -> list[FileRecord]:
    """One record for each file: the one that was read furthest, and of equal ones the last."""
    latest: dict[str, FileRecord] = {}
    for record in records:
        if record.progress >= latest.get(record.id, record).progress:
            latest[record.id] = record
    return list(latest.values())


def record_of(file: Listed, id: str) -> FileRecord:
    """The record of a file that is known to have been read, as it is now."""
    contents = _Contents(file)
    return FileRecord(id, *file, contents.head, contents.tail)


def is_in_place(record: FileRecord) -> bool:
    """Whether the recorded file is still at its path, either unchanged or grown."""
    file = status_of(record.path)
    if file is None:
        return False
    if (file.size_in_bytes, file.last_updated_in_seconds) == (record.size, record.modified):
        return True
    try:
        return _Contents(file).begins_with(record)
    except FileNotFoundError:
        return False


class _Contents:
    """The two ends of a file. One that is closed to this user has empty digests."""

    def __init__(self, file: Listed) -> None:
        self.path, self.size = file.path, file.size_in_bytes
        try:
            self.start = self._read(0, min(self.size, END_BYTES))
            self.head, self.tail = _digest(self.start), self._tail_at(self.size)
        except Exception as error:
            if may_pass(error):
                raise
            if status_of(self.path) is None:
                raise FileNotFoundError(self.path) from error
            self.start, self.head, self.tail = b"", "", ""

    def equals(self, record: FileRecord) -> bool:
        return (self.size, self.head, self.tail) == (record.size, record.head, record.tail)

    def begins_with(self, record: FileRecord) -> bool:
        """Whether the file is the one recorded, with or without more bytes at its end."""
        if not 0 < record.size < self.size:
            return self.equals(record)
        head = self.head if record.size >= END_BYTES else _digest(self.start[: record.size])
        return bool(self.head) and head == record.head and self._tail_at(record.size) == record.tail

    def _tail_at(self, size: int) -> str:
        if size <= END_BYTES:
            return _digest(self.start[:size])
        return _digest(self._read(size - END_BYTES, END_BYTES))

    def _read(self, start: int, count: int) -> bytes:
        with open_file(self.path) as file:
            return read_part(file, start, count)


class _Known:
    """The records of the files that were read, with indexes to look a file up by.

    Only the index `unchanged` is always built. The others are needed only if some file is new or
    has changed.
    """

    def __init__(self, records: Iterable[FileRecord]) -> None:
        self.records = list(records)
        self.unchanged: dict[tuple, FileRecord] = {
            (one.path, one.size, one.modified): one for one in self.records
        }
        # The ids of the files that were found at a new path. A second copy of one counts as new.
        self.moved: set[str] = set()

    @cached_property
    def by_path(self) -> dict[str, list[FileRecord]]:
        found = defaultdict(list)
        for record in reversed(self.records):
            found[record.path].append(record)
        return found

    @cached_property
    def by_name(self) -> dict[str, list[FileRecord]]:
        found = defaultdict(list)
        for record in reversed(self.records):
            found[os.path.basename(record.path)].append(record)
        return found

    @cached_property
    def by_ends(self) -> dict[tuple[str, str], list[FileRecord]]:
        found = defaultdict(list)
        for record in reversed(self.records):
            found[record.head, record.tail].append(record)
        return found

    def identify(self, file: Listed) -> Compared:
        contents = _Contents(file)
        now = FileRecord("", *file, contents.head, contents.tail)
        earlier = self._earlier(contents)
        if earlier is None:
            # The number of records goes into the id, so that it differs from the id of an equal
            # file that once lay at this path and was moved away.
            record = now._replace(id=_digest(repr((now, len(self.records))).encode()))
            if at_path := self.by_path.get(file.path):
                return Compared(Outcome.REPLACED, record, at_path[0])
            return Compared(Outcome.NEW, record)
        if earlier.path != file.path:
            self.moved.add(earlier.id)
        if earlier.size < now.size:
            return Compared(Outcome.GROWN, now._replace(id=earlier.id), earlier)
        record = earlier._replace(path=now.path, modified=now.modified)
        return Compared(Outcome.SAME, record, earlier)

    def _earlier(self, contents: _Contents) -> FileRecord | None:
        """The record of this same file, if it was read before.

        Records with equal contents are tried first, and then those from which it may have grown.
        """
        path, name = contents.path, os.path.basename(contents.path)
        equal = [
            record
            for record in self.by_ends.get((contents.head, contents.tail), ())
            if record.size == contents.size and os.path.basename(record.path) == name
        ]
        equal.sort(key=lambda record: record.path != path)
        others = [*self.by_path.get(path, ())[:1], *self.by_name.get(name, ())[:TRIED_FOR_GROWTH]]
        for record in (*equal, *others):
            if (
                record.id not in self.moved
                and not _are_in_other_partitions(record.path, path)
                and contents.begins_with(record)
                and (_is_one_place(record.path, path) or not is_in_place(record))
            ):
                return record
        return None


def _is_one_place(path: str, other: str) -> bool:
    """For two files of one name: whether their folder is the same, perhaps through a link."""
    if path == other or is_remote(path) or is_remote(other):
        return path == other
    return os.path.realpath(os.path.dirname(path)) == os.path.realpath(os.path.dirname(other))


def _are_in_other_partitions(path: str, other: str) -> bool:
    """Whether two paths give different values to one partition column.

    Equal files under day=1/ and day=2/ hold different rows, since the day is a part of each row.
    """
    values = _partition_values(os.path.dirname(other))
    return any(
        values.get(name, value) != value
        for name, value in _partition_values(os.path.dirname(path)).items()
    )


@lru_cache(maxsize=4096)
def _partition_values(folder: str) -> dict[str, str]:
    return dict(part.split("=", 1) for part in parts(folder) if "=" in part)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]
