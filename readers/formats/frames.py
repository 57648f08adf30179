"""What pandas and Dask add to the tables that they save."""

import json
from contextlib import suppress

import pyarrow as pa


def index_columns(schema: pa.Schema) -> dict[str, str]:
    """The columns that were a frame's index, in the form of `Source.aside`.

    An index of floats is not included: it holds measurements, not labels, and so is used like any
    other column.
    """
    with suppress(ValueError, KeyError, TypeError):
        stored = json.loads((schema.metadata or {})[b"pandas"])["index_columns"]
        found = (field for field in schema if field.name in stored)
        return {field.name: "index" for field in found if not pa.types.is_floating(field.type)}
    return {}
