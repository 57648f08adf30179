"""Tables and JSON on standard output, notes on standard error."""

import io
import json
import os
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

from ...coresets.wording import printable

T = TypeVar("T")


def allow_any_text(may_restart: bool) -> None:
    """Keeps the command from failing on names with letters that the locale cannot encode.

    Standard output is made to escape such letters. In an ASCII locale the process is also restarted
    in Python's UTF-8 mode, if `may_restart` allows it.
    """
    if may_restart and sys.getfilesystemencoding() == "ascii" and os.getenv("PYTHONUTF8") != "1":
        # Only at its start can Python be told to take arguments and file names as UTF-8.
        os.execve(
            sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"}
        )
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def note(text: str) -> None:
    print(f"corestream: {printable(text)}", file=sys.stderr)


def warn(text: str) -> None:
    note(f"warning: {text}")


def progress(items: Iterable[T], unit: str) -> Iterable[T]:
    """Shows a bar on a terminal, once the items have taken a second."""
    if not sys.stderr.isatty():
        return items
    from tqdm import tqdm

    return tqdm(items, unit=unit, delay=1, leave=False)


def percent(share: float) -> str:
    """A share as a percentage. One below 1% keeps two significant digits, so it is not 0.0%."""
    return f"{100 * share:.2g}%" if 0 < share < 0.01 else f"{share:.1%}"


def print_json(value: Any) -> None:
    print(json.dumps(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 0) -> None:
    """Prints aligned columns: the first `left` to the left, the others to the right."""
    lines = [[_cell(value) for value in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())


def _cell(value: object) -> str:
    return f"{value:.7g}" if isinstance(value, float) else printable(str(value))
