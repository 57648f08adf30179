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

GATHER_SECONDS = 30  # so that a stream with a steady trickle of rejects writes two files a minute


class WriteSummaries(beam.PTransform):
    """Writes each Summary to its own Avro file, atomically, and emits the path.

    Retries and replays leave each row counted once within a `run`. A job that adds to the files of
    earlier ones gives a new number, and leaves theirs alone; one that resumes from saved state
    keeps its number. The files that `replaces` names go once there is a summary to show instead.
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
    """Having state, though it holds nothing, makes a runner write a window's panes one by one."""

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
    """Writes Rejects as JSON Lines, in files named by their content.

    A stream on a cluster has a bundle about every second, so there rejects are first gathered.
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
        if not (held := size.read() or 0):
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
