"""The values that all the rows of a file share, as in Hive's `day=2024-01-01/part.parquet`."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

from ..filesystem import absolute
from .entry import Entry
from .names import parts

NULL = "__HIVE_DEFAULT_PARTITION__"


def partition_table(entries: Sequence[Entry]) -> pa.Table:
    """A row for each file, with nulls where it lacks a partition that others have."""
    rows = [
        _in_path(os.path.dirname(absolute(one.path))) if one.partition is None else one.partition
        for one in entries
    ]
    logged = {name for one in entries for name in one.partition or ()}
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({n: _column([row.get(n) for row in rows], n in logged) for n in names})


@lru_cache(maxsize=64)
def _in_path(folder: str) -> Mapping[str, str | None]:
    pairs = (part.partition("=") for part in parts(folder))
    return {
        unquote(name): None if value == NULL else unquote(value)
        for name, equals, value in pairs
        if name and equals
    }


def _column(values: list[Any], typed: bool) -> pa.Array:
    """A partition's values as a column.

    Text gets a type only if that type spells it the same way, so the postcode 01234 stays text.
    """
    if typed:
        with suppress(pa.ArrowException):
            return pa.array(values)
    text = pa.array([None if value is None else str(value) for value in values], pa.string())
    for kind in (pa.int64(), pa.float64(), pa.date32(), pa.bool_()):
        with suppress(pa.ArrowException):
            if (column := text.cast(kind)).cast(pa.string()).equals(text):
                return column
    return text
