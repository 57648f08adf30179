"""The whole job as one transform, from ordinary elements to summaries."""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms.window import GlobalWindows
from apache_beam.typehints import KV
from apache_beam.utils.windowed_value import WindowedValue

from ..coresets.errors import CorestreamError
from ..coresets.problem import Problem
from ..readers import Block, ReadOptions, checked_block, message_columns
from ..readers.python_records import records_block, vector_length
from .rows import Gathering, holds_numbers, is_record, is_vector, plain_fields, schema_of
from .sinks import WriteRejects
from .steps.graph import summarize_blocks
from .windows import Windows

SHARDS = 8  # but one is enough for the engines that run in this process
IN_PROCESS = ("FnApiRunner", "BundleBasedDirectRunner", "SwitchingDirectRunner")


class Summarize(beam.PTransform):
    """From Rows, dicts or arrays to a Summary for each window, key and pane.

    Args:
        problem: A `Clustering` or an `Embedding`, whose target and categorical columns are used.
        columns: The fields that make a row; one of them may hold a vector. By default, the numeric
            fields of the elements' schema that have no other role. An array is one row, or if it
            has two dimensions many, and `columns` then only names its numbers.
        windows: `Windows`, or only their size. By default elements stay in their Beam windows.
        time_column: The field to window by, in place of the elements' timestamps.
        key_column, weight_column: The fields with these roles.
        keep: Fields whose values are stored for example rows.
        rejects: A folder in which to list the rejected rows. Summaries count them in any case.
        shards: How many workers can filter one window and key at once.
    """

    def __init__(
        self,
        problem: Problem,
        columns: Sequence[str] | None = None,
        *,
        windows: Windows | timedelta | str | None = None,
        time_column: str | None = None,
        key_column: str | None = None,
        weight_column: str | None = None,
        keep: Sequence[str] = (),
        rejects: str | None = None,
        seed: int = 0,
        shards: int | None = None,
    ) -> None:
        super().__init__()
        if time_column and windows is None:
            raise CorestreamError("time_column needs windows")
        if shards is not None and shards < 1:
            raise CorestreamError("shards must be at least 1")
        self.problem, self.rejects, self.seed, self.shards = problem, rejects, seed, shards
        self.windows = Windows(windows) if isinstance(windows, timedelta | str) else windows
        self.options = ReadOptions(
            columns,  # type: ignore[arg-type]
            target=getattr(problem, "target", None),
            weight_column=weight_column,
            time_column=time_column,
            key_column=key_column,
            nonzero=not problem.accepts_zero_rows,
            timezone=self.windows.timezone if self.windows else None,
            keep=keep,  # type: ignore[arg-type]
            categorical=getattr(problem, "categorical", ()),
        )

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        windowed = not isinstance(elements.windowing.windowfn, GlobalWindows)
        fires = windowed or elements.is_bounded or not elements.windowing.is_default()
        if not (self.windows or fires):
            raise CorestreamError("a stream never ends, so Summarize needs windows")
        if self.windows and windowed:
            elements |= "Unwindow" >> beam.WindowInto(GlobalWindows())
        layout = _layout(self.problem, self.options, schema_of(elements))
        local = type(elements.pipeline.runner).__name__ in IN_PROCESS
        gather = _BlocksFn(layout, bool(self.windows), self.shards or (1 if local else SHARDS))
        blocks = elements | "Blocks" >> beam.ParDo(gather).with_output_types(KV[int, Block])
        summaries, rejects, late = summarize_blocks(
            blocks,
            self.problem,
            layout.names if layout.open else message_columns(layout.options),
            self.windows,
            self.seed,
            keyed=bool(self.options.key_column),
        )
        if self.rejects:
            rejects | WriteRejects(self.rejects)
        if late is None:
            return summaries
        # The counts of late rows come after their windows have gone, and so are in the global one.
        on_time = summaries | "Unwindowed" >> beam.WindowInto(GlobalWindows())
        return (on_time, late) | beam.Flatten()


@dataclass(frozen=True)
class _Layout:
    """How elements make rows. `vector` is a field that may hold a vector of a length not known."""

    problem: Problem
    options: ReadOptions
    vector: str | None = None

    @property
    def open(self) -> bool:
        return self.vector is not None or self.options.columns is None

    def with_length(self, length: int) -> ReadOptions:
        if self.options.columns is None:
            return replace(self.options, columns=tuple(f"x{at}" for at in range(length or 1)))
        span = f"{self.vector}[0]..{self.vector}[{length - 1}]"
        names = (span if length and name == self.vector else name for name in self.options.columns)
        return replace(self.options, columns=tuple(names))

    def names(self, width: int) -> tuple[str, ...]:
        """The columns of a summary whose points have this many numbers."""
        scalar = message_columns(self.with_length(0))
        more = width - len(self.problem.point_columns(scalar))
        return message_columns(self.with_length(1 + more)) if more > 0 else scalar


def _layout(problem: Problem, options: ReadOptions, schema: dict[str, Any]) -> _Layout:
    roles = [options.target, options.weight_column, options.key_column, *options.keep]
    roles += [*options.categorical, *(options.time_column or "").split(",")]
    if schema:
        for name in filter(None, [*roles, *(options.columns or ())]):
            if name not in schema and name.partition("[")[0].partition(".")[0] not in schema:
                raise CorestreamError(f"no field {name!r}; the fields are {', '.join(schema)}")
    if schema and options.columns is None:
        numeric = [n for n, kind in schema.items() if holds_numbers(kind) and n not in roles]
        if not numeric or Any in [schema[name] for name in schema if name not in roles]:
            raise CorestreamError("the schema does not say which fields are numbers: give columns")
        options = replace(options, columns=tuple(numeric))
    if options.columns is None:
        if any(roles):
            raise CorestreamError("give columns: Beam knows no schema for these elements")
        return _Layout(problem, options)
    features = [
        name for name in options.columns if name not in (options.target, *options.categorical)
    ]
    vectors = [name for name in features if is_vector(schema.get(name))]
    if len(vectors) > 1:
        raise CorestreamError(
            f"name the items of each vector, as in {vectors[0]}[0]..{vectors[0]}[31]"
        )
    if not vectors and len(features) == 1 and not features[0].endswith("]"):
        vectors = features
    return _Layout(problem, options, *vectors)


class _BlocksFn(Gathering):
    def __init__(self, layout: _Layout, timed: bool, shards: int) -> None:
        self.layout, self.timed, self.shards = layout, timed, shards
        self.length = 0  # of the vectors or arrays; the first that come settle it

    def flush(self, held: list[WindowedValue]) -> Iterator[WindowedValue]:
        groups = defaultdict(list)
        for one in held:
            many = getattr(one.value, "ndim", 1) > 1
            form = self._records if is_record(one.value) else self._matrices if many else self._rows
            groups[one.windows, form].append(one)
        for (_, form), group in groups.items():
            values, times = [one.value for one in group], [one.timestamp_micros for one in group]
            earliest = group[int(np.argmin(times))]
            for block in form(values, times):
                yield earliest.with_value((random.randrange(self.shards), block))

    def _records(self, values: list[Any], times: list[int]) -> Iterator[Block]:
        layout, records = self.layout, [plain_fields(value) for value in values]
        if layout.options.columns is None:
            raise CorestreamError("give Summarize columns: Beam knows no schema for its elements")
        if layout.vector:
            self.length = self.length or vector_length(records, layout.vector)
        options = layout.with_length(self.length)
        yield records_block(records, options, times if self.timed else None)

    def _rows(self, values: list[Any], times: list[int]) -> Iterator[Block]:
        yield self._block([np.atleast_1d(v) if np.isscalar(v) else v for v in values], times)

    def _matrices(self, values: list[Any], times: list[int]) -> Iterator[Block]:
        for rows, time in zip(values, times, strict=True):
            yield self._block(rows, np.full(rows.shape[0], time))

    def _block(self, rows: Any, times: Any) -> Block:
        layout, options = self.layout, self.layout.options
        if options.weight_column or options.time_column or options.key_column or options.keep:
            raise CorestreamError("an array has no fields for weights, times, keys or keeping")
        width = self.length if layout.open else len(message_columns(options))
        block = checked_block(rows, times=times, width=width or None, nonzero=options.nonzero)
        self.length = block.rows.shape[1]
        return block
