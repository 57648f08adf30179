"""Reads a live input for the local runner, and keeps its journal so that it can be resumed."""

import json
import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol

from ..readers import Block
from ..readers.filesystem import delete_files, exists, join, read_file
from ..readers.groups import Group, GroupBatch, Place, joined, split_blocks
from ..readers.periods import Period
from ..readers.progress import observed
from .journal import Journal, Piece, Written

BLOCKS_PER_PIECE = 2**24  # a block's position is its piece's number times this, plus its own
BATCH_BYTES = 8 * 2**20
SETTLE_SECONDS = 10.0


class Feed(Protocol):
    """A source that can read any piece of itself again.

    Attributes:
        cursor: The `stop` of the last piece polled under each name.
        watermark: In microseconds. It holds once the pieces polled so far are read.
    """

    cursor: dict[str, int]
    watermark: int

    @property
    def expecting(self) -> bool:
        """Whether more is known to be on its way."""

    def poll(self) -> Sequence[Piece]: ...

    def read(self, piece: Any) -> Iterable[Block | list[Block]]:
        """The same rows in each item every time. The blocks of a list share one position."""

    def committed(self, cursor: dict[str, int]) -> None:
        """All that lies before this cursor is in summaries."""


class Reading:
    """One run of a feed, from where its journal left off until it is stopped or idle."""

    def __init__(
        self,
        journal: Journal,
        feed: Feed,
        period: Period,
        stop: threading.Event,
        idle_seconds: float = math.inf,
    ) -> None:
        self.journal, self.feed, self.period = journal, feed, period
        self.stop, self.idle_seconds = stop, idle_seconds
        self.logs: dict[int, str] = {}
        # For each window and key with unwritten rows, a span of positions that holds them all.
        self.open: dict[Place, tuple[int, int]] = {}

    def steps(self) -> Iterator[GroupBatch | bool]:
        """Batches; and between them, when the feed's watermark holds, whether it has to wait.

        Each batch must have gone as far as it can before the next step is taken.
        """
        yield from self._resume()
        yield False
        last_read = settled = time.monotonic()
        while not self.stop.is_set():
            if pieces := self.feed.poll():
                first = self.journal.pieces
                self.logs[first] = self.journal.log(pieces, self.feed.watermark)
                self.journal.pieces += len(pieces)
                yield from self._batches(first, pieces, None)
                last_read = time.monotonic()
            elif time.monotonic() - last_read >= self.idle_seconds and not self.feed.expecting:
                return
            yield not pieces
            if self.logs and time.monotonic() - settled >= SETTLE_SECONDS:
                self.settle()
                settled = time.monotonic()

    def settle(self) -> None:
        """Saves the cursor, and forgets the pieces whose rows are all written."""
        journal, written = self.journal, Written(self.journal)
        for place, (first, last) in list(self.open.items()):
            if (through := written.through(place)) >= last:
                del self.open[place]
            else:
                self.open[place] = max(first, through), last
        journal.cursor, journal.watermark = dict(self.feed.cursor), self.feed.watermark
        if journal.replaces and not exists(join(journal.folder, journal.replaces[-1])):
            journal.replaces = []
        journal.save()
        spans = sorted(self.open.values(), reverse=True)
        reach, done = -1, []
        for first, after in zip(self.logs, [*list(self.logs)[1:], journal.pieces], strict=False):
            while spans and spans[-1][0] // BLOCKS_PER_PIECE < after:
                reach = max(reach, spans.pop()[1] // BLOCKS_PER_PIECE)
            if reach < first:
                done.append(first)
        delete_files([self.logs.pop(first) for first in done])
        if not self.logs:
            self.feed.committed(journal.cursor)

    def _resume(self) -> Iterator[GroupBatch]:
        journal, feed = self.journal, self.feed
        self.logs = journal.logs()
        feed.cursor = journal.last_cursor()
        if journal.watermark is not None:
            feed.watermark = max(feed.watermark, journal.watermark)
        written = Written(journal)
        for first, path in self.logs.items():
            log = json.loads(read_file(path))
            journal.pieces = max(journal.pieces, first + len(log["pieces"]))
            yield from self._batches(first, log["pieces"], written)

    def _batches(
        self, first: int, pieces: Sequence[Piece], written: Written | None
    ) -> Iterator[GroupBatch]:
        """Small blocks are joined, since the engine pays for each element."""
        groups: list[Group] = []
        size = position = 0
        for number, piece in enumerate(pieces, first):
            for position, item in enumerate(self.feed.read(piece), number * BLOCKS_PER_PIECE + 1):
                blocks = item if isinstance(item, list) else [item]
                for group in split_blocks(observed(blocks), self.period):
                    place = group.window, group.key
                    if written is None or position > written.through(place):
                        self.open[place] = self.open.get(place, (position,))[0], position
                        groups.append(group)
                size += sum(8 * one.rows.size + 256 * len(one.rejects) for one in blocks)
                if size >= BATCH_BYTES:
                    yield GroupBatch(joined(groups), position)
                    groups, size = [], 0
        if groups:
            yield GroupBatch(joined(groups), position)
