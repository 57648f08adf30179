"""Reads CSV and other text tables with a delimiter.

Arrow parses a run of lines straight into numbers. If it cannot, it parses them into text, which the
module `cells` converts. Python splits only the lines that have the wrong number of fields, or runs
whose quotes Arrow would misread.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from ..block import TOTALS, UNREADABLE, WRONG_LENGTH, Fault
from ..columns import cells
from ..columns.matching import distinct, listed
from ..files import File
from ..limits import MIB
from ..options import ReadOptions
from ..selection import Selection
from ..source import Batch, block_rows
from .dialect import detect_dialect, no_row, records
from .footers import footer_start, may_be_footer, row_of_totals
from .text import MAX_LINES_IN_CELL, Lines, TextSource

NULLS = sorted({form(word) for word in cells.MISSING_WORDS for form in (str, str.upper, str.title)})
# The dialect is worked out from so many lines, since cells with line breaks may span many each.
JUDGED_LINES = 8000
NO_NAME = re.compile(r"\s*(Unnamed: \d+)?\s*")
COMMA_NUMBER = re.compile(rb"\d,\d")
QUOTED_COMMA_NUMBER = re.compile(rb'"[-+ \d.]*\d,\d[\d., ]*"')


class DelimitedSource(TextSource):
    has_line_breaks = False  # within cells

    def __init__(self, file: File, options: ReadOptions) -> None:
        self.quoted = options.quotes != "none"
        super().__init__(file, options)
        head = self.head()
        lines = head.texts(np.arange(min(len(head), JUDGED_LINES + (options.header_line or 0))))
        options = replace(options, delimiter=self.delimiter or options.delimiter)
        self.dialect = dialect = detect_dialect(lines, options, file.path)
        self.names = distinct(dialect.header)
        self.no_row = no_row(dialect)
        self.delimiter = dialect.delimiter
        named = (at for at, name in enumerate(dialect.header) if not NO_NAME.fullmatch(name))
        self.index_columns = self.names[: next(named, 0)]
        if any(dialect.header) and not dialect.header[-1]:
            self.padding = self.names[-1]
        given = [" ".join(name.split()) for name in dialect.header]
        if renamed := [
            new for old, new in zip(given, self.names, strict=True) if old not in ("", new)
        ]:
            self.warnings.append(f"{file.path} repeats column names; see {listed(renamed)}")
        if any(given) and all(map(cells.is_number, filter(None, given))):
            self.warnings.append(
                f"the numbers on line {dialect.skipped} of {file.path} are taken as column names; "
                "--header-line 0 makes them a row"
            )
        if self.quoted and any(line.count('"') % 2 for line in lines[dialect.skipped :]):
            self.splittable = False  # a range could begin inside a cell
            self.has_line_breaks = True
        self.top = head.data[: head.offsets[min(dialect.skipped, len(head))]]
        self.marks = self._marks(self.body(head.data) or b"")

    def sample(self, names: Sequence[str]) -> pa.Table:
        # If cells span lines, a read from the middle could begin inside one, so the start is used.
        lines = self.head(MIB) if self.has_line_breaks else self.sampled_lines()
        lines = next(self._at_most(lines, block_rows(len(self.names))))
        lines = self._rows_of(lines, from_top=True, at_end=lines.done == 1)
        return self.parse(lines, Selection.of_text(names)).values

    def batches(self, start: int, stop: int, selection: Selection) -> Iterator[Batch]:
        width = len(self.names)
        if not self.has_line_breaks:
            width = max(width, selection.width)
        most = 2 * block_rows(width)
        for lines in self.lines(start, stop, most=most):
            if lines.done < 1 and lines.data.isspace():
                continue
            at_end = lines.done == 1 and stop == self.file.size
            lines = self._rows_of(lines, not start, at_end)
            batch = self.parse(lines, selection)
            if at_end and (index := row_of_totals(lines, batch)) is not None:
                batch = replace(batch, faults={**batch.faults, index: (TOTALS, "")})
            yield batch

    def admits(self, content: bytes) -> bool:
        body = self.body(content)
        if body is None or not self.marks:
            return False
        return not body.strip() or self._marks(body) == self.marks

    def _marks(self, body: bytes) -> tuple[object, ...] | None:
        """Signs of a file's layout, which small files must share to be read together.

        None if the file must be judged by itself.
        """
        first, last = body.lstrip().partition(b"\n")[0], body.rstrip().rpartition(b"\n")[2]
        ends = [line.decode(errors="replace") for line in (first, last)]
        if not first or body.count(b'"') % 2 or may_be_footer(ends[1], self.dialect):
            return None
        # Does any number have a comma in it? Among commas, such a number must be quoted.
        if self.delimiter == ",":
            commas = b'"' in body and QUOTED_COMMA_NUMBER.search(body)
        else:
            commas = b"," in body and COMMA_NUMBER.search(body)
        if self.top:
            return (bool(commas),)
        row = next(records(ends[:1], self.dialect.delimiter)).cells or [""]
        return bool(commas), len(row), cells.is_number(row[0]), cells.is_number(row[-1])

    def body(self, content: bytes) -> bytes | None:
        body = super().body(content)
        return _single_spaces(body) if body and self.dialect.delimiter == " " else body

    def _rows_of(self, lines: Lines, from_top: bool, at_end: bool) -> Lines:
        """The lines without the header and what is above it, and without a footer."""
        start = min(max(self.dialect.skipped + 1 - lines.first, 0), len(lines)) if from_top else 0
        stop = footer_start(lines, start, self.dialect) if at_end else len(lines)
        whole = stop - start == len(lines)
        data = lines.data if whole else lines.data[lines.offsets[start] : lines.offsets[stop]]
        if self.dialect.delimiter == " ":
            data = _single_spaces(data)
        return lines if data is lines.data else Lines(data, lines.first + start, lines.done)

    def parse(self, lines: Lines, selection: Selection) -> Batch:
        at, faults = np.arange(len(lines)), dict[int, Fault]()
        table = self._as_numbers(lines, selection)
        if table is None:
            table, at, faults = self._as_text(lines, selection.names)
        elif all(table[name].null_count for name in selection.numeric):
            # A line that is no row, such as an empty one, gives a null in every numeric column.
            at = np.flatnonzero(~cells.matches(lines.array, self.no_row))
            table = table if len(at) == len(table) else table.take(at)
        return Batch(
            table, lines.first + at, lines.done, faults, lambda rows: lines.texts(at[rows])
        )

    def _as_numbers(self, lines: Lines, selection: Selection) -> pa.Table | None:
        """The quick way: Arrow parses all the lines straight into numbers. None if it cannot."""
        numeric = selection.numeric
        marks = {selection.decimals.get(name) or "." for name in numeric} or {"."}
        if len(marks) > 1:
            return None
        mark = marks.pop()
        types = {name: pa.float64() if name in numeric else pa.string() for name in selection.names}
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(lines.data),
                arrow_csv.ReadOptions(
                    use_threads=len(lines.data) > MIB, block_size=MIB, column_names=self.names
                ),
                self._parse_options(ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=[*NULLS, *self.options.missing],
                    decimal_point=mark,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        return table if len(table) == len(lines) and not self._padded_quotes(lines) else None

    def _parse_options(self, **others: Any) -> arrow_csv.ParseOptions:
        quote = '"' if self.quoted else False
        return arrow_csv.ParseOptions(delimiter=self.dialect.delimiter, quote_char=quote, **others)

    def _padded_quotes(self, lines: Lines) -> bool:
        """Whether some quote follows a delimiter and a space.

        Arrow would take such a quote for text.
        """
        return (
            self.quoted
            and b'"' in lines.data
            and f'{self.dialect.delimiter} "'.encode() in lines.data
        )

    def _as_text(
        self, lines: Lines, names: Sequence[str]
    ) -> tuple[pa.Table, np.ndarray, dict[int, Fault]]:
        """The slower way: parses the lines into cells of text.

        Returns the table, the index of each row's first line, and the faults of the rows that could
        not be split into the right number of cells.
        """
        if self.has_line_breaks and (whole := self._over_lines(lines, names)):
            return *whole, {}
        no_rows = cells.matches(lines.array, self.no_row)
        at = np.flatnonzero(~no_rows)
        is_intricate = self._padded_quotes(lines) or self._has_open_quotes(lines)
        found = None if is_intricate else self._regular(lines, at, names)
        if found is None:
            tables, regular, odd = [], at[:0], np.arange(len(lines))
        else:
            tables, regular, odd = [found[0]], np.delete(at, found[1]), at[found[1]]
        if tables and not len(odd):
            return tables[0], at, {}
        width, indices, texts = len(self.names), self.indices(names), lines.texts(odd)
        starts, rows, faults = [], [], {}
        for record in records(texts, self.dialect.delimiter, width, self.options.quotes):
            line, row = int(odd[record.start]), record.cells
            if no_rows[line]:
                continue
            if row is None:
                faults[line] = (UNREADABLE, "a quote is not closed")
            elif not self._has_width(row):
                faults[line] = (WRONG_LENGTH, f"{len(row)} fields, not {width}")
            starts.append(line)
            if row is None or line in faults:
                row = []
            rows.append([row[index] if index < len(row) else None for index in indices])
        columns = zip(*rows, strict=True) if rows else [()] * len(names)
        tables.append(pa.table([pa.array(column, pa.string()) for column in columns], list(names)))
        at = np.append(regular, np.array(starts, np.int64))
        order = np.argsort(at)
        at = at[order]
        by_row = dict(zip(np.searchsorted(at, list(faults)).tolist(), faults.values(), strict=True))
        return pa.concat_tables(tables).take(order), at, by_row

    def _has_open_quotes(self, lines: Lines) -> bool:
        """Whether some line opens a quoted cell and does not close it. Arrow would read past it."""
        if not self.quoted or b'"' not in lines.data:
            return False
        mark = rf"\x{ord(self.dialect.delimiter):02x}"
        cell = rf'("([^"]|"")*"[^{mark}]*|[^"{mark}][^{mark}]*|)'
        return bool(cells.matches(lines.array, rf'^({cell}{mark})*"([^"]|"")*$').any())

    def _over_lines(self, lines: Lines, names: Sequence[str]) -> tuple[pa.Table, np.ndarray] | None:
        """Parses with Arrow rows whose quoted cells hold line breaks.

        Returns the table and the index of each row's first line, or None if anything is irregular
        and the lines must be split in Python.
        """
        quotes = np.flatnonzero(np.frombuffer(lines.data, np.uint8) == ord('"'))
        starts = np.flatnonzero(np.searchsorted(quotes, lines.offsets[:-1]) % 2 == 0)
        spans = np.diff(starts, append=len(lines))
        if (
            len(quotes) % 2
            or not len(starts)
            or spans.max() > MAX_LINES_IN_CELL
            or self._padded_quotes(lines)
        ):
            return None
        if cells.matches(lines.array.take(starts), self.no_row).any():
            return None
        if not self.options.quotes and self._may_hold_rows(lines, starts[spans > 1]):
            return None
        table = self._texts(lines.data, names, newlines_in_values=True)
        return (table, starts) if table is not None and len(table) == len(starts) else None

    def _may_hold_rows(self, lines: Lines, starts: np.ndarray) -> bool:
        """Whether a quoted cell that spans lines may really be several rows with stray quotes.

        `starts` are the first lines of such rows. The sign is that the line after one of them has
        as many delimiters as a whole row.
        """
        marks = np.flatnonzero(np.frombuffer(lines.data, np.uint8) == ord(self.dialect.delimiter))
        is_full = np.diff(np.searchsorted(marks, lines.offsets)) == len(self.names) - 1
        return len(self.names) > 1 and bool(is_full[starts + 1].any())

    def _texts(self, data: bytes, names: Sequence[str], **parsing: Any) -> pa.Table | None:
        try:
            return arrow_csv.read_csv(
                pa.BufferReader(data),
                arrow_csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=self.names
                ),
                self._parse_options(**parsing),
                arrow_csv.ConvertOptions(
                    column_types=dict.fromkeys(names, pa.string()), include_columns=names
                ),
            )
        except pa.ArrowInvalid:
            return None

    def _has_width(self, row: list[str]) -> bool:
        """Whether a row has as many cells as the header, apart from empty ones at either's end."""
        header = self.dialect.header
        if len(row) >= len(header):
            return not any(cell.strip() for cell in row[len(header) :])
        return any(header) and not any(header[len(row) :])

    def _regular(
        self, lines: Lines, at: np.ndarray, names: Sequence[str]
    ) -> tuple[pa.Table, list[int]] | None:
        """Parses the lines at the indices `at` with Arrow, skipping those of the wrong width.

        Returns the table and the places in `at` of the skipped lines, or None if Arrow fails or
        does not find one row on each line.
        """
        data, odd = lines.only(at), []

        def skip(row: arrow_csv.InvalidRow) -> str:
            odd.append(row.number - 1)
            return "skip"

        table = self._texts(data, names, invalid_row_handler=skip)
        return (table, odd) if table is not None and len(table) + len(odd) == len(at) else None


def _single_spaces(data: bytes) -> bytes:
    """Rewrites columns that are aligned with spaces or tabs so that one space separates them."""
    data = data.replace(b"\t", b" ").replace(b"\r", b"")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").removeprefix(b" ")
