"""A watched folder as a live source.

`folders.identity` explains how a file is recognised after it has moved or grown.
"""

import os
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...coresets.errors import CorestreamError
from ...coresets.wording import remark
from ..block import UNREADABLE, Block, Reject
from ..files import format_by_name
from ..filesystem import is_remote, open_file, read_part
from ..folders.entry import Entry
from ..folders.failures import may_pass, patiently
from ..folders.identity import FileRecord, Outcome, compare, is_in_place, latest_records
from ..folders.tables import Tables
from ..folders.unread import check_tables_only_grew, unread_records
from ..options import ReadOptions
from ..plan import NoRows, plan_entries, read_range
from .folder_position import FolderPiece, FolderPosition, lying_in, worth_keeping
from .listing import Arrival, listing
from .released import adopted
from .source import now_micros

QUIET_SECONDS = 2.0  # a file that changed more recently may still be being written
MID_LINE_SECONDS = 10.0  # a text that does not end with a line break is given longer
# The watermark moves only between polls, and each file may open a window that stays open until
# then. So a poll ends after this many files, or once they hold `PART_BYTES`.
POLL_FILES = 96
# A large file is read in parts of about this size. Stored positions count them, so it must not
# change.
PART_BYTES = 16 * 2**20
# Files up to this size are read together, as one piece.
SMALL_BYTES = 2**18
# While nothing comes, the pause between polls grows, so that they take little of a core, and few
# requests to an object store.
LEAST_PAUSE, MOST_PAUSE = 0.25, 10.0
# A local watch pauses so many times as long as its poll took, and so uses a fortieth of a core.
PAUSE_PER_POLL_SECOND = 40
# A remote watch pauses for this share of the time since it last found a file.
REMOTE_PAUSE_PER_IDLE_SECOND = 0.25


@dataclass(frozen=True)
class FolderSource:
    """A folder to watch.

    Attributes:
        options: How to read its files. They must name the columns.
        start: The position that earlier jobs reached, with the files that they have read.
    """

    folder: str
    options: ReadOptions
    start: FolderPosition = FolderPosition()  # noqa: RUF009  (it is frozen)
    wants_acknowledgement = False

    def __str__(self) -> str:
        return self.folder

    def starts(self, most: int) -> list[FolderPosition]:
        files = worth_keeping(self.start.files, lying_in(self.folder, self.start.files))
        return [replace(self.start, files=tuple(files))]

    def open(self, position: FolderPosition) -> "FolderReader":
        known = latest_records([*self.start.files, *position.files])
        day_order = position.day_order or self.start.day_order
        return FolderReader(self, replace(position, files=tuple(known), day_order=day_order))

    def continues(self, address: str, position: object) -> bool:
        """Whether `address` was this same folder, under a link or before it was moved."""
        if not isinstance(position, FolderPosition) or is_remote(address) or is_remote(self.folder):
            return False
        if os.path.exists(address):
            return os.path.samefile(address, self.folder)
        files = listing(self.folder)
        if adopted(position.marks, self.folder, files)[0]:
            return True
        found = compare(position.files, (arrival.file for arrival in files.values()))
        return any(one.outcome is Outcome.SAME for one in found)


class FolderReader:
    def __init__(self, source: FolderSource, position: FolderPosition) -> None:
        self.folder, self.options = source.folder, source.options
        self.records = {record.id: record for record in position.files}
        self.watermark, self.latest = position.watermark, position.latest
        self.day_order, self.marks = position.day_order, position.marks
        self.is_expecting, self.pause = False, LEAST_PAUSE
        self.last_found = time.time()
        if not self.options.time_column:
            self.watermark = max(self.watermark, _whole_second(time.time()))

    @property
    def position(self) -> FolderPosition:
        files = tuple(self.records.values())
        return FolderPosition(files, self.watermark, self.latest, self.day_order, self.marks)

    def count_as_polled(self, pieces: Sequence[FolderPiece]) -> None:
        for record in (record for piece in pieces for record in piece.files):
            known = self.records.get(record.id)
            if known is None or record.progress > known.progress:
                self.records.pop(record.id, None)  # the latest record at a path must be the last
                self.records[record.id] = record

    def acknowledge(self, position: FolderPosition) -> None:
        """Does nothing, since a folder keeps no record of its readers."""

    def close(self) -> None:
        """Does nothing, since no file stays open between calls."""

    # Finding what is new

    def poll(self) -> list[FolderPiece]:
        now = time.time()
        files = self._listing()
        pieces, is_complete = next(patiently(lambda: iter([self._new_pieces(files, now)])))
        self.count_as_polled(pieces)
        if pieces:
            # Old records are dropped only when a poll finds something. A network drive that is not
            # mounted looks empty, and its files must not be forgotten.
            kept = worth_keeping(self.records.values(), files)
            self.records, self.last_found = {record.id: record for record in kept}, now
        if is_complete and not self.options.time_column:
            self.watermark = max(self.watermark, _whole_second(now))
        pause = PAUSE_PER_POLL_SECOND * (time.time() - now)
        if is_remote(self.folder):
            pause = REMOTE_PAUSE_PER_IDLE_SECOND * (now - self.last_found)
        longest = QUIET_SECONDS if self.is_expecting else MOST_PAUSE
        self.pause = min(max(pause, LEAST_PAUSE), longest)
        return pieces

    def _listing(self) -> dict[str, Arrival]:
        """Lists the folder, with retries. Files known by a mark of state version 1 get records."""
        files = next(patiently(lambda: iter([listing(self.folder)]), lambda _: True))
        if self.marks:
            records, self.marks = adopted(self.marks, self.folder, files)
            self.count_as_polled([FolderPiece(tuple(records), 0)])
        return files

    def _new_pieces(self, files: dict[str, Arrival], now: float) -> tuple[list[FolderPiece], bool]:
        """The next pieces, and whether they are all that is ready."""
        chosen: list[FolderPiece] = []
        tables, size = Tables([]), 0
        for piece in self._ready(files, tables, now):
            if size >= PART_BYTES or len(chosen) >= POLL_FILES:
                is_complete = False
                break
            chosen.append(piece)
            size += piece.files[0].size - piece.files[0].start
        else:
            is_complete = True
        paths = (piece.files[0].path for piece in chosen)
        check_tables_only_grew(tables, paths, list(self.records.values()))
        return _small_files_joined(chosen), is_complete

    def _ready(
        self, files: dict[str, Arrival], tables: Tables, now: float
    ) -> Iterator[FolderPiece]:
        """Yields a piece for the next unread part of each file that is no longer being written."""
        done = {(r.path, r.size, r.modified) for r in self.records.values() if r.is_finished}
        changed = [arrival.file for arrival in files.values() if arrival.file not in done]
        quiet = [f for f in changed if abs(now - f.last_updated_in_seconds) >= QUIET_SECONDS]
        self.is_expecting = len(quiet) < len(changed)
        # The writer of an empty file may not have begun. A table's log says which files count.
        quiet = [file for file in quiet if file.size_in_bytes and tables.counts(file.path)]
        if not quiet:
            return
        for compared in compare(self.records.values(), quiet):
            if compared.outcome is Outcome.SAME:
                self.records[compared.record.id] = compared.record  # it may have moved
            if not (stretches := unread_records(compared)):
                continue
            record = stretches[0]
            if abs(now - record.modified) < MID_LINE_SECONDS and _ends_mid_line(record):
                self.is_expecting = True
                continue
            parts = record.parts
            if not record.parts_read:
                parts = (record.size - record.start) // PART_BYTES + 1
            record = record._replace(parts=parts, parts_read=record.parts_read + 1)
            replacing = (record.id,) if compared.outcome is Outcome.REPLACED else ()
            if replacing and compared.earlier and not compared.earlier.is_finished:
                remark(f"warning: {record.path} was replaced when only a part of it had been read")
            yield FolderPiece((record,), self._time_of(files[record.path], now), replacing)

    def _time_of(self, arrival: Arrival, now: float) -> int:
        """The time for a file's rows if they have none, and for a reject of the whole file."""
        if self.options.time_column:
            return _whole_second(now)
        # The file's arrival is used and not the present, so that a replay gives the same window.
        ready = max(arrival.time, arrival.file.last_updated_in_seconds + QUIET_SECONDS)
        return max(_whole_second(min(ready, now)), self.watermark)

    # Reading

    def read(self, piece: FolderPiece) -> Iterator[list[Block]]:
        if len(piece.files) > 1:
            yield self._read_together(piece)
        elif piece.files:
            yield from ([block] for block in self._read_one(piece.files[0], piece))
        # A file's rows may be in any order, so the watermark waits for the end of the file.
        if all(record.is_finished for record in piece.files):
            self.watermark = max(self.watermark, self.latest)

    def _read_together(self, piece: FolderPiece) -> list[Block]:
        try:
            blocks = list(self._blocks(piece.files))
        except (CorestreamError, OSError):
            return [block for record in piece.files for block in self._read_one(record, piece)]
        return [self._timed(block, piece) for block in blocks]

    def _read_one(self, record: FileRecord, piece: FolderPiece) -> Iterator[Block]:
        try:
            for block in patiently(partial(self._blocks, [record])):
                yield self._timed(block, piece)
        except Exception as error:
            if may_pass(error):
                raise
            if record.parts_read == 1:  # a file is rejected once, and not for each part
                reject = Reject(record.path, 1, UNREADABLE, str(error), time=piece.time)
                yield Block(np.empty((0, 0)), None, None, None, (), (reject,), np.zeros(1, bool))

    def _blocks(self, records: Sequence[FileRecord]) -> Iterator[Block]:
        tables, entries = Tables([]), []
        for record in records:
            if path := self._located(record):
                entry = tables.entry_of(path) or Entry(path, record.size)
                entries.append(replace(entry, start=record.start))
            else:
                remark(f"warning: {record.path} is gone; any of its rows not in a summary are lost")
        try:
            plan = plan_entries(entries, self.options, records[0].parts, (), self.day_order)
        except NoRows:
            return
        self.day_order = plan.day_order or self.day_order
        for part in plan.ranges[records[0].parts_read - 1 :: records[0].parts]:
            yield from read_range(plan, part)

    def _located(self, record: FileRecord) -> str | None:
        """Where the file is now. It may have moved since it was polled."""
        for path in (record.path, self.records.get(record.id, record).path):
            if is_in_place(record._replace(path=path)):
                return path
        name = os.path.basename(record.path)
        namesakes = (one.file for path, one in self._listing().items() if path.endswith(name))
        for compared in compare([record], namesakes):
            if compared.outcome in (Outcome.SAME, Outcome.GROWN):
                return compared.record.path
        return None

    def _timed(self, block: Block, piece: FolderPiece) -> Block:
        """Gives the piece's time to rows that have none, and notes the latest for the watermark."""
        if block.times is None or not self.options.time_column:
            rejects = tuple(replace(reject, time=piece.time) for reject in block.rejects)
            return replace(block, times=np.full(len(block), piece.time), rejects=rejects)
        if piece.replacing and (block.times <= self.watermark).any():
            path = next(record.path for record in piece.files if record.id in piece.replacing)
            remark(
                f"{path} has new contents, whose rows are added to windows that may hold its "
                "earlier ones; to correct rows, run a job on the file with --replace"
            )
        # One row from the far future must not close every window.
        past = block.times[block.times <= now_micros()]
        self.latest = int(np.max(past, initial=self.latest))
        return block


def _small_files_joined(pieces: list[FolderPiece]) -> list[FolderPiece]:
    """Joins the small files that have the same time into one piece, which is faster to read."""
    large: list[FolderPiece] = []
    small: dict[int, FolderPiece] = {}  # by their time
    for piece in pieces:
        if piece.files[0].size > SMALL_BYTES:
            large.append(piece)
        else:
            before = small.get(piece.time, FolderPiece((), piece.time))
            small[piece.time] = FolderPiece(
                before.files + piece.files, piece.time, before.replacing + piece.replacing
            )
    return [*large, *small.values()]


def _ends_mid_line(record: FileRecord) -> bool:
    """Whether a local, uncompressed text stops in the middle of a line.

    A closing bracket counts as an end, as in a JSON array. A remote file is not looked at, since an
    object store shows a file only when it is complete.
    """
    is_text = format_by_name(record.path, packed_too=False) in ("csv", "json", "svmlight")
    if not is_text or is_remote(record.path) or not record.head:
        return False
    with open_file(record.path) as file:
        return read_part(file, record.size - 1, 1) not in (b"\n", b"\r", b"]")


def _whole_second(seconds: float) -> int:
    """A time in seconds, rounded down to a whole second and given in microseconds."""
    return int(seconds) * 10**6
