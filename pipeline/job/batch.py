"""Runs a job on files, and publishes its summaries together with the record of what it read."""

import gc
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial

from ...coresets import CorestreamError
from ...coresets.stream.merging import merge_pieces
from ...coresets.wording import counted, listed
from ...readers.appending import NewInput
from ...readers.filesystem import clear_folder, is_remote, join, list_folder, move_files
from ...readers.groups import split_blocks
from ...readers.live.folder_position import FolderPosition
from ...readers.progress import observed
from ...readers.rounds import Rounds
from ...runners.launch import Launch
from ...store.adding import publish_new
from ...store.folder import Mode, OutputFolder
from ...store.stored import load_summary
from ...transforms.handover import handover
from ...transforms.sources.files import FileBlocks, ReadRound
from ..terminal.printing import note
from .graph import build_graph
from .outcome import Outcome
from .phases import shown_phases
from .settings import Job


def run_batch(job: Job, launch: Launch, folder: OutputFolder, shown: str) -> None:
    job, new_input = replace(job, output=folder.staging, run=folder.run), job.new_input
    if new_input.skipped:
        note(f"skipping {counted(new_input.skipped, 'file')} that {shown} already holds")
    if new_input.replaced:
        note(f"reading as new, since the contents have changed: {listed(new_input.replaced, 3)}")
    if folder.mode is Mode.APPEND and folder.stored and not folder.inputs().files:
        note(f"{shown} has no record of earlier input files, so every file given is taken as new")
    outcome = Outcome(job, partial(folder.rejects, folder.staging))
    with shown_phases(job.plan.size or None, streaming=False, on_summary=outcome.add):
        if not launch.is_in_process:
            launch.run(partial(build_graph, job=job))
            is_counted = False
        elif job.windows or job.plan.options.key_column:
            is_counted = _run_in_rounds(job, launch, folder)
        else:
            launch.run(partial(build_graph, job=job), turns=[handover.opened()])
            is_counted = True
    if not is_counted:
        outcome = Outcome(job, outcome.read_rejects, folder.summaries(folder.staging, job.run))
    outcome.look_at_rejects()
    outcome.check_accepted()
    folder.stage_inputs(folder.inputs().with_more(new_input.records, job.plan.day_order))
    outcome.note_size(publish_new(folder))
    outcome.print(shown)


def _run_in_rounds(job: Job, launch: Launch, folder: OutputFolder) -> bool:
    """Runs the graph once for each round. Returns False if it then had to merge summaries."""
    period = job.windows.period if job.windows else None
    groups = split_blocks(observed(FileBlocks(job.plan)), period)
    rounds = Rounds(groups, job.problem, None if is_remote(folder.path) else folder.staging)
    scratch = join(folder.staging, "rounds")
    earlier = defaultdict(list)  # the files of each name, from all the rounds but the last

    def turns() -> Iterator[AbstractContextManager[None]]:
        for number, some_groups in enumerate(rounds):
            # What the round before wrote is set aside, since this one may write the same names.
            for name, file in list_folder(folder.staging, "summary").items():
                earlier[name].append(join(scratch, str(number), name))
                move_files([(file.path, earlier[name][-1])])
            yield handover.opened(some_groups)
            gc.collect()  # the engine's steps refer to each other, and hold the round's filters

    launch.run(partial(build_graph, job=job, read=ReadRound()), turns=turns())
    last, has_merged = list_folder(folder.staging, "summary"), False
    for name, paths in earlier.items():
        pieces = [*paths, last[name].path] if name in last else paths
        if len(pieces) > 1:
            folder.stage(merge_pieces(map(load_summary, pieces)))
            has_merged = True
        else:
            move_files([(pieces[0], join(folder.staging, name))])
    clear_folder(scratch)
    return not has_merged


def record_nothing_new(new_input: NewInput, folder: OutputFolder, shown: str) -> None:
    """Ends a job that has no new file.

    Files that moved or were touched are recorded as they are now, so that they need not be opened
    again.
    """
    earlier = folder.inputs()
    if (now := earlier.with_more(new_input.records, None)) != earlier:
        folder.stage_inputs(now)
        folder.publish()
    if not new_input.records:
        note("nothing was added: the input holds no files")
        return
    skipped = counted(new_input.skipped, "file")
    note(f"nothing was added: skipped {skipped} that {shown} already holds, and no row is new")


def check_no_killed_watch(folder: OutputFolder) -> None:
    """Refuses a folder whose watch was killed.

    Only the watch can tell which rows of its last files are in summaries.
    """
    for journal in folder.journals:
        if isinstance(journal.position, FolderPosition) and journal.logs():
            raise CorestreamError(
                f"a watch of {journal.source} was killed before it had written all that it read;"
                " first run it again with --append --stop-when-idle 0s"
            )
