"""A watched folder as a feed: its new files, in pieces that can be read again."""

import errno
import itertools
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...coresets.errors import CorestreamError
from ..block import UNREADABLE, Block, Reject
from ..filesystem import exists, join
from ..options import ReadOptions
from ..periods import BEFORE_ALL
from ..plan import NoRows, plan_input, read_range
from .listing import MOST_PARTS, Files, Stamp, followed, listing, mark_of, part_way, unread

LOG = logging.getLogger("corestream")
LOST = "warning: %r is gone; any of its rows not in a summary are lost"
SETTLE_SECONDS = 2.0  # a file that changed more recently may still be being written
# The most that one poll hands out. The watermark moves, and a bundle ends, between polls.
POLL_FILES = 96  # each may open a window, and none closes before the poll's end
PIECE_BYTES = 16 * 2**20
SMALL_BYTES = 2**18
RETRY_SECONDS = (0.1, 0.5, 2, 5, 15, 30)
CHECK_SECONDS = 60  # between looks at the files that were read
# Any other error of the system is the disk's or the network's, and may pass.
FILES_OWN = (errno.ENOENT, errno.EACCES, errno.EPERM, errno.EISDIR, errno.ENOTDIR, errno.EINVAL)
NETWORK_CLIENTS = ("botocore.", "google.", "urllib3.", "requests.", "apache_beam.io.")


class Piece(NamedTuple):
    """Part `start` of a file's `count`. `stop` is what the cursor then holds.

    Small files are read far faster together: one piece then has the marks of the `others`, whose
    own pieces have a count of 0. A file that changed before its last part has a count of -1.
    """

    name: str
    start: int
    stop: int
    count: int  # type: ignore[assignment]
    time: int
    others: Mapping[str, int] | None = None


class FolderFeed:
    """See `store.reading.Feed`. `listing.followed` says by what a file is known."""

    def __init__(self, folder: str, options: ReadOptions) -> None:
        self.name, self.options = folder, options
        self.cursor: dict[str, int] = {}
        self.watermark = BEFORE_ALL if options.time_column else _micros(time.time() // 1)
        self.latest = BEFORE_ALL  # of the rows read; the watermark waits for a file's end
        self.expecting = False
        self.check_at = 0.0
        self.changed: set[str] = set()
        self.before_first_poll: Files | None = None

    def poll(self) -> list[Piece]:
        now = time.time()
        files, self.before_first_poll = self._files(), None
        self.cursor = followed(self.name, files, self.cursor)
        new = next(_patiently(lambda: iter([list(unread(self.name, files, self.cursor))])))
        if now >= self.check_at:
            self.check_at = now + CHECK_SECONDS
            self._warn_of_changes(files)
        begun = [name for name, stop in self.cursor.items() if stop > 0 and name in files]
        pieces: list[Piece] = []
        small: dict[int, list[Piece]] = {}  # by time
        size, count, self.expecting = 0, 0, False
        for name in itertools.chain(begun, new):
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
            pieces.append(first._replace(others={one.name: one.stop for one in others}))
            pieces += [one._replace(count=0) for one in others]
        return pieces

    def _files(self) -> Files:
        return next(_patiently(lambda: iter([listing(self.name)]), always=True))

    def _next_piece(self, name: str, stamp: Stamp, now: float) -> Piece:
        before = self.cursor.get(name, 0)
        start, count = before % MOST_PARTS, stamp.size // PIECE_BYTES + 1
        if before and mark_of(before) != stamp.mark:  # its parts would now be cut elsewhere
            count = -1
        self.cursor[name] = stop = (
            part_way(stamp.mark, start + 1) if start + 1 < count else stamp.mark
        )
        if self.options.time_column:
            return Piece(name, start, stop, count, _micros(now // 1))
        # Not the clock, so that a replay puts rows without times of their own in the same window.
        arrived = min(max(stamp.arrived, stamp.changed + SETTLE_SECONDS), now)
        return Piece(name, start, stop, count, max(_micros(arrived // 1), self.watermark))

    def read(self, piece: Any) -> Iterator[list[Block]]:
        piece = Piece(*piece)
        marks = {piece.name: mark_of(piece.stop), **(piece.others or {})}
        names = [name for name in marks if piece.count and not self._is_another(name, marks[name])]
        if piece.count < 0:
            why = "it changed while it was being read, so the rest of it is left out"
            yield [_unreadable(join(self.name, piece.name), why, piece.time)]
        elif piece.others:
            yield self._read_together(names, piece) if names else []
        elif names:
            yield from ([block] for block in self._read_one(piece))
        if piece.stop < 0:  # within a file, rows may come in any order
            self.watermark = max(self.watermark, self.latest)

    def committed(self, cursor: dict[str, int]) -> None:
        pass

    def _is_another(self, name: str, mark: int) -> bool:
        """Whether a piece that is read again would find a newer file, which has its own pieces."""
        if mark_of(self.cursor.get(name, 0)) == mark:
            return False
        self.before_first_poll = files = self.before_first_poll or self._files()
        if name not in files or files[name]().mark == mark:
            return False
        LOG.warning(LOST, join(self.name, name))
        return True

    def _read_together(self, names: list[str], piece: Piece) -> list[Block]:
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
                LOG.warning(LOST, path)

    def _blocks(self, names: list[str], piece: Piece) -> Iterator[Block]:
        paths = [join(self.name, name) for name in names]
        try:
            plan = plan_input(paths, self.options, piece.count)
        except NoRows:
            return
        except CorestreamError as error:
            if piece.start and not _is_passing(error):
                return  # the file's first piece has made it a reject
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

    def _warn_of_changes(self, files: Files) -> None:
        known, self.changed = self.changed, set()
        for name in files.keys() & self.cursor:
            with suppress(FileNotFoundError):
                if 0 > self.cursor[name] != files[name]().mark:
                    self.changed.add(name)
        changed = sorted(self.changed - known)
        if changed:
            LOG.warning(
                "warning: %d file(s), such as %r, changed after they were read, and are not read"
                " again; give new rows a new file name",
                *(len(changed), changed[0]),
            )


def _patiently(read: Callable[[], Iterator[Any]], always: bool = False) -> Iterator[Any]:
    """The items of `read()`, each once, trying again after an error that may pass, or `always`."""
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
            if pause is None or not (always or doubtful or _is_passing(error)):
                raise
            time.sleep(pause)


def _is_passing(error: BaseException | None) -> bool:
    while error is not None:
        if (
            isinstance(error, ConnectionError | TimeoutError)
            or getattr(error, "errno", None) not in (None, *FILES_OWN)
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


def _unreadable(path: str, error: Exception | str, now: int) -> Block:
    reject = Reject(path, 1, UNREADABLE, str(error), time=now)
    return Block(np.empty((0, 0)), None, None, None, (), (reject,), np.zeros(1, bool))
