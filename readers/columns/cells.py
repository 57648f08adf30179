"""Turns Arrow columns into numbers and keys, however their cells are spelt."""

import re
from collections.abc import Collection, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# The spellings of a missing value. A cell is trimmed and put in lower case before it is compared.
MISSING_WORDS = (
    *("", "na", "n/a", "n.a.", "nan", "-nan", "<na>", "nat", "null", "none", "nil", "missing"),
    *("\\n", "?", "-", "--", "–", "—", ".", "..", "...", "#n/a", "#na", "#null!"),
)
# The names that writers give to the two wrapping levels of a Parquet list.
LIST_FIELDS, ITEM_FIELDS = ("list", "bag"), ("element", "item", "array", "array_element")
# Lists that nest deeper than this are taken as text.
MAX_AXES = 8
NEGATIVE = r"^\((\d.*)\)$|^(\d[\d., ]*)-$"  # (12) or 12-, as accountants write -12
# A number with a decimal point and no thousands separator, which Arrow can cast as it is.
PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"


def _grammar(point: str, groups: str) -> str:
    """A pattern for numbers with this decimal `point`, and with `groups` between the thousands."""
    whole = rf"(\d+|[1-9]\d{{0,2}}(([{groups}]\d{{3}})+|([{groups}]\d\d)+[{groups}]\d{{3}}))"
    return rf"(?i)^[+-]?(({whole}([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?|inf|infinity)$"


# The pattern of a number, by decimal mark. If the mark is not known, 1,234 could mean two
# different values, and so it does not count as a number.
GRAMMARS = {".": _grammar(".", ", '’"), ",": _grammar(",", ". '’"), None: _grammar(".", " '’")}
_EITHER = re.compile(f"{GRAMMARS['.']}|{GRAMMARS[','].removeprefix('(?i)')}", re.ASCII)


def is_number(cell: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    cell = cell.strip().replace("−", "-").replace("\xa0", " ")
    if cell.endswith((")", "-")):
        cell = re.sub(NEGATIVE, r"-\1\2", cell)
    return bool(_EITHER.match(cell))


def is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type) or pa.types.is_large_string(column.type)


def is_list(column: pa.Array) -> bool:
    kind = column.type
    return (
        pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    )


def is_numeric(column: pa.Array) -> bool:
    kind = column.type
    return pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind)


def plain(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The column in one piece, without dictionary or extension wrapping."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if isinstance(column, pa.DictionaryArray):
        column = plain(column.dictionary).take(column.indices)
    if pa.types.is_list_view(column.type) or pa.types.is_large_list_view(column.type):
        column = with_items(column, column.flatten())
    if pa.types.is_binary_view(column.type):
        return column.cast(pa.large_binary())
    return column.cast(pa.string()) if pa.types.is_string_view(column.type) else column


def is_vector_fields(names: Collection[str]) -> bool:
    """Whether a record with these fields is one of Spark's vectors, or a tensor with its shape."""
    given = set(names)
    is_spark = {"type", "values"} <= given <= {"type", "size", "indices", "values"}
    is_untyped_sparse = given == {"size", "indices", "values"}
    is_tensor = given == {"data", "shape"}
    return is_spark or is_untyped_sparse or is_tensor


def is_vector_struct(kind: pa.DataType) -> bool:
    kind = getattr(kind, "storage_type", kind)
    if not pa.types.is_struct(kind) or not is_vector_fields([field.name for field in kind]):
        return False
    values = kind.field("data" if kind.get_field_index("data") >= 0 else "values").type
    return pa.types.is_nested(values) and not pa.types.is_struct(values)


def _is_wrapping(kind: pa.DataType) -> bool:
    """Whether this struct is only the outer wrapping of a Parquet list.

    Parquet stores a list as `name.list.element`. If the writer did not mark it as a list, Arrow
    shows those two levels as structs of one field each.
    """
    is_single = pa.types.is_struct(kind) and kind.num_fields == 1
    return is_single and kind[0].name in LIST_FIELDS and _holds_structs(kind[0].type)


def _holds_structs(kind: pa.DataType) -> bool:
    """Whether this is a list of wrapped items, or of records that may hold vectors."""
    is_lists = pa.types.is_list(kind) or pa.types.is_large_list(kind)
    if not (is_lists and pa.types.is_struct(kind.value_type)):
        return False
    return _is_item(kind.value_type) or any(map(_could_be_vectors, kind.value_type))


def _is_item(struct: pa.DataType) -> bool:
    """Whether this struct is only the inner wrapping of a Parquet list, around one item."""
    return struct.num_fields == 1 and struct[0].name in ITEM_FIELDS


def _could_be_vectors(field: pa.Field) -> bool:
    is_floats = pa.types.is_floating(getattr(field.type, "value_type", pa.null()))
    return is_floats or bool(re.search("(?i)embedding|vector", field.name))


def with_items(lists: pa.Array, items: pa.Array) -> pa.Array:
    """Lists of the same lengths and nulls as `lists`, but filled with `items`."""
    offsets = np.append(0, np.cumsum(pc.list_value_length(lists).fill_null(0).to_numpy()))
    return pa.LargeListArray.from_arrays(offsets, items, mask=lists.is_null())


def is_flattened(kind: pa.DataType) -> bool:
    """Whether `flat_table` takes a column of this type apart."""
    return pa.types.is_struct(kind) or _holds_structs(kind)


def flat_table(table: pa.Table) -> pa.Table:
    """The table with each field of a struct as a column of its own, named `struct.field`.

    There are three special cases:

    - A struct that is a vector also stays whole, under its own name. Its column `name.values` is
      the whole struct too, because the values of a sparse vector alone would be a wrong vector.
    - A list of structs stays, and also gives a column of lists for each field that may hold
      vectors.
    - Parquet's wrapping `list.element` is removed, and adds nothing to the name.
    """
    names, columns = [], []

    def add(name: str, column: pa.ChunkedArray) -> None:
        if _is_wrapping(column.type):
            return add(name, column.flatten()[0])
        if _holds_structs(column.type):
            return add_lists(name, plain(column))
        is_struct, is_vector = pa.types.is_struct(column.type), is_vector_struct(column.type)
        if is_vector or not is_struct:
            names.append(name)
            columns.append(column)
        if not is_struct:
            return None
        for field, inner in zip(column.type, column.flatten(), strict=True):
            if is_vector and field.name == "values":
                names.append(f"{name}.values")
                columns.append(column)
            else:
                add(f"{name}.{field.name}", inner)
        return None

    def add_lists(name: str, lists: pa.Array) -> None:
        items = lists.flatten()
        if not _is_item(items.type):
            names.append(name)
            columns.append(pa.chunked_array([lists]))
        for field, inner in zip(items.type, items.flatten(), strict=True):
            if _is_item(items.type) or _could_be_vectors(field):
                own = name if _is_item(items.type) else f"{name}.{field.name}"
                add(own, pa.chunked_array([with_items(lists, inner)]))

    if not any(map(is_flattened, table.schema.types)):
        return table
    for name, column in zip(table.column_names, table.columns, strict=True):
        add(name, column)
    return pa.table(columns, names)


def flat_names(schema: pa.Schema) -> list[str]:
    return flat_table(pa.Table.from_batches([], schema)).column_names


def holding_fields(schema: pa.Schema, names: Collection[str]) -> list[int]:
    """The indices of the fields that give these columns of `flat_table`."""
    wanted = set(names)
    return [
        index
        for index, field in enumerate(schema)
        if field.name in wanted
        or (is_flattened(field.type) and wanted.intersection(flat_names(pa.schema([field]))))
    ]


def stacked(tables: Sequence[pa.Table]) -> pa.Table:
    """Concatenates tables that have the same column names.

    A column whose type differs among them becomes text.
    """
    tables = [table for table in tables if len(table)] or tables[:1]
    if all(table.schema == tables[0].schema for table in tables):
        return pa.concat_tables(tables).combine_chunks()
    columns = {}
    for name in tables[0].column_names:
        pieces = [plain(table[name]) for table in tables]
        kinds = {piece.type for piece in pieces if piece.null_count < len(piece)} or {pa.null()}
        if len(kinds) > 1:
            pieces, kinds = [as_text(piece) for piece in pieces], {pa.string()}
        kind = kinds.pop()
        columns[name] = pa.concat_arrays(
            [p if p.type == kind else pa.nulls(len(p), kind) for p in pieces]
        )
    return pa.table(columns)


def from_numpy(values: np.ndarray) -> pa.Array:
    return pa.array(values.astype(values.dtype.newbyteorder("="), copy=False))


def from_python(values: Sequence[Any], depth: int = 0) -> pa.Array:
    """Makes an Arrow column of Python values, and does not fail on mixed types.

    The column holds numbers, lists, vector structs or binary data if all the values that are not
    None are of that kind. Otherwise it holds their text.
    """
    kinds = set(map(type, values)) - {type(None)}
    if kinds in ({list}, {dict}) and depth < MAX_AXES:
        nulls = pa.array([value is None for value in values])
        if kinds == {list}:
            offsets = np.cumsum([0, *(len(value or ()) for value in values)])
            items = from_python(list(chain.from_iterable(filter(None, values))), depth + 1)
            return pa.LargeListArray.from_arrays(offsets, items, mask=nulls)
        if is_vector_fields(names := sorted(set().union(*filter(None, values)), key=str)):
            fields = [from_python([(v or {}).get(n) for v in values], depth + 1) for n in names]
            return pa.StructArray.from_arrays(fields, names, mask=nulls)
    if kinds == {bytes} and not all(map(_is_utf8, filter(None, values))):
        return pa.array(values, pa.large_binary())
    if kinds <= {int, float}:
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):
            pass  # an integer too long for its column
    return pa.array([_spelt(value) for value in values], pa.string())


def _is_utf8(value: bytes) -> bool:
    return value.decode(errors="ignore").encode() == value and b"\0" not in value


def _spelt(value: Any) -> str | None:
    """The text of a Python value, spelt as a CSV file would have it."""
    if value is None:
        return None
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(float(value)).removesuffix(".0")
    try:
        text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    except RecursionError:
        return "nested lists"
    return text if text.isascii() else text.encode(errors="backslashreplace").decode()


def as_text(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    column = plain(column)
    try:
        return column.cast(pa.string())
    except pa.ArrowException:
        return pa.array([_spelt(value) for value in column.to_pylist()], pa.string())


def present(text: pa.Array, missing: Sequence[str] = ()) -> pa.Array:
    """Text cells trimmed, and null where they spell a missing value."""
    text = pc.utf8_trim_whitespace(text)
    words = pa.array([*MISSING_WORDS, *(word.strip().lower() for word in missing)], text.type)
    return pc.if_else(pc.is_in(pc.utf8_lower(text), words), None, text)


def signed(text: pa.Array) -> pa.Array:
    """Normalises Unicode digits and spaces, and respells the negatives −1, (1) and 1- as -1."""
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        text = pc.replace_substring_regex(text, "[²³¹⁰-₉]", "^")  # or 10² would become 102
        text = pc.replace_substring(pc.utf8_normalize(text, "NFKC"), "−", "-")
    return pc.replace_substring_regex(text, NEGATIVE, r"-\1\2")


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False)


def valid(column: pa.Array) -> np.ndarray:
    return column.is_valid().to_numpy(zero_copy_only=False)


def numbers(
    column: pa.Array | pa.ChunkedArray, decimal: str | None = None, missing: Sequence[str] = ()
) -> tuple[np.ndarray, np.ndarray | None]:
    """Converts a column to floats, with NaN for each cell that is not a number.

    Also returns a mask of the cells that hold something else, such as a word, as opposed to being
    missing. The mask may be None if there are no such cells.
    """
    column = plain(column)
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.string())  # Arrow's direct cast is not correctly rounded
    if is_text(column):
        return _spelt_numbers(column, decimal, missing)
    if not (is_numeric(column) or pa.types.is_boolean(column.type)):
        return np.full(len(column), np.nan), valid(column)
    if column.type not in (pa.float32(), pa.float64()):
        fits_float32 = column.type.bit_width <= 16
        column = column.cast(pa.float32() if fits_float32 else pa.float64(), safe=False)
    return column.to_numpy(zero_copy_only=False), None


def _spelt_numbers(
    text: pa.Array, decimal: str | None, missing: Sequence[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    if decimal != ",":
        try:
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False), None
        except pa.ArrowInvalid:
            pass
    text = present(text, missing)
    values = np.full(len(text), np.nan)
    simple = matches(text, r"^[+-]?\d+(,\d+)?$" if decimal == "," else PLAIN)
    values[simple] = _parsed(pc.replace_substring(text.filter(simple), ",", "."))
    words = valid(text) & ~simple
    if words.any():
        rest = signed(text.filter(words))
        fits = matches(rest, GRAMMARS[decimal])
        groups = "[. '’]" if decimal == "," else "[, '’]"
        digits = pc.replace_substring_regex(rest.filter(fits), groups, "")
        at = np.flatnonzero(words)[fits]
        values[at], words[at] = _parsed(pc.replace_substring(digits, ",", ".")), False
    return values, words


def _parsed(text: pa.Array) -> np.ndarray:
    return text.cast(pa.float64()).to_numpy()


def categories(column: pa.Array | pa.ChunkedArray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Each cell's index among the column's distinct texts (-1 if it is empty), and those texts.

    Only an empty cell is missing here: `NA` and `None` are good keys.
    """
    text = pc.utf8_trim_whitespace(as_text(column))
    encoded = pc.if_else(pc.equal(text, ""), None, text).dictionary_encode()
    return encoded.indices.fill_null(-1).to_numpy(), tuple(encoded.dictionary.to_pylist())
