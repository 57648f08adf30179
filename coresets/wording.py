"""Counts, lists and users' names, as they are written into messages."""

import re
import sys
import traceback
import warnings
from collections.abc import Sequence
from itertools import groupby

ITEM_NUMBER = re.compile(r"(\[\d+\])+$|\d+$")
MOST_ITEMS_NAMED = 4


def printable(text: str) -> str:
    """Spells out control characters, so that a name cannot steer the terminal or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return printable(", ".join(names[:most])) + more


def listed_columns(columns: Sequence[str], most: int = 20) -> str:
    """As `listed`, but the items of a vector are one name: `embedding (256 values)`."""
    names: list[str] = []
    for stem, group in groupby(columns, lambda name: ITEM_NUMBER.sub("", name)):
        items = list(group)
        if len(items) <= MOST_ITEMS_NAMED:
            names += items
        elif items[0].endswith("]"):
            names.append(f"{stem} ({len(items):,} values)")
        else:
            names.append(f"{items[0]} to {items[-1]}")
    return listed(names, most)


class Remark(UserWarning):
    """The category of `remark`'s warnings, by which a command tells them from other libraries'."""


def remark(text: str) -> None:
    """Tells the user something. A program gets a warning, which a command prints as a note.

    The warning points at the line that called into this package. That is the caller of the
    package's outermost frame, since frames of other libraries may lie between its own.
    """
    package, outermost = __name__.partition(".")[0], 1
    for level, (frame, _) in enumerate(traceback.walk_stack(sys._getframe()), start=1):
        if frame.f_globals.get("__name__", "").partition(".")[0] == package:
            outermost = level
    warnings.warn(text, Remark, stacklevel=outermost + 1)
