"""A file of the input, as its folder or table describes it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Entry:
    """A file of the input, and what its folder says of it.

    Attributes:
        partition: The values that all its rows share, as a table's log states them. If it is None,
            they are taken from the `name=value` folders in its path.
        columns: Its table's columns. An older file may lack some, which are then null.
        live: A packed bit for each row, 0 if the row was deleted; None if none was.
        modified: When it was last written, if the listing said so.
        start: How many of its bytes were read before it grew, and must not be read again.
    """

    path: str
    size: int
    partition: Mapping[str, Any] | None = None
    columns: tuple[str, ...] = ()
    live: np.ndarray | None = field(default=None, compare=False)
    modified: float | None = None
    start: int = 0
