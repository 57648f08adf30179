"""Writes summaries that a program holds into a folder, by the same rules as a job."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace

from ...coresets import CorestreamError
from ...readers import Reject
from ...readers.appending import NewInput
from ...readers.filesystem import Listed
from ...readers.folders.identity import Outcome, compare
from ...readers.source import runs_of
from ...store.adding import check_addable, publish_new
from ...store.folder import Mode, OutputFolder
from ...store.names import marked_with_run, rejects_name, summary_name
from ...store.rejects import reject_line
from ...store.selection import Selection, placed
from ...store.stored import Stored


def save(
    path: str, mode: Mode, stored: Sequence[Stored], rejects: Iterable[Reject], files: NewInput
) -> None:
    """Saves the summaries and their rejects in the folder at `path`, all together or not at all.

    Args:
        mode: What becomes of the summaries that the folder already has.
        files: The input files that the summaries were made from, if any. The folder records them,
            so that their rows cannot be appended a second time.
    """
    folder, first = OutputFolder(path, mode), stored[0]
    with folder.claimed():
        check_addable(folder, first.problem, first.columns, first.read_with)
        earlier = folder.inputs()
        listed = (Listed(one.path, one.size, one.modified) for one in files.records)
        found = list(compare(earlier.files, listed))
        known = [one for one in found if one.outcome in (Outcome.SAME, Outcome.GROWN)]
        if known and mode is Mode.APPEND:
            raise CorestreamError(
                f"{path} already holds rows of {known[0].record.path}; give only the new files,"
                " or save with replace=True"
            )
        # All are saved under one run number. Summaries that differ only in their run would then
        # have the same file name, so they are merged.
        alike = defaultdict(list)
        for one in stored:
            alike[summary_name(one)].append(one)
        for group in alike.values():
            summary = Selection(group).merged()
            if len(group) > 1:
                summary = replace(placed(summary, summary.key, summary.window), pane=group[0].pane)
            folder.stage(marked_with_run(summary, folder.run))
        for _, lines in runs_of(map(reject_line, rejects), len):
            content = b"".join(lines)
            folder.stage_file(rejects_name(content, folder.run), content)
        day_order = files.plan.day_order if files.plan else None
        folder.stage_inputs(earlier.with_more((one.record for one in found), day_order))
        publish_new(folder)
