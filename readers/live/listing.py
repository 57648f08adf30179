"""The files that lie in a watched folder."""

import os
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from ...coresets.wording import remark
from ..filesystem import Listed, escaped, is_remote, join, match_remote
from ..folders.names import is_data, is_partial
from ..outputs import REJECTS_NAME, SUMMARY_NAME


class Arrival(NamedTuple):
    """A file, and the time at which it came to lie where it is, in seconds since 1970."""

    file: Listed
    time: float


def listing(folder: str) -> dict[str, Arrival]:
    """The files in and below a folder, in order of their paths.

    Leaves out hidden and partial files, and those that a job wrote.
    """
    if is_remote(folder):
        found = [
            Arrival(file, file.last_updated_in_seconds)
            for file in match_remote(f"{escaped(folder)}/**")
            if all(map(_is_input, file.path[len(folder) + 1 :].split("/")))
        ]
    else:
        found = list(_walk(folder))
    return {arrival.file.path: arrival for arrival in sorted(found)}


def path_in(folder: str, name: str) -> str:
    """The path that `listing` gives to a name whose folders are parted by slashes."""
    return join(folder, *name.split("/"))


def _walk(folder: str) -> Iterator[Arrival]:
    for entry in list(os.scandir(folder)):
        if not _is_input(entry.name):
            continue
        try:
            if entry.is_dir(follow_symlinks=False):
                yield from _walk(entry.path)
            elif entry.is_file():
                status = entry.stat()
                yield Arrival(Listed(entry.path, status.st_size, status.st_mtime), status.st_ctime)
        except FileNotFoundError:  # it has just been moved
            continue
        except PermissionError:
            remark(f"warning: {entry.path} is closed to this user, and is not watched")


@lru_cache(maxsize=2**17)
def _is_input(name: str) -> bool:
    is_output = SUMMARY_NAME.fullmatch(name) or REJECTS_NAME.fullmatch(name)
    return bool(name) and is_data(name) and not is_output and not is_partial(name)
