"""Turns a batch, as a file stores it, into the selected numbers, times and keys."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ..block import NOT_NUMERIC, WRONG_LENGTH, Block
from ..options import ReadOptions
from ..selection import Selection
from ..source import Batch, Source
from . import cells
from .checks import VALUES_SHOWN, Faults, Records, floats, row_texts, sift
from .levels import with_levels
from .times import joined_time, read_times
from .vectors import matrix_of

# `interleave` needs at least this many rows and columns. It is that module's `SIDE`, which is not
# imported because the import loads numba.
MIN_INTERLEAVED_SIDE = 8
# For fewer cells than this, loading numba is not worth the time.
MIN_INTERLEAVED_CELLS = 2**19


def to_block(batch: Batch, source: Source, selection: Selection, checks_rows: bool = True) -> Block:
    """Converts a batch and checks its records.

    Without `checks_rows`, the coordinates are not searched for missing or infinite values.
    """
    values, options = batch.values, source.options
    faults = Faults(len(batch.positions))
    for index, fault in batch.faults.items():
        faults.mark(index, *fault)
    features = [part.name for part in selection.parts]
    added = () if batch.beside is None else batch.beside.column_names
    if isinstance(values, pa.Table) or not set(added).isdisjoint(features):
        table = source.table(batch, selection.names) if added else values
        rows = table_rows(table, selection, options, faults)
    else:
        table = source.table(batch, selection.roles)
        rows = floats(_chosen(values, source.indices(features)))
    return sift(
        with_roles(rows, table, selection, options, faults),
        faults,
        source=source.file.path,
        positions=batch.positions,
        texts=batch.texts or (lambda indices: texts_of(values, indices)),
        columns=selection.coordinates,
        nonzero=options.nonzero,
        missing=missing_numbers(options),
        checks_rows=checks_rows,
    )


def table_rows(table: pa.Table, selection: Selection, options: ReadOptions, faults: Faults) -> Any:
    """The selected columns side by side, as a dense or sparse matrix. Bad cells mark `faults`."""
    pieces = []
    for part in selection.parts:
        column = table[part.name]
        if part.width:
            piece, words, misfits = matrix_of(
                column,
                part.width,
                options.missing,
                selection.shapes.get(part.name, ()),
                options.vector_type,
            )
            faults.mark(misfits, WRONG_LENGTH, f"{part.name} is not {part.width} long")
            piece = _chosen(piece, list(part.items))
        else:
            piece, words = cells.numbers(column, selection.decimals.get(part.name), options.missing)
        detail = part.name
        if not part.width and pa.types.is_nested(column.type):
            detail += " is a vector: name its items, as in v[0]..v[31]"
        faults.mark(words, NOT_NUMERIC, detail)
        pieces.append(piece)
    if not pieces:
        return np.empty((len(table), 0))
    if len(pieces) == 1 and pieces[0].ndim == 2:
        return floats(pieces[0])
    if not all(isinstance(piece, np.ndarray) for piece in pieces):
        from scipy import sparse

        return floats(sparse.hstack([sparse.csr_array(p.reshape(len(table), -1)) for p in pieces]))
    if any(piece.ndim == 2 for piece in pieces):
        return floats(np.column_stack(pieces))
    return _side_by_side(pieces)


def _side_by_side(columns: Sequence[np.ndarray]) -> np.ndarray:
    count, width = len(columns[0]), len(columns)
    if min(count, width) < MIN_INTERLEAVED_SIDE or count * width < MIN_INTERLEAVED_CELLS:
        return np.column_stack(columns)
    from .interleave import interleave

    return interleave(columns)


def _chosen(matrix: Any, indices: list[int]) -> Any:
    if len(indices) == matrix.shape[1] and indices == list(range(len(indices))):
        return matrix
    return matrix.take(indices, axis=1) if isinstance(matrix, np.ndarray) else matrix[:, indices]


def with_roles(
    rows: Any, table: pa.Table, selection: Selection, options: ReadOptions, faults: Faults
) -> Records:
    """The rows, together with their weights, times, keys, and kept and carried columns."""
    weights = times = None
    if (name := selection.weight) is not None:
        weights, words = cells.numbers(table[name], selection.decimals.get(name), options.missing)
        weights = weights.astype(np.float64, copy=False)
        faults.mark(words, NOT_NUMERIC, name)
    if selection.time:
        column = joined_time([table[name] for name in selection.time])
        times = read_times(column, selection.time_format, options.missing, options.timezone)
    keys = None if selection.key is None else cells.plain(table[selection.key])
    carried = table.select(selection.carry) if selection.carry else None
    kept = None
    if selection.keep:
        kept = pa.table({name: _keepable(table[name]) for name in selection.keep})
    rows, levels = with_levels(rows, table, selection.categorical, options.missing)
    roles = selection.weight or "", ",".join(selection.time), selection.key or ""
    return Records(rows, weights, times, keys, carried, kept, levels, roles)


def _keepable(column: pa.ChunkedArray) -> pa.Array:
    """The column in a type that Python can hold. Python's times have no nanoseconds."""
    values = cells.plain(column)
    if getattr(values.type, "unit", None) != "ns":
        return values
    if pa.types.is_timestamp(values.type):
        return values.cast(pa.timestamp("us", values.type.tz), safe=False)
    return cells.as_text(values)


def missing_numbers(options: ReadOptions) -> list[float]:
    found = []
    for word in options.missing:
        with suppress(ValueError):
            found.append(float(word.replace(",", ".")))
    return [number for number in found if math.isfinite(number)]


def texts_of(values: Any, indices: np.ndarray) -> list[str]:
    """The first few cells of some records, for their rejects."""
    if not isinstance(values, pa.Table):
        return row_texts(values, indices)
    columns = [
        cells.as_text(cells.plain(column).take(indices)).fill_null("").to_pylist()
        for column in values.columns[:VALUES_SHOWN]
    ]
    return [",".join(row) for row in zip(*columns, strict=True)]
