"""Reads a live source in steps, between which a runner can take a checkpoint."""

import threading
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ...coresets.stream.state import from_bytes, storable, to_bytes
from ...readers import Block
from ...readers.live.released import checkpointed_position
from ...readers.live.source import LiveSource
from ...readers.periods import BEFORE_ALL

# A step goes on polling for this long, so that the milliseconds which a runner spends on each step
# are a small part of the whole.
STEP_SECONDS = 1.0
# A step ends once it has read this much. Dataflow commits all of a step's output at once, and
# allows about 180 MB.
STEP_BYTES = 96 * 2**20
# A cursor that stays parked for longer is closed, since its work has presumably moved to another
# worker.
PARKED_SECONDS = 120
# A checkpoint starts with these bytes. One that lacks them was saved by an earlier release.
MARK = b"checkpoint"


@dataclass(frozen=True)
class Checkpoint:
    """All that a runner must save so that one reader can resume.

    Pieces and positions are explained in `readers.live.source`.

    Attributes:
        position: How far the reader's polls have come.
        pieces: The pieces that were polled, but are not yet read to their end.
        lists_read: How many lists of blocks or messages the first of those pieces has given.
        watermark: The watermark from before those pieces were polled, in microseconds.
        last_found: When a poll last found something, in seconds since 1970.
    """

    position: Any
    pieces: tuple[Any, ...] = ()
    lists_read: int = 0
    watermark: int = BEFORE_ALL
    last_found: float | None = None

    def to_bytes(self) -> bytes:
        return MARK + zlib.compress(to_bytes(self), 1)

    @staticmethod
    def from_bytes(data: bytes) -> "Checkpoint":
        if data.startswith(MARK):
            return from_bytes(zlib.decompress(data[len(MARK) :]))
        position = checkpointed_position(data)
        return Checkpoint(position, watermark=position.watermark)


storable("checkpoint", Checkpoint)


class Cursor:
    """An open reader, and where it stands among the pieces that it has polled.

    Attributes:
        is_waiting: Whether the last step ended because there was nothing to read.
        finished: The last position before which everything has been handed on. It stays None
            unless the source wants such positions acknowledged.
    """

    def __init__(self, source: LiveSource, checkpoint: Checkpoint) -> None:
        self.source, self.reader = source, source.open(checkpoint.position)
        self.pieces, self.lists_read = list(checkpoint.pieces), checkpoint.lists_read
        self.watermark, self.last_found = checkpoint.watermark, checkpoint.last_found or time.time()
        self.rest: Iterator[list[Any]] | None = None  # what is still unread of the first piece
        self.is_waiting = False
        self.finished: Any = None

    @property
    def checkpoint(self) -> Checkpoint:
        pieces = tuple(self.pieces)
        return Checkpoint(
            self.reader.position, pieces, self.lists_read, self.watermark, self.last_found
        )

    def is_idle_for(self, seconds: float) -> bool:
        is_quiet = self.is_waiting and not self.reader.is_expecting
        return is_quiet and time.time() - self.last_found >= seconds

    def step(self) -> Iterator[list[Any]]:
        """Yields lists of blocks or messages for about a second, or until there is nothing to read.

        The time is checked only between polls. A step that reaches `STEP_BYTES` ends at once, even
        within a piece.
        """
        deadline, size = time.monotonic() + STEP_SECONDS, 0
        while True:
            if not self.pieces:
                self.pieces = list(self.reader.poll())
            self.is_waiting = not self.pieces
            while self.pieces:
                self.last_found = time.time()
                if self.rest is None:
                    self.rest = islice(self.reader.read(self.pieces[0]), self.lists_read, None)
                for items in self.rest:
                    yield items
                    self.lists_read += 1
                    size += sum(map(_bytes_of, items))
                    if size >= STEP_BYTES:
                        return
                self.pieces, self.lists_read, self.rest = self.pieces[1:], 0, None
            self.watermark = max(self.watermark, self.reader.watermark)
            if self.source.wants_acknowledgement:
                self.finished = self.reader.position
            if self.is_waiting or time.monotonic() >= deadline:
                return


def _bytes_of(item: Any) -> int:
    return item.nbytes if isinstance(item, Block) else len(item.payload)


class ParkedCursors:
    """Keeps cursors open between steps, with their connections and what they have fetched ahead.

    A runner may give a reader's next step to any copy of the DoFn. So the cursors are not kept in
    the DoFn, but in one instance of this class for the whole process.
    """

    def __init__(self) -> None:
        self._parked: dict[tuple[str, bytes], tuple[Cursor, float]] = {}
        self._lock = threading.Lock()

    def take(self, name: str, source: LiveSource, checkpoint: bytes) -> Cursor:
        """The cursor that was parked at this checkpoint, or else a new one."""
        with self._lock:
            cursor, _ = self._parked.pop((name, checkpoint), (None, 0))
            long_ago = time.monotonic() - PARKED_SECONDS
            stale = [key for key, (_, since) in self._parked.items() if since < long_ago]
            abandoned = [self._parked.pop(key)[0] for key in stale]
        for one in abandoned:
            one.reader.close()
        return cursor or Cursor(source, Checkpoint.from_bytes(checkpoint))

    def park(self, name: str, cursor: Cursor) -> bytes:
        """Keeps a cursor for its next step, and returns the checkpoint by which `take` finds it."""
        checkpoint = cursor.checkpoint.to_bytes()
        with self._lock:
            self._parked[name, checkpoint] = cursor, time.monotonic()
        return checkpoint
