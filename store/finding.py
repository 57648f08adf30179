"""Finds the summary files that users name: files, folders and globs, local or remote."""

import glob
import os
import posixpath
import re
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path

from ..coresets import CorestreamError
from ..coresets.format.storage import MODEL_KEY_BYTES, is_model
from ..coresets.wording import remark
from ..readers.filesystem import (
    check_file_system,
    escaped,
    exists,
    is_remote,
    matching,
    open_file,
    read_part,
)
from ..readers.outputs import SUMMARY_NAME
from .names import SUFFIX, UNFINISHED
from .publishing import files_before

GLOB = re.compile(r"[*?\[]")


def find_summaries(patterns: Iterable[str]) -> list[str]:
    """The summary files that the patterns name, each once."""
    found: dict[str, str] = {}
    for pattern in patterns:
        if is_remote(pattern):
            found |= {file: file for file in _remote_files(pattern)}
            continue
        if os.path.isfile(pattern):
            files = [pattern]
        else:
            matches = [pattern] if os.path.isdir(pattern) else glob.glob(pattern, recursive=True)
            if not matches:
                raise CorestreamError(f"no such file or folder: {pattern}")
            files = sorted(file for match in matches for file in _summary_files(match))
            for folder in {*map(os.path.dirname, files), *filter(os.path.isdir, matches)}:
                if os.path.exists(os.path.join(folder, UNFINISHED)):
                    files = _as_before(folder, files, pattern, whole=folder in matches)
            files = [file for file in files if not is_model_file(file)]
            if not files:
                raise CorestreamError(f"no summaries (*{SUFFIX}) in {pattern}")
        for file in files:
            found.setdefault(os.path.realpath(file), file)
    return list(found.values())


def is_model_file(path: str) -> bool:
    """Whether a file is a model of `track`, which users may keep in the folder of its summaries."""
    if SUMMARY_NAME.fullmatch(os.path.basename(path)):
        return False
    with open_file(path) as file:
        return is_model(read_part(file, 0, MODEL_KEY_BYTES))


def _as_before(folder: str, files: list[str], pattern: str, whole: bool) -> list[str]:
    """Corrects a list of files for a folder in which a job is publishing, or was killed doing so.

    Such a folder may hold a mixture of old and new files. So its entries in `files` are replaced by
    the summaries that it had before that job.

    Args:
        whole: Whether the user named the whole folder, and not only the files that match `pattern`.
    """
    former = [
        path
        for name, path in files_before(folder or ".").items()
        if name.endswith(SUFFIX)
        and (whole or os.path.isdir(pattern) or fnmatch(os.path.join(folder, name), pattern))
    ]
    if not former:
        raise CorestreamError(f"the job that wrote {folder} did not finish; run it again")
    remark(f"a job has not finished writing {folder}; using the summaries that were there before")
    here = os.path.normpath(folder)
    return [file for file in files if os.path.normpath(os.path.dirname(file)) != here] + former


def _summary_files(path: str) -> list[str]:
    """The summary files in or below a folder, but not hidden ones; or the path, if it is one."""
    if os.path.isdir(path):
        found = glob.iglob(os.path.join(glob.escape(path), "**", f"*{SUFFIX}"), recursive=True)
        return [file for file in found if not os.path.isdir(file)]
    return [path] if Path(path).suffix == SUFFIX else []


def _remote_files(pattern: str) -> list[str]:
    """The summaries that the URL of a file, a folder or a glob names."""
    check_file_system(pattern)
    found = list(matching(pattern)) if GLOB.search(pattern) or pattern.endswith(SUFFIX) else []
    if found == [pattern]:
        return found
    if not any(path.endswith(SUFFIX) for path in found):
        found = list(matching(pattern.rstrip("/") + "/**")) or list(
            matching(escaped(pattern.rstrip("/")) + "/**")
        )
    # Hidden files and folders are left out, unless they are in the part that the user spelt out.
    named = len(posixpath.dirname(GLOB.split(pattern + "/")[0]))
    files = [path for path in found if path.endswith(SUFFIX) and "/." not in path[named:]]
    folders = {posixpath.dirname(path) for path in found if "/." not in path[named:]}
    for folder in sorted(folders):
        if exists(f"{folder}/{UNFINISHED}"):
            files = _as_before(folder, files, pattern, whole=not GLOB.search(pattern))
    files = [file for file in files if not is_model_file(file)]
    if not files:
        raise CorestreamError(f"no summaries (*{SUFFIX}) in {pattern}")
    return files
