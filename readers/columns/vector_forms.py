"""The forms in which programs write a vector, and how each becomes a list of numbers.

To read a new form, add it to `FORMS`. The module `vectors` then turns the lists into a matrix.
"""

import binascii
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...coresets.errors import CorestreamError
from . import cells

# Fewer numbers in braces or parentheses may be a position or ids, and are not plainly a vector.
LEAST_PLAIN_ITEMS = 8
# Whole numbers are more likely to be ids, so it takes this many to make a quantised vector.
LEAST_WHOLE_ITEMS = 64
# So many cells are enough to tell a column's form.
JUDGED_CELLS = 64
# Random bytes, such as a hash, read as floats of every magnitude. Bytes are plainly a vector only
# if more than `USUAL_SHARE` of their floats are zero or have a magnitude between these two.
SMALLEST_USUAL, LARGEST_USUAL = 1e-12, 1e6
USUAL_SHARE = 0.99

NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|(?i:nan|null|-?inf(inity)?)"
# As Python prints a list, NumPy or PyTorch an array, or Spark a sparse vector.
CALL = r"[\w.]*(?:array|tensor|Vector)\(\s*(\[.*\])[^\]]*\)"
SPARSE = r"\((?P<size>\d{1,9}),\s*\[(?P<indices>[\d\s,]*)\],\s*\[(?P<values>[^\]]*)\]\)"
BRACKETED = rf"(?s)^(\[.*\]|{CALL}|\(np\..*\))$"
BRACED = rf"^[{{(]+\s*({NUMBER})([,\s{{}}()]+({NUMBER}))+[,\s]*[}})]+$"
BARE = rf"^({NUMBER})([,;|\s]+({NUMBER})){{{LEAST_PLAIN_ITEMS - 1},}}$"
# Fewer bare numbers must have one kind of separator, so that `0,1 0,2` is not read as four.
SEPARATORS = (r"\s+", r"\s*,\s*", r"\s*;\s*", r"\s*\|\s*")
SHORT_BARE = "|".join(rf"^({NUMBER})({separator}({NUMBER}))+$" for separator in SEPARATORS)
BASE64 = r"^([A-Za-z0-9+/]{4}){4,}([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$"


class Form(NamedTuple):
    """One way to write a vector.

    Attributes:
        fits: Whether a column is of this form.
        to_lists: Gives its cells as lists of numbers or of their texts, or as Spark's structs.
        is_plain: Whether those lists are so plainly vectors as to be used without being named.
        may_be_number: Whether a cell of this form could also be one number, as `1,5` could.
    """

    fits: Callable[[pa.Array], bool]
    to_lists: Callable[[pa.Array, str | None], pa.Array]
    is_plain: Callable[[pa.Array], bool] = lambda lists: True
    may_be_number: bool = False


def form_of(column: pa.Array) -> Form | None:
    """The first form that fits a column, or None.

    The column must have been through `cells.plain`, and through `cells.present` if it is text.
    """
    return next((form for form in FORMS if form.fits(column)), None)


def unpacked_values(values: np.ndarray, vector_type: str | None) -> np.ndarray:
    """Decodes stored integers as bfloat16 or as bits, if `vector_type` asks for that.

    The last axis of `values` runs along a vector.
    """
    if vector_type == "bfloat16" and values.dtype.kind != "f":
        stored = values.view("<u2") if values.dtype.kind == "V" else values.astype(np.uint16)
        return (stored.astype(np.uint32) << 16).view(np.float32)
    if vector_type == "bits":
        values = values.astype(np.float32) if values.dtype.itemsize > 1 else values.view(np.uint8)
        if values.dtype != np.uint8:
            is_byte = (values % 1 == 0) & (values >= -128) & (values <= 255)
            if not is_byte.all():
                raise CorestreamError("--vector-type bits needs whole numbers that are bytes")
        return np.unpackbits(values.astype(np.int16).astype(np.uint8), axis=-1)
    return values


# Telling the forms apart


def _mostly(pattern: str) -> Callable[[pa.Array], bool]:
    """Makes a test of whether a column is text whose first cells mostly match `pattern`."""

    def fits(column: pa.Array) -> bool:
        if not cells.is_text(column):
            return False
        some = column.drop_null()[:JUDGED_CELLS]
        return 2 * cells.matches(some, pattern).sum() > len(some)

    return fits


def _has_sparse_text(column: pa.Array) -> bool:
    """Whether any cell is one of Spark's sparse vectors as text, such as `(6,[0],[1.0])`.

    One is enough: Spark writes each vector as dense or as sparse, whichever is shorter.
    """
    return cells.is_text(column) and bool(cells.matches(column, r"^\(\d+,\s*\[").any())


def _is_bytes(column: pa.Array) -> bool:
    kinds = pa.types.is_binary, pa.types.is_large_binary, pa.types.is_fixed_size_binary
    return any(is_kind(column.type) for is_kind in kinds)


def _are_long_and_fractional(lists: pa.Array) -> bool:
    values = cells.numbers(lists.flatten())[0]
    is_long = len(values) >= LEAST_PLAIN_ITEMS * (len(lists) - lists.null_count)
    return is_long and bool((values % 1 > 0).any() or len(values) >= LEAST_WHOLE_ITEMS * len(lists))


def _are_usual_floats(lists: pa.Array) -> bool:
    sizes = np.abs(cells.numbers(lists.flatten())[0])
    is_usual = (sizes == 0) | ((sizes > SMALLEST_USUAL) & (sizes < LARGEST_USUAL))
    is_long = len(sizes) >= LEAST_PLAIN_ITEMS * max(len(lists) - lists.null_count, 1)
    return is_long and is_usual.mean() > USUAL_SHARE and sizes.any()


# Reading them


def split_items(text: pa.Array, _: str | None = None) -> pa.Array:
    """The items of each cell, without brackets and the names of types."""
    if pc.any(pc.match_substring(text, "(")).as_py():
        text = pc.replace_substring_regex(text, f"(?s)^{CALL}$", r"\1")
        text = pc.replace_substring_regex(text, r"np\.\w+\(|[()]", "")
    if cells.matches(text, r",\s*,").any():
        text = pc.replace_substring_regex(text, r",\s*,", ",nan,")
    # Each mark costs a pass over the text, so fewer are replaced if every cell starts with "[".
    has_other_forms = cells.matches(text, r"^[^\[]").any()
    for mark in "[],{};|" if has_other_forms else "[],":
        text = pc.replace_substring(text, mark, " ")
    text = pc.ascii_trim_whitespace(text)
    lists = pc.ascii_split_whitespace(text)
    return pc.if_else(pc.equal(text, ""), pa.scalar([], lists.type), lists)


def _spark_structs(text: pa.Array, _: str | None) -> pa.Array:
    found = pc.extract_regex(text, f"^{SPARSE}$")
    size, indices, values = (pc.struct_field(found, at) for at in range(3))
    fields = [size.cast(pa.int64()), split_items(indices), split_items(pc.coalesce(values, text))]
    return pa.StructArray.from_arrays(fields, ["size", "indices", "values"], mask=text.is_null())


def _from_struct(structs: pa.Array, _: str | None) -> pa.Array:
    is_tensor = structs.type.get_field_index("data") >= 0
    return cells.plain(pc.struct_field(structs, "data")) if is_tensor else structs


def _from_bytes(column: pa.Array, vector_type: str | None) -> pa.Array:
    """Reads each cell's bytes as little-endian float32, or as `vector_type` stores its values.

    A cell whose length is not a whole number of values becomes an empty list.
    """
    dtype = np.dtype({"bfloat16": "<u2", "bits": "u1"}.get(vector_type or "", "<f4"))
    filled = column.cast(pa.large_binary()).fill_null(b"")
    sizes = pc.binary_length(filled).to_numpy()
    whole = sizes % dtype.itemsize == 0
    data = pc.binary_join(
        pa.LargeListArray.from_arrays([0, whole.sum()], filled.filter(whole)),
        pa.scalar(b"", pa.large_binary()),
    )
    offsets = np.append(0, np.cumsum(np.where(whole, sizes // dtype.itemsize, 0)))
    values = np.frombuffer(data[0].as_py(), dtype)
    return pa.LargeListArray.from_arrays(offsets, values, mask=column.is_null())


def _from_base64(text: pa.Array, vector_type: str | None) -> pa.Array:
    """Decodes each cell from base64, and reads the bytes as `_from_bytes` does.

    Arrow cannot decode base64. The cells are long, so a Python call for each costs little.
    """

    def decoded(cell: str | None) -> bytes | None:
        try:
            return None if cell is None else binascii.a2b_base64(cell, strict_mode=True)
        except ValueError:
            return b""

    return _from_bytes(pa.array(map(decoded, text.to_pylist()), pa.large_binary()), vector_type)


def _holds_base64(column: pa.Array) -> bool:
    return cells.is_list(column) and _mostly(BASE64)(cells.plain(column.flatten()))


def _each_from_base64(lists: pa.Array, vector_type: str | None) -> pa.Array:
    return cells.with_items(lists, _from_base64(cells.plain(lists.flatten()), vector_type))


FORMS = (
    Form(_holds_base64, _each_from_base64, lambda lists: _are_usual_floats(lists.flatten())),
    Form(cells.is_list, lambda lists, _: lists),
    Form(lambda column: cells.is_vector_struct(column.type), _from_struct),
    Form(_is_bytes, _from_bytes, _are_usual_floats),
    Form(_has_sparse_text, _spark_structs),
    Form(_mostly(BRACKETED), split_items),
    Form(_mostly(BRACED), split_items, _are_long_and_fractional),  # PostgreSQL, and tuples
    Form(_mostly(BARE), split_items, _are_long_and_fractional),
    Form(_mostly(SHORT_BARE), split_items, lambda lists: False, may_be_number=True),
    Form(_mostly(BASE64), _from_base64, _are_usual_floats),
)
