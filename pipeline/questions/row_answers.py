"""An answer for each row of an input, in order, made a block at a time."""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from ...coresets import CorestreamError, Summary
from ...coresets.analysis.assign import Clusters
from ...readers import Block, InputPlan, ReadOptions
from ...readers.inputs import Input
from ...readers.labels import label_block
from .raw_rows import by_reason, plan_for, read_blocks

# The texts that may be turned into int64 and float64. A number with leading zeros, such as 007, is
# probably a code, and one with more digits than these allow might not survive. Both stay text.
WHOLE = r"^(0|-?[1-9]\d{0,17})$"
DECIMAL = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,2})?$"


@dataclass
class RowAnswers:
    """The labels or predictions for an input's rows, which are worked out as the rows are read.

    Each table has a row for each record of a block. A record without an answer has its reason in
    the column `rejected`.

    Attributes:
        answer: Makes the table for one block.
        verb: Completes the message "the input has no row to …", as "label" does.
        answered: The number of rows answered so far.
        rejects: The number of rows without an answer so far, by reason.
    """

    rows: Input
    plan: InputPlan
    answer: Callable[[Block], pa.Table]
    verb: str
    answered: int = 0
    rejects: Counter[str] = field(default_factory=Counter)

    def tables(self) -> Iterator[pa.Table]:
        for block in read_blocks(self.rows, self.plan):
            table = self.answer(block)
            self.answered += table["rejected"].null_count
            self.rejects.update(table["rejected"].drop_null().to_pylist())
            yield table
        if not self.answered:
            raise CorestreamError(f"the input has no row to {self.verb}; {by_reason(self.rejects)}")

    def typed_tables(self) -> Iterator[pa.Table]:
        """As `tables`, but a column carried from a text file is numeric if all its cells are."""
        carried = self.plan.ranges[0].carried
        # The carried columns come last, so their places are counted from the end: -1 is the last.
        places = [
            at - len(carried) for at, n in enumerate(carried) if n in self.plan.carried_numbers
        ]
        return _with_numbers(self.tables(), places) if places else self.tables()

    def whole(self) -> pa.Table:
        return pa.concat_tables(self.typed_tables(), promote_options="permissive")


def labelling(
    summary: Summary, clusters: Clusters, rows: Input, options: ReadOptions
) -> RowAnswers:
    plan = plan_for(summary, rows, options)
    return RowAnswers(rows, plan, lambda block: label_block(clusters, block), "label")


def _with_numbers(tables: Iterable[pa.Table], places: list[int]) -> Iterator[pa.Table]:
    """Casts each text column at these places to numbers, if every one of its cells is a number.

    The places are negative, and count from the last column. Whether a column qualifies is known
    only after the last table, so the tables wait in a temporary file.
    """
    kinds = {place: {WHOLE: pa.int64(), DECIMAL: pa.float64()} for place in places}
    with tempfile.TemporaryFile() as file:
        sizes = []
        for table in tables:
            for place, possible in kinds.items():
                cells = _cells(table.column(table.num_columns + place))
                for form in list(possible):
                    if (
                        cells is None
                        or not pc.all(pc.match_substring_regex(cells, form), min_count=0).as_py()
                    ):
                        del possible[form]
            sink = pa.BufferOutputStream()
            with pa.ipc.new_stream(sink, table.schema) as writer:
                writer.write_table(table)
            sizes.append(file.write(sink.getvalue()))
        file.seek(0)
        for size in sizes:
            table = pa.ipc.open_stream(file.read(size)).read_all()
            for place, possible in kinds.items():
                if possible:
                    index = table.num_columns + place
                    numbers = pc.cast(_cells(table.column(index)), next(iter(possible.values())))
                    table = table.set_column(index, table.column_names[index], numbers)
            yield table


def _cells(column: pa.ChunkedArray) -> pa.ChunkedArray | None:
    """A text column with its cells trimmed, and null for empty ones. None if it is not text."""
    if column.type != pa.string():
        return None
    trimmed = pc.utf8_trim_whitespace(column)
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)
