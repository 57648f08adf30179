"""Labels rows with the clusters of a summary."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, Optional

import apache_beam as beam
import pyarrow as pa
from apache_beam.typehints.row_type import RowTypeConstraint
from apache_beam.utils.windowed_value import WindowedValue

from ..coresets.analysis.assign import Clusters
from ..coresets.errors import CorestreamError
from ..coresets.format.summary import Summary
from ..coresets.parameters import check_type
from ..readers import Block, ReadOptions, checked_block, message_columns
from ..readers.columns.headers import unclaimed
from ..readers.labels import label_block
from ..readers.python_records import records_block
from .rows import Gathering, fields_of, is_record, plain_fields, schema_of

ADDED = {"label": int, "distance": float, "outlier_score": float, "rejected": str}


class Assign(beam.PTransform):
    """Adds `label`, `distance`, `outlier_score` and `rejected` (the reason, or None) to rows.

    A Row gives a Row and a dict a dict, with its own fields, time and window.

    A 2-D array, a sparse matrix, a Block or a (shard, blocks) pair from a source gives a pyarrow
    Table for each block, with one row for each record, in order, and the block's carried columns.
    Their columns must be in the order of `summary.columns`.

    Args:
        summary: A clustering summary. Only its centers travel to the workers.
        k: Fit this many centers on the summary, in place of the stored ones.
        columns: The fields of a Row or dict that stand for `summary.columns`, if they are named
            otherwise; or the one that holds them all as a vector.
    """

    def __init__(
        self, summary: Summary, k: int | None = None, columns: Sequence[str] | None = None
    ) -> None:
        super().__init__()
        check_type("summary", summary, Summary)
        self.clusters, width = Clusters(summary, k), len(summary.columns)
        nonzero = not summary.problem.accepts_zero_rows
        self.options = ReadOptions(columns or summary.columns, nonzero=nonzero)  # type: ignore[arg-type]
        if columns and len(names := self.options.columns or ()) == 1 < width:
            self.options = replace(
                self.options, columns=(f"{names[0]}[0]..{names[0]}[{width - 1}]",)
            )
        if columns and (given := len(message_columns(self.options))) != width:
            raise CorestreamError(f"columns names {given} numbers, and the summary has {width}")

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        kind: Any = Any
        if schema := schema_of(rows):
            own = zip(unclaimed(list(schema), ADDED), schema.values(), strict=True)
            added: Any = [(name, Optional[each]) for name, each in ADDED.items()]  # noqa: UP045
            kind = RowTypeConstraint.from_fields([*own, *added])
        return (
            rows
            | "Label" >> beam.ParDo(_LabelFn(self.clusters, self.options)).with_output_types(Any)
            # Beam loses what `finish_bundle` hands straight to a batched step, like WriteToParquet.
            | "Hand" >> beam.Map(lambda row: row).with_output_types(kind)
        )


class _LabelFn(Gathering):
    def __init__(self, clusters: Clusters, options: ReadOptions) -> None:
        self.clusters, self.options = clusters, options

    def holds(self, element: Any) -> bool:
        return is_record(element)

    def flush(self, held: list[WindowedValue]) -> Iterator[WindowedValue]:
        for records, run in groupby(held, lambda one: is_record(one.value)):
            if records:
                yield from self._label_records(list(run))
            else:
                for one in run:
                    yield from map(one.with_value, _label_blocks(one.value, self.clusters))

    def _label_records(self, held: list[WindowedValue]) -> Iterator[WindowedValue]:
        block = records_block([plain_fields(one.value) for one in held], self.options)
        for one, added in zip(held, label_block(self.clusters, block).to_pylist(), strict=True):
            own = fields_of(one.value)
            if not ADDED.keys().isdisjoint(own):
                own = dict(zip(unclaimed(list(own), ADDED), own.values(), strict=True))
            fields = {**own, **added}
            yield one.with_value(fields if isinstance(one.value, Mapping) else beam.Row(**fields))


def _label_blocks(element: Any, clusters: Clusters) -> Iterator[pa.Table]:
    width, nonzero = clusters.centers.shape[1], not clusters.problem.accepts_zero_rows
    if isinstance(element, tuple):
        element = element[1]
    if hasattr(element, "shape"):
        element = checked_block(element, width=width, nonzero=nonzero)
    for block in [element] if isinstance(element, Block) else element:
        if len(block) and block.rows.shape[1] != width:
            raise CorestreamError(f"rows have {block.rows.shape[1]} columns, the summary {width}")
        yield label_block(clusters, block)
