"""The one coder of the job's elements and state."""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import pyarrow as pa
from apache_beam import coders

from ..coresets.format.summary import Summary
from ..coresets.sample import Sample
from ..coresets.stream import storing as state
from ..coresets.stream.tree import CoresetTree
from ..readers import Block, Reject
from ..readers.groups import Group, GroupBatch

Class = TypeVar("Class", bound=type)

MOST_BYTES = 60 * 10**6  # of one value; Dataflow refuses any above 80 MB

_handed_over: dict[bytes, Any] | None = None
_tickets = itertools.count()


class StateCoder(coders.Coder):
    """Versioned bytes: see `coresets.stream.state`.

    Runners match saved state by the coder's name, so this class must not be moved or renamed.
    """

    def encode(self, value: Any) -> bytes:
        if _handed_over is None:
            is_tree = isinstance(value, CoresetTree)
            return state.to_bytes(state.compacted(value, MOST_BYTES) if is_tree else value)
        ticket = b"%d" % next(_tickets)
        _handed_over[ticket] = value
        return ticket

    def decode(self, encoded: bytes) -> Any:
        return state.from_bytes(encoded) if _handed_over is None else _handed_over.pop(encoded)

    def estimate_size(self, value: Any) -> int:
        return min(state.size_of(value), MOST_BYTES) if _handed_over is None else 8


@contextmanager
def by_reference() -> Iterator[None]:
    """Hands values from step to step as they are, where an engine would copy each several times.

    Only for a graph that runs wholly in this process, and decodes each value once.
    """
    global _handed_over
    _handed_over = {}
    try:
        yield
    finally:
        _handed_over = None


def coded(tag: str) -> Callable[[Class], Class]:
    """Marks a dataclass that runners may store or shuffle. Its tag must never change."""

    def register(kind: Class) -> Class:
        state.storable(tag, kind)
        coders.registry.register_coder(kind, StateCoder)
        return kind

    return register


def _table_parts(table: pa.Table) -> dict[str, bytes]:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return {"ipc": sink.getvalue().to_pybytes()}


state.storable("table", pa.Table, _table_parts, lambda ipc: pa.ipc.open_stream(ipc).read_all())
state.storable("reject", Reject)
state.storable("group", Group)
coded("block")(Block)
coded("batch")(GroupBatch)
coders.registry.register_coder(Sample, StateCoder)
coders.registry.register_coder(Summary, StateCoder)
