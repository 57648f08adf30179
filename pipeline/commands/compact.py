"""`corestream compact`: merges a folder's old windows and panes in place."""

import argparse
from functools import partial
from os.path import expanduser

from ...coresets import CorestreamError
from ...coresets.wording import counted
from ...readers.periods import Period, find_zone
from ...store.compacting import Merge, compact, plan_merges
from ...store.folder import edited_folder
from ...store.selection import Selection, describe
from ...store.times import parse_time
from ..terminal.printing import note, print_table, progress
from .shared.selection_flags import add_file_system_flags, use_file_system_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("path", type=expanduser, metavar="DIR", help="a folder of summaries")
    add("--window", metavar="1mo", help="the new length (default: merge only each window's panes)")
    add("--before", metavar="TIME", help="only the windows that start before this time")
    add("--timezone", metavar="ZONE", help="for --window and --before (default: the summaries')")
    add("--size", type=int, metavar="N", help="merge each to N points (default: the largest size)")
    add("--dry-run", action="store_true", help="list the merges, and change nothing")
    add_file_system_flags(parser)


def run(args: argparse.Namespace) -> int:
    use_file_system_flags(args)
    find_zone(args.timezone)
    if args.size is not None and args.size < 1:
        raise CorestreamError("--size must be at least 1")
    with edited_folder(args.path, args.dry_run) as folder:
        if not folder.stored:
            raise CorestreamError(f"no summaries in {args.path}")
        zone = args.timezone or Selection(folder.stored).stored_zone
        period = None if args.window is None else Period.of(args.window, zone)
        before = None if args.before is None else parse_time(args.before, zone)
        merges = plan_merges(folder, period, before)
        if not merges:
            note("there is nothing to merge")
            return 0
        if not args.dry_run:
            compact(folder, merges, args.size, partial(progress, unit=" windows"))
    print_merges(merges, zone)
    old = counted(sum(len(merge.stored) for merge in merges), "summary", "summaries")
    done = "would merge" if args.dry_run else "merged"
    note(f"{done} {old} into {len(merges):,} in {args.path}")
    return 0


def print_merges(merges: list[Merge], zone: str | None) -> None:
    has_keys = any(merge.key is not None for merge in merges)
    lines = [
        [
            describe(merge.window, zone) if merge.window else "all time",
            merge.key or "",
            len(merge.stored),
            f"{sum({one.id: one.rows for one in merge.stored}.values()):,}",
        ]
        for merge in merges
    ]
    print_table(["window", "key" if has_keys else "", "summaries", "rows"], lines, left=2)
