"""Records that a program holds as dicts, read as the messages of a stream are."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ..block import Block
from ..columns import cells
from ..formats.records import flat_record, records_table
from ..messages import batches_block, message_selection
from ..options import ReadOptions
from ..selection import Selection
from ..source import Batch

VECTORS = list | tuple | np.ndarray


def records_block(
    records: Sequence[Mapping[str, Any]], options: ReadOptions, times: Sequence[int] | None = None
) -> Block:
    """Converts and checks dicts as one block.

    `times` gives each record's time in microseconds, for use if `options` names no time column.
    """
    table = _table([flat_record(record) for record in records], message_selection(options))
    places = np.arange(len(records))
    return batches_block([(Batch(table, places + 1), places)], options, times, "rows")


def vector_length(records: Sequence[Mapping[str, Any]], name: str) -> int:
    """The commonest length of a field's values; 0 if they are no vectors."""
    values = (flat_record(record).get(name) for record in records)
    lengths = Counter(len(value) for value in values if isinstance(value, VECTORS) and len(value))
    return max(lengths, key=lengths.__getitem__, default=0)


def _table(records: Sequence[Mapping[str, Any]], selection: Selection) -> pa.Table:
    # Arrow takes arrays and times as they are, as long as a field's values are all of one kind.
    with suppress(KeyError, pa.ArrowException, OverflowError, UnicodeError):
        columns = {name: pa.array([r[name] for r in records]) for name in selection.names}
        return pa.table({name: cells.plain(column) for name, column in columns.items()})
    plain = [{name: python_value(value) for name, value in record.items()} for record in records]
    return records_table(plain, selection)


def python_value(value: Any) -> Any:
    """The value with arrays and tuples turned into lists, and NumPy's numbers into Python's."""
    if hasattr(value, "tolist") and not isinstance(value, np.datetime64):
        return value.tolist()
    return [*map(python_value, value)] if isinstance(value, list | tuple) else value
