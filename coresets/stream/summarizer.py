"""The whole job without Beam."""

import copy
from collections.abc import Sequence
from typing import Any

from ..errors import CorestreamError
from ..format.summary import Summary
from ..kept import Kept
from ..parameters import check_type
from ..problem import Problem, checked_columns
from ..rows import as_matrix
from ..sample import Sample
from .filter import CrudeFilter
from .storing import RoundedFilter, compacted, pickled, storable, unpickled
from .tree import CoresetTree

PICKLED_AS_IT_IS = 2**17  # bytes; the points of a larger tree are reduced and rounded in a pickle


class Summarizer:
    """Reads blocks of rows once and keeps a coreset of them.

    >>> import numpy as np
    >>> from corestream.coresets import Clustering, Summarizer
    >>> summarizer = Summarizer(Clustering(k=2))
    >>> summarizer.update(np.array([[0.0], [2.0], [10.0]]), weights=[1, 3, 1])
    >>> summarizer.result().centers.tolist()
    [[1.5], [10.0]]

    Args:
        problem: A `Clustering` or an `Embedding`.
        columns: The names of the columns; by default x0, x1, …
        seed: The same blocks and seed give the same summary.
    """

    def __init__(
        self, problem: Problem, columns: Sequence[str] | None = None, seed: int = 0
    ) -> None:
        self._problem, self._seed = problem, seed
        self._filter = CrudeFilter(problem, seed)
        self._tree = CoresetTree(problem, seed)
        self._columns = None if columns is None else checked_columns(problem, columns)

    def update(self, rows: Any, weights: Any = None, keep: Any = None) -> None:
        """Adds n × d rows, dense or SciPy sparse. A block with a bad row is refused whole.

        A data frame that has just the summarizer's columns is matched by name; anything else is
        taken by position.

        `keep` has values to store with the points, n in each column: `{"id": ids, "text": texts}`,
        a DataFrame or an Arrow table.
        """
        rows = as_matrix(_in_order(rows, self._columns))
        count, width = rows.shape
        if self._columns is not None and count and width != len(self._columns):
            raise CorestreamError(f"rows have {width} columns, not {len(self._columns)}")
        kept = None if keep is None else Kept(keep)
        if kept is not None:
            kept.check_length(count)
        self._tree.add(self._filter.update(rows, weights, kept))
        if self._columns is None and count:
            self._columns = self._problem.default_columns(width)

    def merge(self, other: "Summarizer") -> None:
        """Adds all the rows that `other` has seen, and leaves `other` as it was."""
        check_type("the other", other, Summarizer)
        if other is self:
            raise CorestreamError("a summarizer cannot be merged with itself")
        if other._problem != self._problem:
            raise CorestreamError(f"cannot merge {other._problem} into {self._problem}")
        if self._columns and other._columns and self._columns != other._columns:
            raise CorestreamError(f"cannot merge columns {other._columns} into {self._columns}")
        self._tree.merge(other._tree)
        self._columns = self._columns or other._columns

    def result(self) -> Summary:
        """The summary of the rows so far. More may be added afterwards."""
        sample = self.sample()
        return Summary.of(self._problem, self._columns or (), self._seed, sample)

    def sample(self) -> Sample:
        """The coreset of the rows so far, neither solved nor rounded."""
        if not self._tree.tally.rows:
            raise CorestreamError("there are no rows to summarise")
        return self._tree.result()

    def __getstate__(self) -> bytes:
        return pickled({"summarizer": self})

    def __setstate__(self, data: bytes) -> None:
        vars(self).update(vars(unpickled(data)["summarizer"]))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Summarizer":
        """Unlike a pickle, this is exact."""
        return _assembled(self._columns, *copy.deepcopy((self._filter, self._tree), memo))


def _in_order(rows: Any, columns: Sequence[str] | None) -> Any:
    """A frame or Arrow table in the order of `columns`, if those are its names. Else the rows."""
    names = list(getattr(rows, "column_names", None) or getattr(rows, "columns", ()))
    texts = [str(name) for name in names]
    if columns is None or texts == list(columns) or sorted(texts) != sorted(columns):
        return rows
    ordered = [names[texts.index(name)] for name in columns]
    return rows.loc[:, ordered] if hasattr(rows, "loc") else rows.select(ordered)


def _parts(one: Summarizer) -> dict[str, Any]:
    tree = compacted(one._tree, PICKLED_AS_IT_IS, one_tier=False)
    is_large = tree is not one._tree and one._filter.has_sample
    crude = RoundedFilter(one._filter) if is_large else one._filter
    return {"columns": one._columns, "crude": crude, "tree": tree}


def _assembled(columns: Sequence[str] | None, crude: CrudeFilter, tree: CoresetTree) -> Summarizer:
    summarizer = Summarizer(tree.problem, columns, tree.seed)
    summarizer._filter, summarizer._tree = crude, tree
    return summarizer


storable("summarizer", Summarizer, _parts, _assembled)
