"""A progress bar or a clock on standard error, shown only once the work has proved long."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from tqdm import tqdm

if TYPE_CHECKING:  # importing the readers would import Arrow, which is slow
    from ...readers import Block

# The seconds before a bar first appears, and between its updates. A log gets a line only now and
# then, and none for a short job.
LIVE_DELAY, LIVE_INTERVAL = 1, 0.2
LOG_DELAY, LOG_INTERVAL = 10, 10
TICK_SECONDS = 0.5  # under a second, so that a clock on a terminal skips no second


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a log."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


@contextmanager
def progress_bar(
    label: str, size: int | None, unit: str = "B"
) -> Iterator[Callable[["Block"], object]]:
    """Shows a bar for reading, and gives a function to call with each block that is read.

    `size` is the size of the input in `unit`. If it is unknown, the bar only counts rows.
    """
    live = _is_watched()
    with tqdm(
        desc=label,
        total=size,
        unit=unit if size else " rows",
        unit_scale=True,
        delay=LIVE_DELAY if live else LOG_DELAY,
        mininterval=LIVE_INTERVAL if live else LOG_INTERVAL,
        miniters=0,
        leave=not live,
    ) as bar:
        yield lambda block: bar.update(block.bytes_read if size else len(block.accepted))


@contextmanager
def clock(label: str = "", form: str = "{desc}: {elapsed}") -> Iterator[tqdm]:
    """Shows the time taken by work that has no steps to count, such as one long fit of centers.

    A background thread keeps the display up to date. `form` is tqdm's `bar_format`.
    """
    live, ended = _is_watched(), threading.Event()
    with tqdm(
        desc=label,
        bar_format=form,
        delay=LIVE_DELAY if live else LOG_DELAY,
        mininterval=LIVE_INTERVAL if live else LOG_INTERVAL,
        miniters=0,
        leave=False,
    ) as bar:

        def tick() -> None:
            while not ended.wait(TICK_SECONDS):
                bar.update(0)

        thread = threading.Thread(target=tick, daemon=True)
        thread.start()
        try:
            yield bar
        finally:
            ended.set()
            thread.join()
