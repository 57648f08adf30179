"""Labels a pipeline's elements with a summary's clusters, for `Assign` and the model handler."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pyarrow as pa

from ..coresets.analysis.assign import Clusters
from ..coresets.errors import CorestreamError
from ..coresets.format.summary import Summary
from ..coresets.model.contents import ModelState
from ..readers import Block, ReadOptions, checked_block, message_columns
from ..readers.filesystem import exists, is_remote
from ..readers.in_memory.records import records_block
from ..readers.labels import label_block
from ..store.finding import is_model_file
from ..store.models import ModelFile
from ..store.selection import Selection
from .rows import plain_fields


def stored_clusters(path: str | os.PathLike[str]) -> Summary | ModelState:
    """The model or summary in a file, or the merge of the summaries in a folder or glob."""
    path = os.fspath(path)
    is_file = exists(path) if is_remote(path) else os.path.isfile(path)
    if is_file and is_model_file(path):
        return ModelFile(path).load()
    return Selection.at([path]).merged()


class Labeller:
    """Reads a batch of elements as rows, and labels them with the clusters of a summary or model.

    Each method returns the table of `label_block`, with one row for each record, in order.

    Args:
        k, columns: As for `Assign`.
    """

    def __init__(
        self, summary: Summary | ModelState, k: int | None, columns: Sequence[str] | None
    ) -> None:
        if isinstance(summary, ModelState) and k is not None:
            raise CorestreamError("a model has its own centers, so it takes no k")
        clusters = (
            summary.clusters_in() if isinstance(summary, ModelState) else Clusters(summary, k)
        )
        self.clusters, self.width = clusters.for_labelling(), len(summary.columns)
        nonzero = not summary.problem.accepts_zero_rows
        self.options = ReadOptions(columns or summary.columns, nonzero=nonzero)  # type: ignore[arg-type]
        if not columns:
            return
        names = self.options.columns or ()
        if len(names) == 1 and self.width > 1:  # one field holds all the numbers as a vector
            items = f"{names[0]}[0]..{names[0]}[{self.width - 1}]"
            self.options = replace(self.options, columns=(items,))
        if (given := len(message_columns(self.options))) != self.width:
            raise CorestreamError(
                f"columns names {given} numbers, and the summary has {self.width}"
            )

    def of_records(self, records: Sequence[Any]) -> pa.Table:
        """Labels Rows, NamedTuples and dicts."""
        return self.of_block(records_block([plain_fields(one) for one in records], self.options))

    def of_rows(self, rows: Any) -> pa.Table:
        """Labels an array, a sparse matrix or a list of rows, in the summary's order of columns."""
        return self.of_block(checked_block(rows, width=self.width, nonzero=self.options.nonzero))

    def of_block(self, block: Block) -> pa.Table:
        if len(block) and (width := block.rows.shape[1]) != self.width:
            raise CorestreamError(f"rows have {width} columns, the summary {self.width}")
        return label_block(self.clusters, block)
