"""The one coder of the job's elements and state."""

from collections.abc import Callable
from typing import Any, TypeVar

from apache_beam import coders

from ..coresets.format.summary import Summary
from ..coresets.sample import Sample
from ..coresets.stream import storing as state
from ..coresets.stream.tree import CoresetTree
from ..readers import Block
from ..readers.groups import GroupBatch
from .handover import TICKET_BYTES, handover

Class = TypeVar("Class", bound=type)

MOST_BYTES = 60 * 10**6  # of one value; in a stream, Dataflow refuses any above 80 MB


class StateCoder(coders.Coder):
    """Versioned bytes: see `coresets.stream.state`.

    Runners match saved state by the coder's name, so this class must not be moved or renamed.
    """

    def encode(self, value: Any) -> bytes:
        if handover.is_open:
            return handover.put(value)
        is_tree = isinstance(value, CoresetTree)
        return state.to_bytes(state.compacted(value, MOST_BYTES) if is_tree else value)

    def decode(self, encoded: bytes) -> Any:
        return handover.take(encoded) if handover.is_open else state.from_bytes(encoded)

    def estimate_size(self, value: Any) -> int:
        return TICKET_BYTES if handover.is_open else min(state.size_of(value), MOST_BYTES)


def coded(tag: str) -> Callable[[Class], Class]:
    """Marks a dataclass that runners may store or shuffle. Its tag must never change."""

    def register(kind: Class) -> Class:
        state.storable(tag, kind)
        coders.registry.register_coder(kind, StateCoder)
        return kind

    return register


coded("block")(Block)
coded("batch")(GroupBatch)
coders.registry.register_coder(Sample, StateCoder)
coders.registry.register_coder(Summary, StateCoder)
