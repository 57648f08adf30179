"""Kept values as the columns of a table."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from ...coresets.kept import Record


def kept_column(rows: Sequence[Record], name: str) -> pa.Array:
    """Of the values' own type, or text if they are of several. A row without one has null."""
    values: list[Any] = [row.get(name) for row in rows]
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) == 1:
        for kind in (None, pa.uint64()):
            try:
                return pa.array(values, kind)
            except (OverflowError, pa.ArrowInvalid):
                continue
    if kinds == {int, float} and all(abs(value or 0) <= 2**53 for value in values):
        return pa.array(values, pa.float64())
    return pa.array([None if value is None else str(value) for value in values], pa.string())
