"""Counts, lists and users' names, as they are written into messages."""

import warnings
from collections.abc import Sequence


def printable(text: str) -> str:
    """Spells out control characters, so that a name cannot steer the terminal or break a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return printable(", ".join(names[:most])) + more


def remark(text: str) -> None:
    """Tells the user something. A program gets a warning, which a command prints as a note."""
    warnings.warn(text, stacklevel=2)
