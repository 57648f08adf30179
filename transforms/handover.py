"""Spares a graph that runs wholly in this process from copying its large values.

Beam's in-process engines copy each encoded value several times, and pickle each step. So while the
handover is open, `StateCoder` leaves each value here, and gives the engine only a *ticket* of a few
bytes. Decoding exchanges the ticket for the value. The graph's input, which could not be pickled
with its source step, is passed through here too.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

TICKET_BYTES = 8


class _Handover:
    def __init__(self) -> None:
        self.is_open = False
        self.input: Any = None
        self._values: dict[bytes, Any] = {}
        self._numbers = itertools.count()

    @contextmanager
    def opened(self, given: Any = None) -> Iterator[None]:
        """Opens the handover for one run of a graph.

        A ticket can be exchanged only once, so the graph must not decode any value twice.

        Args:
            given: The graph's input, which its source step reads from `input`.
        """
        self.is_open, self.input = True, given
        try:
            yield
        finally:
            self.is_open, self.input, self._values = False, None, {}

    def put(self, value: Any) -> bytes:
        ticket = next(self._numbers).to_bytes(TICKET_BYTES)
        self._values[ticket] = value
        return ticket

    def take(self, ticket: bytes) -> Any:
        return self._values.pop(ticket)


handover = _Handover()  # one for the process, since Beam makes its own copies of the coders
