"""Shows on standard error what a job's workers are doing, where they run in this process."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from tqdm import tqdm

from ...coresets import Summary
from ...readers import Block
from ...readers.progress import listening
from ..terminal.progress_bar import clock, progress_bar

OnSummary = Callable[[Summary], None]


class Phases:
    """Shows a job's progress as its steps report it (see `readers.progress`).

    A bar shows the reading. In a job on files, a second line then shows the current phase, the time
    taken and the number of summaries written.
    """

    def __init__(
        self, stack: ExitStack, size: int | None, streaming: bool, on_summary: OnSummary
    ) -> None:
        self.stack, self.streaming = stack, streaming
        self.advance = stack.enter_context(progress_bar("reading", size))
        self.bar: tqdm | None = None
        self.on_summary = on_summary

    def read(self, block: Block) -> None:
        self.advance(block)

    def begin(self, phase: str) -> None:
        if self.streaming:
            return
        if self.bar is None:
            self.bar = self.stack.enter_context(clock(form="{desc}: {elapsed}, {n:,} written"))
        self.bar.set_description_str(phase, refresh=False)

    def wrote(self, summary: Summary) -> None:
        if self.bar is not None:
            self.bar.update()
        self.on_summary(summary)


@contextmanager
def shown_phases(
    size: int | None, streaming: bool, on_summary: OnSummary = lambda _: None
) -> Iterator[Phases]:
    with ExitStack() as stack:
        phases = Phases(stack, size, streaming, on_summary)
        with listening(phases):
            yield phases
