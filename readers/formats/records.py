"""Records as Python holds them, from JSON or Avro, gathered into Arrow columns."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count, takewhile
from typing import Any

import pyarrow as pa

from ..columns import cells
from ..columns.matching import loose
from ..columns.vector_forms import LEAST_PLAIN_ITEMS, LEAST_WHOLE_ITEMS
from ..limits import MAX_NESTING
from ..selection import Selection

# A text without spaces may be a vector in base64 if it has at least so many characters.
LEAST_ENCODED_CHARACTERS = 4 * LEAST_PLAIN_ITEMS


def flat_record(record: Mapping[str, Any], depth: int = 1) -> Mapping[str, Any]:
    """The record with each field of a nested one as `outer.inner`."""
    if not any(map(_is_nested, record.values())):
        return record
    if depth >= MAX_NESTING:
        raise RecursionError
    flat: dict[str, Any] = {}
    for name, value in record.items():
        if not _is_nested(value):
            flat[name] = value
        elif isinstance(value, list):
            flat |= _by_field(name, value, depth)
        elif len(value) == 1 and _is_nested(inner := value.get("list")) and isinstance(inner, list):
            flat |= _by_field(name, inner, depth)
        else:
            flat |= {f"{name}.{key}": item for key, item in flat_record(value, depth + 1).items()}
            if isinstance(value.get("values"), list) and cells.is_vector_fields(value):
                flat[name] = flat[f"{name}.values"] = value  # as in `cells.flat_table`
    return flat


def _is_nested(value: Any) -> bool:
    return type(value) is dict or (type(value) is list and bool(value) and type(value[0]) is dict)


def _by_field(name: str, records: list[Any], depth: int) -> dict[str, Any]:
    """Flattens a list of records: each field that may hold vectors becomes a list of its values.

    The records themselves stay too, in case the user keeps that column.
    """
    items = [flat_record(one, depth + 1) if isinstance(one, dict) else {} for one in records]
    fields = dict.fromkeys(field for item in items for field in item)
    if len(fields) == 1 and (only := next(iter(fields))) in cells.ITEM_FIELDS:
        return {name: [item.get(only) for item in items]}
    lists = {
        f"{name}.{field}": [item.get(field) for item in items]
        for field, value in items[0].items()
        if _could_be_a_vector(value)
    }
    if len(items) == 1:  # as in an embedding service's answer for one text
        return {name: records, **{field: values[0] for field, values in lists.items()}}
    return {name: records, **lists}


def _could_be_a_vector(value: Any) -> bool:
    if isinstance(value, str):
        return len(value) >= LEAST_ENCODED_CHARACTERS and " " not in value
    is_long = isinstance(value, list) and len(value) >= LEAST_PLAIN_ITEMS
    return is_long and (float in map(type, value) or len(value) >= LEAST_WHOLE_ITEMS)


def exploded(record: Mapping[str, Any], name: str) -> list[Mapping[str, Any]]:
    """Makes a record of each item of the field `name`, if that is a list of vectors or texts.

    Every other list of the same length gives each new record its matching item. The remaining
    fields are repeated.
    """
    items = record.get(name)
    if not isinstance(items, list) or not items or not isinstance(items[0], list | str | None):
        return [record]
    in_step = [
        key for key, value in record.items() if type(value) is list and len(value) == len(items)
    ]
    return [{**record, **{key: record[key][at] for key in in_step}} for at in range(len(items))]


def field_names(records: Iterable[Mapping[str, Any]]) -> list[str]:
    names = dict.fromkeys(name for record in records for name in record)
    return [name for name in names if name and name.isprintable()]


def records_table(records: Sequence[Mapping[str, Any]], selection: Selection) -> pa.Table:
    """Makes a table of the selected fields.

    A field that a record lacks is looked for again, ignoring letter case, spaces and underscores.
    """
    names = selection.names
    wanted = set(names)
    records = [r if r.keys() >= wanted else _respelt(r, names) for r in records]
    return pa.table({name: cells.from_python([r.get(name) for r in records]) for name in names})


def _respelt(record: Mapping[str, Any], names: Sequence[str]) -> Mapping[str, Any]:
    similar = {loose(key): value for key, value in record.items() if key not in names}
    found = {name: record.get(name, similar.get(loose(name))) for name in names}
    # A vector may also come as one field for each item.
    for name in names:
        if found[name] is None and f"{name}[0]" in record:
            keys = takewhile(record.__contains__, (f"{name}[{item}]" for item in count()))
            found[name] = [record[key] for key in keys]
    return found


def carried_as_text(table: pa.Table, selection: Selection) -> pa.Table:
    """Turns the carried columns into text, so that they have the same type in every batch.

    The type of a record's field may change from one record to the next.
    """
    for name in selection.carry:
        table = table.set_column(table.column_names.index(name), name, cells.as_text(table[name]))
    return table
