"""Shows on standard error what a job's workers are doing, where they run in this process."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

from ...coresets import Summary
from ...readers import Block
from ...readers.progress import listening
from ..terminal.progress_bar import clock, progress_bar


class Phases:
    """A bar for the reading. In a job on files, a clock and a count of summaries then follow it."""

    def __init__(self, stack: ExitStack, size: int | None, streaming: bool) -> None:
        self.stack, self.streaming = stack, streaming
        self.reading = stack.enter_context(ExitStack())
        self.advance = self.reading.enter_context(progress_bar("reading", size))
        self.bar: tqdm | None = None
        self.written: list[Summary] = []  # of a job on files

    def read(self, block: Block) -> None:
        if self.bar is None:
            self.advance(block)

    def begin(self, phase: str) -> None:
        if self.streaming:
            return
        if self.bar is None:
            self.reading.close()
            self.bar = self.stack.enter_context(clock(form="{desc}: {elapsed}, {n:,} written"))
        self.bar.set_description_str(phase, refresh=False)

    def wrote(self, summary: Summary) -> None:
        if self.bar is not None:
            self.written.append(summary)
            self.bar.update()


@contextmanager
def shown_phases(size: int | None, streaming: bool) -> Iterator[Phases]:
    with ExitStack() as stack:
        phases = Phases(stack, size, streaming)
        with listening(phases):
            yield phases
