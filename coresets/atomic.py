"""Local files that appear whole or not at all."""

import os
import re
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

TEMPORARY_NAME = re.compile(r"\.[0-9a-f]{32}\.(tmp|partial)")  # earlier releases used both endings


def temporary_name() -> str:
    return f".{uuid.uuid4().hex}.tmp"


@contextmanager
def atomic_file(
    path: Path, when_safe: Callable[[], None] | None = None, sync: bool = True
) -> Iterator[BinaryIO]:
    """Writes to a hidden file beside `path`, which takes its place if nothing goes wrong.

    Args:
        when_safe: Is called once the content is stored, but before the file shows.
        sync: Whether to wait until the content is on the disk.
    """
    temporary = path.with_name(temporary_name())
    try:
        with open(temporary, "xb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        if when_safe:
            when_safe()
        os.replace(temporary, path)
    except OSError as error:
        if error.errno and error.filename in (None, str(temporary)):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise
    finally:
        temporary.unlink(missing_ok=True)
