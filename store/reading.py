"""Reads a watched folder or a Kafka topic for the local runner, so that the job can be resumed.

The local runner has no checkpoints. This module keeps a `Journal` in their place: see `journal`
for what pieces, logs and serials are.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..readers.filesystem import clear_folder, delete_files, list_folder
from ..readers.groups import Group, GroupBatch, joined, split_blocks
from ..readers.live.source import LiveSource
from ..readers.periods import Period
from ..readers.progress import observed
from .journal import SERIALS_PER_PIECE, Journal
from .names import stem_of

# Small blocks are joined up to this size, since each element costs the engine some time.
BATCH_BYTES = 8 * 2**20
# While input comes, the journal is saved this often. It is also saved whenever a pane is written.
SETTLE_SECONDS = 10.0


class Watermark(NamedTuple):
    micros: int


class Reading:
    """One run of a source, from where its journal left off until it is stopped or idle.

    Args:
        check_folder: Raises an error if the output folder is no longer the job's.
    """

    def __init__(
        self,
        journal: Journal,
        source: LiveSource,
        period: Period,
        stop: threading.Event,
        idle_seconds: float = math.inf,
        check_folder: Callable[[], None] = lambda: None,
    ) -> None:
        self.journal, self.period, self.check_folder = journal, period, check_folder
        self.stop, self.idle_seconds = stop, idle_seconds
        self.replayed = journal.logged_pieces()
        self.logs = journal.logs()
        self.reader = source.open(journal.position)
        self.last_serial = journal.settled
        # For each window and key, the first and last serial of its rows that are in no pane yet.
        self.unwritten: dict[str, tuple[int, int]] = {}

    def steps(self) -> Iterator[GroupBatch | Watermark]:
        """Yields batches of rows and watermarks, until the stream is stopped or idle.

        The logged pieces of an earlier run come first. The caller must finish all the work for one
        item, including writing its panes, before it takes the next.
        """
        journal, reader = self.journal, self.reader
        before = replace(journal, open=dict(journal.open))
        for first, pieces in self.replayed.items():
            if first >= journal.pieces:
                reader.count_as_polled(pieces)
                journal.pieces = first + len(pieces)
            yield from self._batches(first, pieces, before)
        last_found = last_settled = time.monotonic()
        while not self.stop.is_set():
            self.check_folder()
            if pieces := list(reader.poll()):
                first = journal.pieces
                self.logs[first] = journal.log(pieces)
                journal.pieces += len(pieces)
                yield from self._batches(first, pieces, None)
                last_found = time.monotonic()
            idle_left = self.idle_seconds - (time.monotonic() - last_found)
            if not pieces and idle_left <= 0 and not reader.is_expecting:
                return
            yield Watermark(reader.watermark)
            is_due = last_found > last_settled and time.monotonic() - last_settled > SETTLE_SECONDS
            if is_due or list_folder(journal.unshown, "summary"):
                self.settle()
                last_settled = time.monotonic()
            if not pieces:
                self.stop.wait(min(reader.pause, idle_left) if idle_left > 0 else reader.pause)

    def settle(self) -> None:
        """Saves the journal, shows the new panes, and deletes the logs that are not needed now."""
        self.check_folder()
        journal = self.journal
        # All of a window's rows before its first unwritten one are in panes. `note_unshown` then
        # moves these serials on, for the windows that have new panes.
        journal.open = {stem: first - 1 for stem, (first, _) in self.unwritten.items()}
        journal.settled = self.last_serial
        panes = journal.note_unshown()
        self.unwritten = {
            stem: (journal.open[stem] + 1, last)
            for stem, (_, last) in self.unwritten.items()
            if journal.open[stem] < last
        }
        journal.open = {stem: journal.open[stem] for stem in self.unwritten}
        journal.position, journal.needed = self.reader.position, self._needed_logs()
        journal.save_and_show(panes)
        done = self.logs.keys() - journal.needed
        delete_files([self.logs.pop(first) for first in sorted(done)])
        if not self.logs:
            self.reader.acknowledge(journal.position)

    def finish(self) -> None:
        """To be called when the job has ended well, and so has written all its windows."""
        self.settle()
        clear_folder(self.journal.unshown)

    def _needed_logs(self) -> list[int]:
        """The logs that may hold rows which are in no pane yet, by their first pieces' numbers.

        A log is needed if any of its pieces lies between the first and the last unwritten rows of
        some window and key.
        """
        spans = sorted(self.unwritten.values(), reverse=True)
        ends = [*list(self.logs)[1:], self.journal.pieces]
        needed = []
        reach = -1  # the last piece of any span that starts before the current log ends
        for first, end in zip(self.logs, ends, strict=False):
            while spans and spans[-1][0] // SERIALS_PER_PIECE < end:
                reach = max(reach, spans.pop()[1] // SERIALS_PER_PIECE)
            if reach >= first:
                needed.append(first)
        return needed

    def _batches(
        self, first: int, pieces: Sequence[Any], before: Journal | None
    ) -> Iterator[GroupBatch]:
        """Reads pieces, numbered from `first`, and yields their rows grouped by window and key.

        Args:
            before: For pieces that are read again, the journal as the earlier run left it. The rows
                that it shows to be in panes are left out.
        """
        groups: list[Group] = []
        size = serial = 0
        for number, piece in enumerate(pieces, first):
            first_serial = number * SERIALS_PER_PIECE + 1
            for serial, blocks in enumerate(self.reader.read(piece), first_serial):
                for group in split_blocks(observed(blocks), self.period):
                    stem = stem_of(group.window, group.key)
                    if before is None or serial > before.written_through(stem):
                        earliest, _ = self.unwritten.get(stem, (serial, serial))
                        self.unwritten[stem] = earliest, serial
                        groups.append(group)
                self.last_serial = max(self.last_serial, serial)
                size += sum(block.nbytes for block in blocks)
                if size >= BATCH_BYTES and groups:
                    yield GroupBatch(joined(groups), serial)
                    groups, size = [], 0
        if groups:
            yield GroupBatch(joined(groups), serial)
