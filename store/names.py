"""The names of the files in an output folder."""

import hashlib
import re
from typing import Any, NamedTuple

import numpy as np

from ..coresets.format.contents import Window
from ..coresets.format.summary import Summary

SUFFIX = ".avro"
# This marker lies in a folder while files are being published.
UNFINISHED = "_UNFINISHED"
STAGING = ".staging"  # where files wait until all of them can be published together
# Holds copies of the files that are being replaced, until the replacing is complete.
EARLIER = ".earlier"
# Holds the panes that do not count, because a longer chain of panes covers their rows (`commit`).
SET_ASIDE = ".aside"
INPUTS = ".inputs"  # the record of the input files that have been read
JOURNALS = ".journal"  # holds the streams' journals
# The index of the pane that only counts the rows dropped as late. It sorts after all other panes.
DROPPED_PANE = 2**31 - 1
KEY_CHARACTERS = 40  # a name has at most this much of its key, since file systems limit its length

NAME_PARTS = re.compile(r"(.*?)(?:-pane(\d+)|(-late))?(?:\.run(\d+))?\.avro")


class Name(NamedTuple):
    stem: str  # the part that tells the window and the key
    index: int  # type: ignore[assignment]
    run: int


def summary_name(summary: Any, run: int = 1) -> str:
    """The file name for a `Summary` or a `Stored`, which tells its window, key, pane and run."""
    name = stem_of(summary.window, summary.key)
    if summary.pane.index == DROPPED_PANE:
        name += "-late"
    elif summary.pane.index:
        # The name leaves out the pane's timing, which may differ when the pane is written again.
        name += f"-pane{summary.pane.index:04}"
    return name + (f".run{run}" if run > 1 else "") + ".avro"


def stem_of(window: Window | None, key: str | None) -> str:
    """The start of the file names of a window and key. A window is named by its start in UTC."""
    parts = ["summary"]
    if window:
        start = np.datetime_as_string(np.datetime64(window.start, "us"))
        parts.append(re.sub(r"[-:.]", "", start.removesuffix(".000000")) + "Z")
    if key is not None:
        # The hash tells apart keys that differ only in case, in punctuation, or further on.
        readable = re.sub(r"[^A-Za-z0-9]+", "_", key)[:KEY_CHARACTERS]
        parts += [readable, _digest(key.encode(errors="surrogatepass"))]
    return "-".join(parts)


def marked_with_run(summary: Summary, run: int) -> Summary:
    """The summary with an id that depends on its run.

    Different runs hold different rows, so their summaries must never be taken for copies.
    """
    return summary.marked_with(f"run {run}") if run > 1 else summary


def parse_name(name: str) -> Name:
    """Takes a file name apart. One that is not a summary's gets the run 0."""
    if not (parts := NAME_PARTS.fullmatch(name)):
        return Name(name, 0, 0)
    stem, index, late, run = parts.groups()
    return Name(stem, DROPPED_PANE if late else int(index or 0), int(run or 1))


def rejects_name(content: bytes, run: int = 1) -> str:
    """Names a file of rejects by its content and run, so that a retry writes the same file."""
    if run > 1:
        content = content + str(run).encode()
    return f"rejects-{_digest(content)}.jsonl"


def _digest(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()
