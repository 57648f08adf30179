"""The options that say which columns to read, and how to read a file that is ambiguous.

This module imports nothing that is slow to load.
"""

import codecs
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..coresets.errors import CorestreamError
from .limits import MAX_COLUMNS, check_columns

# Plain arrays of vectors, and the type of their values.
VECS_FORMATS = {"fvecs": "<f4", "bvecs": "u1", "ivecs": "<i4"}  # each row starts with its length
BIN_FORMATS = {"fbin": "<f4", "u8bin": "u1", "i8bin": "i1"}  # the file starts with its shape
BINARY_FORMATS = (*VECS_FORMATS, *BIN_FORMATS)
VECTOR_TYPES = ("bfloat16", "bits", "float32")
QUOTINGS = ("csv", "none")
FORMATS = (
    "csv",
    "json",
    "parquet",
    "arrow",
    "avro",
    "npy",
    "npz",
    "svmlight",
    "xlsx",
    *BINARY_FORMATS,
)
TIME_FORMATS = ("s", "ms", "us", "ns", "days", "day-first", "month-first", "excel")
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# The options that a summary stores, so that its raw rows can be read in the same way again.
REMEMBERED = (
    "weight_column",
    "time_column",
    "key_column",
    "time_format",
    "timezone",
    "quotes",
    "vector_type",
    "explode",
)
# A range of columns, such as x4..x40 or v[0]..v[7].
NAME_RANGE = re.compile(r"(.*?)(\d{1,9})(\]?)\.\.\1(\d{1,9})\3")


@dataclass(frozen=True)
class ReadOptions:
    """Which columns play which role, and what to assume where a file is ambiguous.

    Attributes:
        columns: The columns of a row, in order; by default every numeric one with no other role.
            A vector column `v` stands for `v[0]`, `v[1]`, …; columns without a header are `x0`,
            `x1`, …; `x0..x9` is a range.
        target: A column that becomes the last of each row, whether `columns` names it or not.
        weight_column, time_column, key_column: Columns with these roles. A time may be spread over
            columns: `date,clock` or `year,month,day`.
        carry: Columns to hand on as they are, in `Block.carried`.
        nonzero: Reject rows of zeros, which have no direction.
        missing: More spellings of a missing value. A number matches by value.
        time_format: One of `TIME_FORMATS`, or a `strptime` pattern.
        format: One of `FORMATS`, for files whose name and first bytes do not tell.
        delimiter, decimal, encoding: The separator, decimal mark and encoding of text.
        header_line: The line that names the columns, from 1; 0 if there is none.
        table: The sheet of a workbook, or the array of an .npz file.
        metadata: A table with a row for each row of an array, whose columns can take any role.
        timezone: The zone of times that name none, such as Europe/Paris. By default it is UTC.
        keep: Columns whose values a summary stores for example rows, in `Block.kept`.
        categorical: Columns of levels. Each is one number in a row, before all the others.
        schema: For messages of bare or framed Avro, the JSON text of their schema.
        schema_registry: Or the URL of a Confluent schema registry.
        quotes: "csv" if quotes in a text table enclose cells, or "none" if they are plain text.
        vector_type: What the stored values of a vector stand for: "bfloat16", "bits" packed eight
            to a byte, or "float32" for bytes and base64 that are not recognised as such.
        explode: A field of JSON records that holds a list, of which each item becomes a row.
    """

    columns: tuple[str, ...] | None = None
    target: str | None = None
    weight_column: str | None = None
    time_column: str | None = None
    key_column: str | None = None
    carry: tuple[str, ...] = ()
    nonzero: bool = False
    missing: tuple[str, ...] = ()
    time_format: str | None = None
    format: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    table: str | None = None
    timezone: str | None = None
    keep: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()
    metadata: str | None = None
    schema: str | None = None
    schema_registry: str | None = field(default=None, repr=False)  # it may hold a password
    quotes: str | None = None
    vector_type: str | None = None
    explode: str | None = None

    def __post_init__(self) -> None:
        if self.columns is not None:
            object.__setattr__(self, "columns", _names(self.columns))
            if not self.columns:
                raise CorestreamError("--columns names no column")
        for role in ("carry", "keep", "categorical"):
            object.__setattr__(self, role, _names(getattr(self, role)))
        object.__setattr__(self, "missing", _texts(self.missing))
        if self.delimiter is not None:
            delimiter = DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise CorestreamError(
                    f"--delimiter must be one character, tab or space, not {delimiter!r}"
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.decimal not in (None, ".", ","):
            raise CorestreamError(f"--decimal must be '.' or ',', not {self.decimal!r}")
        for name, known in {
            "format": FORMATS,
            "quotes": QUOTINGS,
            "vector_type": VECTOR_TYPES,
        }.items():
            if getattr(self, name) not in (None, *known):
                flag = name.replace("_", "-")
                raise CorestreamError(f"--{flag} must be one of {', '.join(known)}")
        if self.time_format not in (None, *TIME_FORMATS) and "%" not in str(self.time_format):
            raise CorestreamError(
                f"--time-format must be one of {', '.join(TIME_FORMATS)}, or a pattern like %Y%m%d"
            )
        if self.header_line is not None and self.header_line < 0:
            raise CorestreamError("--header-line must be a line number, or 0 for no header")
        if self.timezone is not None:
            from .periods import find_zone

            object.__setattr__(self, "timezone", str(find_zone(self.timezone)))
        if self.encoding is not None:
            try:
                "".encode(self.encoding)
                object.__setattr__(self, "encoding", codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise CorestreamError(f"unknown --encoding {self.encoding!r}") from None

    @property
    def remembered(self) -> dict[str, str]:
        """The options that a summary stores, so that its raw rows can be read the same way."""
        found = {name: getattr(self, name) for name in REMEMBERED}
        found["missing"] = "\n".join(self.missing)
        return {name: value for name, value in found.items() if value}

    def recalling(self, remembered: Mapping[str, str]) -> "ReadOptions":
        """A copy in which each option that is not set takes its value from `remembered`."""
        found: dict[str, Any] = {name: remembered.get(name) for name in REMEMBERED}
        found["missing"] = tuple(remembered.get("missing", "").splitlines())
        if self.time_column is not None:  # another column may be in another form
            del found["time_format"]
        return replace(self, **{name: getattr(self, name) or one for name, one in found.items()})


def _texts(values: Iterable[object]) -> tuple[str, ...]:
    return (values,) if isinstance(values, str) else tuple(map(str, values))


def _names(given: Iterable[object]) -> tuple[str, ...]:
    """The column names, with each range such as `x0..x9` written out."""
    names: list[str] = []
    for name in _texts(given):
        span = NAME_RANGE.fullmatch(name.strip())
        if span and int(span[4]) - int(span[2]) >= 0:
            prefix, first, suffix, last = span.groups()
            # One name past the limit is enough for the check below to refuse a huge range.
            numbers = range(int(first), int(last) + 1)[: MAX_COLUMNS + 1]
            names += [f"{prefix}{number:0{len(first)}}{suffix}" for number in numbers]
        else:
            names.append(name)
        check_columns(len(names), "the list of columns")
    return tuple(names)
