"""Runs a job on a stream: afresh, or from where an earlier run left off."""

import argparse
import math
import threading
from dataclasses import replace
from functools import partial

from ...coresets import CorestreamError
from ...coresets.wording import counted
from ...readers.live.folder_feed import FolderFeed
from ...readers.live.listing import arrivals, has_moved
from ...readers.live.topics import KafkaTopic
from ...runners.flags import parse_flags
from ...runners.launch import Launch
from ...store.folder import OutputFolder
from ...store.journal import Journal
from ...store.reading import Feed, Reading
from ..terminal.printing import note, warn
from .graph import build_graph
from .outcome import Outcome
from .phases import shown_phases
from .settings import Job
from .settings import _absolute as absolute

GO_ON = "the same command with --append goes on from here"


def with_remembered_columns(flags: argparse.Namespace) -> argparse.Namespace:
    """A watch that goes on keeps its columns: the file that gave them may be gone."""
    if flags.columns is not None or not (flags.input and flags.output):
        return flags
    journal = _last_on(absolute(flags.input[0]), Journal.all_in(absolute(flags.output)))
    return argparse.Namespace(**vars(flags) | {"columns": journal.columns}) if journal else flags


def _last_on(source: object, journals: list[Journal]) -> Journal | None:
    """The journal of the last stream on this folder or topic, perhaps by another address."""
    for one in reversed(journals):
        if one.source == str(source) or _was_read_by(one, source):
            return replace(one, source=str(source))
    return None


def _was_read_by(journal: Journal, source: object) -> bool:
    if isinstance(source, KafkaTopic):
        from ...readers.live.kafka.feed import is_read_to

        return is_read_to(journal.last_cursor(), source)
    return has_moved(journal.source, str(source), journal.last_cursor())


def run_stream(job: Job, launch: Launch, folder: OutputFolder, shown: str) -> None:
    feed = _feed(job) if launch.runner == "direct" else None
    journal, resumed = _journal(job, launch, folder, local=feed is not None)
    job = replace(job, run=journal.runs[-1])
    reading, stop = None, None
    if feed and job.windows:
        idle = math.inf if job.stop_when_idle is None else job.stop_when_idle.total_seconds()
        reading = Reading(journal, feed, job.windows.period, stop := threading.Event(), idle)

    def outcome() -> Outcome:
        summaries = folder.summaries(folder.path, job.run)
        return Outcome(job, summaries, partial(folder.rejects, folder.path))

    since = " from where the last run left off" * resumed
    note(f"following {job.topic or job.watched}{since}; summaries go to {shown} as windows close")
    build = partial(build_graph, job=job, reading=reading, replaces=journal.replaces)
    try:
        with folder.recording(journal), shown_phases(None, streaming=True):
            if launch.run(build, stop) is None:
                note("the job was left running")
                return
    except KeyboardInterrupt:
        note(f"not counting the windows still open, {outcome().counts(shown)}")
        if reading:
            note(GO_ON)
        raise
    if reading:
        reading.settle()
    done = outcome()
    if stop and stop.is_set():
        note(f"stopped, and wrote the open windows; {GO_ON}")
        note(done.counts(shown))
        raise KeyboardInterrupt
    if launch.runner == "flink" and job.stop_when_idle is None:
        note(
            f"the job was stopped, and its open windows are in its savepoint; {done.counts(shown)}"
        )
    elif resumed and not done.tally.rows:
        note(done.counts(shown))
    else:
        done.check_accepted()
        done.print(shown)


def _feed(job: Job) -> Feed | None:
    if isinstance(job.topic, KafkaTopic):
        from ...readers.live.kafka.feed import KafkaFeed

        return KafkaFeed(job.topic, job.plan.options)
    return FolderFeed(job.watched, job.plan.options) if job.watched else None


def _journal(job: Job, launch: Launch, folder: OutputFolder, local: bool) -> tuple[Journal, bool]:
    """The stream's journal, whose last run is this one; and whether an earlier one goes on."""
    source, options = str(job.topic or job.watched), job.plan.options
    period = job.windows.period if job.windows else None
    layout = str([period and [*vars(period).values()], options.time_column, options.key_column])
    flags = parse_flags(launch.flags)
    earlier = _last_on(job.topic or job.watched, folder.journals)
    if getattr(flags, "savepoint_path", None) or flags.update:
        if folder.summary_names and folder.overwrite:
            raise CorestreamError(
                "a job that resumes from saved state would not write its closed windows again:"
                " give --append, not --overwrite"
            )
        if earlier:
            return earlier, True  # the same run, so that what it replays is counted once
    elif earlier and local and earlier.cursor is not None:
        if earlier.layout != layout and earlier.logs():
            raise CorestreamError(
                f"the last run on {source} was killed with other windows, times or keys;"
                " run it again as it was, and stop it with Ctrl-C, before you change them"
            )
        return replace(earlier, runs=[*earlier.runs, folder.next_run], layout=layout), True
    elif earlier and (job.watched or isinstance(job.topic, KafkaTopic)):
        warn(
            f"an earlier job read {source} too, and this one cannot go on from where that ended:"
            " any row that both read will count twice"
        )
    elif job.watched and folder.appended_to() and (waiting := arrivals(job.watched)):
        warn(
            f"no earlier run watched {source}, so the {counted(len(waiting), 'file')} in it will be"
            " read: any row that the summaries already hold will count twice"
        )
    elif (
        folder.overwrite
        and folder.summary_names
        and "group.id" in getattr(job.topic, "options", ())
    ):
        warn(
            "--overwrite replaces the summaries, but reading starts at the group's offsets:"
            " to read the whole topic again, give a new group.id"
        )
    cursor: dict[str, int] | None = {} if local else None
    journal = Journal(folder.path, source, [folder.next_run], layout, folder.replaced, cursor)
    return replace(journal, columns=list(job.plan.columns)), False
