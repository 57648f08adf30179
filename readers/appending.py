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
        replaced: The new files that lie at the path of one that was read.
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
    """As `plan_input`, but without the files that `earlier` records, unless `read_all`."""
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
    if modified is None:  # a table's log does not say
        modified = input_status(entry.path).last_updated_in_seconds
    return Listed(absolute(entry.path), entry.size, modified)


def _beside_metadata(
    entries: list[Entry], new: list[Entry], options: ReadOptions, shards: int, warnings: list[str]
) -> InputPlan:
    """Plans the new arrays together with the skipped ones, and then leaves the skipped ones out.

    The metadata table has a row for each row of all the arrays, so the skipped ones set the
    offsets.
    """
    plan, paths = plan_entries(entries, options, shards, warnings), {entry.path for entry in new}
    return replace(plan, ranges=tuple(part for part in plan.ranges if part.path in paths))
