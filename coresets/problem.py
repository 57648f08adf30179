"""What differs between clustering and embedding: the paper's four steps, and the rows' layout."""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .errors import CorestreamError
from .parameters import checked_names
from .points import Points

UNKNOWN_MISFIT = np.inf  # of an anchor that was fitted elsewhere, and can only serve as a start


class Scorer(Protocol):
    """Crude sensitivities for a unit of weight. They sum to about 1 over the rows seen so far."""

    def scores(self, rows: Any, thresholds: np.ndarray) -> np.ndarray:
        """A score for each prepared row. One that is below its threshold need not be tight.

        A row that is not finite scores NaN or infinity.
        """


class Codes(NamedTuple):
    """Rounded rows: small integers in steps of 2^exponent, about the anchor's row `label`."""

    labels: np.ndarray
    exponents: np.ndarray
    values: np.ndarray
    single: bool  # whether float32 is accurate enough for the rows that they stand for


class Anchor(NamedTuple):
    """A constant-factor solution, and the log of the mean cost of the points it was fitted on."""

    rows: np.ndarray
    misfit: float = 0.0


class Solved(NamedTuple):
    """The anchor to store and, if solving has found them, a near row of it for each point."""

    anchor: np.ndarray
    labels: np.ndarray | None = None


class TreePolicy(NamedTuple):
    """How the tree is to treat a problem's points.

    Attributes:
        values_at_once: How many values one reduce takes in, unless two tiers have more.
        thins: Whether a larger sample by crude scores is as good as a reduce.
        keeps_total_weight: Whether a coreset's weights should sum to the rows'.
        samples_by_anchor: Whether `reduce` wants its points `anchored`.
    """

    values_at_once: int
    thins: bool
    keeps_total_weight: bool
    samples_by_anchor: bool


class Layout(Protocol):
    """The columns and size of a summary, which every step may ask for."""

    name: ClassVar[str]

    @property
    def accepts_zero_rows(self) -> bool: ...

    @property
    def added_columns(self) -> int:
        """How many more columns a point has than a row of the input."""

    def check_width(self, width: int) -> None:
        """Raises CorestreamError unless input rows of this many columns can be summarised."""

    def size_for(self, width: int) -> int:
        """The most points in a summary of input rows with this many columns."""

    def default_columns(self, width: int) -> tuple[str, ...]:
        """Names for input columns that have none."""

    def point_columns(self, columns: Sequence[str]) -> tuple[str, ...]: ...

    def restore(self, rows: np.ndarray) -> np.ndarray:
        """From the space in which the coreset lives back to the user's units."""


class Filtering(Layout, Protocol):
    """Step 1, for the filter: score every row crudely."""

    tracks_variances: ClassVar[bool]  # whether points carry the variance that sampling gave them
    keeps_sparse: ClassVar[bool]  # whether points may be sparse

    def prepare(self, rows: Any) -> Any:
        """From the user's units to the space in which the coreset lives."""

    def scorer_size(self, width: int) -> int:
        """How many points `scorer` needs."""

    def scorer(self, points: Points, rng: np.random.Generator, fine: bool = False) -> Scorer:
        """One that is `fine` serves few rows, and may spend more on each."""

    def crude_scores(self, scorer: Any, rows: Any, thresholds: np.ndarray) -> np.ndarray:
        """The scorer's scores for rows as they were given, of any type and not yet prepared."""


class Reducing(Layout, Protocol):
    """Step 2, for the tree: sample by refined scores, and keep a rough solution."""

    def tree_policy(self, size: int, width: int) -> TreePolicy:
        """For tiers of `size` points."""

    def reduce(
        self, points: Points, size: int, rng: np.random.Generator, in_place: bool = False
    ) -> Points:
        """A coreset of at most `size` points, from more. `in_place` lets it overwrite those."""

    def anchored(
        self,
        points: Points,
        earlier: Anchor | None,
        rng: np.random.Generator,
        is_last: bool = False,
    ) -> tuple[Points, Anchor]:
        """The points with their labels, and an anchor for them, made from the earlier one."""


class Solving(Protocol):
    """Step 3: solve the problem on the coreset."""

    def solve(self, points: Points, seed: int) -> Solved: ...


class Rounding(Layout, Protocol):
    """Step 4, for the encoder: round each point against the anchor."""

    @property
    def exact(self) -> bool: ...

    def round_rows(
        self, rows: np.ndarray, anchor: np.ndarray, labels: np.ndarray | None = None
    ) -> Codes | None:
        """None if the rows cannot safely be rounded against this anchor."""

    def code_width(self, anchor: np.ndarray) -> int: ...

    def unround_rows(self, codes: Codes, anchor: np.ndarray) -> np.ndarray: ...


class Problem(Filtering, Reducing, Solving, Rounding, Protocol):
    """`Clustering` or `Embedding`."""


def checked_columns(problem: Layout, columns: Sequence[str]) -> tuple[str, ...]:
    """The names of the input's columns, if a summary of the problem can have them."""
    columns = checked_names(columns)
    problem.check_width(len(columns))
    names = problem.point_columns(columns)
    if len(set(names)) < len(names):
        raise CorestreamError(f"two columns have the same name: {', '.join(names)}")
    return columns
