"""Finds the files that the inputs name."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ...coresets.errors import CorestreamError
from .. import filesystem
from ..files import format_by_name
from ..filesystem import Listed, is_remote
from ..outputs import REJECTS_NAME, SUMMARY_NAME
from .entry import Entry
from .names import DOCUMENT, HIDDEN, is_data, is_leftover, parts
from .tables import TABLE_FILE, Tables


class NoFiles(CorestreamError):
    """The input's folders exist, but hold nothing that could be data."""


@dataclass(frozen=True)
class _Match:
    """One path that a pattern matched: a file, or a folder with all the files below it.

    `files` holds each file's size and time if a remote listing gave them, and otherwise None.
    """

    path: str
    files: Mapping[str, Listed | None]

    @property
    def is_folder(self) -> bool:
        return self.path not in self.files


def find_files(patterns: Sequence[str], warnings: list[str]) -> list[Entry]:
    """Each file once, in the order given; the files of folders and globs are sorted by name."""
    patterns = [os.path.expanduser(pattern) for pattern in patterns]
    tables, found, skipped = Tables(warnings), dict[str, Entry](), list[str]()
    for pattern in patterns:
        if not (matches := _matches(pattern)):
            raise CorestreamError(f"no such file: {pattern}")
        # A file that is named alone is read as it is. Several names may be a shell's glob.
        if len(patterns) == 1 and (only := matches[0]).path == pattern and not only.is_folder:
            return [_entry(pattern, only)]
        for match in matches:
            if _is_passed_over(match, pattern, alone=len(patterns) == 1):
                continue
            for entry in _entries(match, tables, warnings, skipped):
                if (identity := filesystem.absolute(entry.path)) not in found:
                    found[identity] = entry
                elif "**" not in pattern:
                    warnings.append(f"{entry.path} is named twice and is read once")
    if skipped:
        warnings.append(
            f"skipped {len(skipped):,} file(s) that are no longer part of their table, "
            f"such as {skipped[0]}"
        )
    if not found:
        message = f"{', '.join(patterns[:3]) or 'the input'} holds no input files"
        raise CorestreamError(f"{message}: {warnings[0]}") if warnings else NoFiles(message)
    return list(found.values())


def _matches(pattern: str) -> list[_Match]:
    if is_remote(pattern):
        # A path that exists is taken as it is spelt, as a local one is.
        name = filesystem.escaped(pattern)
        if name != pattern and (files := filesystem.matching(name)):
            return [_Match(pattern, files)]
        if (files := filesystem.matching(pattern)) or "*" in pattern:
            return [_Match(path, {path: file}) for path, file in files.items()]
        files = filesystem.matching(f"{name.rstrip('/')}/**")
        return [_Match(pattern, files)] if files else []
    paths = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    return [
        _Match(path, dict.fromkeys(filesystem.beneath(path) if os.path.isdir(path) else [path]))
        for path in paths
    ]


def _is_passed_over(match: _Match, pattern: str, alone: bool) -> bool:
    """Whether a match is left out.

    That holds for a writer's leftovers, and for a hidden folder that only a glob has named.
    """
    if match.path == pattern:
        if alone:
            return False
        names = parts(pattern)
        return "_temporary" in names or any(map(is_leftover, names[-1:]))
    # Only the parts of the path that a wildcard matched are judged, not those the user spelt out.
    spelt = set(parts(pattern))
    swept = [part for part in parts(match.path) if part not in spelt]
    folders = swept if match.is_folder else swept[:-1]
    if re.search(r"(^|[/\\])[._][^/\\]*[*?[]", pattern):  # the glob asks for hidden names
        folders = []
    return is_leftover("/".join(swept)) or any(map(HIDDEN.match, folders))


def _entries(match: _Match, tables: Tables, warnings: list[str], skipped: list[str]) -> list[Entry]:
    """The input files of a match, sorted by path.

    Within a table, its log decides which files count. Files that the log no longer lists are added
    to `skipped` if they were matched one by one or through a subfolder.
    """
    top = filesystem.absolute(match.path)
    entries, loose, hidden, whole = [], [], [], set()
    for path in match.files:
        inner = path[len(match.path) :]
        root = tables.root_of(path)
        if root and match.is_folder and parts(root)[: len(parts(top))] == parts(top):
            if root not in whole and is_data(root[len(top) :]):
                whole.add(root)
                entries += [_as_named(one, top, match.path) for one in tables.files(root).values()]
        elif not is_data(inner):
            if format_by_name(path) and not _is_surely_no_data(inner):
                hidden.append(path)
        elif root and TABLE_FILE.search(path):
            if entry := tables.files(root).get(filesystem.absolute(path)):
                entries.append(replace(entry, path=path))
            elif not path.endswith(".json"):
                skipped.append(path)
        else:
            loose.append(path)
    if hidden:
        warnings.append(f"skipped {len(hidden):,} file(s) with hidden names, such as {hidden[0]}")
    if match.is_folder:
        loose = _data_files(loose, warnings, beside_table=bool(entries))
    return sorted([*entries, *(_entry(path, match) for path in loose)], key=lambda one: one.path)


def _is_surely_no_data(path: str) -> bool:
    """Whether a file can be skipped without a warning.

    That holds for a writer's leftovers, a README or licence, and the helper files of macOS and
    Office.
    """
    name = "".join(parts(path)[-1:])
    return is_leftover(path) or bool(DOCUMENT.fullmatch(name)) or name.startswith(("._", "~$"))


def _entry(path: str, match: _Match) -> Entry:
    file = match.files[path] or filesystem.input_status(path)
    return Entry(path, file.size_in_bytes, modified=file.last_updated_in_seconds)


def _as_named(entry: Entry, folder: str, spelling: str) -> Entry:
    """The entry with its folder spelt as the user spelt it, for messages and rejects to show."""
    if not entry.path.startswith(folder):
        return entry
    return replace(entry, path=spelling.rstrip("/" + os.sep) + entry.path[len(folder) :])


def _data_files(paths: list[str], warnings: list[str], beside_table: bool) -> list[str]:
    """Chooses which of a folder's files to read, among those that belong to no table.

    A job's own output is left out. So are files of no known format, if the folder has a table or
    any file of a known format.
    """
    results = {
        path
        for path in paths
        if any(name.fullmatch(os.path.basename(path)) for name in (SUMMARY_NAME, REJECTS_NAME))
    }
    if results:
        warnings.append(f"skipped {len(results)} file(s) of a job's output, such as {min(results)}")
    paths = [path for path in paths if path not in results]
    known = [path for path in paths if format_by_name(path)]
    if not known and not beside_table:
        return paths
    if others := sorted(set(paths) - set(known)):
        warnings.append(f"skipped {len(others)} file(s) of no known format, such as {others[0]}")
    return known
