"""A block of checked rows, and the rows that failed the check."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

# The reasons for which a row is rejected.
MISSING = "missing value"
NOT_NUMERIC = "non-numeric value"
INFINITE = "infinite value"
WRONG_LENGTH = "wrong length"
NEGATIVE_WEIGHT = "negative weight"
ZERO_ROW = "row of zeros"
BAD_TIME = "unreadable time"
UNREADABLE = "unreadable record"
TOO_LARGE = "too large"
TOTALS = "row of totals"

NO_TIME = np.iinfo(np.int64).min  # stands for a time that is missing or cannot be read
TEXT_SHOWN = 200  # how many characters of a rejected row are stored
# Estimates for `Block.nbytes`.
ROW_BYTES = 24  # a row's weight, time and key
REJECT_BYTES = 400  # the texts of one reject

Fault = tuple[str, str]  # a reason and its detail


@dataclass(frozen=True)
class Reject:
    """A row, or a whole message, that was turned away.

    Attributes:
        source: The file or topic.
        position: From 1: the line of a text file or sheet, else the number of the row.
        reason: One of the constants of this module.
        detail: The column at fault, or what the parser said.
        text: The start of the row as it was read.
        time, key: The row's time (microseconds since the epoch) and key, where they are known.
        kept: The row's kept columns as a JSON object, spelt as in a summary; "" if none is kept.
    """

    source: str
    position: int
    reason: str
    detail: str = ""
    text: str = ""
    time: int | None = None
    key: str | None = None
    kept: str = ""


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive records of the input: n accepted rows and the rejects among them, in order.

    Attributes:
        rows: n × d, finite floats; a C-ordered array (maybe read-only), or SciPy CSR.
        weights: n float64, finite and not negative; None without a weight column.
        times: n int64 microseconds since the epoch; None without times.
        keys: n indices into `key_names`; None without a key column.
        key_names: The distinct keys, as text. Some may belong to no accepted row.
        rejects: The records turned away.
        accepted: n + len(rejects) booleans that say which records became rows.
        carried: The columns named by `ReadOptions.carry`, for all n + len(rejects) records.
        bytes_read: This block's share of `FileRange.size`, for progress bars.
        kept: The columns named by `ReadOptions.keep`, for the n rows.
        levels: The texts that the categorical columns hold in this block.
        checked: None, unless the block comes from `read_unchecked` and its rows may still hold
            NaN or infinity. It is then a function that returns the block with such rows rejected.
    """

    rows: Any
    weights: np.ndarray | None
    times: np.ndarray | None
    keys: np.ndarray | None
    key_names: tuple[str, ...]
    rejects: tuple[Reject, ...]
    accepted: np.ndarray
    carried: pa.Table | None = None
    bytes_read: int = 0
    kept: pa.Table | None = None
    levels: frozenset[str] = frozenset()
    checked: "Callable[[], Block] | None" = None

    def __len__(self) -> int:
        return self.rows.shape[0]

    @property
    def nbytes(self) -> int:
        """An estimate of the memory that the block takes."""
        values = self.rows if isinstance(self.rows, np.ndarray) else self.rows.data
        kept = 0 if self.kept is None else self.kept.get_total_buffer_size()
        return values.nbytes + kept + ROW_BYTES * len(self) + REJECT_BYTES * len(self.rejects)
