"""The files of a Delta table's current version, as the `deltalake` package finds them."""

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import numpy as np
import pyarrow as pa

from ...coresets.errors import CorestreamError
from .. import filesystem
from ..filesystem import is_remote
from .entry import Entry

# The reader features that are not refused outright. Each leaves the files plain Parquet, or is
# dealt with in `delta_files`.
READABLE = {
    *("columnMapping", "deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"),
    *("typeWidening", "typeWidening-preview", "variantType", "variantType-preview"),
}
# Only so many of the latest commits are searched for features, so that a long log opens quickly.
SEARCHED_COMMITS = 100


def delta_files(root: str) -> list[Entry]:
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise CorestreamError(
            f"{root} is a Delta table, which needs: pip install 'corestream[delta]'"
        ) from None
    with _local_log(root) as folder:
        _check_features(root, _last_stated_features(folder))
        table = DeltaTable(folder)
        features = set(table.protocol().reader_features or ())
        _check_features(root, features)
        if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
            raise _unreadable(root, "columnMapping")
        live = _live_rows(table, root) if "deletionVectors" in features else {}
        added = pa.table(table.get_add_actions()).to_pylist()
        columns = tuple(field.name for field in table.schema().fields)
    entries = []
    for action in added:
        path = _resolved(root, action["path"])
        partition = action.get("partition") or {}
        entries.append(Entry(path, action["size_bytes"], partition, columns, live.pop(path, None)))
    if live:
        raise ValueError(f"it deletes rows from {min(live)}, which is not one of its files")
    return entries


def _resolved(root: str, uri: str) -> str:
    """The path of a file that the log names by an escaped URI, or from the table's folder."""
    if uri.startswith("file:"):
        return filesystem.absolute(url2pathname(urlsplit(uri).path))
    path = unquote(uri)
    return path if is_remote(path) else filesystem.absolute(os.path.join(root, path))


def _unreadable(root: str, feature: str) -> CorestreamError:
    return CorestreamError(
        f"{root} is a Delta table with the feature {feature}, which cannot be read; "
        "export it to Parquet"
    )


def _check_features(root: str, features: set[str]) -> None:
    if unknown := features - READABLE:
        raise _unreadable(root, ", ".join(sorted(unknown)))


def _last_stated_features(folder: str) -> set[str]:
    """The reader features that the log states last.

    They are read here because `deltalake` may fail on one that it does not know, without naming it.
    """
    for commit in sorted(Path(folder, "_delta_log").glob("*.json"), reverse=True)[
        :SEARCHED_COMMITS
    ]:
        if found := re.search(rb'"readerFeatures":\s*(\[[^\]]*\])', commit.read_bytes()):
            return set(json.loads(found[1]))
    return set()


def _live_rows(table: Any, root: str) -> dict[str, np.ndarray]:
    """For each file that has deleted rows, a packed bit for each row, set if it is still there."""
    try:
        vectors = pa.table(table.deletion_vectors())
    except Exception as error:  # an old `deltalake`, or vectors that lie on a remote store
        raise _unreadable(root, "deletionVectors") from error
    inside = Path(_resolved("", table.table_uri))
    live = {}
    for uri, mask in zip(vectors["filepath"].to_pylist(), vectors["selection_vector"], strict=True):
        path = Path(_resolved("", uri))
        own = os.path.join(root, path.relative_to(inside)) if inside in path.parents else str(path)
        flags = mask.values.to_numpy(zero_copy_only=False)
        live[filesystem.absolute(own)] = ~np.packbits(~flags)  # the rows past the mask are live
    return live


@contextmanager
def _local_log(root: str) -> Iterator[str]:
    """A local folder that holds the table's log.

    A remote log is copied there through Beam, so that Beam's credentials and endpoints serve for
    all reading.
    """
    if not is_remote(root):
        yield root
        return
    paths, first = filesystem.beneath(f"{root}/_delta_log"), 0
    if (marker := f"{root}/_delta_log/_last_checkpoint") in paths:
        first = json.loads(filesystem.read_file(marker))["version"]
    with tempfile.TemporaryDirectory() as folder:
        for path in paths:
            version = re.match(r"\d{20}", os.path.basename(path))
            copy = Path(folder + path[len(root) :])
            if (not version or int(version[0]) >= first) and ".." not in copy.parts:
                copy.parent.mkdir(parents=True, exist_ok=True)
                copy.write_bytes(filesystem.read_file(path))
        yield folder
