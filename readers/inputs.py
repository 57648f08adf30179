"""One way to read rows, whether they are in files or in a program's memory."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from ..coresets.errors import CorestreamError
from .block import Block
from .columns.matching import ITEM
from .in_memory.pieces import Matrix, is_pandas, is_read_once, pieces_of, whole_table
from .in_memory.tables import NAME, ArrowTableSource, MatrixSource, MemorySource, PandasSource
from .options import ReadOptions
from .plan import InputPlan, plan_input, plan_source, read_range, read_unchecked


class Input:
    """Paths, an array, a data frame, a stream of Arrow batches, or an iterable of these.

    The input is taken apart by `pieces_of`. The first piece is kept, so that `plan` can be called
    several times before any reading, even for a generator. The columns that are chosen from the
    first piece are then read from all the others.

    Args:
        metadata: For one array, a table in memory that has a row for each of its rows.
    """

    def __init__(self, data: Any, metadata: Any = None) -> None:
        self._data = data
        self._metadata = None if metadata is None else whole_table(metadata)
        self._rest: Iterator[Any] | None = pieces_of(data)
        self._first: Any = next(self._rest, None)
        if self._first is None:
            raise CorestreamError(f"{NAME} has no rows")

    @property
    def is_files(self) -> bool:
        return isinstance(self._first, list)

    @property
    def paths(self) -> list[str]:
        return self._first if self.is_files else []

    @property
    def is_read_once(self) -> bool:
        return is_read_once(self._data)

    def size(self, plan: InputPlan) -> int | None:
        """The bytes of the files, or the rows in memory; None if the input does not tell."""
        if self.is_files:
            return plan.size
        # Only an array, a frame or a dataset is asked for its shape. A lazy query would have to run
        # to count its rows.
        is_held = hasattr(self._data, "__array__") or hasattr(self._data, "num_rows")
        return self._data.shape[0] if is_held and hasattr(self._data, "shape") else None

    def plan(self, options: ReadOptions) -> InputPlan:
        """Settles the columns by the first piece. Raises CorestreamError as `plan_input` does."""
        if self._metadata is not None and not isinstance(self._first, Matrix):
            raise CorestreamError("a table of metadata goes beside one array in memory")
        if self.is_files:
            return plan_input(self._first, options)
        if options.metadata is not None:
            raise CorestreamError("a file of metadata goes beside files; here, give a data frame")
        return plan_source(self._source(self._first, options))

    def blocks(self, plan: InputPlan, for_filter: bool = False) -> Iterator[Block]:
        """Reads all the rows, in order. Unless the input `is_read_once`, it may be read again.

        With `for_filter`, the blocks come from `read_unchecked`, and may hold NaN or infinity.
        """
        pieces = chain([self._first], self._rest) if self._rest else pieces_of(self._data)
        self._rest = None
        first_source, rows_before = None, 0
        for index, piece in enumerate(pieces):
            if index and self._metadata is not None:
                raise CorestreamError("a table of metadata goes beside one array in memory")
            if isinstance(piece, list):
                ranges = (_later_plan(piece, plan) if index else plan).ranges
            else:
                source = self._source(piece, plan.options)
                source.before, rows_before = rows_before, rows_before + source.rows
                if index == 0:
                    first_source = source
                if first_source and set(source.names) == set(first_source.names):
                    ranges = (plan.ranges[0].for_alike(source),)
                else:
                    ranges = _later_plan(source, plan).ranges
            for part in ranges:
                yield from read_unchecked(part) if for_filter else read_range(plan, part)

    def _source(self, piece: Any, options: ReadOptions) -> MemorySource:
        if not isinstance(piece, Matrix):
            if is_pandas(piece):
                return PandasSource(piece, options)
            return ArrowTableSource(piece, options)
        metadata = None if self._metadata is None else self._source(self._metadata, options)
        return MatrixSource(piece.rows, options, piece.faults, metadata)


def _later_plan(piece: list[str] | MemorySource, first: InputPlan) -> InputPlan:
    """Plans a later piece that cannot reuse the first one's plan, as when its columns differ.

    Raises CorestreamError unless its rows are as long as those of the first piece.
    """
    if isinstance(piece, MatrixSource):
        found = len(piece.names)
        if found == len(first.columns):
            return plan_source(piece)
    else:
        # Vectors are asked for whole, or the start of a longer one would pass for the same columns.
        whole = dict.fromkeys(ITEM.sub(r"\1", name) for name in first.columns)
        options = replace(first.options, columns=tuple(whole))
        if isinstance(piece, list):
            plan = plan_input(piece, options)
        else:
            piece.options = options
            plan = plan_source(piece)
        found = len(plan.columns)
        if found == len(first.columns):
            return plan
    raise CorestreamError(
        f"the first rows of {NAME} have {len(first.columns)} values, but later ones have {found}"
    )
