"""Records what a stream has read and written, so that its next run counts every row exactly once.

When a stream is killed, some of the rows that it has read are in panes, and others were only in
memory. The next run must read the second kind again, and leave out the first. On the local runner
that works as follows:

- The input comes in *pieces*, such as a range of a file or of a Kafka partition. Before pieces are
  read, they are numbered and listed in a *log* file.
- A piece gives one or more lists of blocks. Each list has a *serial*, a number that rises through
  the stream. A pane stores the serial of its last rows, in `Tally.position`.
- Panes are written to a hidden folder. They are moved into the output folder only once the journal
  has noted their serials.

So a resumed job reads the logged pieces again, and skips the rows up to each window's serial. It
needs only the journal for that, so the panes may have been archived or compacted meanwhile.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from ..coresets.errors import CorestreamError
from ..coresets.stream.state import from_json, to_json
from ..readers.filesystem import (
    delete_files,
    join,
    list_folder,
    move_files,
    read_file,
    write_file,
)
from ..readers.live import released
from ..readers.outputs import SUMMARY_NAME
from .names import JOURNALS, parse_name
from .stored import Stored, stored_at

VERSION = 2
SERIALS_PER_PIECE = 2**24  # a list's serial is its piece's number times this, plus its own number


@dataclass
class Journal:
    """One stream's record, over all its runs. It is stored in the output folder.

    Other runners than the local one have checkpoints of their own, so for them `position` is None.

    Attributes:
        folder: The output folder.
        source: The address of the topic or the watched folder.
        runs: The stream's run numbers, oldest first. The first names the journal's files.
        layout: The window length, time column and key column, as text. The serials are kept by
            window and key, so they mean nothing under another layout.
        replaces: The files that --overwrite is to remove once the stream has written a summary.
        columns: The columns that the stream summarises.
        position: The source's position after the first `pieces` pieces.
        needed: The logs that must be read again, because some of their rows are in no pane yet.
            Each is given by the number of its first piece.
        open: For each window and key that has rows in no pane yet, the serial up to which its rows
            are in panes. The dict's keys are the stems of file names (see `names.stem_of`).
        settled: For all other windows and keys, the serial up to which their rows are in panes.
        may_replay: Whether the stream runs on a cluster, or failed there. It may then go back to a
            checkpoint, and write its latest panes again.
    """

    folder: str
    source: str
    runs: list[int]
    layout: str = ""
    replaces: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    position: Any = None
    pieces: int = 0
    needed: list[int] = field(default_factory=list)
    open: dict[str, int] = field(default_factory=dict)
    settled: int = 0
    may_replay: bool = False

    @staticmethod
    def all_in(folder: str) -> list["Journal"]:
        """The journals of an output folder, ordered so that the one that ran last comes last."""
        files = list_folder(join(folder, JOURNALS), "stream-").values()
        journals = [_loaded(folder, file.path) for file in files]
        return sorted(journals, key=lambda journal: journal.runs[-1])

    @staticmethod
    def run_of(name: str) -> int:
        """The run number in the name of a journal's file or log, or 0 for any other name."""
        found = re.match(r"(?:stream|pieces)-(\d+)", name)
        return int(found[1]) if found else 0

    @property
    def name(self) -> str:
        """The path of the journal's file, relative to the output folder."""
        return f"{JOURNALS}/stream-{self.runs[0]}.json"

    @property
    def unshown(self) -> str:
        """The hidden folder in which a local stream's panes wait until the journal notes them."""
        return join(self.folder, JOURNALS, f"unshown-{self.runs[0]}")

    def to_bytes(self) -> bytes:
        fields = {"version": VERSION, **vars(self), "position": to_json(self.position)}
        del fields["folder"]
        return json.dumps(fields).encode()

    def save(self, content: bytes | None = None) -> None:
        folder, name = self.name.split("/")
        write_file(join(self.folder, folder), name, content or self.to_bytes())

    # The logs of pieces

    def logs(self) -> dict[int, str]:
        """The path of each log, by the number of its first piece."""
        prefix = f"pieces-{self.runs[0]}-"
        files = list_folder(join(self.folder, JOURNALS), prefix)
        return {int(name[len(prefix) : -len(".json")]): file.path for name, file in files.items()}

    def log(self, pieces: Sequence[Any]) -> str:
        """Writes a log of pieces that are about to be read, and returns its path."""
        content = json.dumps({"version": VERSION, "pieces": to_json(list(pieces))}).encode()
        return write_file(join(self.folder, JOURNALS), self._log_name(self.pieces), content)

    def _log_name(self, first: int) -> str:
        return f"pieces-{self.runs[0]}-{first:015}.json"

    def logged_pieces(self) -> dict[int, list[Any]]:
        """The pieces that a resumed stream must read again, by the number of each log's first.

        These are the `needed` logs, and those written since the journal was last saved. Raises an
        error if one of them is missing.
        """
        found, end = {}, self.pieces
        for first, path in self.logs().items():
            if first in self.needed or first >= self.pieces:
                log = _read_json(path)
                if "version" in log:
                    found[first] = from_json(log["pieces"])
                else:  # the log was written with a journal of version 1
                    found[first] = released.logged_pieces(self.source, log["pieces"])
                if first == end:
                    end += len(found[first])
        # `end` is now the first piece that no log accounts for. If a later log exists, or a pane
        # holds rows of a later piece, then the log that starts at `end` has been lost.
        last_written = max([self.settled, *self.open.values()]) // SERIALS_PER_PIECE
        lost = [first for first in self.needed if first not in found]
        if max(found, default=0) > end or last_written > max(end - 1, 0):
            lost.append(end)
        if lost:
            raise _damaged(join(self.folder, JOURNALS, self._log_name(lost[0])), "missing")
        return found

    # The panes

    def written_through(self, stem: str) -> int:
        """The serial up to which the rows of a window and key are in panes."""
        return self.open.get(stem, self.settled)

    def note_unshown(self) -> list[Stored]:
        """Notes the serials of the panes that wait to be shown, and returns those panes."""
        files = list_folder(self.unshown, "summary")
        panes = stored_at([file.path for file in files.values()])
        for name, pane in zip(files, panes, strict=True):
            stem = parse_name(name).stem
            self.open[stem] = max(self.written_through(stem), pane.tally.position)
        return panes

    def save_and_show(self, panes: Sequence[Stored]) -> None:
        """Saves the journal, and then moves the panes from `unshown` into the output folder.

        If a pane has rows, the files that --overwrite replaces are deleted first. After a kill,
        each step can safely be done again.
        """
        if any(pane.rows for pane in panes):
            delete_files([join(self.folder, name) for name in self.replaces])
            self.replaces = []
        self.save()
        start = len(self.unshown) + 1
        move_files((pane.source, join(self.folder, pane.source[start:])) for pane in panes)


def _loaded(folder: str, path: str) -> Journal:
    fields = _read_json(path)
    try:
        version = fields.pop("version")
        if version > VERSION:
            raise CorestreamError(f"{path} is of a later release; upgrade corestream")
        if version == 1:
            return _upgraded(folder, fields)
        return Journal(folder, **fields | {"position": from_json(fields["position"])})
    except (KeyError, TypeError) as error:
        raise _damaged(path, "damaged") from error


def _upgraded(folder: str, fields: dict[str, Any]) -> Journal:
    """Converts the fields of a version 1 journal to a current one.

    Version 1 kept a cursor in place of a position, and stored no serials. So the serials are read
    from the panes in the output folder.
    """
    cursor, watermark = fields.pop("cursor"), fields.pop("watermark")
    journal = Journal(folder, **fields)
    if cursor is None:
        return journal
    logs = journal.logs()
    for first, path in logs.items():
        if first > journal.pieces:
            raise _damaged(join(folder, JOURNALS, journal._log_name(journal.pieces)), "missing")
        if first == journal.pieces:
            pieces = _read_json(path)["pieces"]
            cursor.update((name, stop) for name, _, stop, *_ in pieces)
            journal.pieces += len(pieces)
    journal.position = released.journalled_position(journal.source, cursor, watermark)
    journal.needed = list(logs)
    if not logs:
        return journal
    for name, file in list_folder(folder, "summary").items():
        stem, _, run = parse_name(name)
        if run in journal.runs and SUMMARY_NAME.fullmatch(name):
            serial = Stored.at(file.path).tally.position
            journal.open[stem] = max(journal.written_through(stem), serial)
    return journal


def _read_json(path: str) -> dict[str, Any]:
    try:
        return dict(json.loads(read_file(path)))
    except (ValueError, TypeError) as error:
        raise _damaged(path, "damaged") from error


def _damaged(path: str, state: str) -> CorestreamError:
    return CorestreamError(
        f"{path} is {state}, so the stream cannot tell which rows it has counted; restore that "
        "file from a backup, or summarise the input afresh with --overwrite"
    )
