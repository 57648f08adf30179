"""Works out the delimiter and the header of a text table from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise, takewhile

from ...coresets.errors import CorestreamError
from ..columns.cells import MISSING_WORDS, is_number
from ..columns.matching import loose, named_columns
from ..limits import MAX_COLUMNS, MAX_LINE_BYTES, check_columns
from ..options import ReadOptions
from .text import MAX_LINES_IN_CELL

DELIMITERS = "\t;,| "
# A quoted cell is ambiguous only if so many of its inner lines look like rows. One line of prose
# may do so by chance.
LEAST_ROWS_IN_CELL = 2
# How many records are judged, how many cells of each, and how many lines of details may stand above
# the header. More would only slow the opening of each file.
RECORDS_JUDGED, CELLS_JUDGED, DETAILS_JUDGED = 120, 48, 20
# A column is numeric or not by so many of the last judged rows, which lie furthest from any titles.
LAST_ROWS_JUDGED = 40
# A first row of numbers is compared with so many rows below it, to tell whether it is a header.
ROWS_COMPARED = 20
# Such a row is ambiguous if it counts 0, 1, 2, … for at least `LEAST_COUNTING` cells. So it is if
# at least `LEAST_RISING` numbers rise, and those of `LEAST_ROWS_BELOW` or more later rows do not.
# Shorter runs come about by chance.
LEAST_COUNTING, LEAST_RISING, LEAST_ROWS_BELOW = 3, 6, 3
LINE_SHOWN = 40  # how many characters of a line an error quotes
# Above the table: a line of nothing but separators, a comment or a code fence.
NO_ROW = re.compile(r'[\s,;|"]*+$|\s*+("?#( |$)|```)')
CREDIT = re.compile(r"(?i)\W*(sources?|notes?):")
# One whole vector in brackets, as Python, NumPy or Spark prints it.
VECTOR = re.compile(
    r"([\w.]*\(|\(\d+, ?)?\[[\s\[]*(np\.\w+\()?([-+]?\.?\d|\]|nan\b).*(\]|\)|\.\.\.)", re.DOTALL
)
# The start of a vector in braces or parentheses that has at least eight numbers.
BRACED_START = re.compile(r"[{(]+(\s*[-+]?\.?\d[\d.]*(e[-+]?\d+)?\s*,){7}")
# An opening bracket or brace and three numbers, anywhere in a line.
VECTOR_START = re.compile(r"[\[{](\s*[-+]?\.?\d[\d.]*(e[-+]?\d+)?[\s,;]){2}\s*[-+]?\.?\d")

csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_BYTES))  # a cell may be a long vector


def is_value(cell: str) -> bool:
    """Whether a cell is a number, or a vector of them."""
    if cell.endswith(("]", ")", "...")) and "[" in cell:
        return bool(VECTOR.fullmatch(cell))
    return is_number(cell) or (cell.endswith(("}", ")")) and bool(BRACED_START.match(cell)))


@dataclass(frozen=True)
class Record:
    """One row of text, on the lines from `start` to before `stop`.

    `cells` is None if the row's quotes are broken.
    """

    start: int
    stop: int
    cells: list[str] | None


@dataclass(frozen=True)
class Dialect:
    """How a table is laid out.

    Attributes:
        header: One name for each field of a row; empty ones if the table has no header.
        skipped: The number of lines above the first row.
    """

    delimiter: str
    header: tuple[str, ...]
    skipped: int


def no_row(dialect: Dialect) -> str:
    """The pattern of a line within the table that is skipped: empty, a comment or a code fence."""
    blank = r"[\s,;|\x1a]"
    if len(dialect.header) > 1:  # with one column, "" is a row whose value is missing
        blank += '|""'
    # A line that has cells may be a row whose first cell begins with #.
    words = "." if dialect.delimiter == " " else rf"[^\x{ord(dialect.delimiter):02x}]"
    return rf"^(#( {words}*)?|```\w*)?({blank})*$"


def split_plainly(line: str, delimiter: str) -> list[str]:
    return line.split(None if delimiter == " " else delimiter, MAX_COLUMNS)


def records(
    lines: Sequence[str], delimiter: str, width: int | None = None, quotes: str | None = None
) -> Iterator[Record]:
    """Splits lines into cells. A quote that is never rightly closed costs only its own line.

    Args:
        width: The cells of a whole row, if that is known.
        quotes: As in `ReadOptions`. By default a quote is plain text where it would otherwise make
            one cell of lines that are whole rows.
    """

    def parse(text: Iterator[str], strict: bool) -> tuple[list[str] | None, int]:
        reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True, strict=strict)
        try:
            return next(reader), reader.line_num
        except csv.Error:
            return None, 1

    start = 0
    while start < len(lines):
        line, count = lines[start], 1
        cells: list[str] | None
        if '"' not in line or quotes == "none":
            cells = split_plainly(line, delimiter)
        else:
            stop = min(start + MAX_LINES_IN_CELL, len(lines))
            cells, count = parse((lines[at] + "\n" for at in range(start, stop)), strict=True)
            if cells is None or (count > 1 and width not in (None, len(cells))):
                closed = line.count('"') % 2 == 0
                cells, count = parse(iter([line]), strict=False) if closed else (None, 1)
                if cells is None and not quotes and _is_whole_row(line, delimiter, width):
                    cells = split_plainly(line, delimiter)
            elif count > 1 and not quotes:
                span = lines[start : start + count]
                # A quote in the rows on either side shows a writer that quotes its texts.
                around = [
                    *lines[max(start - 1, 0) : start],
                    *lines[start + count : start + count + 1],
                ]
                may_refuse = width is not None and not any('"' in other for other in around)
                if _are_rows(span, cells, delimiter, may_refuse):
                    cells, count = split_plainly(line, delimiter), 1
        yield Record(start, start + count, cells)
        start += count


def _is_whole_row(line: str, delimiter: str, width: int | None) -> bool:
    """Whether a line whose quote is never closed is a row with a quote in its text.

    Tables with tabs or spaces are seldom quoted. In the others, the line was more likely cut short.
    """
    cells = split_plainly(line, delimiter)
    return delimiter in "\t " and len(cells) == width and any(map(is_value, _ends(cells)))


def _are_rows(span: Sequence[str], joined: list[str], delimiter: str, may_refuse: bool) -> bool:
    """Whether lines that quotes would join into one row are really rows with stray quotes.

    A line looks like a row if it has as many cells as the joined row, and numbers in the same
    columns. Lines of prose do not, but those of a table that was pasted into a text may. The first
    and the last line tell the two cases apart: with stray quotes they are whole rows too.

    Args:
        span: The lines.
        joined: Their cells, if they are read as one row.
        may_refuse: Raise CorestreamError if only the inner lines look like rows.
    """
    numbers = [at for at in _ends(range(len(joined))) if is_value(joined[at].strip())]

    def is_row(line: str) -> bool:
        cells = [cell.strip() for cell in split_plainly(line, delimiter)]
        if len(cells) != len(joined):
            return False
        known = [cells[at] for at in numbers if cells[at].lower() not in MISSING_WORDS]
        return bool(known) and 2 * sum(map(is_value, known)) >= len(known)

    rows = sum(map(is_row, span))
    if is_row(span[0]) and is_row(span[-1]) and 2 * rows > len(span):
        return True
    inner = sum(map(is_row, span[1:-1]))
    if may_refuse and inner >= LEAST_ROWS_IN_CELL and 2 * inner > len(span) - 2:
        raise CorestreamError(
            f"{len(span):,} lines from {span[0][:LINE_SHOWN]!r} on may be one quoted cell or rows "
            "of their own: give --quotes csv if they are one cell, or --quotes none"
        )
    return False


def detect_dialect(lines: Sequence[str], options: ReadOptions, path: str) -> Dialect:
    """Tries each delimiter on a file's first lines, and finds the header under the best one."""
    delimiter, top = options.delimiter, 0
    if lines and (hint := re.fullmatch(r'(?i)"?sep=(.)"?\W*', lines[0])):
        delimiter, top = delimiter or hint[1], 1
    if options.header_line:
        if options.header_line > len(lines):
            raise CorestreamError(f"--header-line is past the start of {path}")
        top = options.header_line - 1
    lines = ["" if at > top and CREDIT.match(line) else line for at, line in enumerate(lines)]
    text = "".join(lines[top:])
    # All the delimiters that do not occur give the same single column, so only one is tried.
    absent = [one for one in DELIMITERS if one not in text]
    candidates = delimiter or [one for one in DELIMITERS if one not in absent[1:]]
    tables = [_Table(lines, top, one, options) for one in candidates]
    # Under a wrong delimiter, a few lines may still happen to look like rows. So a delimiter must
    # explain at least two thirds as many lines as the best one does.
    enough = max((table.covered for table in tables if table.is_clean), default=0) * 2 / 3
    table = max((table for table in tables if table.covered >= enough), key=_Table.plausibility)
    if table.splits_vectors and not options.columns:
        raise CorestreamError(
            f"the vectors in {path} have no quotes round them, so their values fall into several "
            "cells or lines; save them with a CSV writer, or as Parquet or .npy"
        )
    check_columns(table.width, path)
    return table.dialect(path)


class _Table:
    """A file's first lines, as they look under one delimiter.

    Attributes:
        top: The index of the first line that is looked at.
        rows: The cells of each record, without empty lines and comments.
        spans: For each of `rows`, its first line and the line after its last.
        width: The usual number of cells in a row.
        body: The rows of that width that hold a number, or all of that width if no row holds one.
        filled: The most cells in a row of the body, not counting empty ones at its end.
        regular: Whether at least half of the rows that hold a number have the usual width.
        numeric: The indices of the judged columns that hold mostly numbers or vectors.
        covered: How many lines belong to rows of data.
        first: The index in `rows` of the first row of data, or None.
    """

    def __init__(self, lines: Sequence[str], top: int, delimiter: str, options: ReadOptions):
        self.lines, self.top, self.delimiter, self.options = lines, top, delimiter, options
        self.missing = {*MISSING_WORDS, *(word.lower() for word in options.missing)}
        found = (
            (top + record.start, top + record.stop, [cell.strip() for cell in record.cells])
            for record in records(lines[top:], delimiter, quotes=options.quotes)
            if record.cells and not NO_ROW.match(lines[top + record.start])
        )
        kept = list(islice(found, RECORDS_JUDGED))
        self.spans = [(start, stop) for start, stop, _ in kept]
        self.rows = [cells for _, _, cells in kept]
        # Titles and footers have no numbers, so the rows that have some settle the width.
        body = [row for row in self.rows if any(map(is_value, _ends(row)))] or self.rows
        widths = Counter(map(len, body))
        heading = len(self.rows[0]) if self.rows else 0
        if heading in widths:  # the first row may be the header, so its width gets one more vote
            widths[heading] += 1
        self.width = max(widths, key=lambda width: (widths[width], width), default=0)
        self.body = [row for row in body if len(row) == self.width]
        self.filled = max(map(_filled, self.body), default=0)
        self.regular = 2 * len(self.body) >= len(body)
        self.numeric = [
            at for at in _ends(range(self.width)) if self._is_numeric([r[at] for r in self.body])
        ]
        self.covered = sum(stop - start for start, stop, row in kept if self._is_data(row))
        below = range(self._past_details(), len(self.rows))
        self.first = next((at for at in below if self._is_data(self.rows[at])), None)

    def _past_details(self) -> int:
        """The index of the header's row, if lines of details such as `Height,94` stand above it.

        Such lines could pass for data. They are recognised only if an empty line separates them
        from the header. Otherwise the result is 0.
        """
        for at, row in enumerate(self.rows[:DETAILS_JUDGED]):
            numbers, words = self._split(row)
            if words and not numbers and len(row) == self.width:
                set_off = at > 0 and self.spans[at - 1][1] < self.spans[at][0]
                return at if set_off and 2 * at < len(self.rows) else 0
            if is_number(row[0]):
                break
        return 0

    def _is_numeric(self, column: list[str]) -> bool:
        column = [cell for cell in column[-LAST_ROWS_JUDGED:] if cell.lower() not in self.missing]
        return bool(column) and 2 * sum(map(is_value, column)) >= len(column)

    def _split(self, row: list[str]) -> tuple[list[str], list[str]]:
        """The numbers and the words that a row has in the numeric columns."""
        cells = [row[at] for at in self.numeric if at < len(row)]
        words = [c for c in cells if not is_value(c) and c.lower() not in self.missing]
        return [cell for cell in cells if is_value(cell)], words

    def _is_data(self, row: list[str]) -> bool:
        numbers, words = self._split(row)
        return len(row) == self.width and len(numbers) > len(words)

    def _fits(self, row: list[str]) -> bool:
        """Whether a row names every column, give or take empty ones at the end."""
        return len(row) == self.width or (self.filled <= len(row) and _filled(row) <= self.width)

    def _headers(self) -> list[int]:
        """The rows that could be the header: those of the last paragraph that has any."""
        found: list[int] = []
        for at, row in reversed(list(enumerate(self.rows[: self.first]))):
            set_off = at + 1 < len(self.rows) and self.spans[at][1] < self.spans[at + 1][0]
            if found and set_off:
                break
            title = set_off and _filled(row) == 1 and self.width > 1
            if self._fits(row) and not title and (self._split(row)[1] or not self.numeric):
                found.insert(0, at)
        return found

    @property
    def is_clean(self) -> bool:
        """False if the delimiter is a space and every row also has another delimiter.

        Such spaces only part the words of a text.
        """
        return self.delimiter != " " or not all(
            any(re.search(r"[;|,]", cell) and not is_number(cell) for cell in row)
            for row in self.body
        )

    @property
    def splits_vectors(self) -> bool:
        """Whether most rows open a vector in one cell, and do not close it there."""
        rows = zip((self.lines[start] for start, _ in self.spans), self.rows, strict=True)
        splits = [
            bool(VECTOR_START.search(line))
            and not re.search(r'"|\.\.\.|…', line)
            and any(
                cell.count("[") + cell.count("{") > cell.count("]") + cell.count("}")
                for cell in row
            )
            for line, row in rows
            if "[" in line or not line[0].isspace()  # NumPy indents a vector's further lines
        ]
        return bool(splits) and 2 * sum(splits) >= len(splits)

    def plausibility(self) -> tuple[float, ...]:
        """A sort key for how well the delimiter explains the lines, strongest sign first."""
        several = self.regular and self.width > 1
        headed = bool(self._headers())
        tabs = self.delimiter == "\t"
        # A delimiter that leaves a vector whole beats the spaces or commas between its items.
        has_whole_vector = self.regular and any(
            is_value(self.body[0][at]) and not is_number(self.body[0][at]) for at in self.numeric
        )
        return (
            self.width > MAX_COLUMNS,  # so that too wide a table is refused, and not misread
            bool(self.numeric) and self.regular,
            has_whole_vector,
            several and tabs,
            self.is_clean,
            headed and (several or self.options.decimal is not None),
            len(self.numeric),
            len(self.numeric) / max(self.width, 1),
            several,
        )

    def dialect(self, path: str) -> Dialect:
        if not self.rows:
            return Dialect(self.delimiter, (), 0)
        if self.options.header_line == 0:
            titles = takewhile(self._is_no_row, self.rows[: self.first or 0])
            count = len(list(titles))
            start = self.spans[count][0] if count else self.top
            return Dialect(self.delimiter, ("",) * self.width, start)
        if self.options.header_line:
            record = next(
                records(self.lines[self.top :], self.delimiter, quotes=self.options.quotes)
            )
            return self._headed(record.cells or [], self.top + record.stop)
        if self.first is not None and self._names_are_numbers(path):
            return self._headed(self.rows[self.first], self.spans[self.first][1])
        if headers := self._headers():
            at = max(headers, key=lambda at: self._header_score(self.rows[at]))
            return self._headed(self.rows[at], self.spans[at][1])
        return self._without_plain_header(path)

    def _header_score(self, row: list[str]) -> tuple[int, int]:
        """A sort key that picks the header from among titles, group names and units.

        The row with the most names that the options ask for wins, and then the one with the most
        distinct names.
        """
        names = {loose(cell) for cell in row if not is_number(cell)} - self.missing
        return len(names & set(map(loose, named_columns(self.options)))), len(names)

    def _headed(self, names: list[str], skipped: int) -> Dialect:
        """The dialect with this header. If it is short, it is padded to the width of the rows."""
        if names:  # the header may be written as a comment
            names = [re.sub(r"^#\s+", "", names[0]), *names[1:]]
        names = [name if name.strip(" ,;") else "" for name in names]
        if len(names) + 1 == self.width and not self._fits(names):
            names = ["", *names]  # R leaves the column of row labels out of the header
        if _filled(names) > self.width:
            return Dialect(self.delimiter, tuple(names), skipped)
        return Dialect(self.delimiter, (*names, *[""] * self.width)[: self.width], skipped)

    def _names_are_numbers(self, path: str) -> bool:
        """Whether the first row of numbers is a header: years, or the 0, 1, 2 of pandas."""
        assert self.first is not None
        row = self.rows[self.first]
        below = self.rows[self.first + 1 : self.first + 1 + ROWS_COMPARED]
        numbers, words = self._split(row)
        above = (self._split(self.rows[at])[1] for at in self._headers())
        if not below or any(2 * len(names) >= len(self.numeric) for names in above):
            return False
        later = [self._split(cells)[0] for cells in below]
        if _are_years(numbers) and not any(_are_years(cells) for cells in later):
            return len(numbers) > 1 or bool(words)
        named = row[1:] if not row[0] or row[0] in words else row
        counting = named == [str(number) for number in range(len(named))]
        fractions = not any(cell.isdigit() for cells in below for cell in cells[-len(named) :])
        if counting and (fractions or (named != row and len(named) > 1)):
            return True
        rising = len(numbers) >= LEAST_RISING and _rise(numbers) and not any(map(_rise, later))
        if (counting and len(named) >= LEAST_COUNTING) or (
            rising and len(later) >= LEAST_ROWS_BELOW
        ):
            line = self.spans[self.first][0] + 1
            raise CorestreamError(
                f"line {line} of {path} may be a header or a row: "
                f"give --header-line {line}, or --header-line 0 if there is no header"
            )
        return False

    def _without_plain_header(self, path: str) -> Dialect:
        """The dialect if no line names all the columns.

        The line above the rows may still be a header, such as a comment or one that lacks the first
        name.
        """
        first = self.first or 0
        while first and not self._is_title(self.rows[first - 1]):
            first -= 1
        start = self.spans[first][0]
        above = self.lines[start - 1] if start > self.top else ""
        names = next(records([above.lstrip("# ")], self.delimiter)).cells or []
        if above.startswith("#"):  # as NumPy's savetxt writes a header
            if len(names) == self.width and ":" not in above and not any(map(is_number, names)):
                return self._headed(names, start)
        elif not NO_ROW.match(above):
            labelled = all(self.lines[at].startswith('"') for at, _ in self.spans[first:])
            if len(names) + 1 == self.width and (labelled or 0 not in self.numeric):
                return self._headed(names, start)
            # A header with more names than the rows have fields would reject them all.
            ways = []
            if len(names) < self.width:
                ways.append(f"--header-line {start} if it names the first columns")
            ways.append("--header-line 0 to read the rows without it")
            if self.delimiter == "," and len(names) == 1 and self.width == 2:
                ways.append("--decimal , if each row is one number")
            raise CorestreamError(
                f"line {start} of {path} has {len(names)} name(s), but the rows below have "
                f"{self.width} fields: give {', or '.join(ways)}"
            )
        return Dialect(self.delimiter, ("",) * self.width, start)

    def _is_no_row(self, row: list[str]) -> bool:
        return len(row) != self.width and not any(map(is_value, row))

    def _is_title(self, row: list[str]) -> bool:
        """Whether a row has words, and either the wrong width or words in place of all numbers."""
        if all(is_number(cell) or cell.lower() in self.missing for cell in row):
            return False
        if len(row) != self.width:
            return True
        numbers, words = self._split(row)
        return bool(words) and not numbers


def _ends(items: Sequence) -> list:
    """The items by which a row is judged: all of a short row, or the two ends of a long one."""
    half = CELLS_JUDGED // 2
    return list(items) if len(items) <= CELLS_JUDGED else [*items[:half], *items[-half:]]


def _filled(cells: Sequence[str]) -> int:
    """The length of a row without the empty cells at its end."""
    return next((at for at in range(len(cells), 0, -1) if cells[at - 1].strip()), 0)


def _rise(cells: list[str]) -> bool:
    try:
        return all(float(a) < float(b) for a, b in pairwise(cells))
    except ValueError:
        return False


def _are_years(cells: list[str]) -> bool:
    years = all(re.fullmatch(r"(1[89]|2[01])\d\d", cell) for cell in cells)
    return bool(cells) and years and (_rise(cells) or _rise(cells[::-1]))
