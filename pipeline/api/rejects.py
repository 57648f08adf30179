"""Gives `Summaries.rejects` its rows, whether `summarize` found them or a folder lists them."""

import json
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence

import pyarrow as pa

from ...readers import Reject
from ...readers.filesystem import absolute, list_folder, read_file
from ...readers.outputs import REJECTS_NAME
from ...store.names import SUFFIX
from ...store.rejects import REJECTS_FILE_BYTES, parse_reject, reject_line
from ...store.stored import Stored
from ..questions.clusters import times_column
from ..questions.kept_columns import kept_column

# Given some summaries, finds the rows that were rejected from them.
RejectsOf = Callable[[Sequence[Stored]], Iterable[Reject]]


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


def rejects_among(
    rejects: Iterable[Reject], whole: Sequence[Stored], chosen: Sequence[Stored]
) -> Iterable[Reject]:
    """Of the `rejects` of the summaries `whole`, those of the part that is `chosen`."""
    return rejects if len(chosen) == len(whole) else _in_places_of(chosen, rejects)


def rejects_beside(chosen: Sequence[Stored]) -> Iterator[Reject]:
    """The rejects of some summary files, from the lists in their folders.

    A folder's lists are shared by all its summaries, so they are filtered unless all are chosen.
    """
    folders = defaultdict(list)
    for one in chosen:
        folders[absolute(os.path.dirname(one.source))].append(one)
    for folder, own in folders.items():
        files = list_folder(folder)
        lists = (file.path for name, file in files.items() if REJECTS_NAME.fullmatch(name))
        rejects = (parse_reject(line) for path in lists for line in read_file(path).splitlines())
        names = {name for name in files if name.endswith(SUFFIX)}
        is_whole = names <= {os.path.basename(one.source) for one in own}
        yield from rejects if is_whole else _in_places_of(own, rejects)


def _in_places_of(chosen: Sequence[Stored], rejects: Iterable[Reject]) -> Iterator[Reject]:
    """The rejects in the windows and keys of those chosen summaries that count any.

    A list does not say which summary counts a reject. So an unknown time is taken to lie in every
    window, and an unknown key to be any key.
    """
    places = {(one.window, one.key) for one in chosen if one.tally.rejected}
    for reject in rejects:
        if any(
            reject.key in (None, key)
            and (not window or reject.time is None or window.start <= reject.time < window.end)
            for window, key in places
        ):
            yield reject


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
