"""Checks the arguments of the Python API, and converts them to the forms used inside."""

import os
from collections.abc import Iterable
from dataclasses import fields
from datetime import date, timedelta
from typing import Any

from ...coresets import CorestreamError
from ...readers.options import ReadOptions
from ...readers.periods import parse_duration
from ...store.times import parse_time

# The fields of `ReadOptions` that a caller may not set: they follow from the problem, or apply only
# to a Kafka or Pub/Sub topic.
NOT_GIVEN = ("target", "nonzero", "categorical", "schema", "schema_registry")


def read_options(**given: Any) -> ReadOptions:
    """Makes `ReadOptions` from keyword arguments, which are named like the flags for reading.

    An argument that is None keeps its default, and one with an unknown name is refused.
    """
    known = [field.name for field in fields(ReadOptions) if field.name not in NOT_GIVEN]
    if unknown := [name for name in given if name not in known]:
        raise CorestreamError(
            f"there is no argument {unknown[0]}; those for reading are {', '.join(known)}"
        )
    if isinstance(given.get("metadata"), str | os.PathLike):
        given["metadata"] = os.path.expanduser(given["metadata"])
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})


def instant(time: str | date | None, zone: str | None) -> int | None:
    """Converts a time to microseconds since 1970. If it names no zone, it is taken as in `zone`."""
    if time is None:
        return None
    return parse_time(time.isoformat() if isinstance(time, date) else str(time), zone)


def duration(length: str | timedelta | None) -> timedelta | None:
    return parse_duration(length) if isinstance(length, str) else length


def several(values: Any) -> list[Any]:
    """One value, or any number of them, as a list."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [values]
