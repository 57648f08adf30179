"""Hands values to and between the steps of a graph that runs wholly in this process.

An engine copies each value several times, and pickles each step. A ticket passes through both
unharmed, and can be exchanged here for the value itself.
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
        """For one run of a graph, which must decode each value only once.

        Args:
            given: What the graph's source finds as `input`.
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
