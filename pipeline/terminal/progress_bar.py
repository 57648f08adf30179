"""A progress bar or a clock on standard error, shown only once the work has proved long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tqdm import tqdm

if TYPE_CHECKING:  # it would import Arrow
    from ...readers import Block


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a log."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def progress_bar(
    label: str, size: int | None, unit: str = "B"
) -> Iterator[Callable[["Block"], object]]:
    """Gives a function to call with each block. Counts up to `size`, or else counts rows."""
    live = _is_watched()  # a log gets a line now and then, and none for a short job
    with tqdm(
        desc=label,
        total=size,
        unit=unit if size else " rows",
        unit_scale=True,
        delay=1 if live else 10,
        mininterval=0.2 if live else 10,
        miniters=0,
        leave=not live,
    ) as bar:
        yield lambda block: bar.update(block.bytes_read if size else len(block.accepted))


@contextmanager
def clock(label: str = "", form: str = "{desc}: {elapsed}") -> Iterator[tqdm]:
    """For work that has no steps to count, such as one long solve; a thread keeps it going."""
    live, ended = _is_watched(), threading.Event()
    with tqdm(
        desc=label,
        bar_format=form,
        delay=1 if live else 10,
        mininterval=0.2 if live else 10,
        miniters=0,
        leave=False,
    ) as bar:

        def tick() -> None:
            while not ended.wait(0.5):
                bar.update(0)

        (thread := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield bar
        finally:
            ended.set()
            thread.join()
