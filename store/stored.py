"""Describes a stored summary without reading its points.

Choosing among years of summaries needs only their windows, keys and counts. Those stand at the
start of each file, in its *heading*, which is much quicker to read than the points.
"""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, fields
from os import SEEK_END
from os.path import basename

from ..coresets import CorestreamError, Summary
from ..coresets.errors import named_errors
from ..coresets.format import storage
from ..coresets.format.contents import Pane, Window
from ..coresets.problem import Problem
from ..coresets.sample import Tally
from ..readers.filesystem import is_remote, open_file, read_file, read_part
from ..readers.outputs import SUMMARY_NAME
from .names import stem_of

HEADING_BYTES = 2**15  # enough for 1,536 columns; a longer heading is read with its whole file
REMOTE_THREADS = 16  # remote headings are read this many at a time, since each waits on the network

OnDamage = Callable[[CorestreamError | OSError], None]


@dataclass(frozen=True)
class Stored:
    """The attributes of a `Summary` that come before its points.

    Attributes:
        source: Its file.
        held: The summary itself, if it is in memory.
    """

    source: str
    id: str
    problem: Problem
    columns: tuple[str, ...]
    tally: Tally
    window: Window | None
    pane: Pane
    key: str | None
    parts: tuple[str, ...]
    read_with: Mapping[str, str]
    held: Summary | None = field(default=None, repr=False)

    @staticmethod
    def of(summary: Summary, hold: bool = True) -> "Stored":
        names = [one.name for one in fields(Stored) if one.name != "held"]
        return Stored(
            **{name: getattr(summary, name) for name in names}, held=summary if hold else None
        )

    @staticmethod
    def at(path: str) -> "Stored":
        """Reads a file's heading.

        A heading has no checksum of its own, so if it looks wrong the whole file is read and
        checked.
        """
        try:
            with open_file(path) as file:
                size = file.seek(0, SEEK_END)
                start = read_part(file, 0, HEADING_BYTES)
                end = read_part(file, size - storage.ID_BYTES, storage.ID_BYTES)
            stored = Stored(path, **storage.read_heading(start, end))
            name = basename(path)
            if SUMMARY_NAME.fullmatch(name) and name.startswith(stem_of(stored.window, stored.key)):
                return stored
        except Exception:  # loading the file gives the error in our own words
            pass
        return Stored.of(load_summary(path), hold=False)

    @property
    def rows(self) -> int:
        return self.tally.rows

    @property
    def name(self) -> str:
        """What to call the summary in a message: its path, if it has one."""
        return self.source or "a summary"

    def load(self) -> Summary:
        return self.held or load_summary(self.source)


def load_summary(path: str) -> Summary:
    if not is_remote(path):
        return Summary.load(path)
    with named_errors(path):
        return Summary.from_bytes(read_file(path), path)


def stored_at(paths: Sequence[str], damaged: OnDamage | None = None) -> list[Stored]:
    """Reads the headings of some files, and returns them in the same order.

    A file that cannot be read raises an error. If `damaged` is given, it is called with that error
    instead, and the file is left out.
    """

    def read(path: str) -> Stored | None:
        try:
            return Stored.at(path)
        except (CorestreamError, OSError) as error:
            if damaged is None:
                raise
            damaged(error)
            return None

    if not any(map(is_remote, paths)):
        return list(filter(None, map(read, paths)))
    with ThreadPoolExecutor(REMOTE_THREADS) as pool:
        return list(filter(None, pool.map(read, paths)))
