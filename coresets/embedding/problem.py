"""L_p subspace embedding as a Problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..errors import CorestreamError
from ..memory import Budget, checked_memory
from ..parameters import (
    DEFAULT_POINTS,
    MAX_SIZE,
    check_volume,
    checked_names,
    checked_power,
    checked_sizing,
    settle,
)
from ..points import Points
from ..problem import LEAST_SCORER_POINTS, Codes, Scorer, Solved, TreePolicy, TreeSizes
from ..rows import as_floats, dense, is_sparse
from .indicators import Indicators
from .levels import MAX_LEVELS
from .lewis import ROUGH_TOLERANCE, lewis_basis
from .policy import ThinningPolicy
from .projections import build_projections
from .rounding import round_coordinates, unround_coordinates

# One reduce takes in so many values. It is a large number because a reduce spends most of its time
# on the points that it keeps, so that a few large reduces are quicker than many small ones.
REDUCED_VALUES = 2**26
INTERCEPT = "(intercept)"
MAX_COLUMNS = 4096
# A categorical column counts as so many in the default size, which is set before its levels are
# known.
CATEGORICAL_COLUMNS = 40
# A basis needs a point for each column, and a few times more to give steady scores.
SCORER_POINTS_PER_COLUMN = 8


def size_for_quantile(quantile: float, columns: int) -> int:
    """The default size serves a tail of 1%, and a thinner tail needs more in proportion."""
    return round(DEFAULT_POINTS * columns * 0.01 / max(min(quantile, 1 - quantile), 1e-9))


@dataclass(frozen=True)
class Embedding:
    """Σ weight·|row·x|^p is nearly the same on the summary as on the rows, for every x.

    Attributes:
        p: 1 for least absolute deviations and quantiles, 2 for least squares.
        target: The name of the last column, if it is to be predicted from the others. A column
            of ones, for the intercept, is then put before it.
        size: The most points to keep; by default 200 for each column, or what fits `memory`.
        epsilon: Instead of `size`, the relative error to aim for.
        exact: Keep the rows unrounded.
        categorical: The names of the first columns, if those hold levels, as numbers. Each level
            gets an indicator.
        memory: The budget for making one summary, as for `Clustering`.
    """

    p: float
    target: str | None = None
    size: int | None = None
    epsilon: float | None = None
    exact: bool = False
    categorical: tuple[str, ...] = ()
    memory: int | str | None = None

    name: ClassVar[str] = "embedding"
    accepts_zero_rows: ClassVar[bool] = True

    def __post_init__(self) -> None:
        settle(self, p=checked_power("p", self.p))
        settle(self, **checked_sizing(self.size, self.epsilon, self.exact))
        settle(self, categorical=checked_names(self.categorical))
        settle(self, memory=checked_memory(self.memory))
        if self.target in self.categorical:
            raise CorestreamError(f"the target {self.target!r} cannot be categorical")
        if not isinstance(self.target, str | None):
            raise CorestreamError(f"target must be the name of a column, not {self.target!r}")

    @property
    def added_columns(self) -> int:
        return int(self.target is not None)

    def check_width(self, width: int) -> None:
        columns = width + self.added_columns
        if width > MAX_COLUMNS:
            raise CorestreamError(
                f"{width:,} columns are past regression's limit of {MAX_COLUMNS:,}"
            )
        check_volume(self.size_for(width), width)
        if self.size_for(width) < columns:
            raise CorestreamError(f"size must be at least the {columns} columns, not {self.size}")
        self._budget(width).check(self.size_for(width))

    def usual_size(self, width: int) -> int:
        return DEFAULT_POINTS * self._columns(width)

    def size_for(self, width: int) -> int:
        if self.epsilon is None:
            return self.size or self._budget(width).default_size(self.usual_size(width))
        per_column = 10 + 2 / self.epsilon + 0.15 / self.epsilon**2  # fitted to the benchmarks
        return math.ceil(self._columns(width) * per_column * max(1, self.p / 2) ** 2)

    def sized_for(self, quantile: float, width: int) -> "Embedding":
        """With more points, as far as memory allows, if the quantile is far out in a tail."""
        wanted = self._budget(width).default_size(size_for_quantile(quantile, self._columns(width)))
        return replace(self, size=min(wanted, MAX_SIZE)) if wanted > self.size_for(width) else self

    def _columns(self, width: int) -> int:
        return width + self.added_columns + len(self.categorical) * (CATEGORICAL_COLUMNS - 1)

    def _budget(self, width: int) -> Budget:
        columns = self._columns(width)
        return Budget(checked_memory(self.memory), columns, anchor_rows=columns)

    def default_columns(self, width: int) -> tuple[str, ...]:
        features = tuple(f"x{column}" for column in range(width - self.added_columns))
        features = (*self.categorical, *features[len(self.categorical) :])
        return features if self.target is None else (*features, self.target)

    def point_columns(self, columns: Sequence[str]) -> tuple[str, ...]:
        if tuple(columns[: len(self.categorical)]) != self.categorical:
            raise CorestreamError(
                f"the categorical columns {', '.join(self.categorical)} must be the first ones"
            )
        if self.target is None:
            return tuple(columns)
        if columns[-1] != self.target:
            raise CorestreamError(
                f"the target {self.target!r} must be the last column, but that is {columns[-1]!r}"
            )
        return (*columns[:-1], INTERCEPT, columns[-1])

    def prepare(self, rows: Any) -> Any:
        if self.target is None:
            return rows
        if not is_sparse(rows):
            return np.insert(rows, -1, 1, axis=1)
        from scipy import sparse

        ones = sparse.csr_array(np.ones((rows.shape[0], 1), rows.dtype))
        return sparse.hstack([rows[:, :-1], ones, rows[:, -1:]], format="csr")

    def points_of(self, rows: Any, weights: np.ndarray) -> Points:
        """The points are dense, and record the variance that sampling gives their weights."""
        return Points(dense(rows), weights, variances=np.zeros((len(weights), 2), np.float32))

    def restore(self, rows: np.ndarray) -> np.ndarray:
        return rows

    def scorer_size(self, width: int) -> int:
        columns = width + (MAX_LEVELS if self.categorical else 0)
        return max(SCORER_POINTS_PER_COLUMN * columns, LEAST_SCORER_POINTS)

    def scorer(self, points: Points, rng: np.random.Generator, fine: bool = False) -> Scorer:
        return build_projections(points, Indicators.of(points, self.categorical), self.p, rng, fine)

    def crude_scores(self, scorer: Any, rows: Any, thresholds: np.ndarray) -> np.ndarray:
        return scorer.scores(as_floats(rows), thresholds, lack_ones=self.target is not None)

    def tree_policy(self, sizes: TreeSizes) -> TreePolicy:
        """The tree thins its buffer if a reduce would not pay.

        A reduce costs d² for each point, and needs more than d² points to match the rows' quadratic
        form.
        """
        policy = ThinningPolicy if sizes.tier < sizes.width**2 else TreePolicy
        return policy(self, sizes, REDUCED_VALUES)

    def reduce(
        self, points: Points, size: int, rng: np.random.Generator, in_place: bool = False
    ) -> Points:
        from .reduce import reduce  # SciPy's solvers are slow to import

        indicators = Indicators.of(points, self.categorical)
        if size < (columns := points.width - len(self.categorical) + indicators.count):
            raise CorestreamError(
                f"size must be at least the {columns} columns and levels, not {size}"
            )
        return reduce(points, indicators, self.p, self.target is not None, size, rng)

    def solve(self, points: Points, seed: int) -> Solved:
        if Indicators.of(points, self.categorical).codes:
            return Solved(np.empty((0, points.width)))  # rounding would spoil the codes
        return Solved(lewis_basis(points, self.p, ROUGH_TOLERANCE).basis)

    def round_rows(
        self, rows: np.ndarray, anchor: np.ndarray, labels: np.ndarray | None = None
    ) -> Codes | None:
        return round_coordinates(rows, anchor, self.p)

    def code_width(self, anchor: np.ndarray) -> int:
        return len(anchor)

    def unround_rows(self, codes: Codes, anchor: np.ndarray) -> np.ndarray:
        return unround_coordinates(codes, anchor)
