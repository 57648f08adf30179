"""Splits blocks by window and key."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from ..coresets.errors import CorestreamError
from ..coresets.format.contents import Window
from ..coresets.rows import is_sparse
from ..coresets.sample import FINGERPRINT_MODULUS
from ..coresets.stream.state import storable
from .block import REJECT_BYTES, Block, Reject
from .columns.cells import stacked
from .periods import Period

# A job with more windows and keys than this has probably been given an id as its key.
MAX_OPEN_GROUPS = 100_000
# About the memory that a group's own Python objects take.
GROUP_BYTES = 500
# Rows that are this share of a block may be a view of it, which holds four times as much at most.
LEAST_VIEWED_SHARE = 0.25

Place = tuple[Window | None, str | None]  # a window and a key


@dataclass
class Group:
    """The rows of one block that share a window and a key.

    Attributes:
        rows: None if all were rejected.
        fingerprint: A checksum of the rows' times, which are not kept.
        checked: That of its block, if the rows may still hold NaN or infinity.
        expected_rows: About how many rows its window and key will have in all; 0 if not known.
    """

    window: Window | None
    key: str | None
    rows: Any = None
    weights: np.ndarray | None = None
    rejects: list[Reject] = field(default_factory=list)
    kept: pa.Table | None = None
    levels: frozenset[str] = frozenset()
    fingerprint: int = 0
    checked: Callable[[], Block] | None = None
    expected_rows: int = 0

    @property
    def count(self) -> int:
        return 0 if self.rows is None else self.rows.shape[0]

    def reject_bad_rows(self) -> None:
        """Does the check for NaN and infinity that the reader put off, and rejects such rows."""
        assert self.checked
        block, self.checked = self.checked(), None
        self.rows, self.kept = block.rows if len(block) else None, block.kept
        self.rejects = [*self.rejects, *block.rejects]

    @property
    def place(self) -> Place:
        return self.window, self.key

    @property
    def nbytes(self) -> int:
        """About the room that it takes."""
        values = 0
        if self.rows is not None:
            values = (self.rows.data if is_sparse(self.rows) else self.rows).nbytes
        kept = 0 if self.kept is None else self.kept.get_total_buffer_size()
        return GROUP_BYTES + values + kept + REJECT_BYTES * len(self.rejects)


def _check_open(count: int) -> None:
    if count > MAX_OPEN_GROUPS:
        raise CorestreamError(
            f"more than the limit of {MAX_OPEN_GROUPS:,} windows and keys are open in one shard;"
            " use longer windows or fewer keys, or run the input in parts"
        )


def split_blocks(blocks: Iterable[Block], size: Period | timedelta | None) -> Iterator[Group]:
    """Groups each block's rows by key and by window of this size.

    A reject whose time or key could not be read is counted with a row near it.
    """
    period = Period.of(size) if size else None
    near: Place | None = None
    unplaced: list[Reject] = []
    opened: set[Place] = set()
    for block in blocks:
        groups = _group_rows(block, period)
        near = next(iter(groups), near)
        unplaced += block.rejects
        # Rejects wait for the first accepted row, but not without bound.
        if near or len(unplaced) > MAX_OPEN_GROUPS:
            _place(unplaced, groups, period, near)
            unplaced = []
        opened.update(groups)
        _check_open(len(opened))
        yield from groups.values()
    groups = {}
    _place(unplaced, groups, period, near)
    yield from groups.values()


def expecting(records: int, groups: Iterable[Group]) -> Iterator[Group]:
    """Tells the groups of one window and key how many rows to expect from so many records.

    Records are taken to be rejected as often as they have been so far.
    """
    accepted = read = 1
    for group in groups:
        group.expected_rows = records * accepted // read
        yield group
        accepted += group.count  # only now, since the filter may have rejected more
        read += group.count + len(group.rejects)


def _group_rows(block: Block, period: Period | None) -> dict[Place, Group]:
    if not len(block):
        return {}
    if period and block.times is None:
        raise CorestreamError("rows need times to be windowed: name a time column")
    numbers = period.numbers(block.times) if period and block.times is not None else None
    labels = [label for label in (numbers, block.keys) if label is not None]

    parts: list[tuple[int, Any]] = [(0, None)]  # the first row of each group, and all its rows
    if any(label.min() != label.max() for label in labels):
        order = np.lexsort(labels[::-1])
        changes = np.any([np.diff(label[order]) for label in labels], axis=0)
        _check_open(int(changes.sum()) + 1)
        parts = [(part[0], part) for part in np.split(order, np.flatnonzero(changes) + 1)]

    marks = None if block.times is None else _hashed(block.times)
    groups = {}
    for first, part in parts:
        window = None if numbers is None or not period else period.window(int(numbers[first]))
        key = None if block.keys is None else block.key_names[block.keys[first]]
        rows = block.rows if part is None else _rows_at(block.rows, part)
        weights = block.weights if part is None or block.weights is None else block.weights[part]
        kept = block.kept if part is None or block.kept is None else block.kept.take(part)
        mark = 0 if marks is None else int((marks if part is None else marks[part]).sum())
        groups[window, key] = Group(
            window,
            key,
            rows,
            weights,
            [],
            kept,
            block.levels,
            mark % FINGERPRINT_MODULUS,
            block.checked,
        )
    return groups


def _rows_at(rows: Any, index: np.ndarray) -> Any:
    """`rows[index]`, for a rising index. A long run of rows, as in sorted input, is not copied.

    A short run is, since a view would keep the whole block in memory.
    """
    is_run = index[-1] - index[0] + 1 == len(index)
    is_long = len(index) >= LEAST_VIEWED_SHARE * rows.shape[0]
    return rows[index[0] : index[-1] + 1] if is_run and is_long else rows[index]


def _hashed(times: np.ndarray) -> np.ndarray:
    """Mixes the bits of each time, so that different sets of times have different sums."""
    bits = times.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits ^= bits >> np.uint64(29)
    return bits


def _place(
    rejects: Iterable[Reject], groups: dict[Place, Group], period: Period | None, near: Place | None
) -> None:
    """Adds each reject to the group of its window and key.

    A reject whose window or key could not be read takes that of the group `near`.
    """
    near_window, near_key = near or (period.window(0) if period else None, None)
    for reject in rejects:
        timed = period and reject.time is not None and period.window_at(reject.time)
        place = (timed or near_window, near_key if reject.key is None else reject.key)
        if place not in groups:
            groups[place] = Group(*place)
        groups[place].rejects.append(reject)


@dataclass(frozen=True)
class GroupBatch:
    """Groups of rows.

    In a local stream, `position` is the number that the journal gave their last rows.
    """

    groups: list[Group]
    position: int = 0


def joined(groups: Iterable[Group]) -> list[Group]:
    """One group for each window and key."""
    places = defaultdict(list)
    for group in groups:
        places[group.window, group.key].append(group)
    return [parts[0] if len(parts) == 1 else _joined(parts) for parts in places.values()]


def _joined(parts: list[Group]) -> Group:
    rejects = [reject for part in parts for reject in part.rejects]
    whole = Group(parts[0].window, parts[0].key, rejects=rejects)
    whole.fingerprint = sum(part.fingerprint for part in parts) % FINGERPRINT_MODULUS
    whole.levels = whole.levels.union(*(part.levels for part in parts))
    if filled := [part for part in parts if part.count]:
        whole.rows = _stacked_rows([part.rows for part in filled])
        if weights := [part.weights for part in filled if part.weights is not None]:
            whole.weights = np.concatenate(weights)
        if tables := [part.kept for part in filled if part.kept is not None]:
            whole.kept = stacked(tables)
    return whole


def _stacked_rows(parts: list[Any]) -> Any:
    if not any(map(is_sparse, parts)):
        return np.concatenate(parts)
    from scipy import sparse

    return sparse.vstack(list(map(sparse.csr_array, parts)), format="csr")


def _table_parts(table: pa.Table) -> dict[str, bytes]:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return {"ipc": sink.getvalue().to_pybytes()}


storable("table", pa.Table, _table_parts, lambda ipc: pa.ipc.open_stream(ipc).read_all())
storable("reject", Reject)
storable("group", Group)
