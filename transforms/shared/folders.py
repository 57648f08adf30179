"""Lists and writes files on any of Beam's file systems. Only remote ones import Beam."""

import os
import shutil
import stat
import uuid
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import IO, NamedTuple

from ...readers.files import file_systems, is_remote
from ...readers.folders import store

STAGING = ".staging"  # files in this subfolder wait for `sync_files`, which is faster for many
SYNCED_AT_ONCE = 16


class Listed(NamedTuple):
    """A file, with the fields of Beam's `FileMetadata`."""

    path: str
    size_in_bytes: int
    last_updated_in_seconds: float


def is_local(path: str) -> bool:
    return not is_remote(path)


def join(folder: str, name: str) -> str:
    return os.path.join(folder, name) if is_local(folder) else file_systems().join(folder, name)


def exists(path: str) -> bool:
    return os.path.exists(path) if is_local(path) else file_systems().exists(path)


def list_folder(folder: str, prefix: str = "") -> dict[str, Listed]:
    """The files directly in a folder whose names start so, in order. A missing folder is empty."""
    if not is_local(folder):
        found = file_systems().match([join(folder, f"{prefix}*")])[0].metadata_list
        return dict(sorted((file_systems().split(file.path)[1], file) for file in found))
    # Beam would take the folder's name for a glob, and walk all that lies below it.
    files = {}
    names = os.listdir(folder) if os.path.isdir(folder) else ()
    for name in sorted(name for name in names if name.startswith(prefix)):
        path = os.path.join(folder, name)
        with suppress(FileNotFoundError):
            if stat.S_ISREG((status := os.stat(path)).st_mode):
                # The time of its last change of any kind, which a file moved over it has anew.
                files[name] = Listed(path, status.st_size, status.st_ctime)
    return files


def read_file(path: str) -> bytes:
    return store.content(path)


def _created(path: str) -> IO[bytes]:
    if is_remote(path):
        return file_systems().create(path, compression_type="uncompressed")
    os.makedirs(os.path.dirname(path) or ".", exist_ok=True)
    return open(path, "wb")


def write_file(
    folder: str, name: str, content: bytes, when_safe: Callable[[], None] | None = None
) -> str:
    """Writes or replaces a file, all at once or not at all. Returns its path.

    `when_safe` is called once the content is stored, before it shows.
    """
    path = join(folder, name)
    temporary = join(folder, f".{uuid.uuid4().hex}.tmp")
    try:
        with _created(temporary) as file:
            file.write(content)
            if is_local(folder) and os.path.basename(folder) != STAGING:
                file.flush()
                os.fsync(file.fileno())
        if when_safe:
            when_safe()
        move_files([(temporary, path)])
    except BaseException as error:
        with suppress(OSError):
            delete_files([temporary])
        if isinstance(error, OSError):
            raise OSError(f"cannot write {path}: {error.strerror or error}") from error
        raise
    return path


def sync_files(paths: Iterable[str]) -> None:
    """Returns once their content is on the disk."""

    def sync(some: list[str]) -> None:
        for path in some:
            with open(path, "ab") as file:
                os.fsync(file.fileno())

    local = list(filter(is_local, paths))
    with ThreadPoolExecutor(SYNCED_AT_ONCE) as pool:
        list(pool.map(sync, (local[start::SYNCED_AT_ONCE] for start in range(SYNCED_AT_ONCE))))


def move_files(moves: Iterable[tuple[str, str]]) -> None:
    """Moves each source over its target, in order."""
    for source, target in moves:
        if is_local(source):
            os.makedirs(os.path.dirname(target) or ".", exist_ok=True)
            os.replace(source, target)
        else:
            file_systems().rename([source], [target])


def copy_file(source: str, target: str) -> None:
    """Leaves a whole copy or none."""
    if not is_local(source):
        file_systems().copy([source], [target])
        return
    os.makedirs(os.path.dirname(target), exist_ok=True)
    try:
        os.link(source, target)
    except OSError:  # not every file system has links
        write_file(*os.path.split(target), read_file(source))


def delete_files(paths: Sequence[str]) -> None:
    """Deletes those that exist."""
    for path in paths:
        if is_local(path):
            with suppress(FileNotFoundError):
                os.remove(path)  # Beam would take the path for a glob
        elif exists(path):
            file_systems().delete([path])


def clear_folder(folder: str) -> None:
    """Removes one of the job's own hidden folders."""
    if is_local(folder):
        shutil.rmtree(folder, ignore_errors=True)
    elif files := list_folder(folder):
        file_systems().delete([file.path for file in files.values()])
