"""Categorical columns as indicators: one column for each level that some points have."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..points import Points
from ..rows import dense
from ..threads import TILE_VALUES, spans
from .levels import check_levels, names_of

# Rows are expanded a tile at a time, since indicators can make them far wider. A tile has at least
# so many rows, so that Python's cost for each tile stays small.
LEAST_TILE_ROWS = 256


@dataclass(frozen=True, eq=False)
class Indicators:
    """Replaces the categorical columns of rows, which come first, by 0/1 columns for their levels.

    Attributes:
        codes: For each categorical column, the sorted codes of its levels.
    """

    codes: tuple[np.ndarray, ...] = ()

    @staticmethod
    def of(points: Points, categorical: Sequence[str]) -> "Indicators":
        codes = [np.unique(points.rows[:, column]) for column in range(len(categorical))]
        check_levels(dict(zip(categorical, map(len, codes), strict=True)))
        return Indicators(tuple(codes))

    @property
    def count(self) -> int:
        return sum(map(len, self.codes))

    def levels(self, texts: Iterable[str]) -> list[list[str]]:
        """For each categorical column, the names of its levels, given the texts that were met."""
        return [names_of(codes, texts) for codes in self.codes]

    def known(self, rows: np.ndarray) -> np.ndarray:
        """n × c: whether each row's level in each categorical column has an indicator."""
        found = [np.isin(rows[:, column], codes) for column, codes in enumerate(self.codes)]
        return np.array(found, bool).reshape(len(found), len(rows)).T

    def expand(self, rows: np.ndarray) -> np.ndarray:
        """The indicators, then the other columns. An unknown level sets none of them."""
        if not self.codes:
            return rows
        marks = [rows[:, [column]] == codes for column, codes in enumerate(self.codes)]
        return np.hstack([*marks, rows[:, len(self.codes) :]])

    def expanded(self, points: Points) -> Points:
        return replace(points, rows=self.expand(points.rows))

    def tiles(self, rows: Any) -> Iterator[tuple[slice, np.ndarray]]:
        """Yields the rows in dense tiles that stay small when expanded, each with its slice."""
        tile_rows = max(LEAST_TILE_ROWS, TILE_VALUES // (rows.shape[1] + self.count))
        for span in spans(rows.shape[0], tile_rows):
            yield span, dense(rows[span])
