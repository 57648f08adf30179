"""The levels of categorical columns. A row holds each as one number, its code.

A code depends on the level alone, so shards, windows and summaries that have seen different levels
all agree on it, and a row's width never changes. Codes are expanded into indicator columns only for
the moment in which rows are scored, sampled or fitted.
"""

import hashlib
import re
from collections.abc import Iterable

from ..errors import CorestreamError

# The most levels over all categorical columns. Each becomes a dense column, and the work for each
# point grows with the square of the columns.
MAX_LEVELS = 500
# A whole number of up to 15 digits, which float64 holds exactly, and which is below 2^52.
WHOLE_NUMBER = re.compile(r"(0|-?[1-9]\d{0,14})(\.0*)?", re.ASCII)


def code_of(level: str) -> float:
    """A whole number is its own code. Other text gets a 52-bit hash, above all such numbers."""
    if WHOLE_NUMBER.fullmatch(level):
        return float(level)
    digest = hashlib.sha256(level.encode(errors="replace")).digest()
    first_52_bits = int.from_bytes(digest[:8]) >> 12
    return float(2**52 + first_52_bits)


def names_of(codes: Iterable[float], texts: Iterable[str]) -> list[str]:
    """The level of each code: the one among `texts` that has this code, or else the number."""
    known = {code_of(text): text for text in texts if not WHOLE_NUMBER.fullmatch(text)}
    return [known.get(code, repr(float(code)).removesuffix(".0")) for code in codes]


def check_levels(counts: dict[str, int]) -> None:
    """Refuses too many levels. `counts` has the number seen so far in each categorical column."""
    if sum(counts.values()) > MAX_LEVELS:
        found = ", ".join(f"{name} has at least {count:,}" for name, count in counts.items())
        raise CorestreamError(
            f"the categorical columns are past the limit of {MAX_LEVELS} levels in all: {found}; "
            "group the rare levels, or use the column as --key-column"
        )
