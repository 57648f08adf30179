"""Points that wait for a reduce, gathered so that they are never in memory twice."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..memory import give_back_freed, give_back_pages
from ..points import Points, gather
from ..rows import COPIED_AT_ONCE, is_sparse
from ..threads import in_threads, spans

LOOSE_VALUES = 2**20  # fewer stay in the pieces that they came in, so that a small buffer is small


class PointBuffer:
    """Many dense rows go into one array, whose untouched end costs no memory."""

    def __init__(self, points: Points | None = None) -> None:
        self._pieces: tuple[Points, ...] = () if points is None else gather((), points)
        self._store: np.ndarray | None = None  # if it holds the rows, the pieces have no columns
        self._count = sum(map(len, self._pieces))

    def __len__(self) -> int:
        return self._count

    def __reduce__(self) -> tuple[Any, ...]:
        return PointBuffer, (self.points,)

    @property
    def points(self) -> Points:
        points = Points.concatenate(self._pieces)
        return points if self._store is None else replace(points, rows=self._store[: self._count])

    def take(self) -> Points:
        """Leaves the buffer empty."""
        points = self.points
        if self._store is not None:
            give_back_pages(self._store[self._count :])
        self._pieces, self._store, self._count = (), None, 0
        return points

    def reduce(self, work: Callable[[Points, bool], Points]) -> None:
        """Replaces the points by what `work` makes of them. It is told if it may overwrite them."""
        points, store = self.points, self._store
        if store is not None:  # a reduce is when memory is at its peak
            give_back_freed()
        fewer = work(points, store is not None)
        self._count = len(fewer)
        if (
            store is not None
            and not is_sparse(fewer.rows)
            and np.shares_memory(fewer.rows[:1], store[:1])
        ):
            self._pieces = (replace(fewer, rows=np.empty((len(fewer), 0))),)
        else:
            self._pieces, self._store = gather((), fewer), None

    def add(self, points: Points, capacity: int) -> None:
        """`capacity` is the most points that the buffer will have to hold."""
        count = self._count + len(points)
        held = [piece.rows for piece in self._pieces] if self._store is None else [self._store]
        all_rows = [points.rows, *held]
        if any(map(is_sparse, all_rows)) or count * points.width <= LOOSE_VALUES:
            earlier = self._pieces if self._store is None else (self.points,)
            self._pieces, self._store = gather(earlier, points), None
        else:
            dtype = np.result_type(*(rows.dtype for rows in all_rows))
            if self._store is None or self._store.dtype != dtype or len(self._store) < count:
                store = np.empty((max(capacity, count), points.width), dtype)
                self._pieces = gather((), _moved(self.points, store, 0)) if self._count else ()
                self._store = store
            self._pieces = gather(self._pieces, _moved(points, self._store, self._count))
        self._count = count


def _moved(points: Points, store: np.ndarray, start: int) -> Points:
    """Copies the rows into the store, and returns the rest."""
    into = store[start : start + len(points)]
    tiles = spans(len(points), COPIED_AT_ONCE // points.width)
    in_threads(lambda span: np.copyto(into[span], points.rows[span]), tiles)
    return replace(points, rows=np.empty((len(points), 0)))
