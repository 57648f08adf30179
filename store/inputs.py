"""A folder's record of the input files whose rows its summaries hold.

Jobs on files keep it in one compressed index, which is published with their summaries. A local
watch keeps its own part in its journal, and `OutputFolder.inputs` joins the two.
"""

import json
from collections.abc import Iterable
from dataclasses import dataclass

import zstandard

from ..coresets.errors import CorestreamError
from ..readers.folders.identity import FileRecord, latest_records

VERSION = 1


@dataclass(frozen=True)
class Inputs:
    """What earlier jobs have read.

    Attributes:
        day_order: Whether the dates in those files put the day or the month first, if known.
        last_run: The highest run number used so far. It is recorded because that run's summaries,
            whose names also tell it, may since have been removed.
    """

    files: tuple[FileRecord, ...] = ()
    day_order: str | None = None
    last_run: int = 0

    def with_more(self, files: Iterable[FileRecord], day_order: str | None) -> "Inputs":
        joined = tuple(latest_records([*self.files, *files]))
        return Inputs(joined, day_order or self.day_order, self.last_run)

    def to_bytes(self) -> bytes:
        text = json.dumps({"version": VERSION, **vars(self)}, separators=(",", ":"))
        return zstandard.ZstdCompressor(write_checksum=True).compress(text.encode())

    @staticmethod
    def from_bytes(data: bytes, path: str) -> "Inputs":
        try:
            fields = json.loads(zstandard.decompress(data))
        except (zstandard.ZstdError, ValueError):
            raise CorestreamError(
                f"{path}, the record of what was read, is damaged; restore it from a backup, or "
                "delete it and give --append only files that are new"
            ) from None
        if fields["version"] > VERSION:
            raise CorestreamError(f"{path} is of a later release; upgrade corestream")
        files = tuple(FileRecord(*record) for record in fields["files"])
        return Inputs(files, fields["day_order"], fields["last_run"])
