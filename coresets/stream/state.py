"""Working state as bytes that a later release can read: for checkpoints, and for pickles.

The bytes are a mark and a version, a JSON outline, then the raw arrays that the outline points to.
An object is stored under the tag that `storable` gave its class, with its fields by name. So a
class may be moved or renamed, and a dataclass may gain a field that has a default. Reading runs no
code but the constructors of those classes. The tests keep samples of each version.
"""

import json
import struct
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from ..errors import CorestreamError
from ..format.contents import Pane, Window
from ..format.encoding import Encoded
from ..format.summary import Summary
from ..points import Points
from ..rows import is_sparse
from ..sample import Sample, Tally

MARK, VERSION = b"corestream", 1
HEAD = struct.Struct(f"<{len(MARK)}sHI")  # the mark, the version, and the outline's length
COLLECTIONS: dict[str, type] = {"list": list, "tuple": tuple, "set": frozenset}

Buffers = dict[int, tuple[int, Any]]


class _Kind(NamedTuple):
    tag: str
    take_apart: Callable[[Any], Mapping[str, Any]]
    build: Callable[..., Any]
    stored_names: Mapping[str, str]


_BY_CLASS: dict[type, _Kind] = {}
_BY_TAG: dict[str, _Kind] = {}


def storable(
    tag: str,
    kind: type,
    take_apart: Callable[[Any], Mapping[str, Any]] | None = None,
    build: Callable[..., Any] | None = None,
    stored_names: Mapping[str, str] | None = None,
) -> None:
    """Gives a class its tag, which must never change. `build(**take_apart(one))` copies one.

    A dataclass or a NamedTuple needs neither function. A field that has been renamed keeps its
    first name in the stored bytes: `stored_names` maps its name in the code to that one.
    """
    if take_apart is None:
        names = [f.name for f in fields(kind) if f.init] if is_dataclass(kind) else kind._fields  # type: ignore[attr-defined]

        def take_apart(one: Any) -> Mapping[str, Any]:
            return {name: getattr(one, name) for name in names}

    _BY_CLASS[kind] = _BY_TAG[tag] = _Kind(tag, take_apart, build or kind, stored_names or {})


def to_bytes(value: Any) -> bytes:
    buffers: Buffers = {}
    outline = _outline(value, buffers)
    raw: list[Any] = [
        one if isinstance(one, bytes) else np.ascontiguousarray(one).reshape(-1).view(np.uint8)
        for _, one in buffers.values()
    ]
    text = json.dumps([list(map(len, raw)), outline], separators=(",", ":")).encode()
    return b"".join([HEAD.pack(MARK, VERSION, len(text)), text, *raw])


def from_bytes(data: bytes) -> Any:
    if not data.startswith(MARK):
        raise CorestreamError(
            "this state was saved by a release that pickled it; see Upgrades in the manual"
        )
    _, version, length = HEAD.unpack_from(data)
    if version > VERSION:
        raise CorestreamError(f"this state has version {version}; upgrade corestream to read it")
    start = HEAD.size + length
    sizes, outline = json.loads(data[HEAD.size : start])
    buffers = []
    for size in sizes:
        buffers.append(memoryview(data)[start : (start := start + size)])
    return _value(outline, buffers)


def to_json(value: Any) -> Any:
    """For a value without arrays or bytes: the outline alone, to be put in a file of JSON."""
    return _outline(value, {})


def from_json(outline: Any) -> Any:
    return _value(outline, [])


def size_of(value: Any) -> int:
    """About the length of `to_bytes(value)`, without making it."""
    buffers: Buffers = {}
    text = json.dumps(_outline(value, buffers))
    return len(text) + sum(getattr(one, "nbytes", None) or len(one) for _, one in buffers.values())


def _place(data: Any, buffers: Buffers) -> int:
    """An array that several parts share, as tiers do their anchor, is stored once."""
    return buffers.setdefault(id(data), (len(buffers), data))[0]


def _outline(value: Any, buffers: Buffers) -> Any:
    """A plain value as it is; any other as a list that starts with its tag."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if kind := _BY_CLASS.get(type(value)):
        parts = {
            kind.stored_names.get(name, name): _outline(part, buffers)
            for name, part in kind.take_apart(value).items()
        }
        return [kind.tag, parts]
    if isinstance(value, bytes):
        return ["bytes", _place(value, buffers)]
    if isinstance(value, np.generic):
        return ["number", value.dtype.str, value.item()]
    if isinstance(value, np.ndarray) and value.dtype == object:
        return ["strings", value.tolist()]
    if isinstance(value, np.ndarray):
        return ["array", value.dtype.str, value.shape, _place(value, buffers)]
    if is_sparse(value):
        rows = value.tocsr()
        return ["csr", rows.shape, _outline((rows.data, rows.indices, rows.indptr), buffers)]
    if isinstance(value, Mapping):
        return ["map", *(_outline(part, buffers) for pair in value.items() for part in pair)]
    for tag, collection in COLLECTIONS.items():
        if type(value) is collection:
            items: Any = value
            items = sorted(items) if collection is frozenset else items
            return [tag, *(_outline(item, buffers) for item in items)]
    raise TypeError(f"{type(value).__name__} has no stored form; see `storable`")


def _value(outline: Any, buffers: list[memoryview]) -> Any:
    if not isinstance(outline, list):
        return outline
    match outline:
        case ["bytes", at]:
            return bytes(buffers[at])
        case ["number", dtype, number]:
            return np.dtype(dtype).type(number)
        case ["strings", strings]:
            return np.array(strings, object)
        case ["array", dtype, shape, at]:
            return np.frombuffer(buffers[at], dtype).reshape(shape).copy()
        case ["csr", shape, arrays]:
            from scipy.sparse import csr_array

            return csr_array(_value(arrays, buffers), tuple(shape))
        case ["map", *parts]:
            parts = [_value(part, buffers) for part in parts]
            return dict(zip(parts[::2], parts[1::2], strict=True))
        case [tag, *items] if tag in COLLECTIONS:
            return COLLECTIONS[tag](_value(item, buffers) for item in items)
        case [tag, parts] if tag in _BY_TAG:
            kind = _BY_TAG[tag]
            names = {stored: name for name, stored in kind.stored_names.items()}
            return kind.build(
                **{names.get(name, name): _value(part, buffers) for name, part in parts.items()}
            )
    raise CorestreamError(f"this state holds a {outline[0]!r}; upgrade corestream to read it")


storable("duration", timedelta, lambda time: {"microseconds": time // timedelta.resolution})
storable("points", Points, stored_names={"variances": "doubts"})
for _tag, _class in {
    "window": Window,
    "pane": Pane,
    "tally": Tally,
    "sample": Sample,
    "encoded": Encoded,
    "summary": Summary,
}.items():
    storable(_tag, _class)
