"""Writes summaries, and the rejects beside them."""

from collections.abc import Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.coders import VarIntCoder
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec

from ..coresets.format.summary import Summary
from ..readers import Reject, progress
from ..readers.filesystem import delete_files, exists, join, write_file
from ..store.commit import commit
from ..store.names import rejects_name, stem_of
from ..store.rejects import REJECTS_FILE_BYTES, reject_line
from . import counters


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
    content = summary.to_bytes()
    counters.BYTES_WRITTEN.inc(len(content))
    path = commit(folder, summary, content, run, remove_replaced)
    progress.wrote(summary)
    return path


class WriteRejects(beam.PTransform):
    """Writes Rejects as JSON Lines, in files named by their content."""

    def __init__(self, folder: str, run: int = 1) -> None:
        super().__init__()
        self.folder, self.run = str(folder), run

    def expand(self, rejects: beam.PCollection) -> beam.PCollection:
        return rejects | "Write" >> beam.ParDo(_WriteRejectsFn(self.folder, self.run))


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
        if content := bytes(self.lines):
            write_file(self.folder, rejects_name(content, self.run), content)
            counters.BYTES_WRITTEN.inc(len(content))
            self.lines.clear()
