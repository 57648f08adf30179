"""Messages that leave their schema out: bare Avro, and Avro or JSON in Confluent's framing.

That framing is a byte 0 and the schema's id as four bytes, or a byte 1 and its GUID as sixteen. The
value follows.
"""

import io
import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any
from uuid import UUID

import fastavro

from ...coresets.errors import CorestreamError, first_line
from .avro import MAGIC, _depth, with_lenient_types
from .records import flat_record
from .registry import Registry, UnknownSchema

FRAMING_BYTES = {b"\0": 5, b"\1": 17}  # the length of the framing, by its first byte
Record = Mapping[str, Any]


def read_schema(path: str) -> str:
    """The text of a schema file, once it is known to be usable."""
    try:
        with open(path, encoding="utf-8-sig") as file:
            text = file.read()
        _avro_schema(text)
    except Exception as error:  # fastavro has several of its own
        raise CorestreamError(f"cannot use {path} as a schema: {first_line(error)}") from None
    return text


@lru_cache(maxsize=1024)
def _avro_schema(text: str, *referred: str) -> Any:
    """The parsed Avro schema. None for a JSON Schema, since JSON values can be read without one."""
    *parts, schema = map(json.loads, (*referred, text))
    if isinstance(schema, dict) and ("$schema" in schema or schema.get("type") == "object"):
        return None
    named: dict[str, Any] = {}
    depths: dict[str, int] = {}
    for part in (*parts, schema):
        _depth(part, depths)
        parsed = fastavro.parse_schema(with_lenient_types(part), named)
    if not isinstance(schema, dict) or schema["type"] != "record":
        raise ValueError("its Avro values are not records")
    return parsed


class Unwrapper:
    """Removes a message's framing, and decodes its value if that needs a schema.

    A call returns the Avro record, or else the bytes of a format that describes itself, like JSON.

    Raises CorestreamError if the registry cannot be asked, since the message may well be good.
    Any other error is the message's fault.
    """

    def __init__(self, schema: str | None, registry: str | None) -> None:
        self.schema = _avro_schema(schema) if schema else None
        self.registry = Registry(registry) if registry else None

    def __call__(self, data: bytes) -> Record | bytes:
        framed = len(data) > FRAMING_BYTES.get(data[:1], len(data))
        if self.schema is None:
            return self._unframed(data) if framed else data
        if data.startswith(MAGIC):
            return data
        if not framed:
            return _record(data, self.schema)
        # Bare Avro can start with 0 or 1 too, so both readings are tried. A reading fits only if it
        # uses every byte of the message.
        try:
            bare = _record(data, self.schema)
        except ValueError:
            return self._unframed(data)
        try:
            self._unframed(data)
        except ValueError:
            return bare
        raise ValueError("it fits the schema both as bare Avro and in Confluent's framing")

    def _unframed(self, data: bytes) -> Record | bytes:
        end = FRAMING_BYTES[data[:1]]
        number = UUID(bytes=data[1:end]) if data[0] else int.from_bytes(data[1:end], "big")
        value = data[end:]
        if self.registry:
            kind, texts = self.registry.schema(number)
            if kind not in ("AVRO", "JSON"):
                raise UnknownSchema(f"schema {number} is {kind}; only Avro and JSON are read")
            return _record(value, _avro_schema(*texts)) if kind == "AVRO" else value
        if self.schema:
            return _record(value, self.schema)
        try:
            json.loads(value)
        except ValueError:
            raise ValueError("Confluent's framing needs --schema-registry or --schema") from None
        return value


def _record(data: bytes, schema: Any) -> Record:
    stream = io.BytesIO(data)
    try:
        record: Any = fastavro.schemaless_reader(stream, schema, handle_unicode_errors="replace")
    except Exception as error:
        raise ValueError(f"it does not fit its Avro schema: {first_line(error)}") from None
    if stream.tell() != len(data):
        raise ValueError("it is longer than its Avro schema says")
    return flat_record(record)
