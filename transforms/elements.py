"""Turns a pipeline's ordinary elements into blocks of rows, for `Summarize`."""

import random
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms.window import IntervalWindow
from apache_beam.utils.windowed_value import WindowedValue

from ..coresets.errors import CorestreamError
from ..coresets.problem import Problem
from ..readers import Block, ReadOptions, checked_block, message_columns
from ..readers.block import NO_TIME
from ..readers.in_memory.records import records_block, vector_length
from ..readers.periods import FIRST, LAST
from .rows import Gathering, as_row, holds_numbers, is_matrix, is_record, is_vector, plain_fields

BAD = "bad"  # the tag of the rejected elements


@dataclass(frozen=True)
class RowLayout:
    """Says which fields of an element make up a row of numbers.

    A field may hold a vector whose length is not known when the graph is built. The names of the
    columns can then be given only once some rows have been seen.

    Attributes:
        vector: The field that may hold such a vector, if there is one.
    """

    problem: Problem
    options: ReadOptions
    vector: str | None = None

    @property
    def is_width_known(self) -> bool:
        """Whether the options tell the length of a row. If not, the first rows settle it."""
        return self.vector is None and self.options.columns is not None

    @property
    def needs_fields(self) -> bool:
        """Whether the options name a field for weights, times, keys or kept values."""
        options = self.options
        return any([options.weight_column, options.time_column, options.key_column, options.keep])

    def with_length(self, length: int) -> ReadOptions:
        """The options with every column named, given the length of the vectors or arrays.

        A length of zero means that the field, or the element, is a single number.
        """
        if self.options.columns is None:
            return replace(self.options, columns=tuple(f"x{at}" for at in range(length or 1)))
        span = f"{self.vector}[0]..{self.vector}[{length - 1}]"
        names = (span if length and name == self.vector else name for name in self.options.columns)
        return replace(self.options, columns=tuple(names))

    def names(self, width: int) -> tuple[str, ...]:
        """The columns of a summary whose points have this many numbers."""
        scalar = message_columns(self.with_length(0))  # as if the vector were a single number
        more = width - len(self.problem.point_columns(scalar))
        return message_columns(self.with_length(1 + more)) if more > 0 else scalar


def row_layout(problem: Problem, options: ReadOptions, schema: dict[str, Any]) -> RowLayout:
    """Checks the options against the elements' schema, which is empty if Beam knows none."""
    roles = [options.target, options.weight_column, options.key_column, *options.keep]
    roles += [*options.categorical, *(options.time_column or "").split(",")]
    if schema:
        for name in filter(None, [*roles, *(options.columns or ())]):
            field = name.partition("[")[0].partition(".")[0]  # "v" for "v[3]" and for "v.x"
            if name not in schema and field not in schema:
                raise CorestreamError(f"no field {name!r}; the fields are {', '.join(schema)}")
    if schema and options.columns is None:
        numeric = [n for n, kind in schema.items() if holds_numbers(kind) and n not in roles]
        if not numeric or Any in [schema[name] for name in schema if name not in roles]:
            raise CorestreamError("the schema does not say which fields are numbers: give columns")
        options = replace(options, columns=tuple(numeric))
    if options.columns is None:
        if any(roles):
            raise CorestreamError("give columns: Beam knows no schema for these elements")
        return RowLayout(problem, options)
    features = [
        name for name in options.columns if name not in (options.target, *options.categorical)
    ]
    vectors = [name for name in features if is_vector(schema.get(name))]
    if len(vectors) > 1:
        raise CorestreamError(
            f"name the items of each vector, as in {vectors[0]}[0]..{vectors[0]}[31]"
        )
    if not vectors and len(features) == 1 and not features[0].endswith("]"):
        vectors = features  # only the rows can tell whether a lone field is a number or a vector
    return RowLayout(problem, options, *vectors)


class BlocksFn(Gathering):
    """Gathers elements into blocks of rows, and emits each as (shard, Block) with a random shard.

    Args:
        timed: Whether the rows need times, because they are still to be put into windows.
        gives_bad: Whether each rejected element also goes to the output `BAD`, with its reason.
    """

    def __init__(self, layout: RowLayout, timed: bool, shards: int, gives_bad: bool) -> None:
        self.layout, self.timed, self.shards, self.gives_bad = layout, timed, shards, gives_bad
        # The length of the vectors or arrays. It is zero until the first of them settle it.
        self.length = 0

    def flush(self, held: list[WindowedValue]) -> Iterator[Any]:
        groups = defaultdict(list)
        for one in held:
            if is_matrix(one.value):
                rows, count = one.value, one.value.shape[0]
                block = self._array_block(rows, np.repeat(_times([one]), count))
                yield self._sharded(block, [one])
                for at, reason in self._bad(block):
                    row = rows[at] if isinstance(rows, np.ndarray) else rows.tocsr()[[at]]
                    yield beam.TaggedOutput(BAD, one.with_value((row, reason)))
            else:
                groups[one.windows, self._is_read_by_field(one.value)].append(one)
        for (_, by_field), group in groups.items():
            values, times = [one.value for one in group], _times(group)
            if by_field:
                block = self._records_block(values, times)
            else:
                block = self._array_block([as_row(value) for value in values], times)
            yield self._sharded(block, group)
            for at, reason in self._bad(block):
                yield beam.TaggedOutput(BAD, group[at].with_value((values[at], reason)))

    def _is_read_by_field(self, element: Any) -> bool:
        """Whether an element is read as a record with named fields, and not as an array.

        A stray value among records, such as None, is read as a record that lacks every field.
        """
        if element is None:
            return self.layout.options.columns is not None
        return is_record(element) or (self.layout.needs_fields and np.isscalar(element))

    def _sharded(self, block: Block, elements: list[WindowedValue]) -> WindowedValue:
        """The block with a random shard, at the time and in the window of its earliest element."""
        earliest = min(elements, key=lambda one: one.timestamp_micros)
        if isinstance(earliest.windows[0], IntervalWindow) and earliest.timestamp_micros < FIRST:
            raise CorestreamError(
                "an element without a timestamp was put into a window: stamp the elements before "
                "WindowInto, or give Summarize windows and a time_column"
            )
        return earliest.with_value((random.randrange(self.shards), block))

    def _bad(self, block: Block) -> Iterator[tuple[int, str]]:
        """The index and the reason of each of a block's rejects, if those go to `BAD`."""
        if self.gives_bad:
            places = np.flatnonzero(~block.accepted).tolist()
            yield from zip(places, (reject.reason for reject in block.rejects), strict=True)

    def _records_block(self, values: list[Any], times: np.ndarray) -> Block:
        layout = self.layout
        if layout.options.columns is None:
            raise CorestreamError("give Summarize columns: Beam knows no schema for its elements")
        records = [plain_fields(value) if is_record(value) else {} for value in values]
        if layout.vector:
            self.length = self.length or vector_length(records, layout.vector)
        options = layout.with_length(self.length)
        return records_block(records, options, times.tolist() if self.timed else None)

    def _array_block(self, rows: Any, times: np.ndarray) -> Block:
        layout, options = self.layout, self.layout.options
        if layout.needs_fields:
            raise CorestreamError("an array has no fields for weights, times, keys or keeping")
        width = len(message_columns(options)) if layout.is_width_known else self.length
        block = checked_block(
            rows, times=times if self.timed else None, width=width or None, nonzero=options.nonzero
        )
        if len(block):
            self.length = block.rows.shape[1]
        return block


def _times(elements: list[WindowedValue]) -> np.ndarray:
    """The elements' timestamps, in microseconds.

    Beam gives an element without a timestamp the first or last instant that it can represent. Such
    an element gets `NO_TIME` here.
    """
    times = np.array([one.timestamp_micros for one in elements], np.int64)
    return np.where((times >= FIRST) & (times <= LAST), times, NO_TIME)
