"""Folders that are tables: a log or a manifest says which of their files hold today's rows."""

import json
import os
import re
from collections.abc import Callable, Iterable

from ...coresets.errors import CorestreamError, named_errors
from .. import filesystem
from ..filesystem import is_remote
from .delta import delta_files
from .entry import Entry

# The names of files that a table's log decides about. Any other file in the table's folder can
# still be named and read.
TABLE_FILE = re.compile(r"\.(parquet|arrow|avro|orc|lance|metadata\.json)$|\bstate\.json$")
# The kinds of table that cannot be read, by a glob that their folder matches.
REFUSED = {
    "metadata/*.metadata.json*": "an Iceberg",
    ".hoodie/": "a Hudi",
    "_versions/*.manifest": "a Lance",
    "snapshot/snapshot-*": "a Paimon",
}


def _dataset_files(root: str, split: str | None = None) -> Iterable[Entry]:
    """The files of a dataset that Hugging Face's `save_to_disk` wrote."""
    state = json.loads(filesystem.read_file(f"{root}/state.json"))
    if state.get("_indices_data_files"):
        raise ValueError("it is a selection of its files' rows; save it after .flatten_indices()")
    for shard in state["_data_files"]:
        path = filesystem.absolute(f"{root}/{shard['filename']}")
        yield Entry(path, filesystem.size_of(path), {"split": split} if split else None)


def _split_files(root: str) -> Iterable[Entry]:
    """The files of a `DatasetDict`.

    Only the splits that it lists count, since saving over an earlier one leaves that one's folders
    behind.
    """
    for split in json.loads(filesystem.read_file(f"{root}/dataset_dict.json"))["splits"]:
        yield from _dataset_files(f"{root}/{split}", split)


def _is_dataset(folder: str) -> bool:
    return filesystem.holds(folder, "state.json") and b'"_data_files"' in filesystem.read_file(
        f"{folder}/state.json"
    )


def _committed_files(root: str) -> Iterable[Entry]:
    """The files that a Spark stream has committed. A batch that failed leaves others behind."""
    logs = [
        path
        for path in filesystem.beneath(f"{root}/_spark_metadata")
        if re.search(r"[/\\]\d+(\.compact)?$", path)
    ]
    lines = (line for log in logs for line in filesystem.read_file(log).splitlines()[1:])
    names = {json.loads(line)["path"].rpartition("/")[2] for line in lines if line.strip()}
    paths = (path for path in filesystem.beneath(root) if os.path.basename(path) in names)
    return [Entry(path, filesystem.size_of(path)) for path in paths]


def _refusal(kind: str) -> Callable[[str], Iterable[Entry]]:
    def refuse(root: str) -> Iterable[Entry]:
        raise CorestreamError(
            f"{root} is {kind} table, which cannot be read: its files may hold deleted rows; "
            "export it to Parquet or Delta"
        )

    return refuse


def _lister(folder: str) -> Callable[[str], Iterable[Entry]] | None:
    """The function that lists the files of the table in this folder; None if it is no table."""
    # Delta is tried first, since a Delta table may also have Iceberg's metadata.
    if filesystem.holds(folder, "_delta_log/"):
        return delta_files
    for marker, kind in REFUSED.items():
        if filesystem.holds(folder, marker):
            return _refusal(kind)
    if filesystem.holds(folder, "_spark_metadata/"):
        return _committed_files
    if filesystem.holds(folder, "dataset_dict.json"):
        return _split_files
    return _dataset_files if _is_dataset(folder) else None


class Tables:
    """Finds the table that a path belongs to, and its files. Each folder is looked at only once."""

    def __init__(self, warnings: list[str]) -> None:
        self.warnings = warnings
        self._roots: dict[str, str | None] = {}
        self._listers: dict[str, Callable[[str], Iterable[Entry]]] = {}
        self._files: dict[str, dict[str, Entry]] = {}

    def root_of(self, path: str) -> str | None:
        """The folder of the outermost table that this path lies in."""
        folder = os.path.dirname(filesystem.absolute(path))
        if folder not in self._roots:
            if folder == path or folder.endswith(":"):
                return None
            root = self.root_of(folder)
            # To ask a remote store about each of a thousand partitions would take minutes.
            partition = is_remote(folder) and "=" in os.path.basename(folder)
            if root is None and not partition and (lister := _lister(folder)):
                root, self._listers[folder] = folder, lister
            self._roots[folder] = root
        return self._roots[folder]

    def files(self, root: str) -> dict[str, Entry]:
        """A table's files, by their absolute paths."""
        if root not in self._files:
            with named_errors(root):
                self._files[root] = {entry.path: entry for entry in self._listers[root](root)}
            if not self._files[root]:
                self.warnings.append(f"the table {root} has no rows")
        return self._files[root]

    def entry_of(self, path: str) -> Entry | None:
        """What a table's log says of the file at this absolute path, if one lists it."""
        root = self.root_of(path)
        return self.files(root).get(path) if root else None

    def counts(self, path: str) -> bool:
        """Whether a file is to be read: it lies in no table, or its table's log lists it."""
        return self.root_of(path) is None or self.entry_of(path) is not None
