"""The one file layer: lists, reads, writes and locks files, on the local disk and elsewhere.

A path with a scheme, such as `s3://` or `gs://`, is remote, and goes to Beam's file systems. Only
such a path imports Beam. Local paths never go to Beam, which would take their names for globs.
"""

import copy
import glob
import os
import re
import shutil
import stat
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import IO, Any, NamedTuple

from ..coresets.atomic import atomic_file, temporary_name
from ..coresets.errors import CorestreamError, named_errors
from ..coresets.wording import remark

# How many threads sync files. A disk can commit several waiting files in one operation.
SYNCED_AT_ONCE = 16


class Listed(NamedTuple):
    """A file in a listing, with the fields of Beam's `FileMetadata`."""

    path: str
    size_in_bytes: int
    last_updated_in_seconds: float


# Paths


def is_remote(path: str) -> bool:
    return bool(re.match(r"[a-zA-Z][\w+.-]+://", path))


def absolute(path: str) -> str:
    return path.rstrip("/") if is_remote(path) else os.path.abspath(path)


def join(folder: str, *names: str) -> str:
    return _beam().join(folder, *names) if is_remote(folder) else os.path.join(folder, *names)


@cache
def _beam() -> Any:
    """Imports Beam's `FileSystems`, with those for Google Cloud Storage and S3 registered.

    These two register themselves when they are imported. A command whose arguments name no remote
    path skips those imports, but a table's log may still name such a path, so they are made here.
    """
    from apache_beam.io.filesystems import FileSystems

    for module in ("gcp.gcsfilesystem", "aws.s3filesystem"):
        with suppress(ImportError):
            import_module(f"apache_beam.io.{module}")
    return FileSystems


@cache
def _reuse_s3_clients() -> None:
    """Patches Beam so that its S3 operations share their connections.

    Beam makes a new client for each operation, which takes far longer than the request. With the
    patch, an operation gets a copy of the last client, unless its pipeline options differ.
    """
    from apache_beam.io.aws.clients.s3 import boto3_client

    make, made = boto3_client.Client, list[tuple[Any, Any]]()

    def client(options: Any) -> Any:
        if not made or made[0][0] is not options:
            made[:] = [(options, make(options))]
        return copy.copy(made[0][1])

    vars(boto3_client)["Client"] = client


def check_file_system(path: str) -> None:
    """Refuses a remote path whose client library is not installed."""
    if path.startswith("gs://"):
        check_google_cloud(path)
    if path.startswith("s3://") and not find_spec("boto3"):
        raise CorestreamError(f"{path} needs Amazon's client: install corestream's s3 extra")
    if path.startswith("s3://"):
        _reuse_s3_clients()
    try:
        _beam().get_filesystem(path)
    except ValueError:
        raise CorestreamError(f"Beam has no file system installed for {path}") from None


def check_google_cloud(purpose: str) -> None:
    try:
        found = find_spec("google.cloud.pubsub") and find_spec("google.cloud.storage")
    except ModuleNotFoundError:
        found = None
    if not found:
        raise CorestreamError(f"{purpose} needs Google's clients: install corestream's gcp extra")


# Listing


def exists(path: str) -> bool:
    return _beam().exists(path) if is_remote(path) else os.path.exists(path)


def status_of(path: str) -> Listed | None:
    """A file's size and the time of its last writing; None if there is no such file."""
    if is_remote(path):
        if not exists(path):
            return None
        return _listed(_beam().get_filesystem(path).metadata(path))
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return Listed(path, status.st_size, status.st_mtime)


def input_status(path: str) -> Listed:
    """As `status_of`, but refuses a file that is missing, or that is a pipe."""
    if not is_remote(path) and os.path.exists(path) and not os.path.isfile(path):
        raise CorestreamError(f"{path} is not a regular file; save a pipe to a file first")
    with named_errors(path):
        status = status_of(path)
    if status is None:
        raise CorestreamError(f"no such file: {path}")
    return status


def size_of(path: str) -> int:
    return input_status(path).size_in_bytes


def match_remote(pattern: str, limit: int | None = None) -> list[Listed]:
    """The remote files that fit a glob. Pass any literal part of it through `escaped` first."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # `re` warns of an escaped bracket
        return list(map(_listed, _beam().match([pattern], [limit])[0].metadata_list))


def escaped(path: str) -> str:
    """A glob that matches only this path, even if that has [, * or ? in it."""
    return re.sub(r"[*?[]", r"[\g<0>]", path)


def _listed(metadata: Any) -> Listed:
    return Listed(metadata.path, metadata.size_in_bytes, metadata.last_updated_in_seconds)


def matching(pattern: str) -> dict[str, Listed]:
    """The remote files that fit a glob, in order of their paths."""
    with named_errors(pattern):
        found = match_remote(pattern)
    return {file.path: file for file in sorted(found) if not file.path.endswith("/")}


def list_folder(folder: str, prefix: str = "") -> dict[str, Listed]:
    """The files directly in a folder whose names start with `prefix`, by name and sorted.

    A missing folder counts as empty.
    """
    if is_remote(folder):
        found = match_remote(escaped(join(folder, prefix)) + "*")
        return dict(sorted((_beam().split(file.path)[1], file) for file in found))
    files = {}
    names = os.listdir(folder) if os.path.isdir(folder) else ()
    for name in sorted(name for name in names if name.startswith(prefix)):
        path = os.path.join(folder, name)
        with suppress(FileNotFoundError):
            status = os.stat(path)
            if stat.S_ISREG(status.st_mode):
                # Unlike the mtime, the ctime also changes when another file is moved to this name.
                files[name] = Listed(path, status.st_size, status.st_ctime)
    return files


def beneath(folder: str) -> list[str]:
    """The paths of the files in a folder and its subfolders."""
    if is_remote(folder):
        return list(matching(f"{escaped(folder.rstrip('/'))}/**"))

    def warn(error: OSError) -> None:
        if isinstance(error, PermissionError):
            remark(f"warning: {error.filename} is closed to this user, and its files are left out")

    walked = os.walk(folder, onerror=warn)
    return sorted(os.path.join(at, name) for at, _, names in walked for name in names)


def holds(folder: str, pattern: str) -> bool:
    """Whether a folder has a file that fits the glob `pattern`.

    A pattern that ends in a slash asks for a subfolder instead.
    """
    if not is_remote(folder):
        first = os.path.join(folder, pattern.partition("/")[0])
        return os.path.exists(first) and any(glob.iglob(os.path.join(glob.escape(folder), pattern)))
    wanted = f"{escaped(folder)}/{pattern}" + ("**" if pattern.endswith("/") else "")
    try:
        return bool(match_remote(wanted, limit=1))
    except OSError:  # the folders above the input may be closed to its reader
        return False


# Reading and writing


def open_file(path: str) -> IO[bytes]:
    """Opens a file to read its bytes as they are stored, without decompressing them."""
    if is_remote(path):
        return _beam().open(path, compression_type="uncompressed")
    return open(path, "rb")


def read_file(path: str) -> bytes:
    with open_file(path) as file:
        return file.read()


def read_part(file: IO[bytes], start: int, count: int) -> bytes:
    """Reads up to `count` bytes of an open file, from the offset `start`.

    The file's buffer is bypassed, since filling that of a remote file may fetch 16 MB.
    """
    stream: IO[bytes] = getattr(file, "raw", file)
    stream.seek(start)
    data = b""
    while len(data) < count and (more := stream.read(count - len(data))):
        data += more
    return data


def write_file(
    folder: str,
    name: str,
    content: bytes,
    when_safe: Callable[[], None] | None = None,
    sync: bool = True,
) -> str:
    """Writes or replaces a file, all at once or not at all. Returns its path.

    Args:
        when_safe: Is called once the content is stored, but before the file shows.
        sync: Whether to wait for the disk. For many files, one call of `sync_files` is faster.
    """
    path = join(folder, name)
    try:
        if is_remote(folder):
            _write_remote(folder, path, content, when_safe)
        else:
            os.makedirs(folder or ".", exist_ok=True)
            with atomic_file(Path(path), when_safe, sync) as file:
                file.write(content)
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror or error}") from error
    return path


def _write_remote(
    folder: str, path: str, content: bytes, when_safe: Callable[[], None] | None
) -> None:
    temporary = join(folder, temporary_name())
    try:
        with _beam().create(temporary, compression_type="uncompressed") as file:
            file.write(content)
        if when_safe:
            when_safe()
        move_files([(temporary, path)])
    except BaseException:
        with suppress(OSError):
            delete_files([temporary])
        raise


def sync_files(paths: Iterable[str]) -> None:
    """Returns once the content of these files is on the disk."""

    def sync(some: list[str]) -> None:
        for path in some:
            with open(path, "ab") as file:
                os.fsync(file.fileno())

    local = [path for path in paths if not is_remote(path)]
    with ThreadPoolExecutor(SYNCED_AT_ONCE) as pool:
        list(pool.map(sync, (local[start::SYNCED_AT_ONCE] for start in range(SYNCED_AT_ONCE))))


def move_files(moves: Iterable[tuple[str, str]]) -> None:
    """Moves each source over its target, in order."""
    for source, target in moves:
        if is_remote(source):
            _beam().rename([source], [target])
        else:
            os.makedirs(os.path.dirname(target) or ".", exist_ok=True)
            os.replace(source, target)


def copy_file(source: str, target: str) -> None:
    """Copies a file so that the target appears whole or not at all. A local copy may be a link."""
    if is_remote(source):
        _beam().copy([source], [target])
        return
    os.makedirs(os.path.dirname(target), exist_ok=True)
    try:
        os.link(source, target)
    except OSError:  # not every file system has links
        write_file(*os.path.split(target), read_file(source))


def delete_files(paths: Sequence[str]) -> None:
    """Deletes the files, and ignores any that do not exist."""
    for path in paths:
        if not is_remote(path):
            with suppress(FileNotFoundError):
                os.remove(path)
        elif exists(path):
            _beam().delete([path])


def clear_folder(folder: str) -> None:
    """Removes one of the job's own hidden folders."""
    if not is_remote(folder):
        shutil.rmtree(folder, ignore_errors=True)
    elif paths := beneath(folder):
        _beam().delete(paths)


# Locking


@contextmanager
def locked(folder: str) -> Iterator[None]:
    """Keeps other processes out of a local folder, or refuses if one holds it already.

    The system drops the lock when the process ends, however it ends.
    """
    import portalocker

    with ExitStack() as stack:
        if sys.platform == "win32":  # Windows cannot open a folder, so a file in it is locked
            handle = os.open(os.path.join(folder, ".lock"), os.O_CREAT | os.O_RDWR)
        else:
            handle = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, handle)
        try:
            portalocker.lock(handle, portalocker.LOCK_EX | portalocker.LOCK_NB)
        except portalocker.AlreadyLocked:
            raise CorestreamError(f"another job is writing to {folder}") from None
        except portalocker.LockException:
            pass  # some network file systems have no locks
        yield
