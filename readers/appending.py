"""Plans a job on files so that it reads only what earlier jobs have not."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..coresets.errors import named_errors
from .filesystem import Listed, absolute, input_status
from .folders.entry import Entry
from .folders.finding import NoFiles, find_files
from .folders.identity import FileRecord, Outcome, compare
from .folders.tables import Tables
from .folders.unread import check_tables_only_grew, unread_records
from .options import ReadOptions
from .plan import InputPlan, NoRows, plan_entries


@dataclass(frozen=True)
class NewInput:
    """The part of an input that is still to be read.

    Attributes:
        plan: None if earlier jobs have read every row.
        records: For each file of the input, the record to keep once the plan has been read.
        skipped: How many of the files were read before.
        replaced: The paths at which a file that was read has been replaced by a different one.
    """

    plan: InputPlan | None
    records: tuple[FileRecord, ...] = ()
    skipped: int = 0
    replaced: tuple[str, ...] = ()

    @property
    def origin(self) -> str:
        """A digest of the files' paths and contents, which tells this input from any other."""
        files = [(one.path, one.size, one.head, one.tail) for one in self.records]
        return hashlib.sha256(ascii(files).encode()).hexdigest()


def plan_new_input(
    patterns: Sequence[str],
    options: ReadOptions,
    shards: int,
    earlier: Sequence[FileRecord],
    day_order: str | None = None,
    read_all: bool = False,
) -> NewInput:
    """Plans the reading of the rows that earlier jobs have not read.

    The first three arguments are those of `plan_input`.

    Args:
        earlier: The records of the files that earlier jobs read.
        day_order: Whether the dates in those files were "day-first" or "month-first".
        read_all: Plan every file, even if it was read before.
    """
    warnings: list[str] = []
    try:
        entries = {absolute(entry.path): entry for entry in find_files(patterns, warnings)}
    except NoFiles:
        if read_all or not earlier:
            raise
        return NewInput(None)  # files may be deleted once they are summarised
    with named_errors(patterns[0]):
        found = list(compare(earlier, map(_listed, entries.values())))
    records = tuple(one.record._replace(parts_read=one.record.parts) for one in found)
    if read_all:
        plan = plan_entries(list(entries.values()), options, shards, warnings, day_order)
        return NewInput(plan, records)

    stretches = [record for one in found for record in unread_records(one)]
    check_tables_only_grew(Tables([]), (record.path for record in stretches), earlier)
    skipped = len(found) - len({record.id for record in stretches})

    def entry_of(record: FileRecord) -> Entry:
        return replace(entries[record.path], size=record.size, start=record.start)

    plans = []
    # A file that a watch left partly read must be cut into the same parts again.
    for record in (record for record in stretches if record.parts_read):
        plan = plan_entries([entry_of(record)], options, record.parts, (), day_order)
        plans.append(replace(plan, ranges=plan.ranges[record.parts_read :]))
        options = plan.options
    new = [entry_of(record) for record in stretches if not record.parts_read]
    try:
        if new and options.metadata is not None:
            plans.append(_beside_metadata(list(entries.values()), new, options, shards, warnings))
        elif new:
            plans.append(plan_entries(new, options, shards, warnings, day_order))
    except NoRows:
        if not earlier:
            raise
    ranges = tuple(part for plan in plans for part in plan.ranges)
    replaced = tuple(
        entries[one.record.path].path for one in found if one.outcome is Outcome.REPLACED
    )
    return NewInput(
        replace(plans[-1], ranges=ranges) if plans else None, records, skipped, replaced
    )


def _listed(entry: Entry) -> Listed:
    modified = entry.modified
    if modified is None:  # an entry from a table's log has no time
        modified = input_status(entry.path).last_updated_in_seconds
    return Listed(absolute(entry.path), entry.size, modified)


def _beside_metadata(
    entries: list[Entry], new: list[Entry], options: ReadOptions, shards: int, warnings: list[str]
) -> InputPlan:
    """Plans the new arrays of a job that has `--metadata`.

    The metadata table also has rows for the arrays that were read before. So all the arrays are
    planned, which gives each its offset in that table, and only the new ones' ranges are kept.
    """
    plan, paths = plan_entries(entries, options, shards, warnings), {entry.path for entry in new}
    return replace(plan, ranges=tuple(part for part in plan.ranges if part.path in paths))
