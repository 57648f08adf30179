"""Splits a local job into rounds, so that it fits in memory however many windows and keys it has.

Each window and key (a *place*) needs a filter and a tree until its summary is made, and its rows
may come at any point of the input. So a round takes only as many places as fit. The rows of the
others wait in a temporary file, and get later rounds.

When that file grows too large, the reading pauses for those rounds. It also pauses when the input
seems to be in order and has left a round's places behind, so that sorted input needs no file. A
place whose rows go on after a pause has a summary from each side of it, and the caller must merge
the two.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import IO

from ..coresets.memory import DEFAULT_MEMORY, PROCESS_BYTES
from ..coresets.problem import Problem
from ..coresets.stream.sizes import most_rows_held
from ..coresets.stream.state import from_bytes, to_bytes
from .groups import Group, Place, joined
from .source import runs_of

# The shares of the memory beyond the process's own that go to the places of a round, and to rows on
# their way to the file. The rest is for the one place that is being reduced or solved.
ROUND_SHARE, WAITING_SHARE = 0.7, 0.1
# Reading pauses when the temporary file is so many times the job's memory.
FILE_PER_MEMORY = 3
# While a place has few rows, each is held in the filter, in the tree and in the summary.
COPIES = 3
# The memory for a row's weights and labels, and for Beam's records and ours of one place.
ROW_BYTES, PLACE_BYTES = 64, 30_000


class Rounds:
    """Iterates over the rounds. Each is an iterator of groups, to be used up before the next.

    Args:
        folder: Where the temporary file goes. It has no name, so that a kill leaves nothing.
    """

    def __init__(
        self, groups: Iterable[Group], problem: Problem, folder: str | None = None
    ) -> None:
        self.groups, self.problem, self.folder = iter(groups), problem, folder
        memory = getattr(problem, "memory", None) or DEFAULT_MEMORY
        spare = max(memory - PROCESS_BYTES, memory // 4)
        self.room, self.waiting_room = ROUND_SHARE * spare, WAITING_SHARE * spare
        self.most_on_disk = FILE_PER_MEMORY * memory
        self.row_bytes = self.most_rows = 0
        self.has_ended = False
        self.finished: set[Place] = set()
        self.seems_sorted = True  # until a finished place gets more rows

    def __iter__(self) -> Iterator[Iterator[Group]]:
        carried: Iterable[Group] = ()
        while not self.has_ended:
            backlog = _Backlog(self.folder)
            yield self._reading(carried, backlog)
            # In sorted input, the places that were seen last go on after the pause.
            going_on = [] if self.has_ended else self._packed(reversed(backlog.rows), None)[0]
            others = {place: backlog.rows[place] for place in backlog.rows if place not in going_on}
            self.finished.update(others)
            for places in self._packed(others, others):
                yield backlog.take(places)
            carried = backlog.take(going_on)

    def _reading(self, carried: Iterable[Group], backlog: "_Backlog") -> Iterator[Group]:
        """The groups of the first places that fit, until the input ends or the reading pauses."""
        admitted: set[Place] = set()
        for group in carried:
            admitted.add(group.place)
            yield group
        has_moved_on = True  # whether all the rows since the backlog began have gone there
        for group in self.groups:
            self._measure(group)
            self.seems_sorted = self.seems_sorted and group.place not in self.finished
            if not admitted or (len(admitted) + 1) * self._needed(None) <= self.room:
                admitted.add(group.place)
            if group.place in admitted:
                has_moved_on = has_moved_on and not backlog.rows
                yield group
                continue
            backlog.add(group)
            if backlog.bytes_held <= self.waiting_room:
                continue
            is_left_behind = self.seems_sorted and has_moved_on
            if not is_left_behind:
                backlog.spill()
            if is_left_behind or backlog.bytes_on_disk >= self.most_on_disk:
                self.finished.update(admitted)
                return
        self.has_ended = True

    def _measure(self, group: Group) -> None:
        if group.count and not self.most_rows:
            self.most_rows = most_rows_held(self.problem, group.rows.shape[1])
            rows = group.rows if hasattr(group.rows, "nbytes") else group.rows.data
            values = 2 * rows.nbytes if rows.itemsize == 2 else rows.nbytes  # held as float32
            kept = 0 if group.kept is None else 3 * group.kept.nbytes  # as strings of JSON
            self.row_bytes = ROW_BYTES + (values + kept) // group.count

    def _needed(self, rows: int | None) -> int:
        """The bytes for a place with so many rows, or with any number."""
        held = self.most_rows if rows is None else min(COPIES * rows, self.most_rows)
        return PLACE_BYTES + held * self.row_bytes

    def _packed(self, places: Iterable[Place], rows: dict[Place, int] | None) -> list[list[Place]]:
        """Deals the places into rounds that each fit the memory."""
        rounds: list[list[Place]] = []
        left = 0.0
        for place in places:
            needed = self._needed(rows[place] if rows else None)
            if needed > left:
                rounds.append([])
                left = self.room
            rounds[-1].append(place)
            left -= needed
        return rounds


class _Backlog:
    """Groups that wait for their round: in memory, or in a file once they are spilled.

    Attributes:
        rows: How many each place has. The place that was added to last comes last.
    """

    def __init__(self, folder: str | None) -> None:
        self.folder = folder
        self.rows: dict[Place, int] = {}
        self.held: dict[Place, list[Group]] = defaultdict(list)
        self.bytes_held = self.bytes_on_disk = 0
        self.stretches: dict[Place, list[tuple[int, int]]] = defaultdict(list)  # starts and lengths
        self.file: IO[bytes] | None = None

    def add(self, group: Group) -> None:
        self.rows[group.place] = self.rows.pop(group.place, 0) + group.count
        self.held[group.place].append(group)
        self.bytes_held += group.nbytes

    def spill(self) -> None:
        """Moves all the groups that are in memory to the file."""
        self.file = self.file or tempfile.TemporaryFile(dir=self.folder)  # noqa: SIM115
        for place in list(self.held):
            for group in _in_blocks(self.held.pop(place)):
                length = self.file.write(to_bytes(group))
                self.stretches[place].append((self.bytes_on_disk, length))
                self.bytes_on_disk += length
        self.bytes_held = 0

    def take(self, places: list[Place]) -> Iterator[Group]:
        for place in places:
            yield from _in_blocks(self._groups_of(place))
        if self.file and not self.stretches:
            self.file.close()

    def _groups_of(self, place: Place) -> Iterator[Group]:
        for start, length in self.stretches.pop(place, ()):
            assert self.file
            self.file.seek(start)
            yield from_bytes(self.file.read(length))
        yield from self.held.pop(place, ())


def _in_blocks(groups: Iterable[Group]) -> Iterator[Group]:
    """Joins the small groups of one place, since each costs the filter the same overhead."""
    for _, run in runs_of(groups, lambda group: group.nbytes):
        yield from joined(run)
