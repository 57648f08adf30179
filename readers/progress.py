"""Lets the process that launched a job follow the workers that run inside it.

Beam gives its workers pickled copies of the steps, so no step can hold the launcher's progress bar.
The steps report to this module instead. A worker in another process has no listeners, so its
reports are dropped.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol

from ..coresets.format.summary import Summary
from .block import Block


class Listener(Protocol):
    def read(self, block: Block) -> None: ...

    def begin(self, phase: str) -> None: ...

    def wrote(self, summary: Summary) -> None: ...


_listeners: list[Listener] = []  # changed only by `listening`, for as long as a job runs


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def observed(blocks: Iterable[Block]) -> Iterator[Block]:
    """The same blocks, each reported as it is read."""
    for block in blocks:
        for listener in _listeners:
            listener.read(block)
        yield block


def begin(phase: str) -> None:
    for listener in _listeners:
        listener.begin(phase)


def wrote(summary: Summary) -> None:
    for listener in _listeners:
        listener.wrote(summary)
