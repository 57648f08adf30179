"""Gives `Summaries.rejects` its rows, whether `summarize` found them or a folder lists them."""

import json
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence

import pyarrow as pa

from ...readers import Reject
from ...readers.filesystem import list_folder, read_file
from ...readers.outputs import REJECTS_NAME
from ...store.rejects import REJECTS_FILE_BYTES, parse_reject, reject_line
from ...store.stored import Stored
from ..questions.clusters import times_column
from ..questions.kept_columns import kept_column


class RejectsFile:
    """The rejects of one call of `summarize`. Once they are many, they go to a temporary file."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(REJECTS_FILE_BYTES)  # noqa: SIM115

    def add(self, rejects: Iterable[Reject]) -> None:
        self._file.writelines(map(reject_line, rejects))

    def __iter__(self) -> Iterator[Reject]:
        self._file.seek(0)
        return map(parse_reject, self._file)

    def __del__(self) -> None:
        self._file.close()

    def __reduce__(self) -> tuple[type, tuple[list[Reject]]]:
        """An open file cannot be pickled, so the rejects are pickled as a plain list."""
        return list, (list(self),)


class RejectsBeside:
    """The rejects that are listed in the folders of some summary files."""

    def __init__(self, stored: Sequence[Stored]) -> None:
        self.folders = dict.fromkeys(os.path.dirname(one.source) or "." for one in stored)

    def __iter__(self) -> Iterator[Reject]:
        for folder in self.folders:
            for name, file in list_folder(folder, "rejects-").items():
                if REJECTS_NAME.fullmatch(name):
                    yield from map(parse_reject, read_file(file.path).splitlines())


def rejects_table(rejects: Sequence[Reject], zone: str | None) -> pa.Table:
    columns = {
        "file": pa.array([one.source for one in rejects], pa.string()),
        "position": pa.array([one.position for one in rejects], pa.int64()),
        "reason": pa.array([one.reason for one in rejects], pa.string()),
        "detail": pa.array([one.detail for one in rejects], pa.string()),
        "text": pa.array([one.text for one in rejects], pa.string()),
        "time": times_column((one.time for one in rejects), zone),
        "key": pa.array([one.key for one in rejects], pa.string()),
    }
    kept = [json.loads(one.kept or "{}") for one in rejects]
    if names := list(dict.fromkeys(name for record in kept for name in record)):
        columns["kept"] = pa.StructArray.from_arrays([kept_column(kept, n) for n in names], names)
    return pa.table(columns)
