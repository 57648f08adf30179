"""What a stream has read, kept in its output folder so that the next run can go on from there.

Each piece of the input is logged, and so numbered, before it is read. A pane records the position
of the last block in it, and blocks flow in order. So a resumed job reads the logged pieces again,
and drops each group of rows whose window and key already have a pane from that block or later.
"""

import json
import math
import re
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Protocol

from apache_beam.io.filesystems import FileSystems

from ...coresets.errors import CorestreamError
from ...readers import Block
from ...readers.groups import Group, Place, split_blocks
from ...readers.periods import Period
from ...readers.progress import observed
from ..shared.folders import delete_files, list_folder, read_file, write_file
from ..sink.commit import stored_counts
from ..sink.names import JOURNALS, parse_name, stem_of
from .batches import Batch, joined

VERSION = 1
BLOCKS_PER_PIECE = 2**24  # a block's position is its piece's number times this, plus its own
BATCH_BYTES = 8 * 2**20
SETTLE_SECONDS = 10.0

Piece = Sequence[Any]  # JSON: a name, a start and a stop, then whatever its feed needs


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


@dataclass
class Journal:
    """One stream's record, over all its runs. Only the local runner keeps a `cursor` in it.

    Attributes:
        layout: How rows are dealt to windows and keys, on which the logged pieces depend.
        replaces: The files that --overwrite is to remove once the stream has written.
        pieces: How many pieces `cursor` accounts for.
    """

    folder: str
    source: str
    runs: list[int]
    layout: str = ""
    replaces: list[str] = field(default_factory=list)
    cursor: dict[str, int] | None = None
    watermark: int | None = None
    pieces: int = 0
    columns: list[str] = field(default_factory=list)

    @staticmethod
    def all_in(folder: str) -> list["Journal"]:
        """Oldest first."""
        journals = []
        for file in list_folder(FileSystems.join(folder, JOURNALS), "stream-").values():
            try:
                record = json.loads(read_file(file.path))
                if record.pop("version") > VERSION:
                    raise CorestreamError(f"{file.path} is of a later release; upgrade corestream")
                journals.append(Journal(folder, **record))
            except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
                raise CorestreamError(f"{file.path} is damaged; see docs/streams.md") from error
        return sorted(journals, key=lambda journal: journal.runs[-1])

    @staticmethod
    def run_of(name: str) -> int:
        """The first run of the journal that has a file of this name; 0 if none has."""
        found = re.match(r"(?:stream|pieces)-(\d+)", name)
        return int(found[1]) if found else 0

    @property
    def path(self) -> str:
        return FileSystems.join(self.folder, JOURNALS, f"stream-{self.runs[0]}.json")

    def save(self) -> None:
        record = {"version": VERSION, **asdict(self)}
        del record["folder"]
        self.store(json.dumps(record).encode())

    def store(self, content: bytes) -> None:
        folder, name = FileSystems.split(self.path)
        write_file(folder, name, content)

    def logs(self) -> dict[int, str]:
        """The path of each log of pieces that may not be all written, by its first's number."""
        prefix = f"pieces-{self.runs[0]}-"
        files = list_folder(FileSystems.join(self.folder, JOURNALS), prefix)
        return {int(name[len(prefix) : -len(".json")]): file.path for name, file in files.items()}

    def last_cursor(self) -> dict[str, int]:
        """With the pieces that were logged after the journal was saved."""
        cursor = dict(self.cursor or {})
        for first, path in self.logs().items():
            if first >= self.pieces:
                pieces = json.loads(read_file(path))["pieces"]
                cursor.update((name, stop) for name, _, stop, *_ in pieces)
        return cursor

    def log(self, pieces: Sequence[Piece], watermark: int) -> str:
        name = f"pieces-{self.runs[0]}-{self.pieces:015}.json"
        content = json.dumps({"pieces": pieces, "watermark": watermark}).encode()
        return write_file(FileSystems.join(self.folder, JOURNALS), name, content)


class _Written:
    """How far the panes in a folder go, for each window and key."""

    def __init__(self, journal: Journal) -> None:
        self.last: dict[str, dict[int, tuple[int, Any]]] = {}
        runs = set(journal.runs)
        for name, file in list_folder(journal.folder, "summary").items():
            stem, index, run = parse_name(name)
            if run in runs and index >= self.last.setdefault(stem, {}).get(run, (0,))[0]:
                self.last[stem][run] = index, file

    def through(self, place: Place) -> int:
        files = (file for _, file in self.last.get(stem_of(*place), {}).values())
        counts = (stored_counts(f.path, f.size_in_bytes, f.last_updated_in_seconds) for f in files)
        return max((tally.position for _, tally in counts), default=0)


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

    def steps(self) -> Iterator[Batch | bool]:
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
        journal, written = self.journal, _Written(self.journal)
        for place, (first, last) in list(self.open.items()):
            if (through := written.through(place)) >= last:
                del self.open[place]
            else:
                self.open[place] = max(first, through), last
        journal.cursor, journal.watermark = dict(self.feed.cursor), self.feed.watermark
        if journal.replaces and not FileSystems.exists(
            FileSystems.join(journal.folder, journal.replaces[-1])
        ):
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

    def _resume(self) -> Iterator[Batch]:
        journal, feed = self.journal, self.feed
        self.logs = journal.logs()
        feed.cursor = journal.last_cursor()
        if journal.watermark is not None:
            feed.watermark = max(feed.watermark, journal.watermark)
        written = _Written(journal)
        for first, path in self.logs.items():
            log = json.loads(read_file(path))
            journal.pieces = max(journal.pieces, first + len(log["pieces"]))
            yield from self._batches(first, log["pieces"], written)

    def _batches(
        self, first: int, pieces: Sequence[Piece], written: _Written | None
    ) -> Iterator[Batch]:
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
                    yield Batch(joined(groups), position)
                    groups, size = [], 0
        if groups:
            yield Batch(joined(groups), position)
