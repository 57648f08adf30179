"""What differs between clustering and embedding: the paper's four steps, and the rows' layout."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from .errors import CorestreamError
from .parameters import checked_names
from .points import Points

# The misfit of an anchor that was fitted elsewhere, and can only serve as a start.
UNKNOWN_MISFIT = np.inf
# The tree's buffer is full at so many times a tier's points, unless one reduce takes in fewer.
BUFFERED_PER_POINT = 4
# A scorer is built from at least so many points. Fewer would save no time, and loosen the scores.
LEAST_SCORER_POINTS = 768

Seed = Sequence[int]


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
    """A rough solution, against which points are sampled and rounded.

    Attributes:
        misfit: The log of the mean cost of the points that it was fitted on.
        is_learnt: Whether it has been improved so far that it could serve as the answer.
    """

    rows: np.ndarray
    misfit: float = 0.0
    is_learnt: bool = False


class Solved(NamedTuple):
    """The anchor to store and, if solving has found them, a near row of it for each point."""

    anchor: np.ndarray
    labels: np.ndarray | None = None


class TreeSizes(NamedTuple):
    """The numbers that a tree's policy goes by. `stream.sizes` says where they come from.

    Attributes:
        width: The columns of an input row.
        tier: The points in a tier.
        passing: The rows that pass the filter while the stream grows e-fold.
    """

    width: int
    tier: int
    passing: int


class Layout(Protocol):
    """The columns and size of a summary, which every step may ask for."""

    name: ClassVar[str]

    @property
    def accepts_zero_rows(self) -> bool:
        """Whether a row may be all zeros. It may not where only its direction counts."""

    @property
    def added_columns(self) -> int:
        """How many more columns a point has than a row of the input."""

    def check_width(self, width: int) -> None:
        """Raises CorestreamError unless input rows of this many columns can be summarised."""

    def size_for(self, width: int) -> int:
        """The most points in a summary of input rows with this many columns."""

    def default_columns(self, width: int) -> tuple[str, ...]:
        """Names for input columns that have none."""

    def point_columns(self, columns: Sequence[str]) -> tuple[str, ...]:
        """The names of a point's columns, given those of the input."""

    def restore(self, rows: np.ndarray) -> np.ndarray:
        """Takes rows from the space in which the coreset lives back to the user's units."""


class Filtering(Layout, Protocol):
    """Step 1, for the filter: score every row crudely."""

    def prepare(self, rows: Any) -> Any:
        """Takes rows from the user's units to the space in which the coreset lives."""

    def points_of(self, rows: Any, weights: np.ndarray) -> Points:
        """Prepared rows as points, in the form that this problem's later steps need."""

    def scorer_size(self, width: int) -> int:
        """How many points `scorer` needs."""

    def scorer(self, points: Points, rng: np.random.Generator, fine: bool = False) -> Scorer:
        """Builds a scorer from a sample. A `fine` one serves few rows, and spends more on each."""

    def crude_scores(self, scorer: Any, rows: Any, thresholds: np.ndarray) -> np.ndarray:
        """The scorer's scores for rows as they were given, of any type and not yet prepared."""


class Reducing(Layout, Protocol):
    """Step 2, for the tree: sample by refined scores."""

    def reduce(
        self, points: Points, size: int, rng: np.random.Generator, in_place: bool = False
    ) -> Points:
        """A coreset of at most `size` points, from more. `in_place` lets it overwrite those."""

    def tree_policy(self, sizes: TreeSizes) -> "TreePolicy":
        """How a tree of these sizes is to treat this problem's points."""


class Solving(Protocol):
    """Step 3: solve the problem on the coreset."""

    def solve(self, points: Points, seed: int) -> Solved:
        """Fits the anchor that a summary of these points stores."""


class Rounding(Layout, Protocol):
    """Step 4, for the encoder: round each point against the anchor."""

    @property
    def exact(self) -> bool:
        """Whether points must be stored as they are, without rounding."""

    def round_rows(
        self, rows: np.ndarray, anchor: np.ndarray, labels: np.ndarray | None = None
    ) -> Codes | None:
        """The rows rounded against this anchor, or None if that cannot be done safely."""

    def code_width(self, anchor: np.ndarray) -> int:
        """How many integers stand for one row that is rounded against this anchor."""

    def unround_rows(self, codes: Codes, anchor: np.ndarray) -> np.ndarray:
        """The rows that the codes stand for."""


class Problem(Filtering, Reducing, Solving, Rounding, Protocol):
    """All four steps, as `Clustering` and `Embedding` have them."""


@dataclass(frozen=True)
class TreePolicy:
    """The choices that the tree leaves to its problem.

    This class makes them as plain merge-and-reduce does. A problem that can do better subclasses
    it. The methods that draw at random are given a `seed` for NumPy's generator.

    Attributes:
        values_at_once: How many values one reduce takes in, unless two tiers have more.
    """

    problem: Problem
    sizes: TreeSizes
    values_at_once: int

    @property
    def room(self) -> int:
        """The most points in one reduce."""
        return max(2 * self.sizes.tier, self.values_at_once // self.sizes.width)

    @property
    def full_buffer(self) -> int:
        """The number of points at which the buffer is full."""
        return min(BUFFERED_PER_POINT * self.sizes.tier, self.room)

    def stays_in_buffer(self, points: Points) -> bool:
        """Whether a full buffer is `shrunk` where it is. If not, it goes up into the tiers."""
        return False

    def shrunk(
        self, points: Points, anchor: Anchor | None, seed: Seed, in_place: bool
    ) -> tuple[Points, Anchor | None]:
        """What is left of a full buffer that stays where it is, and the anchor from now on."""
        return self.reduced(points, self.sizes.tier, anchor, seed, in_place)

    def reduced(
        self,
        points: Points,
        size: int,
        anchor: Anchor | None,
        seed: Seed,
        in_place: bool,
        is_last: bool = False,
    ) -> tuple[Points, Anchor | None]:
        """A coreset of at most `size` points, and the anchor from now on.

        `is_last` says that this reduce makes the tree's result.
        """
        return self.problem.reduce(points, size, np.random.default_rng(seed), in_place), anchor

    def anchored(self, points: Points, anchor: Anchor | None, seed: Seed) -> tuple[Points, Anchor]:
        """The points of a new tier, and the anchor against which they are to be rounded."""
        return points, Anchor(self.problem.solve(points, 0).anchor)

    def finished(self, points: Points, anchor: Anchor | None, weight: float) -> Points:
        """The tree's result, given what its last reduce left and the rows' total weight."""
        return replace(points, labels=None)


def checked_columns(problem: Layout, columns: Sequence[str]) -> tuple[str, ...]:
    """The names of the input's columns, if a summary of the problem can have them."""
    columns = checked_names(columns)
    problem.check_width(len(columns))
    names = problem.point_columns(columns)
    if len(set(names)) < len(names):
        raise CorestreamError(f"two columns have the same name: {', '.join(names)}")
    return columns
