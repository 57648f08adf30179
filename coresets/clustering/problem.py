"""(k,z)-clustering as a Problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from ..errors import CorestreamError
from ..memory import Budget, checked_memory
from ..parameters import (
    DEFAULT_POINTS,
    check_volume,
    checked_power,
    checked_sizing,
    settle,
    whole_number,
)
from ..points import Points
from ..problem import LEAST_SCORER_POINTS, Codes, Scorer, Solved, TreePolicy, TreeSizes
from ..rows import dense, float_type, is_sparse, zero_rows
from ..threads import one_blas_thread
from .anchoring import Task
from .grids import Grids, build_grids, grid_centers
from .offsets import round_offsets, unround_offsets
from .policy import LearningPolicy
from .reduce import reduce, rough_count
from .solving.solver import fit_centers
from .space import Space, prepared

MAX_K = 65_536
METRICS = ("euclidean", "cosine")
EFFORTS = ("quick", "thorough")
# One reduce takes in so many values, which is 64 MB, unless two tiers have more.
REDUCED_VALUES = 2**24
SPARSE_COLUMNS = 64  # narrower rows are small enough dense, where they can be moved and rounded
# Rows of at least so many columns are scaled in float32, if no factor is further from 1 than
# `TAME_FACTOR`, past which their squares could leave its range.
SINGLE_COLUMNS, TAME_FACTOR = 64, 1e10
# The filter's centers need only be rough, so a few points for each are enough to seed them.
SCORER_POINTS_PER_CENTER = 3


@dataclass(frozen=True)
class Clustering:
    """Any k centers cost nearly the same on the summary as on the rows: Σ weight·distance^z.

    Attributes:
        k: The number of centers.
        z: 2 for k-means, 1 for k-median.
        size: The most points to keep; by default 200 for each center, or what fits `memory`.
        epsilon: Instead of `size`, the relative error to aim for.
        exact: Keep only rows of the input, neither moved nor rounded.
        metric: With "cosine", rows and centers are scaled to unit length.
        scales: A divisor for each column, for columns in different units.
        memory: The budget for making one summary, in bytes or as text; by default "4GB". A size
            or k that cannot fit a budget that was given is refused.
        effort: With "thorough" the solver takes several times as long, for centers that cost less.
    """

    k: int
    z: float = 2.0
    size: int | None = None
    epsilon: float | None = None
    exact: bool = False
    metric: str = "euclidean"
    scales: Sequence[float] | None = None
    memory: int | str | None = None
    effort: str = "quick"

    name: ClassVar[str] = "clustering"
    added_columns: ClassVar[int] = 0

    def __post_init__(self) -> None:
        settle(self, k=whole_number("k", self.k, 1, MAX_K), z=checked_power("z", self.z))
        settle(self, **checked_sizing(self.size, self.epsilon, self.exact))
        settle(self, memory=checked_memory(self.memory))
        if self.size is not None and self.size < self.k:
            raise CorestreamError(f"size must be at least k = {self.k}, not {self.size}")
        if self.metric not in METRICS:
            raise CorestreamError(f"metric must be {' or '.join(METRICS)}, not {self.metric!r}")
        if self.effort not in EFFORTS:
            raise CorestreamError(f"effort must be {' or '.join(EFFORTS)}, not {self.effort!r}")
        if self.scales is not None:
            settle(self, scales=_checked_scales(self.scales))
        check_volume(self.size_for(1), 1)

    @property
    def accepts_zero_rows(self) -> bool:
        return self.metric != "cosine"

    def check_width(self, width: int) -> None:
        self._budget(width).check(self.size_for(width), "a k")
        check_volume(self.size_for(width), width)
        if self.scales is not None and len(self.scales) != width:
            raise CorestreamError(f"there are {len(self.scales)} scales for {width} columns")

    def size_for(self, width: int) -> int:
        if self.epsilon is None:
            return self.size or _default_size(self._budget(width), self.k)
        # Fitted to the benchmarks: centers that overfit the points, then the noise of sampling.
        error = self.epsilon / max(1, self.z / 2)
        return math.ceil(self.k * (2 / error) ** 1.4 + (2 if self.exact else 0.25) / error**2)

    def _budget(self, width: int) -> Budget:
        return Budget(checked_memory(self.memory), width, self.k)

    def default_columns(self, width: int) -> tuple[str, ...]:
        return tuple(f"x{column}" for column in range(width))

    def point_columns(self, columns: Sequence[str]) -> tuple[str, ...]:
        return tuple(columns)

    def prepare(self, rows: Any) -> Any:
        if is_sparse(rows) and rows.shape[1] < SPARSE_COLUMNS:
            rows = dense(rows)
        if not self.accepts_zero_rows and zero_rows(rows).any():
            raise CorestreamError("a row of zeros has no direction for the cosine metric")
        return prepared(rows, self._space(rows))

    def points_of(self, rows: Any, weights: np.ndarray) -> Points:
        return Points(rows, weights)

    def _space(self, rows: Any) -> Space:
        """The scaling for these rows, in the type of float that they are to be scaled in.

        Scaling rounds a row once more. So it is done in float64, unless the rows are float32 and
        so wide that twice the memory would matter.
        """
        single = np.can_cast(rows.dtype, np.float32)
        factors = np.empty((1, 0)) if self.scales is None else _inverses(tuple(self.scales))
        if factors.size:
            is_tame = factors.min() > 1 / TAME_FACTOR and factors.max() < TAME_FACTOR
            single = single and is_tame and factors.size >= SINGLE_COLUMNS and not self.exact
        return Space(factors.astype(float_type(single)), self.metric == "cosine")

    def restore(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.scales is None else rows * np.array(self.scales)

    def scorer_size(self, width: int) -> int:
        return max(SCORER_POINTS_PER_CENTER * grid_centers(self.k, width), LEAST_SCORER_POINTS)

    @one_blas_thread()
    def scorer(self, points: Points, rng: np.random.Generator, fine: bool = False) -> Scorer:
        return build_grids(points, self.k, self.z, rng)

    def crude_scores(self, scorer: Grids, rows: Any, thresholds: np.ndarray) -> np.ndarray:
        if is_sparse(rows) and len(scorer.tables):
            rows = dense(rows)
        return scorer.scores(rows, thresholds, self._space(rows))

    def tree_policy(self, sizes: TreeSizes) -> TreePolicy:
        count = rough_count(self.k, self.size_for(sizes.width))
        task = Task(count, self.z, self.metric == "cosine", are_wanted=count == self.k)
        return LearningPolicy(self, sizes, REDUCED_VALUES, task)

    @one_blas_thread()
    def reduce(
        self, points: Points, size: int, rng: np.random.Generator, in_place: bool = False
    ) -> Points:
        return reduce(points, self.k, self.z, size, self.exact, rng, in_place)

    @one_blas_thread()
    def solve(self, points: Points, seed: int, start: np.ndarray | None = None) -> Solved:
        if not len(points):
            return Solved(np.empty((0, points.width)))
        rng, spherical = np.random.default_rng(seed), self.metric == "cosine"
        return fit_centers(points, self.k, self.z, rng, spherical, start, self.effort == "thorough")

    def round_rows(
        self, rows: np.ndarray, anchor: np.ndarray, labels: np.ndarray | None = None
    ) -> Codes:
        return round_offsets(rows, anchor, labels)

    def code_width(self, anchor: np.ndarray) -> int:
        return anchor.shape[1]

    def unround_rows(self, codes: Codes, anchor: np.ndarray) -> np.ndarray:
        return unround_offsets(codes, anchor)


@lru_cache(16)  # it is asked for at every block of every key
def _default_size(budget: Budget, k: int) -> int:
    return budget.default_size(DEFAULT_POINTS * k)


@lru_cache(4)
def _inverses(scales: tuple[float, ...]) -> np.ndarray:
    return 1 / np.array([scales])


def _checked_scales(scales: Any) -> tuple[float, ...]:
    try:
        checked = tuple(map(float, scales))
    except (TypeError, ValueError):
        checked = ()
    if not checked or not all(0 < scale < math.inf for scale in checked):
        raise CorestreamError("scales must be positive numbers, one for each column")
    return checked
