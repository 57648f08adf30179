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

# Text that would be spelt the same as a number. 007 is a code, and twenty digits fit no type.
WHOLE = r"^(0|-?[1-9]\d{0,17})$"
DECIMAL = r"^-?(0|[1-9]\d{0,14})(\.\d+)?([eE][-+]?\d{1,2})?$"


@dataclass
class RowAnswers:
    """Tables with a row for each record, which has a reason in `rejected` if it has no answer.

    Attributes:
        verb: What is done to a row, for a message.
        answered, rejects: The counts so far.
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
        """As `tables`, but a carried column of a text file is numbers if all of its cells are."""
        carried = self.plan.ranges[0].carried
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
    """Casts the columns at these places to numbers where every cell is one.

    That is known only at the end, so the tables wait in a temporary file.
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
    """Trimmed, with null for an empty one. None if the column is not text."""
    if column.type != pa.string():
        return None
    trimmed = pc.utf8_trim_whitespace(column)
    return pc.if_else(pc.equal(trimmed, ""), None, trimmed)
