"""The one exception that stands for a user's mistake, and how other errors become it."""

from collections.abc import Iterator
from contextlib import contextmanager


class CorestreamError(ValueError):
    """Bad input, a bad parameter or a damaged file. The message is one line naming the cause."""


def first_line(error: BaseException) -> str:
    lines = str(getattr(error, "strerror", None) or error).strip().splitlines()
    text = lines[0][:200] if lines else type(error).__name__
    return "".join(letter if letter.isprintable() else "?" for letter in text)


@contextmanager
def named_errors(path: str) -> Iterator[None]:
    """Turns whatever a parser raises for a damaged file into one line that names the file."""
    try:
        yield
    except CorestreamError:
        raise
    except Exception as error:
        raise CorestreamError(f"cannot read {path}: {first_line(error)}") from error
