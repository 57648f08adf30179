"""Runs a job on a stream: afresh, or from where an earlier run left off."""

import argparse
import math
import threading
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial

import apache_beam as beam

from ...coresets import CorestreamError
from ...coresets.wording import counted
from ...readers import ReadOptions
from ...readers.filesystem import exists, join
from ...readers.live.folder import FolderSource
from ...readers.live.folder_position import FolderPosition
from ...readers.live.listing import listing
from ...readers.live.source import LiveSource
from ...readers.live.topics import KafkaTopic
from ...runners.launch import Launch
from ...store.folder import Mode, OutputFolder
from ...store.inputs import Inputs
from ...store.journal import Journal
from ...store.reading import Reading
from ..terminal.printing import note, warn
from .batch import check_no_killed_watch
from .graph import build_graph
from .outcome import Outcome
from .phases import shown_phases
from .settings import Job, full_path

GO_ON = "the same command with --append goes on from here"


def with_remembered_columns(flags: argparse.Namespace, folder: OutputFolder) -> argparse.Namespace:
    """Gives a resumed watch the columns that it had.

    The file from which they were first found may be gone.
    """
    if not (flags.watch and flags.input) or flags.columns is not None:
        return flags
    source = FolderSource(full_path(flags.input[0]), ReadOptions())
    journal = _last_on(source.folder, source, folder.journals)
    columns = journal.columns if journal else None
    return argparse.Namespace(**vars(flags) | {"columns": columns})


def live_source(job: Job, earlier: Inputs) -> LiveSource | None:
    """The job's Kafka topic or watched folder.

    None for files, and for Pub/Sub, which Beam reads.
    """
    if isinstance(job.topic, KafkaTopic):
        from ...readers.live.kafka.source import KafkaSource

        return KafkaSource(job.topic, job.plan.options)
    if job.watched:
        start = FolderPosition(earlier.files, day_order=job.plan.day_order or earlier.day_order)
        return FolderSource(job.watched, job.plan.options, start)
    return None


def cluster_source(job: Job, earlier: Inputs) -> beam.PTransform | None:
    """The transform that reads a Kafka topic or watched folder on any runner but the direct one.

    Returns None if the job has another kind of input.
    """
    if (source := live_source(job, earlier)) is None:
        return None
    from ...transforms.sources.follow import FollowBlocks

    if isinstance(source, FolderSource):
        # The source is pickled into the graph, which must stay small. So its record of the files
        # already read is cut down to the part that `starts` finds worth keeping.
        source = replace(source, start=source.starts(1)[0])
    return FollowBlocks(source, job.shards, job.stop_when_idle)


def run_stream(job: Job, launch: Launch, folder: OutputFolder, shown: str) -> None:
    """Runs a stream in a claimed folder, and tells the user how it ended.

    `shown` is the folder's path as the user typed it, for messages.
    """
    earlier = folder.inputs()
    source = live_source(job, earlier)
    is_local = source is not None and launch.runner == "direct"
    journal, resumed = _journal(job, launch, folder, source, is_local)
    job = replace(job, run=journal.runs[-1])

    def outcome() -> Outcome:
        summaries = folder.summaries(folder.path, job.run)
        return Outcome(job, partial(folder.rejects, folder.path), summaries)

    if folder.mode is Mode.OVERWRITE and folder.summary_names:
        old = counted(len(folder.summary_names), "summary", "summaries")
        note(f"--overwrite removes {old} as soon as the first new one is written")
    since = " from where the last run left off" if resumed else ""
    stop = threading.Event()
    with ExitStack() as stack:
        reading = None
        if source and is_local:
            reading = _reading(job, journal, source, folder, stop)
            stack.enter_context(closing(reading.reader))
        note(
            f"following {job.topic or job.watched}{since}; summaries go to {shown} as windows close"
        )
        try:
            with folder.recording(journal), shown_phases(None, streaming=True):
                has_ended = _launch(job, launch, journal, reading, earlier)
        except KeyboardInterrupt:
            note(f"not counting the windows still open, {outcome().counts(shown)}")
            if reading:
                note(GO_ON)
            raise
    if not has_ended:
        note("the job was left running")
        return
    done = outcome()
    if stop.is_set():
        note(f"stopped, and wrote the open windows; {GO_ON}")
        note(done.counts(shown))
        raise KeyboardInterrupt
    if launch.runner == "flink" and job.stop_when_idle is None:
        note(
            f"the job was stopped, and its open windows are in its savepoint; {done.counts(shown)}"
        )
    elif (resumed or earlier.files) and not done.tally.rows:
        note(done.counts(shown))
    else:
        done.check_accepted()
        done.print(shown)


def _reading(
    job: Job, journal: Journal, source: LiveSource, folder: OutputFolder, stop: threading.Event
) -> Reading:
    assert job.windows
    idle = math.inf if job.stop_when_idle is None else job.stop_when_idle.total_seconds()
    return Reading(journal, source, job.windows.period, stop, idle, folder.check_still_claimed)


def _launch(
    job: Job, launch: Launch, journal: Journal, reading: Reading | None, earlier: Inputs
) -> bool:
    """Runs the stream's graph. Returns True if the job has ended, and False if it runs on."""
    if reading:
        from ...transforms.sources.local import ReadLocally

        read = ReadLocally(reading, job.shards)
        launch.run(
            partial(build_graph, job=job, read=read, summaries_to=journal.unshown), reading.stop
        )
        reading.finish()
        return True
    source = cluster_source(job, earlier)
    if launch.run(partial(build_graph, job=job, read=source, replaces=journal.replaces)) is None:
        return False
    journal.may_replay = False
    if journal.replaces and not exists(join(journal.folder, journal.replaces[-1])):
        journal.replaces = []
    journal.save()
    return True


def _last_on(address: str, source: LiveSource | None, journals: list[Journal]) -> Journal | None:
    """The journal of the last stream that read this folder or topic, or None.

    That stream may have known the source by another address, such as another list of brokers.
    """
    for one in reversed(journals):
        if one.source == address or (source and source.continues(one.source, one.position)):
            return replace(one, source=address)
    return None


def _journal(
    job: Job, launch: Launch, folder: OutputFolder, source: LiveSource | None, is_local: bool
) -> tuple[Journal, bool]:
    """Finds or makes the stream's journal, and says whether the job resumes an earlier one.

    The last of the journal's `runs` is the number that this job writes under.
    """
    address, options = str(job.topic or job.watched), job.plan.options
    period = job.windows.period if job.windows else None
    period_fields = list(vars(period).values()) if period else None
    layout = str([period_fields, options.time_column, options.key_column])
    earlier = _last_on(address, source, folder.journals)
    if launch.resumes:
        if folder.summary_names and folder.mode is Mode.OVERWRITE:
            raise CorestreamError(
                "a job that resumes from saved state would not write its closed windows again:"
                " give --append, not --overwrite"
            )
        if earlier:  # it keeps its run number, so that the panes it writes again count once
            return replace(earlier, may_replay=True), True
    elif earlier and is_local and earlier.position is not None:
        if earlier.layout != layout and earlier.logs():
            raise CorestreamError(
                f"the last run on {address} was killed with other windows, times or keys;"
                " run it again as it was, and stop it with Ctrl-C, before you change them"
            )
        return replace(earlier, runs=[*earlier.runs, folder.next_run], layout=layout), True
    else:
        if job.watched:
            check_no_killed_watch(folder)
        _warn_of_starting_afresh(job, folder, earlier)
    journal = Journal(
        folder=folder.path,
        source=address,
        runs=[folder.next_run],
        layout=layout,
        replaces=folder.overwritten,
        columns=list(job.plan.columns),
        position=source.starts(1)[0] if source and is_local else None,
        may_replay=launch.runner != "direct",
    )
    return journal, False


def _warn_of_starting_afresh(job: Job, folder: OutputFolder, earlier: Journal | None) -> None:
    """Warns if a stream that resumes no earlier one may count rows twice, or miss some."""
    is_kafka = isinstance(job.topic, KafkaTopic)
    if earlier and (is_kafka or (job.watched and earlier.position is None)):
        warn(
            f"an earlier job read {earlier.source} too, and this one cannot go on from where that"
            " ended: any row that both read will count twice"
        )
    elif job.watched and folder.stored and not folder.inputs().files and listing(job.watched):
        warn(
            f"{folder.path} has no record of the files that it was made from, so all those in"
            f" {job.watched} will be read: any row that the summaries already hold will count twice"
        )
    elif folder.overwritten and "group.id" in getattr(job.topic, "options", ()):
        warn(
            "--overwrite replaces the summaries, but reading starts at the group's offsets:"
            " to read the whole topic again, give a new group.id"
        )
