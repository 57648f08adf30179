"""A watched folder as a feed: its new files, in pieces that can be read again."""

import errno
import itertools
import logging
import os
import time
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from posixpath import basename
from typing import Any, NamedTuple

import numpy as np
from apache_beam.io.filesystems import FileSystems
from apache_beam.utils.timestamp import MIN_TIMESTAMP

from ...coresets.errors import CorestreamError
from ...readers import Block, ReadOptions, Reject, plan_input, read_range
from ...readers.block import UNREADABLE
from ...readers.folders import store
from ...readers.folders.names import is_data
from ...readers.folders.tables import TABLE_FILE, Tables
from ...readers.outputs import REJECTS_NAME, SUMMARY_NAME
from ..shared.folders import exists, is_local, join

LOG = logging.getLogger("corestream")
SETTLE_SECONDS = 2.0  # a file that changed more recently may still be being written
PARTIAL_ENDINGS = (".tmp", ".part", ".partial", ".crdownload", "~")
# The most that one poll hands out. The watermark moves, and a bundle ends, between polls.
POLL_FILES = 96  # each may open a window, and none closes before the poll's end
PIECE_BYTES = 16 * 2**20
SMALL_BYTES = 2**18
RETRY_SECONDS = (0.1, 0.5, 2, 5, 15, 30)
PASSING_ERRNOS = (errno.EIO, errno.ESTALE, errno.EAGAIN, errno.EBUSY, errno.EMFILE, errno.ENOMEM)
NETWORK_CLIENTS = ("botocore.", "google.", "urllib3.", "requests.", "apache_beam.io.")


class Stamp(NamedTuple):
    """A file's size, when it was last written, and when it came to be where it is."""

    size: int
    changed: float
    arrived: float

    @property
    def mark(self) -> int:
        """What a cursor holds for a file that is read to its end: always below zero."""
        return -1 - zlib.crc32(f"{self.size} {self.changed:.0f}".encode())


class Piece(NamedTuple):
    """Part `start` of a file's `count`. `stop` is the next part, or else the file's mark.

    Small files are read far faster together: one piece then names the `others`, whose own pieces
    have a count of 0.
    """

    name: str
    start: int
    stop: int
    count: int  # type: ignore[assignment]
    time: int
    others: Sequence[str] = ()


def arrivals(folder: str) -> list[str]:
    """The paths of the files that a watch would read, in order."""
    return [join(folder, name) for name in _unread(folder, _listing(folder), ())]


def has_moved(old: str, new: str, cursor: Mapping[str, int]) -> bool:
    """Whether the folder that was read up to `cursor` under one path now has another."""
    if not (is_local(old) and is_local(new) and os.path.isdir(new)):
        return False
    if os.path.exists(old):
        return os.path.samefile(old, new)
    return any(cursor.get(name) == stamp().mark for name, stamp in _listing(new).items())


def _unread(folder: str, names: Collection[str], read: Collection[str]) -> Iterator[str]:
    """The names not yet read. Within a table, its log says which files hold rows."""
    tables, checked = Tables([]), set()
    for name in (name for name in names if name not in read):
        path = store.absolute(f"{folder}/{name}")
        if root := tables.root_of(path):
            files = tables.files(root)
            if path not in files:
                continue
            if root not in checked:
                checked.add(root)
                _check_only_grew(root, files, [store.absolute(f"{folder}/{one}") for one in read])
        yield name


def _check_only_grew(root: str, files: Mapping[str, store.Entry], read: list[str]) -> None:
    """New files may otherwise hold rows that were counted already, or that are deleted."""
    own = (path for path in read if path.startswith(root + "/") and TABLE_FILE.search(path))
    if any(path not in files for path in own) or any(f.live is not None for f in files.values()):
        raise CorestreamError(
            f"rows of the table {root} were deleted or rewritten, and a watch can only follow a "
            "table that grows; summarise it anew, with --overwrite and without --watch"
        )


def _listing(folder: str) -> dict[str, Callable[[], Stamp]]:
    """The files in and below a folder, in order of their names from there, each with its stamp.

    Leaves out hidden and partial files, and those that a job wrote.
    """
    if is_local(folder):
        found = dict(_walk(folder, ""))
    else:
        files = FileSystems.match([f"{folder}/**"])[0].metadata_list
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


class FolderFeed:
    """See `journal.Feed`. A file is known by its name, for as long as it is in the folder."""

    def __init__(self, folder: str, options: ReadOptions) -> None:
        self.name, self.options = folder, options
        self.cursor: dict[str, int] = {}
        self.watermark = MIN_TIMESTAMP.micros if options.time_column else _micros(time.time() // 1)
        self.latest = MIN_TIMESTAMP.micros  # of the rows read; the watermark waits for a file's end
        self.expecting = False
        self.is_new = True

    def poll(self) -> list[Piece]:
        now = time.time()
        files = next(_patiently(lambda: iter([_listing(self.name)])))
        self._follow_moves(files)
        unread = next(_patiently(lambda: iter([list(_unread(self.name, files, self.cursor))])))
        self.cursor = {name: stop for name, stop in self.cursor.items() if name in files}
        if self.is_new:
            self.is_new = False
            self._warn_of_changes(files)
        begun = [name for name, stop in self.cursor.items() if stop > 0]
        pieces: list[Piece] = []
        small: dict[int, list[Piece]] = {}  # by time
        size, count, self.expecting = 0, 0, False
        for name in itertools.chain(begun, unread):
            try:
                stamp = files[name]()
            except FileNotFoundError:
                continue
            if abs(now - stamp.changed) < SETTLE_SECONDS:
                self.expecting = True
                continue
            if not stamp.size:  # its writer may not have begun
                continue
            piece = self._next_piece(name, stamp, now)
            together = stamp.size <= SMALL_BYTES and not piece.start
            (small.setdefault(piece.time, []) if together else pieces).append(piece)
            size, count = size + stamp.size, count + 1
            if size >= PIECE_BYTES or count >= POLL_FILES:
                break
        else:
            if not self.options.time_column:
                self.watermark = max(self.watermark, _micros(now // 1))
        for first, *others in small.values():
            pieces.append(first._replace(others=[one.name for one in others]))
            pieces += [one._replace(count=0) for one in others]
        return pieces

    def _follow_moves(self, files: dict[str, Callable[[], Stamp]]) -> None:
        """A file that was read, and is now in another subfolder, is known by its name and mark."""
        new = [name for name in files if name not in self.cursor]
        read = {(basename(name), stop): name for name, stop in self.cursor.items()} if new else {}
        names = {name for name, _ in read}
        for name in (name for name in new if basename(name) in names):
            with suppress(FileNotFoundError):
                old = read.get((basename(name), files[name]().mark))
                if old in self.cursor and not exists(join(self.name, old)):
                    self.cursor[name] = self.cursor.pop(old)

    def _next_piece(self, name: str, stamp: Stamp, now: float) -> Piece:
        start, count = self.cursor.get(name, 0), stamp.size // PIECE_BYTES + 1
        self.cursor[name] = stop = start + 1 if start + 1 < count else stamp.mark
        if self.options.time_column:
            return Piece(name, start, stop, count, _micros(now // 1))
        # Not the clock, so that a replay puts rows without times of their own in the same window.
        arrived = min(max(stamp.arrived, stamp.changed + SETTLE_SECONDS), now)
        return Piece(name, start, stop, count, max(_micros(arrived // 1), self.watermark))

    def read(self, piece: Any) -> Iterator[list[Block]]:
        piece = Piece(*piece)
        if piece.others:
            yield self._read_together(piece)
        elif piece.count:
            yield from ([block] for block in self._read_one(piece))
        if piece.stop < 0:  # within a file, rows may come in any order
            self.watermark = max(self.watermark, self.latest)

    def committed(self, cursor: dict[str, int]) -> None:
        pass

    def _read_together(self, piece: Piece) -> list[Block]:
        names = [piece.name, *piece.others]
        try:
            blocks = list(self._blocks(names, piece))
        except (CorestreamError, OSError):
            return [block for name in names for block in self._read_one(piece._replace(name=name))]
        return [self._timed(block, piece) for block in blocks]

    def _read_one(self, piece: Piece) -> Iterator[Block]:
        try:
            for block in _patiently(partial(self._blocks, [piece.name], piece)):
                yield self._timed(block, piece)
        except (CorestreamError, OSError) as error:
            if _is_passing(error):
                raise
            if exists(path := join(self.name, piece.name)):
                yield _unreadable(path, error, piece.time)
            else:
                LOG.warning("warning: %r is gone; any of its rows not in a summary are lost", path)

    def _blocks(self, names: list[str], piece: Piece) -> Iterator[Block]:
        paths = [join(self.name, name) for name in names]
        try:
            plan = plan_input(paths, self.options, piece.count)
        except CorestreamError as error:
            if piece.start and not _is_passing(error):
                return  # the file's first piece has made it a reject
            if str(error).endswith(" has no rows"):
                return
            raise
        for part in plan.ranges[piece.start :: piece.count]:
            yield from read_range(plan, part)

    def _timed(self, block: Block, piece: Piece) -> Block:
        if block.times is None or not self.options.time_column:
            return _arrived(block, piece.time)
        # One row from the far future must not close every window.
        past = block.times[block.times <= _micros(time.time())]
        self.latest = int(np.max(past, initial=self.latest))
        return block

    def _warn_of_changes(self, files: dict[str, Callable[[], Stamp]]) -> None:
        changed = [name for name, stop in self.cursor.items() if 0 > stop != files[name]().mark]
        if changed:
            LOG.warning(
                "warning: %d file(s), such as %r, changed after they were read, and are not read"
                " again; give new rows a new file name",
                *(len(changed), changed[0]),
            )


def _patiently(read: Callable[[], Iterator[Any]]) -> Iterator[Any]:
    """The items of `read()`, each once, trying again after an error that may pass."""
    done = 0
    for pause in (*RETRY_SECONDS, None):
        try:
            for item in itertools.islice(read(), done, None):
                yield item
                done += 1
            return
        except (CorestreamError, OSError) as error:
            # An error of no known kind may be the file's own, so it gets only the shortest wait.
            doubtful = pause == RETRY_SECONDS[0] and isinstance(error.__cause__ or error, OSError)
            if pause is None or not (doubtful or _is_passing(error)):
                raise
            time.sleep(pause)


def _is_passing(error: BaseException | None) -> bool:
    while error is not None:
        if (
            isinstance(error, ConnectionError | TimeoutError)
            or getattr(error, "errno", None) in PASSING_ERRNOS
            or type(error).__module__.startswith(NETWORK_CLIENTS)
        ):
            return True
        error = error.__cause__
    return False


def _micros(seconds: float) -> int:
    return int(seconds * 1e6)


def _arrived(block: Block, now: int) -> Block:
    rejects = tuple(replace(reject, time=now) for reject in block.rejects)
    return replace(block, times=np.full(len(block), now), rejects=rejects)


def _unreadable(path: str, error: Exception, now: int) -> Block:
    reject = Reject(path, 1, UNREADABLE, str(error), time=now)
    return Block(np.empty((0, 0)), None, None, None, (), (reject,), np.zeros(1, bool))
