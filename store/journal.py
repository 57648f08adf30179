"""What a stream has read, kept in its output folder so that the next run can go on from there.

Each piece of the input is logged, and so numbered, before it is read. A pane records the position
of the last block in it, and blocks flow in order. So a resumed job reads the logged pieces again,
and drops each group of rows whose window and key already have a pane from that block or later.
"""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from ..coresets.errors import CorestreamError
from ..readers.filesystem import join, list_folder, read_file, write_file
from ..readers.groups import Place
from .commit import stored_counts
from .names import JOURNALS, parse_name, stem_of

VERSION = 1
Piece = Sequence[Any]  # JSON: a name, a start and a stop, then whatever its feed needs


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
        for file in list_folder(join(folder, JOURNALS), "stream-").values():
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
        return join(self.folder, JOURNALS, f"stream-{self.runs[0]}.json")

    def save(self) -> None:
        record = {"version": VERSION, **asdict(self)}
        del record["folder"]
        self.store(json.dumps(record).encode())

    def store(self, content: bytes) -> None:
        write_file(join(self.folder, JOURNALS), os.path.basename(self.path), content)

    def logs(self) -> dict[int, str]:
        """The path of each log of pieces that may not be all written, by its first's number."""
        prefix = f"pieces-{self.runs[0]}-"
        files = list_folder(join(self.folder, JOURNALS), prefix)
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
        return write_file(join(self.folder, JOURNALS), name, content)


class Written:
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
