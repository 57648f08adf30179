"""The one interface of a live source: an input that goes on growing, and can be resumed.

A source is read in *pieces*. A poll finds the pieces that are new, and a piece can be read any
number of times, with the same rows. A *position* says how far the polls have come. Both are small
dataclasses that `coresets.stream.state` can store.

Two drivers run a source. `store.reading` logs the pieces in the output folder, for the local
runner. `transforms.sources.follow` keeps them in a runner's checkpoints.
"""

import time
from collections.abc import Iterator, Sequence
from typing import Any, Protocol, TypeVar

Position = TypeVar("Position")
Piece = TypeVar("Piece")


class LiveReader(Protocol[Position, Piece]):
    """A source that is open at some position."""

    @property
    def position(self) -> Position:
        """Where to open the source so that it goes on after the pieces polled so far."""

    @property
    def watermark(self) -> int:
        """The time in microseconds up to which the input is taken to be complete.

        It applies only once the pieces polled so far have been read.
        """

    @property
    def is_expecting(self) -> bool:
        """Whether more may be on its way, although the last poll found nothing."""

    @property
    def pause(self) -> float:
        """The seconds to wait after a poll that found nothing."""

    def poll(self) -> Sequence[Piece]: ...

    def count_as_polled(self, pieces: Sequence[Piece]) -> None:
        """Moves the position past pieces that an earlier reader found."""

    def read(self, piece: Piece) -> Iterator[list[Any]]:
        """Reads a piece as lists of blocks. Each list has the same rows every time it is read."""

    def acknowledge(self, position: Position) -> None:
        """Tells the source that the job will never go back to before this position."""

    def close(self) -> None: ...


class LiveSource(Protocol[Position, Piece]):
    """Where the rows come from, and how to read them. Its `str` is its address."""

    @property
    def wants_acknowledgement(self) -> bool:
        """Whether its readers' `acknowledge` does anything."""

    def starts(self, most: int) -> Sequence[Position]:
        """The first positions of up to `most` readers, which share the source between them."""

    def open(self, position: Position) -> LiveReader[Position, Piece]: ...

    def continues(self, address: str, position: Position) -> bool:
        """Whether this is the source that was read to that position under another address."""


def now_micros() -> int:
    return time.time_ns() // 1000
