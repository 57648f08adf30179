"""What a summary holds, apart from how it is stored."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np

from ..kept import Record, first_records
from ..points import Points
from ..problem import Problem
from ..sample import Tally
from .encoding import Encoded, decode_all

Timing = Literal["early", "on_time", "late"]


class Window(NamedTuple):
    """From `start` up to but not including `end`, in microseconds since the Unix epoch."""

    start: int
    end: int

    def overlaps(self, other: "Window") -> bool:
        return self.start < other.end and other.start < self.end

    def holds(self, other: "Window") -> bool:
        return self.start <= other.start and other.end <= self.end

    @staticmethod
    def spanning(windows: Iterable["Window"]) -> "Window":
        starts, ends = zip(*windows, strict=True)
        return Window(min(starts), max(ends))


class Pane(NamedTuple):
    """One firing of a window. Panes hold different rows, so a window is the merge of its panes."""

    index: int = 0  # type: ignore[assignment]
    timing: Timing = "on_time"


@dataclass(frozen=True, eq=False, repr=False)
class Contents:
    """The fields of a `Summary`.

    Attributes:
        problem: What the points are good for.
        columns: The names of the input's columns.
        tally: The exact counts of the rows that were summarised, rejected and late.
        anchor: What the points are rounded against: the centers, or a basis for regression.
        shards: The encoded points, in segments. These have nothing to do with the shards of a
            job's input; the name is that of the field in the file.
        window, pane, key: Which part of the stream the rows came from.
        parts: The ids of all summaries that were merged into this one.
        source: The file that it was read from, for messages.
        commit: For a stream's pane, its place in its window's chain.
        read_with: The flags that gave columns their roles, such as `weight_column`.
    """

    problem: Problem
    columns: tuple[str, ...]
    seed: int
    tally: Tally
    anchor: np.ndarray
    shards: tuple[Encoded, ...]
    window: Window | None = None
    pane: Pane = field(default_factory=Pane)
    key: str | None = None
    parts: tuple[str, ...] = ()
    source: str = ""
    commit: str = ""
    read_with: Mapping[str, str] = field(default_factory=dict)

    @property
    def size(self) -> int:
        """The most points that the summary was allowed to keep."""
        return self.problem.size_for(len(self.columns))

    @property
    def point_count(self) -> int:
        return sum(segment.count for segment in self.shards)

    @property
    def point_columns(self) -> tuple[str, ...]:
        """The names of the points' columns: the input's, and "(intercept)" before a target."""
        return self.problem.point_columns(self.columns)

    @cached_property
    def coreset(self) -> Points:
        """The points in the problem's own space: scaled, and of unit length for cosine."""
        points = decode_all(self.problem, self.shards, self.anchor)
        if not len(points):  # even without points, the rows must have the right width
            return Points(np.empty((0, len(self.point_columns))), np.empty(0))
        return points

    @cached_property
    def kept(self) -> list[Record]:
        """For each point, the kept values of the row that it came from; {} if it has none."""
        kept = self.coreset.kept
        return [{} for _ in range(len(self.coreset))] if kept is None else first_records(kept)

    @cached_property
    def kept_columns(self) -> tuple[str, ...]:
        if not any(segment.kept for segment in self.shards):
            return ()
        return tuple(dict.fromkeys(chain.from_iterable(self.kept)))

    @property
    def weights(self) -> np.ndarray:
        return self.coreset.weights
