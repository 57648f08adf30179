"""A sheet of an .xlsx workbook, read as the CSV that it would be saved as."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

import openpyxl

from ...coresets.errors import CorestreamError
from ..columns.cells import is_number
from ..columns.matching import listed, loose
from ..files import stream_of
from ..limits import MAX_UNPACKED_BYTES, MIB
from .delimited import DelimitedSource
from .text import Lines

MAX_SHEET_ROWS = 2**20  # Excel's own limit
# A sheet is read row by row, so it may unpack to more than the parts that are read whole.
MAX_SHEET_BYTES = 8 * MAX_UNPACKED_BYTES
# So many first rows of a sheet show whether it holds numbers, and how wide it is.
ROWS_JUDGED = 200


class WorkbookSource(DelimitedSource):
    """Reads a sheet as CSV.

    Titles, footers and numbers stored as text are then handled as in any other table.
    """

    delimiter = ","

    def inspect(self) -> None:
        path, chosen = self.file.path, self.options.table
        with self.file.open_stored() as stream:
            for member in zipfile.ZipFile(stream).infolist():
                limit = MAX_SHEET_BYTES if "worksheets/" in member.filename else MAX_UNPACKED_BYTES
                if member.file_size > limit:
                    raise CorestreamError(f"{path} unpacks to over the limit of {limit // MIB} MiB")
        with self._book() as (book, _):
            tops = {s.title: list(islice(_rows(s), ROWS_JUDGED)) for s in book.worksheets}
            shown = [s.title for s in book.worksheets if s.sheet_state == "visible"]
        if chosen is None:
            titles = [title for title in shown if _has_numbers(tops[title])] or shown[:1]
        else:
            titles = [title for title in tops if loose(title) == loose(chosen)]
        if len(titles) != 1:
            raise CorestreamError(
                f"{path} has the sheets {listed(list(tops))}: choose one with --table"
            )
        self.sheet = titles[0]
        self.sheet_width = max(map(len, tops[self.sheet]), default=0)

    @contextmanager
    def _book(self) -> Iterator[tuple[Any, IO[bytes]]]:
        with self.file.open_stored() as stored:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of styles and extensions, which are not read
                book = openpyxl.load_workbook(stored, True, data_only=True, keep_links=False)
            yield book, stored

    @contextmanager
    def open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        with self._book() as (book, stored):
            yield stream_of(map(self._line, _rows(book[self.sheet]))), stored

    def sampled_lines(self) -> Lines:
        return self.head()  # a sheet is too slow to read twice

    def _line(self, row: list[str]) -> bytes:
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerow(row + [""] * (self.sheet_width - len(row)))
        return text.getvalue().encode(errors="backslashreplace")


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for number, values in enumerate(sheet.iter_rows(values_only=True)):
        if number == MAX_SHEET_ROWS:
            raise ValueError(f"a sheet has more than the limit of {MAX_SHEET_ROWS:,} rows")
        row = [_spelt(value) for value in values]
        while row and not row[-1]:
            row.pop()
        yield row


def _spelt(value: Any) -> str:
    if isinstance(value, float):
        # 1.234 is written as 1.2340, so that its point cannot be taken for a thousands separator.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
    return "" if value is None else " ".join(str(value).splitlines())


def _has_numbers(rows: list[list[str]]) -> bool:
    return any(is_number(cell) for row in rows for cell in row)
