"""Checks the values of records, and separates the good rows from the rejects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ...coresets.kept import Kept
from ..block import (
    BAD_TIME,
    INFINITE,
    MISSING,
    NEGATIVE_WEIGHT,
    NO_TIME,
    TEXT_SHOWN,
    TOO_LARGE,
    ZERO_ROW,
    Block,
    Fault,
    Reject,
)
from ..limits import MAX_KEY_BYTES
from . import cells

# How many of a rejected row's first values make up its text, if it was not read from text.
VALUES_SHOWN = 16
# The bits of float16's infinity and minus infinity. Those of NaN are higher than either's.
HALF_INFINITY, HALF_MINUS_INFINITY = 0x7C00, 0xFC00


class Faults:
    """The first fault found in each of a run of records.

    Attributes:
        codes: For each record, the index of its fault in `kinds`, or 0 if it has none.
        kinds: The reason and the detail of each fault.
    """

    def __init__(self, count: int) -> None:
        self.codes = np.zeros(count, np.int32)
        self.kinds: list[Fault] = [("", "")]

    def part(self, start: int, stop: int) -> "Faults":
        """A view of the records from `start` to before `stop`. Marking it marks this object too."""
        view = Faults(0)
        view.codes, view.kinds = self.codes[start:stop], self.kinds
        return view

    def mark(self, where: Any, reason: str, detail: str = "") -> None:
        """Gives a fault to the records at `where` that have none yet.

        `where` is a mask, indices, a slice, or None for no record.
        """
        if where is not None:
            codes = self.codes[where]
            self.codes[where] = np.where(codes == 0, len(self.kinds), codes)
            self.kinds.append((reason, detail))


@dataclass(frozen=True)
class Records:
    """Converted but unchecked records. A time that is not known is `NO_TIME`.

    Attributes:
        roles: What a reject calls the columns of the weight, the time and the key.
    """

    rows: Any
    weights: np.ndarray | None = None
    times: np.ndarray | None = None
    keys: pa.Array | None = None
    carried: pa.Table | None = None
    kept: pa.Table | None = None
    levels: frozenset[str] = frozenset()
    roles: tuple[str, str, str] = ("the weight", "", "the key")


def sift(
    records: Records,
    faults: Faults,
    *,
    source: str,
    positions: np.ndarray,
    texts: Callable[[np.ndarray], Sequence[str]],
    columns: Sequence[str] = (),
    nonzero: bool = False,
    missing: Sequence[float] = (),
    checks_rows: bool = True,
) -> Block:
    """Checks each record, and returns a block of the good rows and a reject for each other one."""
    rows, weights, times = records.rows, records.weights, records.times
    weight_name, time_name, key_name = records.roles
    if checks_rows:
        _check_rows(rows, faults, columns, missing)
    if nonzero:
        faults.mark(_zero_rows(rows), ZERO_ROW)
    if weights is not None:
        _check_rows(weights[:, None], faults, [weight_name], missing)
        faults.mark(weights < 0, NEGATIVE_WEIGHT, weight_name)
    if times is not None:
        faults.mark(times == NO_TIME, BAD_TIME, time_name)
    keys, key_names = None, tuple[str, ...]()
    if records.keys is not None:
        keys, key_names = cells.categories(records.keys)
        faults.mark(keys < 0, MISSING, key_name)
        too_long = [i for i, key in enumerate(key_names) if len(key.encode()) > MAX_KEY_BYTES]
        faults.mark(np.isin(keys, too_long), TOO_LARGE, f"a key of over {MAX_KEY_BYTES} bytes")
        keys = np.where(np.isin(keys, too_long), -1, keys)

    accepted = faults.codes == 0
    carried, kept, levels = records.carried, records.kept, records.levels
    block = Block(rows, weights, times, keys, key_names, (), accepted, carried, 0, kept, levels)
    if accepted.all():
        return block
    bad = np.flatnonzero(~accepted)
    bad_times: list[int | None] = [None] * len(bad)
    if times is not None:
        bad_times = [None if time == NO_TIME else time for time in times[bad].tolist()]
    bad_keys: list[str | None] = [None] * len(bad)
    if keys is not None:
        bad_keys = [None if key < 0 else key_names[key] for key in keys[bad]]
    rejects = tuple(
        Reject(source, position, reason, detail, text[:TEXT_SHOWN], time, key, values)
        for position, (reason, detail), text, time, key, values in zip(
            positions[bad].tolist(),
            [faults.kinds[code] for code in faults.codes[bad].tolist()],
            texts(bad),
            bad_times,
            bad_keys,
            Kept({} if kept is None else kept)[bad].tolist(),
            strict=True,
        )
    )
    weights, times, keys = (None if v is None else v[accepted] for v in (weights, times, keys))
    good = np.flatnonzero(accepted)
    rows = rows.take(good, axis=0) if isinstance(rows, np.ndarray) else rows[good]
    kept = None if kept is None else kept.take(good)
    return replace(
        block, rows=rows, weights=weights, times=times, keys=keys, rejects=rejects, kept=kept
    )


def _zero_rows(rows: Any) -> np.ndarray:
    if not isinstance(rows, np.ndarray):
        return np.asarray((rows != 0).sum(axis=1)).ravel() == 0
    # Few rows begin with a zero, so only those are searched in full.
    maybe = np.flatnonzero(~rows[:, :1].any(axis=1))
    return maybe[~rows[maybe].any(axis=1)]


def _surely_finite(values: np.ndarray) -> bool:
    """A fast test that no value is NaN or infinite. False means only that some may be."""
    if values.dtype != np.float16:
        # A sum is finite only if all its terms are.
        return bool(np.isfinite(np.einsum("i->", values)))
    # NumPy adds float16 slowly, so the bits are compared instead. The largest as a signed integer
    # shows a positive infinity or NaN, and the largest as an unsigned one shows a negative one.
    return (
        values.view("i2").max(initial=0) < HALF_INFINITY
        and values.view("u2").max(initial=0) < HALF_MINUS_INFINITY
    )


def _check_rows(
    rows: Any, faults: Faults, columns: Sequence[str], missing: Sequence[float]
) -> None:
    """Marks each row that holds NaN, infinity or a `missing` number, by its first such column."""
    dense = isinstance(rows, np.ndarray)
    values = rows.reshape(-1) if dense else rows.data
    with np.errstate(all="ignore"):
        if not missing and _surely_finite(values):
            return
        bad = ~np.isfinite(values)
        for number in missing:
            bad |= values == values.dtype.type(number)
    at = np.flatnonzero(bad)
    if dense:
        row, column = np.divmod(at, rows.shape[1])
    else:
        row, column = np.searchsorted(rows.indptr, at, side="right") - 1, rows.indices[at]
    first = np.diff(row, prepend=-1) > 0
    row, column, is_infinite = row[first], column[first], np.isinf(values[at[first]])
    for index in np.unique(column).tolist():
        name = columns[index] if columns else f"x{index}"
        in_column = column == index
        faults.mark(row[in_column & ~is_infinite], MISSING, name)
        faults.mark(row[in_column & is_infinite], INFINITE, name)


def floats(rows: Any) -> Any:
    """Dense rows in C order or sparse ones as CSR, in the narrowest float that holds them."""
    dtype: Any = np.float32 if np.can_cast(rows.dtype, np.float32) else np.float64
    if isinstance(rows, np.ndarray):
        dtype = np.float16 if rows.dtype == np.float16 else dtype
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(rows, dtype)
    rows = rows.tocsr().astype(dtype, copy=False)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    return rows


def row_texts(rows: Any, indices: np.ndarray) -> list[str]:
    """The first few values of some rows, for their rejects."""
    shown = rows[indices][:, :VALUES_SHOWN]
    shown = shown if isinstance(shown, np.ndarray) else shown.toarray()
    return [",".join(map(str, row)) for row in shown.tolist()]
