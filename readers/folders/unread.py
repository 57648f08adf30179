"""What is left to read of a file, given the records of those that were read before.

A watched folder and a job with `--append` both ask here, so that they go by one rule.
"""

import os
from collections.abc import Iterable, Sequence

from ...coresets.errors import CorestreamError
from ..files import format_by_name
from ..filesystem import absolute
from .identity import Compared, FileRecord, Outcome
from .tables import TABLE_FILE, Tables

# Files of these formats state their length or end with an index. If one has grown, it was
# incomplete and unreadable before, so it is read from its start.
READ_ONLY_WHOLE = ("parquet", "npy", "npz", "xlsx")


def unread_records(compared: Compared) -> list[FileRecord]:
    """A record for each stretch of the file that is still to be read, in order.

    There are two if a file grew while it was only partly read.
    """
    outcome, record, earlier = compared
    if outcome is Outcome.SAME:
        return [] if record.is_finished else [record]
    record = record._replace(parts_read=0)
    if earlier is None or outcome is Outcome.REPLACED:
        return [record]
    if format_by_name(record.path) in READ_ONLY_WHOLE:
        return [record]
    growth = record._replace(start=earlier.size)
    return [growth] if earlier.is_finished else [earlier._replace(path=record.path), growth]


def check_tables_only_grew(
    tables: Tables, new_paths: Iterable[str], records: Sequence[FileRecord]
) -> None:
    """Refuses new files of a table that may hold rows which were counted already.

    A table rewrites rows into new files of the same partition. So a new file is suspect if one
    beside it was read, and has since left the table or lost rows. A record does not say which rows
    its file had lost when it was read, so a deletion vector of any age counts as such a loss.
    """
    roots = {os.path.dirname(absolute(path)): tables.root_of(path) for path in new_paths}
    if not any(roots.values()):
        return
    for record in records:
        root = roots.get(os.path.dirname(record.path))
        if root and TABLE_FILE.search(record.path):
            entry = tables.files(root).get(record.path)
            if entry is None:
                raise CorestreamError(
                    f"rows of the table {root} were deleted or rewritten since it was read, so its "
                    "new files may hold rows that were counted; summarise it with --replace or "
                    "--overwrite, and without --watch"
                )
            if entry.live is not None:
                raise CorestreamError(
                    f"{record.path} has a deletion vector, so its rows may have been deleted or "
                    f"rewritten since it was read; summarise {root} with --replace or --overwrite, "
                    "and without --watch; to append later, first purge its deletion vectors"
                )
