"""The flags that say how to read input, shared by every command that reads rows."""

import argparse
import csv
from collections.abc import Collection
from dataclasses import fields
from os.path import expanduser
from typing import Any

from ...readers.options import FORMATS, QUOTINGS, TIME_FORMATS, VECTOR_TYPES, ReadOptions

ROLES = {
    "columns": "columns to use, as a,b or x0..x9 (default: all numeric ones with no other role)",
    "weight_column": "column of row weights",
    "time_column": "column of event times, or DATE,TIME if they are in two",
    "key_column": "column of keys",
}


def comma_list(text: str) -> tuple[str, ...]:
    """Splits at commas; an item that holds one goes in double quotes."""
    lines = csv.reader(text.splitlines(), skipinitialspace=True)
    return tuple(item.strip() for line in lines for item in line if item.strip())


def add_input_flags(parser: argparse.ArgumentParser, roles: Collection[str] = ROLES) -> None:
    """Adds the flags that say how to read the input.

    These are a flag for each of the `roles` that a column can have (see `ROLES`), and the flags for
    what a file may leave unclear, such as its delimiter.
    """
    add = parser.add_argument_group("reading the input").add_argument
    for role in roles:
        kind, metavar = (comma_list, "A,B") if role == "columns" else (str, "NAME")
        add(f"--{role.replace('_', '-')}", type=kind, metavar=metavar, help=ROLES[role])
    if "time_column" in roles:
        add(
            "--time-format",
            metavar="F",
            help=f"{', '.join(TIME_FORMATS)} or a strptime pattern (default: detected)",
        )
    add(
        "--missing",
        type=comma_list,
        action="extend",
        metavar="A,B",
        help="more spellings of a missing value, such as -200",
    )
    add("--format", choices=FORMATS, metavar="F", help=f"{', '.join(FORMATS)} (default: detected)")
    add("--delimiter", metavar="C", help="a character, tab or space (default: detected)")
    add("--decimal", metavar="C", help="the decimal mark, '.' or ',' (default: detected)")
    add("--encoding", metavar="NAME", help="such as cp1252 (default: detected)")
    add("--header-line", type=int, metavar="N", help="line of the column names; 0 for none")
    add("--quotes", choices=QUOTINGS, help="none if a quote is plain text (default: detected)")
    add("--vector-type", choices=VECTOR_TYPES, help="what the stored values of a vector stand for")
    add("--explode", metavar="NAME", help="a list in JSON records, each of whose items is a row")
    add("--table", metavar="NAME", help="the sheet of a workbook, or the array of an .npz file")
    add(
        "--metadata",
        type=expanduser,
        metavar="FILE",
        help="more columns for an array's rows, such as their text",
    )


def read_options(flags: argparse.Namespace, **overrides: Any) -> ReadOptions:
    """Makes `ReadOptions`, taking each field from the flag of its name, or from `overrides`."""
    given = {field.name: getattr(flags, field.name, None) for field in fields(ReadOptions)}
    return ReadOptions(**{k: v for k, v in (given | overrides).items() if v is not None})
