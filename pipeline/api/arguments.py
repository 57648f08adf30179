"""Checks of the API's arguments."""

from collections.abc import Iterable
from dataclasses import fields
from datetime import date, timedelta
from typing import Any

from ...coresets import CorestreamError
from ...readers.options import ReadOptions
from ...readers.periods import parse_duration
from ...store.times import parse_time

# The options that follow from the problem, or that only a topic has.
NOT_GIVEN = ("target", "nonzero", "categorical", "schema", "schema_registry")


def read_options(**given: Any) -> ReadOptions:
    """From keyword arguments that have the names of the flags for reading."""
    known = [field.name for field in fields(ReadOptions) if field.name not in NOT_GIVEN]
    if unknown := [name for name in given if name not in known]:
        raise CorestreamError(
            f"there is no argument {unknown[0]}; those for reading are {', '.join(known)}"
        )
    return ReadOptions(**{name: value for name, value in given.items() if value is not None})


def instant(time: str | date | None, zone: str | None) -> int | None:
    """Microseconds since 1970."""
    if time is None:
        return None
    return parse_time(time.isoformat() if isinstance(time, date) else str(time), zone)


def duration(length: str | timedelta | None) -> timedelta | None:
    return parse_duration(length) if isinstance(length, str) else length


def several(values: Any) -> list[Any]:
    """One value, or any number of them, as a list."""
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
