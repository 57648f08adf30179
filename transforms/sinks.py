"""Writes summaries, and the rejects beside them."""

from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.coders import BytesCoder, VarIntCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import (
    BagStateSpec,
    ReadModifyWriteStateSpec,
    TimerSpec,
    on_timer,
)
from apache_beam.utils.timestamp import Timestamp

from ..coresets.format.summary import Summary
from ..readers import Reject, progress
from ..readers.filesystem import delete_files, exists, join, write_file
from ..store.commit import commit
from ..store.names import marked_with_run, rejects_name, stem_of
from ..store.rejects import REJECTS_FILE_BYTES, reject_line
from . import counters
from .engines import runs_in_process

# How long a stream's rejects wait for others. A steady trickle of them makes two files a minute.
GATHER_SECONDS = 30


class WriteSummaries(beam.PTransform):
    """Writes each Summary to its own Avro file, atomically, and emits the file's path.

    Even if the runner retries or replays some work, the files of one `run` count each row once.

    Example:
        `summaries | WriteSummaries("gs://bucket/topics")`

    Args:
        folder: A local path or a URL.
        run: The number of this job's share of the folder. A job that adds to the files of earlier
            jobs must give a new number, so that their files are left alone. A job that resumes
            from saved state must keep its number.
        replaces: The names of old files in the folder. They are deleted once a new summary that
            has rows is safely stored.
    """

    def __init__(self, folder: str, run: int = 1, replaces: Sequence[str] = ()) -> None:
        super().__init__()
        self.arguments = str(folder), run, tuple(replaces)

    def expand(self, summaries: beam.PCollection) -> beam.PCollection:
        if summaries.is_bounded:
            return summaries | "Write" >> beam.Map(_write_summary, *self.arguments)
        return (
            summaries
            | "Key" >> beam.Map(_keyed).with_output_types(tuple[str, Summary])
            | "Write" >> beam.ParDo(_WriteInTurnFn(), *self.arguments)
        )


def _keyed(summary: Summary) -> Any:
    return stem_of(summary.window, summary.key), summary


class _WriteInTurnFn(beam.DoFn):
    """Writes the panes of each window and key one at a time.

    The state `TURN` is never used. It is declared because a runner never calls a stateful DoFn on
    two elements of the same key and window at once.
    """

    TURN = ReadModifyWriteStateSpec("turn", VarIntCoder())

    def process(
        self,
        element: Any,
        folder: str,
        run: int,
        replaces: Any,
        _: Any = beam.DoFn.StateParam(TURN),  # noqa: B008
    ) -> Iterator[str]:
        yield _write_summary(element[1], folder, run, replaces)


def _write_summary(summary: Summary, folder: str, run: int, replaces: Any) -> str:
    def remove_replaced() -> None:
        # The last of the files is missing if an earlier summary has removed them already.
        if replaces and summary.rows and exists(join(folder, replaces[-1])):
            delete_files([join(folder, name) for name in replaces])

    progress.begin("writing")
    summary = marked_with_run(summary, run)
    content = summary.to_bytes()
    counters.BYTES_WRITTEN.inc(len(content))
    path = commit(folder, summary, content, run, remove_replaced)
    progress.wrote(summary)
    return path


class WriteRejects(beam.PTransform):
    """Writes Rejects as JSON Lines, in files that are named by their content.

    A batch job, or a local stream, writes the rejects of each bundle as it ends. A stream on a
    cluster has a bundle about every second, so there the rejects are first gathered for up to 30
    seconds, to avoid a flood of small files.

    Args:
        folder: A local path or a URL.
        run: As for `WriteSummaries`.
    """

    def __init__(self, folder: str, run: int = 1) -> None:
        super().__init__()
        self.folder, self.run = str(folder), run

    def expand(self, rejects: beam.PCollection) -> beam.PCollection:
        if rejects.is_bounded or runs_in_process(rejects.pipeline):
            return rejects | "Write" >> beam.ParDo(_WriteRejectsFn(self.folder, self.run))
        return (
            rejects
            | "Write" >> beam.ParDo(_LinesFn()).with_output_types(tuple[int, bytes])
            | "Gather" >> beam.ParDo(_GatherFn(self.folder, self.run))
        )


def _write_rejects(folder: str, run: int, content: bytes) -> None:
    if content:
        write_file(folder, rejects_name(content, run), content)
        counters.BYTES_WRITTEN.inc(len(content))


class _WriteRejectsFn(beam.DoFn):
    def __init__(self, folder: str, run: int) -> None:
        self.folder, self.run = folder, run

    def start_bundle(self) -> None:
        self.lines = bytearray()

    def process(self, reject: Reject) -> None:
        self.lines += reject_line(reject)
        if len(self.lines) >= REJECTS_FILE_BYTES:
            self.finish_bundle()

    def finish_bundle(self) -> None:
        _write_rejects(self.folder, self.run, bytes(self.lines))
        self.lines.clear()


class _LinesFn(beam.DoFn):
    """Turns each reject into its line. All lines get one key, so that they are gathered as one."""

    def process(self, reject: Reject) -> Iterator[tuple[int, bytes]]:
        yield 0, reject_line(reject)


class _GatherFn(beam.DoFn):
    """Holds lines until they fill a file, the first has waited long enough, or the stream ends."""

    LINES = BagStateSpec("lines", BytesCoder())
    SIZE = ReadModifyWriteStateSpec("size", VarIntCoder())
    DUE = TimerSpec("due", TimeDomain.REAL_TIME)
    END = TimerSpec("end", TimeDomain.WATERMARK)
    STATES = beam.DoFn.StateParam(LINES), beam.DoFn.StateParam(SIZE)
    TIMERS = beam.DoFn.TimerParam(DUE), beam.DoFn.TimerParam(END)

    def __init__(self, folder: str, run: int) -> None:
        self.folder, self.run = folder, run

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        lines: Any = STATES[0],
        size: Any = STATES[1],
        due: Any = TIMERS[0],
        end: Any = TIMERS[1],
    ) -> None:
        _, line = element
        held = size.read() or 0
        if not held:  # this is a file's first line
            due.set(Timestamp.now() + GATHER_SECONDS)
            end.set(window.max_timestamp())
        lines.add(line)
        size.write(held + len(line))
        if held + len(line) >= REJECTS_FILE_BYTES:
            self._write(lines, size)

    @on_timer(DUE)
    def on_due(self, lines: Any = STATES[0], size: Any = STATES[1]) -> None:
        self._write(lines, size)

    @on_timer(END)
    def on_end(self, lines: Any = STATES[0], size: Any = STATES[1], due: Any = TIMERS[0]) -> None:
        due.clear()
        self._write(lines, size)

    def _write(self, lines: Any, size: Any) -> None:
        _write_rejects(self.folder, self.run, b"".join(lines.read()))
        lines.clear()
        size.clear()
