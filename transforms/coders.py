"""The Beam coder for all of corestream's own values, whether they are elements or saved state."""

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

# The size to which one stored value is kept. In a stream, Dataflow refuses any above 80 MB.
MOST_BYTES = 60 * 10**6


class StateCoder(coders.Coder):
    """Encodes values in the versioned format of `coresets.stream.state`.

    A tree of more than `MOST_BYTES` is compacted first. While `handover` is open, nothing is
    encoded: the value stays in memory, and a ticket for it goes to the runner.

    Runners match saved state by the coder's name, so this class must not be moved or renamed.
    """

    def encode(self, value: Any) -> bytes:
        if handover.is_open:
            return handover.put(value)
        if isinstance(value, CoresetTree):
            value = state.compacted(value, MOST_BYTES)
        return state.to_bytes(value)

    def decode(self, encoded: bytes) -> Any:
        return handover.take(encoded) if handover.is_open else state.from_bytes(encoded)

    def estimate_size(self, value: Any) -> int:
        return TICKET_BYTES if handover.is_open else min(state.size_of(value), MOST_BYTES)


def coded(tag: str) -> Callable[[Class], Class]:
    """A decorator that lets runners store or shuffle a dataclass, by means of `StateCoder`.

    The `tag` names the class in saved state, so it must never change.
    """

    def register(kind: Class) -> Class:
        state.storable(tag, kind)
        coders.registry.register_coder(kind, StateCoder)
        return kind

    return register


coded("block")(Block)
coded("batch")(GroupBatch)
coders.registry.register_coder(Sample, StateCoder)
coders.registry.register_coder(Summary, StateCoder)
