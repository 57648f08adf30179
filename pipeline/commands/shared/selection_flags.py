"""The flags by which a command is told which stored summaries to read."""

import argparse
from datetime import timedelta
from functools import partial

from ....coresets.errors import CorestreamError
from ....readers.filesystem import is_remote
from ....readers.periods import find_zone, parse_duration
from ....runners.file_systems import FILE_SYSTEM_FLAGS, FILE_SYSTEM_SWITCHES, use_flags
from ....store.finding import find_summaries
from ....store.selection import Selection
from ....store.times import parse_time
from ...terminal.printing import progress


def add_selection_flags(
    parser: argparse.ArgumentParser, *, several: bool = True, size: bool = True, decay: bool = False
) -> None:
    """Adds SUMMARY (one, or `several`) and the flags that `selection_from` reads."""
    parser.add_argument(
        "summaries", nargs="+" if several else 1, metavar="SUMMARY", help="a file, folder or glob"
    )
    add = parser.add_argument_group("choosing summaries").add_argument
    add("--from", dest="start", metavar="TIME", help="windows that start at or after this time")
    add("--to", dest="end", metavar="TIME", help="windows that start before this time")
    add("--key", action="append", help="only this key; may be repeated (default: all keys)")
    add("--timezone", metavar="ZONE", help="such as Europe/Paris, for the times typed and shown")
    if size:
        add("--size", type=int, metavar="N", help="merge to N points (default: the largest size)")
    if decay:
        add("--half-life", metavar="7d", help="halve a window's weight for each such span of age")
    parser.set_defaults(size=None, half_life=None)
    add_file_system_flags(parser)


def selection_from(flags: argparse.Namespace) -> Selection:
    use_file_system_flags(flags)
    zone = flags.timezone
    find_zone(zone)
    start, end = (None if t is None else parse_time(t, zone) for t in (flags.start, flags.end))
    if start is not None and end is not None and start >= end:
        raise CorestreamError(f"--from {flags.start} is not before --to {flags.end}")
    if flags.size is not None and flags.size < 1:
        raise CorestreamError("--size must be at least 1")
    half_life = None if flags.half_life is None else parse_duration(flags.half_life)
    if half_life == timedelta(0):
        raise CorestreamError("--half-life must be longer than zero")
    files = find_summaries(flags.summaries)
    bar = partial(progress, unit=" files")
    return Selection(files, start, end, flags.key, flags.size, half_life, zone, bar)


def add_file_system_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "remote files", "Beam's flags for s3://, gs:// and the like apply, as in --s3_endpoint_url."
    )
    for name in (*FILE_SYSTEM_FLAGS, *FILE_SYSTEM_SWITCHES):
        action = "store_true" if name in FILE_SYSTEM_SWITCHES else "store"
        group.add_argument(f"--{name}", action=action, help=argparse.SUPPRESS)


def use_file_system_flags(flags: argparse.Namespace) -> None:
    given = vars(flags)
    words = [f"--{name}={given[name]}" for name in FILE_SYSTEM_FLAGS if given.get(name)]
    words += [f"--{name}" for name in FILE_SYSTEM_SWITCHES if given.get(name)]
    if words or any(map(is_remote, given.get("summaries", ()))):
        use_flags(words)
