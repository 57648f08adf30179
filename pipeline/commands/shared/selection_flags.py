"""The flags by which a command is told which stored summaries to read."""

import argparse
from dataclasses import replace
from datetime import timedelta
from functools import partial
from os.path import expanduser
from typing import TYPE_CHECKING

from ....coresets.errors import CorestreamError
from ....readers.filesystem import is_remote
from ....readers.periods import find_zone, parse_duration
from ....runners.file_systems import FILE_SYSTEM_FLAGS, FILE_SYSTEM_SWITCHES, use_flags
from ....store.selection import Selection, starts_in
from ....store.stored import OnDamage
from ....store.times import parse_time
from ...terminal.printing import progress, warn

if TYPE_CHECKING:  # only a command that is given a model pays for importing its code
    from ....coresets.model.contents import ModelState


def add_selection_flags(
    parser: argparse.ArgumentParser,
    *,
    count: str | int = "+",
    size: bool = True,
    decay: bool = False,
) -> None:
    """Adds the SUMMARY argument, and the flags that `selection_from` reads.

    Args:
        count: How many SUMMARY arguments there may be, as argparse's `nargs`.
        size: Whether to add --size.
        decay: Whether to add --half-life.
    """
    parser.add_argument(
        "summaries", nargs=count, type=expanduser, metavar="SUMMARY", help="a file, folder or glob"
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


def selection_from(flags: argparse.Namespace, damaged: OnDamage | None = None) -> Selection:
    use_file_system_flags(flags)
    zone = flags.timezone
    find_zone(zone)
    start, end = _time_range(flags, zone)
    if start is not None and end is not None and start >= end:
        raise CorestreamError(f"--from {flags.start} is not before --to {flags.end}")
    if flags.size is not None and flags.size < 1:
        raise CorestreamError("--size must be at least 1")
    half_life = None if flags.half_life is None else parse_duration(flags.half_life)
    if half_life == timedelta(0):
        raise CorestreamError("--half-life must be longer than zero")
    selection = Selection.at(flags.summaries, damaged)
    bar = partial(progress, unit=" files")
    selection = replace(selection, size=flags.size, half_life=half_life, zone=zone, progress=bar)
    if flags.key:
        selection = selection.of_keys(flags.key)
    if zone is None:
        _warn_if_zone_matters(selection, flags)
    return selection.between(start, end)


def _time_range(flags: argparse.Namespace, zone: str | None) -> tuple[int | None, int | None]:
    start, end = (None if t is None else parse_time(t, zone) for t in (flags.start, flags.end))
    return start, end


def _warn_if_zone_matters(selection: Selection, flags: argparse.Namespace) -> None:
    """Warns if --from and --to would choose other windows in the summaries' own zone than in UTC.

    Released scripts rely on UTC as the default. But east of Greenwich a local day or month starts
    before the one in UTC, so a user who means the local one would get the next instead.
    """
    if not (own := selection.stored_zone):
        return
    in_utc, in_own = _time_range(flags, None), _time_range(flags, own)
    windows = {one.window for one in selection.stored if one.window}
    if any(starts_in(window, *in_utc) != starts_in(window, *in_own) for window in windows):
        warn(
            f"--from and --to are read in UTC, but the summaries were made in {own}, where that "
            f"range has other windows; give --timezone {own} or --timezone UTC"
        )


def add_model_flag(parser: argparse.ArgumentParser) -> None:
    purpose = "use the lasting labels and names of this file, which `track` keeps"
    parser.add_argument("--model", metavar="FILE", help=purpose)


def model_from(flags: argparse.Namespace) -> "ModelState | None":
    if flags.model is None:
        return None
    from ....store.models import load_model

    use_file_system_flags(flags)
    return load_model(flags.model)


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
    paths = [given.get(name) or "" for name in ("model", "path", "output")]
    paths += given.get("summaries", ())
    if words or any(map(is_remote, paths)):
        use_flags(words)
