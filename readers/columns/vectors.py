"""Turns vectors into matrices: lists, tensors, Spark's vectors, or any of them as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from . import cells
from .vector_forms import form_of, split_items, unpacked_values

# A vector that was printed with "..." in place of some values, as NumPy prints a long one.
CUT_SHORT = r"(?s)^([\w.]*\()?\[[\s\[]*(np\.\w+\()?[-+.\d][^'\"]*(\.\.\.|…)"
# If more than this share of the values are not zero, a sparse matrix saves nothing.
DENSE_SHARE = 1 / 3
SPARK_DENSE_TYPE = 1  # the field `type` of one of Spark's dense vectors


def as_vectors(
    column: pa.Array | pa.ChunkedArray, missing: Sequence[str] = (), vector_type: str | None = None
) -> pa.Array:
    """A column of vectors as lists, which may be nested, or as Spark's structs.

    A column of no known form is split as text.
    """
    kind, column = column.type, cells.plain(column)
    if isinstance(kind, pa.FixedShapeTensorType) and kind.permutation:
        return _in_logical_order(column, kind)
    if cells.is_text(column) or not (form := form_of(column)):
        column = cells.present(cells.as_text(column), missing)
        form = form_of(column)
    lists = (form.to_lists if form else split_items)(column, vector_type)
    return _unpacked(lists, vector_type) if cells.is_list(lists) else lists


def _unpacked(lists: pa.Array, vector_type: str | None) -> pa.Array:
    items = lists.flatten()
    if vector_type not in ("bits", "bfloat16") or pa.types.is_nested(items.type):
        return lists
    values = cells.numbers(items)[0]
    is_unreadable = np.isnan(values)
    if vector_type == "bfloat16" and (values % 1 > 0).any():
        return lists  # whatever wrote them has widened them already
    values = unpacked_values(np.where(is_unreadable, 0, values).astype(np.int64), vector_type)
    each = 8 if vector_type == "bits" else 1
    offsets = np.append(0, np.cumsum(_lengths(lists, 0) * each))
    items = pa.array(values, mask=np.repeat(is_unreadable, each))
    return pa.LargeListArray.from_arrays(offsets, items, mask=lists.is_null())


def _in_logical_order(lists: pa.Array, kind: Any) -> pa.Array:
    """Undoes the permutation with which Arrow may store a tensor's axes."""
    order = np.arange(lists.type.list_size).reshape(kind.shape).transpose(kind.permutation).ravel()
    starts = (lists.offset + np.arange(len(lists))) * len(order)
    values = lists.values.take(np.add.outer(starts, order).ravel())
    return pa.FixedSizeListArray.from_arrays(values, len(order), mask=lists.is_null())


def _lengths(lists: pa.Array, of_null: int = -1) -> np.ndarray:
    if not cells.is_list(lists):  # a field that no row has
        return np.full(len(lists), of_null)
    return pc.list_value_length(lists).cast(pa.int64()).fill_null(of_null).to_numpy()


def _field(structs: pa.Array, name: str) -> pa.Array:
    found = structs.type.get_field_index(name) >= 0
    return cells.plain(pc.struct_field(structs, name)) if found else pa.nulls(len(structs))


def _spark_parts(structs: pa.Array) -> tuple[np.ndarray, np.ndarray, pa.Array]:
    """Takes Spark's vectors apart.

    Returns each one's length (-1 for a null), a mask of the sparse ones, and the lists of values.
    """
    values, size = _field(structs, "values"), cells.numbers(_field(structs, "size"))[0]
    if not cells.is_list(values):
        values = pa.nulls(len(structs), pa.list_(pa.float64()))
    is_sparse = (size >= 0) & (cells.numbers(_field(structs, "type"))[0] != SPARK_DENSE_TYPE)
    return np.where(is_sparse, size, _lengths(values)).astype(np.int64), is_sparse, values


def usual_shape(column: pa.Array) -> tuple[tuple[int, ...], float, pa.Array]:
    """Finds the most common shape in a column that `as_vectors` gave.

    Returns that shape, the share of the vectors that have it, and the items of all the vectors.
    """
    if pa.types.is_struct(column.type):
        lengths, _, lists = _spark_parts(column)
        shape: tuple[int, ...] = (_mode(lengths),)
    else:
        shape, level = (), column
        while cells.is_list(level):
            shape, level = (*shape, _mode(_lengths(level))), cells.plain(level.flatten())
        lists, lengths = _unnested(column, shape)
    share = np.mean(lengths[lengths >= 0] == np.prod(shape)) if (lengths >= 0).any() else 0.0
    return shape, float(share), lists.flatten()


def _mode(lengths: np.ndarray) -> int:
    values, counts = np.unique(lengths[lengths >= 0], return_counts=True)
    return int(values[counts.argmax()]) if len(values) else 0


def _unnested(lists: pa.Array, shape: Sequence[int]) -> tuple[pa.Array, np.ndarray]:
    """Flattens each nested list into a plain one, and returns those lists and their lengths.

    The length is given as -1 for a null, and as 0 if the inner lists do not fit `shape`.
    """
    ragged, depth = np.zeros(len(lists), bool), 1
    while cells.is_list(inner := cells.plain(lists.flatten())):
        counts, sizes = _lengths(lists, 0), _lengths(inner, 0)
        if depth < len(shape):
            ragged[np.repeat(np.arange(len(lists)), counts)[sizes != shape[depth]]] = True
        offsets = np.append(0, np.cumsum(sizes))[np.append(0, np.cumsum(counts))]
        lists = pa.LargeListArray.from_arrays(offsets, inner.flatten(), mask=lists.is_null())
        depth += 1
    return lists, np.where(ragged, 0, _lengths(lists))


def matrix_of(
    column: pa.Array | pa.ChunkedArray,
    width: int,
    missing: Sequence[str] = (),
    shape: Sequence[int] = (),
    vector_type: str | None = None,
) -> tuple[Any, np.ndarray | None, np.ndarray]:
    """Converts a column of vectors into a dense or CSR matrix that is `width` wide.

    Returns the matrix, a mask of the rows that hold a word (or None), and a mask of the rows that
    have another length. A null vector gives a row with NaN.
    """
    lists = as_vectors(column, missing, vector_type)
    if pa.types.is_struct(lists.type):
        if (parts := _spark_parts(lists))[1].any():
            return _sparse(*parts, _field(lists, "indices"), width, missing)
        lists = parts[2]
    lists, lengths = _unnested(lists, shape)
    fits = lengths == width
    items = (lists if fits.all() else lists.filter(fits)).flatten()
    if items.type == pa.float16() and not items.null_count:
        values, words = items.to_numpy(), None
    else:
        values, words = cells.numbers(items, None, missing)
    matrix = values.reshape(np.count_nonzero(fits), width)
    if not fits.all():
        matrix, found = np.full((len(lists), width), np.nan, values.dtype), matrix
        matrix[fits] = found
    if words is not None:
        wordy = words.reshape(np.count_nonzero(fits), width).any(axis=1)
        words = np.zeros(len(lists), bool)
        words[fits] = wordy
    return matrix, words, ~fits & (lengths >= 0)


def _sparse(
    lengths: np.ndarray,
    is_sparse: np.ndarray,
    lists: pa.Array,
    indices: pa.Array,
    width: int,
    missing: Sequence[str],
) -> tuple[Any, np.ndarray | None, np.ndarray]:
    """As `matrix_of`, for Spark's vectors of which some are sparse."""
    from scipy import sparse

    counts, total = _lengths(lists, 0), len(lists)
    misfits = (lengths >= 0) & ((lengths != width) | (is_sparse & (_lengths(indices, 0) != counts)))
    rows = np.repeat(np.arange(total), counts)
    columns = np.arange(len(rows), dtype=np.float64) - (np.cumsum(counts) - counts)[rows]
    if (indexed := is_sparse & ~misfits)[rows].any():
        columns[indexed[rows]] = cells.numbers(indices.filter(indexed).flatten())[0]
    misfits[rows[~((columns >= 0) & (columns < width))]] = True
    values, words = cells.numbers(lists.flatten(), None, missing)
    if words is not None:
        words = np.bincount(rows[words], minlength=total) > 0
    good, nulls = ~misfits[rows] & (values != 0), np.flatnonzero(lengths < 0)
    values = np.append(values[good], np.full(len(nulls), np.nan, values.dtype))
    # A null vector gets a NaN in its first column, so that its row is rejected as missing.
    at_rows = np.append(rows[good], nulls)
    at_columns = np.append(columns[good].astype(int), np.zeros_like(nulls))
    matrix = sparse.csr_array((values, (at_rows, at_columns)), shape=(total, width))
    if matrix.nnz > DENSE_SHARE * total * width:
        return matrix.toarray(), words, misfits
    return matrix, words, misfits
