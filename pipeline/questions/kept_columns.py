"""Kept values as the columns of a table."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from ...coresets.kept import Record

LARGEST_EXACT_INTEGER = 2**53  # above this, a float64 cannot hold every whole number


def kept_column(rows: Sequence[Record], name: str) -> pa.Array:
    """One kept column of some rows, as an Arrow array with null for a row that lacks it.

    Values that are all of one type keep that type. A mixture of whole numbers and floats becomes
    floats, if that loses nothing. Any other mixture becomes text.
    """
    values: list[Any] = [row.get(name) for row in rows]
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) == 1:
        for kind in (None, pa.uint64()):  # Arrow would not infer uint64 for integers beyond int64
            try:
                return pa.array(values, kind)
            except (OverflowError, pa.ArrowInvalid):
                continue
    if kinds == {int, float} and all(abs(value or 0) <= LARGEST_EXACT_INTEGER for value in values):
        return pa.array(values, pa.float64())
    return pa.array([None if value is None else str(value) for value in values], pa.string())
