"""Labels rows with the clusters of a summary."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Optional

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import AsSideInput, EmptySideInput
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.utils.windowed_value import WindowedValue

from ..coresets.errors import CorestreamError
from ..coresets.format.summary import Summary
from ..coresets.model.contents import ModelState
from ..coresets.parameters import check_type
from ..coresets.stream.merging import merge_summaries
from ..readers import Block, checked_block
from ..readers.columns.headers import unclaimed
from ..store.models import ModelFile
from .labeller import Labeller, stored_clusters
from .rows import Gathering, fields_of, is_record, schema_of

# The fields that are added to each row, with their types.
ADDED = {"label": int, "distance": float, "outlier_score": float, "rejected": str}
NAMED = {"name": str, "group": int}  # the further fields that are added if a model is given
NO_SUMMARY = "no summary"  # why a row is rejected when its side input has no clusters
# Fitting centers is slow, so a worker remembers the labellers of this many side inputs: more than
# the windows that are usually open at once.
REMEMBERED_LABELLERS = 16


class Assign(beam.PTransform):
    """Adds `label`, `distance`, `outlier_score` and `rejected` (the reason, or None) to rows.

    A Row comes out as a Row, and a dict as a dict. Each keeps its fields, timestamp and window. A
    field that already has one of the added names gets the prefix `input_`.

    An element may also hold many rows: an n × d array or sparse matrix, a Block, or a
    (shard, blocks) pair from a source. Its columns must then be in the order of `summary.columns`.
    Each array or block comes out as a pyarrow Table with one row for each of its own, in the same
    order. The Table also has the columns that a block carries.

    >>> import apache_beam as beam
    >>> from corestream import Clustering
    >>> from corestream.transforms import Assign, Summarize
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     rows = pipeline | beam.Create([{"a": 1.0}, {"a": 1.0}, {"a": 9.0}])
    ...     summaries = rows | Summarize(Clustering(2), ["a"])
    ...     labelled = rows | Assign(beam.pvalue.AsSingleton(summaries))
    ...     _ = labelled | beam.Filter(lambda row: row["a"] > 5) | beam.Map(print)
    {'a': 9.0, 'label': 1, 'distance': 0.0, 'outlier_score': 0.75, 'rejected': None}

    Args:
        summary: A clustering `Summary`; or the path of a file, folder or glob of them, which are
            read and merged when the graph is built; or a side input of one summary or several,
            which are merged. Where a side input has no clusters, rows are rejected as "no summary".
        k: Fit this many centers on the summary, in place of the stored ones.
        columns: The fields of a Row or dict that stand for `summary.columns`, if they are named
            otherwise; or the one that holds them all as a vector.
        model: The file of a model that `track` keeps, in place of a summary. Rows then also get
            the `name` and the `group` of their cluster.
    """

    def __init__(
        self,
        summary: Any = None,
        k: int | None = None,
        columns: Sequence[str] | None = None,
        *,
        model: str | os.PathLike[str] | None = None,
    ) -> None:
        super().__init__()
        if isinstance(summary, beam.PCollection):
            raise CorestreamError("give Assign a side input, such as AsSingleton(summaries)")
        if isinstance(summary, str | os.PathLike):
            summary = stored_clusters(summary)
        if model is not None:
            given, summary = summary, ModelFile(model).load()
            if isinstance(given, Summary):
                summary.check_suits(given)
        self.added = dict(ADDED)
        if isinstance(summary, ModelState):
            self.added |= NAMED
        self.source: Labeller | AsSideInput
        if isinstance(summary, AsSideInput):
            self.source = summary
        else:
            if not isinstance(summary, ModelState):
                check_type("summary", summary, Summary)
            self.source = Labeller(summary, k, columns)
        self.k, self.columns = k, columns

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        kind: Any = Any
        if schema := schema_of(rows):
            own = zip(unclaimed(list(schema), self.added), schema.values(), strict=True)
            added: Any = [(name, Optional[each]) for name, each in self.added.items()]  # noqa: UP045
            kind = RowTypeConstraint.from_fields([*own, *added])
        step = beam.ParDo(_LabelFn(self.k, self.columns), self.source)
        return (
            rows
            | "Label" >> step.with_output_types(Any)
            # Beam loses what `finish_bundle` hands straight to a batched step, like WriteToParquet.
            | "Hand" >> beam.Map(lambda row: row).with_output_types(kind)
        )


class _LabelFn(Gathering):
    """Labels elements in batches.

    A side input may give other clusters in each window, so every element is held together with the
    labeller of its own window.
    """

    def __init__(self, k: int | None, columns: Sequence[str] | None) -> None:
        self.k, self.columns = k, columns
        self.labellers: dict[tuple[str, ...], Labeller | None] = {}  # by their summaries' ids

    def can_wait(self, element: Any) -> bool:
        return is_record(element)

    def process(  # type: ignore[override]
        self,
        element: Any,
        source: Any,
        time: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
        pane: Any = beam.DoFn.PaneInfoParam,
    ) -> Iterator[Any]:
        labeller = source if isinstance(source, Labeller) else self._labeller_of(source)
        yield from self.hold(WindowedValue((labeller, element), time, (window,), pane), element)

    def _labeller_of(self, side_input: Any) -> Labeller | None:
        """The labeller for the merge of a side input's summaries.

        Returns None if the side input is empty, or its summaries only count rejected or late rows.
        """
        if side_input is None or isinstance(side_input, EmptySideInput):
            return None
        summaries = list(side_input) if isinstance(side_input, Iterable) else [side_input]
        for summary in summaries:
            check_type("the side input of Assign", summary, Summary)
        # Sorted, so that all workers merge them in one order, and find the same centers.
        summaries = sorted((one for one in summaries if one.shards), key=lambda one: one.id)
        ids = tuple(one.id for one in summaries)
        if ids and ids not in self.labellers:
            if len(self.labellers) == REMEMBERED_LABELLERS:
                oldest = next(iter(self.labellers))
                del self.labellers[oldest]
            self.labellers[ids] = Labeller(merge_summaries(summaries), self.k, self.columns)
        return self.labellers.get(ids)

    def flush(self, held: list[WindowedValue]) -> Iterator[WindowedValue]:
        records, others = defaultdict(list), []
        for one in held:
            labeller, element = one.value
            if is_record(element):
                records[labeller].append(one.with_value(element))
            else:
                others.append(one)
        for labeller, group in records.items():
            yield from _labelled_records(labeller, group)
        for one in others:
            yield from map(one.with_value, _labelled_blocks(*one.value))


def _labelled_records(
    labeller: Labeller | None, records: list[WindowedValue]
) -> Iterator[WindowedValue]:
    values = [one.value for one in records]
    table = labeller.of_records(values) if labeller else _unlabelled(len(values))
    for one, added in zip(records, table.to_pylist(), strict=True):
        own = fields_of(one.value)
        if not added.keys().isdisjoint(own):
            own = dict(zip(unclaimed(list(own), added), own.values(), strict=True))
        fields = {**own, **added}
        yield one.with_value(fields if isinstance(one.value, Mapping) else beam.Row(**fields))


def _labelled_blocks(labeller: Labeller | None, element: Any) -> Iterator[pa.Table]:
    if isinstance(element, tuple):
        _, element = element  # a source's (shard, blocks)
    if hasattr(element, "shape"):
        if labeller:
            yield labeller.of_rows(element)
            return
        element = checked_block(element)
    blocks = [element] if isinstance(element, Block) else element
    for block in blocks:
        yield labeller.of_block(block) if labeller else _unlabelled(len(block.accepted))


def _unlabelled(count: int) -> pa.Table:
    """The added columns for `count` rows that are rejected because there are no clusters."""
    types = {int: pa.int64(), float: pa.float64(), str: pa.string()}
    columns = {name: pa.nulls(count, types[kind]) for name, kind in ADDED.items()}
    return pa.table(columns | {"rejected": pa.repeat(NO_SUMMARY, count)})
