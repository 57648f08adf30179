"""Replaces files of a folder all together, so that a job killed on the way changes nothing.

A file system cannot change several files in one step, so `publish` works in four:

1. It copies the files that will be removed to a hidden folder.
2. It writes a marker file, which lists the files that will be added.
3. It adds and removes the files.
4. It deletes the marker. This is the moment at which the change takes effect.

While the marker is there, readers use `files_before` to see the folder as it was. If the job is
killed, the next command that writes calls `roll_back`.
"""

import json
from collections.abc import Mapping, Sequence

from ..readers.filesystem import (
    Listed,
    clear_folder,
    copy_file,
    delete_files,
    exists,
    join,
    list_folder,
    move_files,
    read_file,
    sync_files,
    write_file,
)
from .names import EARLIER, UNFINISHED, parse_name

# The copies all lie in one folder, so this stands for the slash in the name of a subfolder's file.
SLASH = "%2F"


def publish(folder: str, added: Mapping[str, str], removed: Sequence[str]) -> None:
    """Adds some files to a folder and removes others, all together or not at all.

    Names are relative to the folder, and may include a subfolder.

    Args:
        added: For the name of each new file, the path at which it is staged.
        removed: The names of the files to remove. A file that is replaced must be listed here too.
    """
    try:
        sync_files(added.values())
        for name in removed:
            copy_file(join(folder, name), join(folder, EARLIER, name.replace("/", SLASH)))
        marker = write_file(folder, UNFINISHED, json.dumps({"added": list(added)}).encode())
        move_files((path, join(folder, name)) for name, path in added.items())
        delete_files([join(folder, name) for name in removed if name not in added])
        delete_files([marker])
    finally:
        roll_back(folder)


def roll_back(folder: str) -> None:
    """Undoes a `publish` that did not finish. It may itself be stopped, and run again."""
    marker = join(folder, UNFINISHED)
    if exists(marker):
        copies = _copies(folder)
        delete_files([join(folder, name) for name in _added(folder) if name not in copies])
        for name, file in copies.items():
            copy_file(file.path, join(folder, name))
        delete_files([marker])
    clear_folder(join(folder, EARLIER))


def _copies(folder: str) -> dict[str, Listed]:
    files = list_folder(join(folder, EARLIER))
    return {name.replace(SLASH, "/"): file for name, file in files.items()}


def files_before(folder: str) -> dict[str, str]:
    """For a folder that has the marker, the path at which each of its former files now is."""
    added = set(_added(folder))
    kept = {name: file for name, file in list_folder(folder).items() if name not in added}
    files = kept | _copies(folder)
    return {name: files[name].path for name in sorted(files) if "/" not in name}


def _added(folder: str) -> list[str]:
    """The names of the files that an unfinished `publish` was adding.

    The marker of an earlier release is empty, or holds only the number of the incomplete run.
    """
    marker = json.loads(read_file(join(folder, UNFINISHED)).strip() or b"1")
    if isinstance(marker, dict):
        return marker["added"]
    names = list_folder(folder)
    return [name for name in names if name.startswith("summary") and parse_name(name).run >= marker]
