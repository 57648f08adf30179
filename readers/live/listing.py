"""What lies in a watched folder, and which of it has been read."""

import os
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache, partial
from posixpath import basename
from typing import NamedTuple

from ...coresets.errors import CorestreamError
from .. import filesystem
from ..filesystem import exists, is_remote, join, match_remote
from ..folders.entry import Entry
from ..folders.names import is_data
from ..folders.tables import TABLE_FILE, Tables
from ..outputs import REJECTS_NAME, SUMMARY_NAME

PARTIAL_ENDINGS = (".tmp", ".part", ".partial", ".crdownload", "~")
GONE = "/"  # in a cursor, before the name of a file that has left the folder
MOST_GONE = 10_000
MOST_PARTS = 2**20


class Stamp(NamedTuple):
    """A file's size, when it was last written, and when it came to be where it is."""

    size: int
    changed: float
    arrived: float

    @property
    def mark(self) -> int:
        """What a cursor holds for a file that is read to its end: always below zero."""
        return -1 - zlib.crc32(f"{self.size} {self.changed:.6f}".encode())


Files = dict[str, Callable[[], Stamp]]


def arrivals(folder: str) -> list[str]:
    """The paths of the files that a watch would read, in order."""
    return [join(folder, name) for name in unread(folder, listing(folder), ())]


def has_moved(old: str, new: str, cursor: Mapping[str, int]) -> bool:
    """Whether the folder that was read up to `cursor` under one path now has another."""
    if is_remote(old) or is_remote(new) or not os.path.isdir(new):
        return False
    if os.path.exists(old):
        return os.path.samefile(old, new)
    return any(mark_of(cursor.get(name, 0)) == stamp().mark for name, stamp in listing(new).items())


def unread(folder: str, names: Collection[str], read: Collection[str]) -> Iterator[str]:
    """The names not yet read. Within a table, its log says which files hold rows."""
    tables, checked = Tables([]), set()
    for name in (name for name in names if name not in read):
        path = filesystem.absolute(f"{folder}/{name}")
        if root := tables.root_of(path):
            files = tables.files(root)
            if path not in files:
                continue
            if root not in checked:
                checked.add(root)
                _check_only_grew(
                    root,
                    files,
                    [filesystem.absolute(f"{folder}/{one.lstrip(GONE)}") for one in read],
                )
        yield name


def _check_only_grew(root: str, files: Mapping[str, Entry], read: list[str]) -> None:
    """New files may otherwise hold rows that were counted already, or that are deleted."""
    own = (path for path in read if path.startswith(root + "/") and TABLE_FILE.search(path))
    if any(path not in files for path in own) or any(f.live is not None for f in files.values()):
        raise CorestreamError(
            f"rows of the table {root} were deleted or rewritten, and a watch can only follow a "
            "table that grows; summarise it anew, with --overwrite and without --watch"
        )


def listing(folder: str) -> Files:
    """The files in and below a folder, in order of their names from there, each with its stamp.

    Leaves out hidden and partial files, and those that a job wrote.
    """
    if not is_remote(folder):
        found = dict(_walk(folder, ""))
    else:
        files = match_remote(f"{folder}/**")
        found = {
            name: partial(Stamp, file.size_in_bytes, *[file.last_updated_in_seconds] * 2)
            for file in files
            if all(map(_is_input, (name := file.path[len(folder) + 1 :]).split("/")))
        }
    return {name: found[name] for name in sorted(found)}


def _walk(folder: str, prefix: str) -> Iterator[tuple[str, Callable[[], Stamp]]]:
    try:
        entries = list(os.scandir(os.path.join(folder, prefix)))
    except FileNotFoundError:
        if prefix:
            return
        raise
    for entry in entries:
        if not _is_input(entry.name):
            continue
        if entry.is_dir(follow_symlinks=False):
            yield from _walk(folder, f"{prefix}{entry.name}/")
        elif entry.is_file():
            yield prefix + entry.name, partial(_stamp, entry)


def _stamp(entry: os.DirEntry[str]) -> Stamp:
    found = entry.stat()
    return Stamp(found.st_size, found.st_mtime, found.st_ctime)


@lru_cache(maxsize=2**17)
def _is_input(name: str) -> bool:
    output = SUMMARY_NAME.fullmatch(name) or REJECTS_NAME.fullmatch(name)
    return bool(name) and is_data(name) and not (output or name.endswith(PARTIAL_ENDINGS))


def followed(folder: str, files: Files, cursor: Mapping[str, int]) -> dict[str, int]:
    """The cursor, once files have gone, come back as they were, or moved to another subfolder.

    A folder that is empty for a moment, as a share is before it is mounted, must not be read twice.
    """
    cursor = dict(cursor)
    new = [name for name in files if name not in cursor]
    here = (item for item in cursor.items() if not item[0].startswith(GONE))
    read = {(basename(name), stop): name for name, stop in here} if new else {}
    names = {name for name, _ in read}
    for name in (name for name in new if basename(name) in names or GONE + name in cursor):
        with suppress(FileNotFoundError):
            mark = files[name]().mark
            old = read.get((basename(name), mark))
            if mark_of(cursor.get(GONE + name, 0)) == mark:
                cursor[name] = cursor.pop(GONE + name)
            elif old in cursor and not exists(join(folder, old)):
                cursor[name] = cursor.pop(old)
    # Only new files push out old names, so that none is forgotten while the folder is away.
    gone = [name for name in cursor if name.startswith(GONE)]
    arrived = sum(name not in cursor for name in new)
    for name in gone[: max(0, min(len(gone) - MOST_GONE, arrived))]:
        del cursor[name]
    for name in [name for name in cursor if name not in files and not name.startswith(GONE)]:
        cursor[GONE + name] = cursor.pop(name)
    return cursor


def part_way(mark: int, parts: int) -> int:
    """What a cursor holds for a file of which so many parts are read: always above zero."""
    return -mark * MOST_PARTS + parts


def mark_of(stop: int) -> int:
    return stop if stop < 0 else -(stop // MOST_PARTS)
