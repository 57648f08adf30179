"""Writes tables, a piece at a time, as CSV or Parquet."""

import csv
import io
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from ....coresets.atomic import atomic_file
from ....coresets.errors import CorestreamError
from ...questions.output_files import check_not_an_input

if TYPE_CHECKING:
    from ...questions.row_answers import RowAnswers

# A spreadsheet may run a cell as a formula if it matches FORMULA, unless it is a NUMBER such as -1.
FORMULA = r"^(\s*[=+\-@]|[\t\r])"
NUMBER = r"^\s*[+-]?(\d[\d.,]*|[.,]\d+)([eE][+-]?\d+)?\s*$"


def write_answers(path: str, answers: "RowAnswers") -> None:
    """Writes the label or prediction of each row to a CSV or Parquet file.

    In Parquet, a carried column of a text file becomes numeric if it can. CSV has no types, so
    there a carried cell stays as it was spelt.
    """
    check_not_an_input(path, answers.plan)
    write_tables(path, answers.tables() if _is_csv(path) else answers.typed_tables())


def _is_csv(path: str) -> bool:
    return Path(path).suffix.lower() == ".csv"


def write_tables(path: str, tables: Iterable[pa.Table]) -> None:
    """Writes one or more tables of the same columns as one file, by the suffix of `path`."""
    write = _write_csv if _is_csv(path) else _write_parquet
    rest = iter(tables)
    first = next(rest)
    with atomic_file(Path(path)) as file:
        write(file, first.schema, chain([first], rest))


def _write_parquet(file: BinaryIO, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    with pyarrow.parquet.ParquetWriter(file, schema) as writer:
        for table in tables:
            try:
                writer.write_table(table.cast(schema))
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError) as error:
                cause = str(error).splitlines()[0]
                raise CorestreamError(
                    f"a carried column changes its type ({cause}); write a .csv file instead"
                ) from None


def _write_csv(file: BinaryIO, schema: pa.Schema, tables: Iterator[pa.Table]) -> None:
    header = io.StringIO()
    csv.writer(header).writerow(_cells(pa.array(schema.names)).to_pylist())
    file.write(header.getvalue().removesuffix("\r\n").encode() + b"\n")
    for table in tables:
        cells = pa.Table.from_arrays([_cells(column) for column in table.columns], schema.names)
        pyarrow.csv.write_csv(cells, file, pyarrow.csv.WriteOptions(include_header=False))


def _cells(column: pa.Array) -> pa.Array:
    """Prepares a column for CSV.

    Times in whole seconds lose their fraction, and nested and binary values become JSON. Text that
    a spreadsheet would run as a formula gets a leading apostrophe.
    """
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _cells(column.cast(kind.value_type))
    if pa.types.is_timestamp(kind) and kind.tz and kind.unit == "us":
        with suppress(pa.ArrowInvalid):  # unless it has parts of a second
            return column.cast(pa.timestamp("s", kind.tz))
    if pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_large_binary(kind):
        values = column.to_pylist()
        return pa.array([v if v is None else json.dumps(v, default=str) for v in values], "string")
    if kind not in (pa.string(), pa.large_string(), pa.string_view()):
        return column
    column = column.cast(pa.string())
    risky = pc.and_not(*(pc.match_substring_regex(column, form) for form in (FORMULA, NUMBER)))
    return pc.if_else(risky, pc.binary_join_element_wise("'", column, ""), column)
