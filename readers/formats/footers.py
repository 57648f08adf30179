"""What stands below the rows of a text table: notes, and a row of totals."""

import re

import numpy as np

from ..columns import cells
from ..source import Batch
from .dialect import CREDIT, Dialect, no_row, records
from .text import Lines

FOOTER_LINES = 20  # only so many of a file's last lines can be a footer
NOTE = re.compile(
    r'(?i)\W*((sources?|notes?|copyright|generated|exported|end of)\b|\d+ rows)|"?[©*]'
)
TOTAL = re.compile(r'(?i)[\s,;|"]*((grand )?totals?|sum|summe|gesamt):?"?\s*[\s,;|]')


def footer_start(lines: Lines, start: int, dialect: Dialect) -> int:
    """The index of the footer's first line, or `len(lines)` if there is no footer.

    A footer is text at the end of the file that follows an empty line or is worded as a note. The
    search goes up from the last line, and stops at one that looks like a row, or at `start`.
    """
    footer, delimiter, width = len(lines), dialect.delimiter, len(dialect.header)
    last = np.arange(max(start, len(lines) - FOOTER_LINES), len(lines))
    empty = set(last[cells.matches(lines.array.take(last), no_row(dialect))].tolist())
    for at, line in zip(last[::-1].tolist(), lines.texts(last)[::-1], strict=True):
        found = [c.strip() for c in next(records([line], delimiter)).cells or () if c.strip()]
        if at in empty or (at - 1 in empty and CREDIT.match(line)):
            footer = at
        elif line.count('"') % 2 or (len(found) >= width > 1 and delimiter != " "):
            break
        elif NOTE.match(line) and (len(found) == 1 or len(found) != width):
            footer = at
        elif any(cells.is_number(c) or c.lower() in cells.MISSING_WORDS for c in found):
            break
    return footer


def may_be_footer(line: str, dialect: Dialect) -> bool:
    """Whether a file's last line may be a footer or a total, and so needs a closer look.

    It is not if it is plainly a row, or the end of a quoted cell.
    """
    if NOTE.match(line) or TOTAL.match(line) or CREDIT.match(line):
        return True
    found = line.split(dialect.delimiter)
    return not (
        line.count('"') % 2 or ']"' in line or any(cells.is_number(c.strip('"')) for c in found)
    )


def row_of_totals(lines: Lines, batch: Batch) -> int | None:
    """The index of the batch's last row if no other line has its label of a total, or else None."""
    if len(batch.positions) < 2 or batch.texts is None:
        return None
    index = len(batch.positions) - 1
    label = TOTAL.match(batch.texts(np.array([index]))[0])
    return index if label and lines.data.count(label[0].encode()) == 1 else None
