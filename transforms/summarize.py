"""The whole job as one transform, from ordinary elements to summaries."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.typehints import KV

from ..coresets.errors import CorestreamError
from ..coresets.problem import Problem
from ..readers import Block, ReadOptions, message_columns
from .elements import BAD, BlocksFn, RowLayout, row_layout
from .engines import runs_in_process
from .rows import schema_of
from .sinks import WriteRejects
from .steps.graph import DEFAULT_SHARDS, summarize_blocks
from .windows import Windows


class SummariesAndBad(NamedTuple):
    """The outputs under the names that Beam's own `with_exception_handling` gives them."""

    good: beam.PCollection
    bad: beam.PCollection


class Summarize(beam.PTransform):
    """Summarises Rows, NamedTuples, dicts or arrays: one Summary for each window, key and pane.

    A record is one row, made of the fields in `columns`. An array of shape (d,) is one row too, and
    an n × d array or sparse matrix is n rows, which is the fastest form for a large input. A row
    that cannot be used is rejected, and counted in its summary.

    >>> import apache_beam as beam
    >>> from corestream import Clustering
    >>> from corestream.transforms import Summarize
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     rows = pipeline | beam.Create([{"a": 1.0}, {"a": 1.0}, {"a": 9.0}])
    ...     summaries = rows | Summarize(Clustering(2), ["a"])
    ...     _ = summaries | beam.Map(lambda summary: print(summary.rows, summary.centers.tolist()))
    3 [[1.0], [9.0]]

    Args:
        problem: A `Clustering`, or an `Embedding` for regression. The target and the categorical
            columns of an `Embedding` are read from the fields of those names.
        columns: The fields that make a row; one of them may hold a vector. By default, the numeric
            fields of the elements' schema that have no other role. Dicts have no schema, so they
            need `columns`. For arrays, these are only the names of their d numbers.
        windows: `Windows`, or only their size, such as "1d". By default elements stay in their
            Beam windows.
        time_column: The field to window by, in place of the elements' timestamps. It needs
            `windows`.
        key_column: A field whose values each get summaries of their own.
        weight_column: The field that holds each row's weight.
        keep: Fields, such as an id or a text, whose values are stored with the summary's points.
        rejects: A folder in which to list the rejected rows. Summaries count them in any case.
        seed: The seed for sampling.
        shards: How many workers can filter one window and key at once. By default 8, or 1 on a
            runner that works in this process.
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
        self.gives_bad = False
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

    def with_exception_handling(self) -> "Summarize":
        """Makes the transform give `(summaries, bad)`.

        Each bad element is a pair of the original element and the reason, such as "missing value",
        and keeps its timestamp. Of a 2-D array, each bad row is given by itself. The summaries
        count these rows as rejected all the same.

        >>> import apache_beam as beam
        >>> from corestream import Clustering
        >>> from corestream.transforms import Summarize
        >>> with beam.Pipeline("FnApiRunner") as pipeline:
        ...     rows = pipeline | beam.Create([{"a": 1.0}, {"a": None}])
        ...     summaries, bad = rows | Summarize(Clustering(1), ["a"]).with_exception_handling()
        ...     _ = bad | beam.Map(print)
        ({'a': None}, 'missing value')
        """
        self.gives_bad = True
        return self

    @beam.typehints.no_annotations
    def expand(self, elements: beam.PCollection) -> beam.PCollection | SummariesAndBad:
        self._check_windowing(elements)
        if self.windows and not isinstance(elements.windowing.windowfn, GlobalWindows):
            elements |= "Unwindow" >> beam.WindowInto(GlobalWindows())
        layout = row_layout(self.problem, self.options, schema_of(elements))
        shards = self.shards
        if shards is None:
            shards = 1 if runs_in_process(elements.pipeline) else DEFAULT_SHARDS
        gather = BlocksFn(layout, bool(self.windows), shards, self.gives_bad)
        step = beam.ParDo(gather).with_output_types(KV[int, Block])
        if not self.gives_bad:
            return self._summaries(elements | "Blocks" >> step, layout)
        outputs = elements | "Blocks" >> step.with_outputs(BAD, main="blocks")
        blocks, bad = outputs["blocks"], outputs[BAD]
        blocks.element_type, bad.element_type = KV[int, Block], KV[Any, str]
        blocks.is_bounded = bad.is_bounded = elements.is_bounded
        return SummariesAndBad(self._summaries(blocks, layout), bad)

    def _check_windowing(self, elements: beam.PCollection) -> None:
        if self.windows:
            return
        windowing = elements.windowing
        if windowing.windowfn.is_merging():
            raise CorestreamError(
                "Summarize cannot work in windows that merge, such as sessions: give it windows, "
                "or name each row's session in a key_column"
            )
        never_fires = isinstance(windowing.windowfn, GlobalWindows) and windowing.is_default()
        if never_fires and not elements.is_bounded:
            raise CorestreamError("a stream never ends, so Summarize needs windows")

    def _summaries(self, blocks: beam.PCollection, layout: RowLayout) -> beam.PCollection:
        summaries, rejects, late = summarize_blocks(
            blocks,
            self.problem,
            message_columns(layout.options) if layout.is_width_known else layout.names,
            self.windows,
            self.seed,
            keyed=bool(self.options.key_column),
        )
        if self.rejects:
            rejects | WriteRejects(self.rejects)
        if late is None:
            return summaries
        # Late rows are counted after their windows have expired, so those counts are in the global
        # window. The other summaries must be moved there too before the two can be flattened.
        on_time = summaries | "Unwindowed" >> beam.WindowInto(GlobalWindows())
        return (on_time, late) | beam.Flatten()
