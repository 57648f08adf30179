"""`corestream erase`: removes some rows' kept values and points from summaries or a model."""

import argparse
from collections import defaultdict
from functools import partial
from os.path import expanduser

from ...coresets import CorestreamError
from ...coresets.analysis.erasing import Wanted
from ...coresets.errors import named_errors
from ...coresets.wording import counted
from ...readers.filesystem import read_file
from ...store.erasing import erase
from ..terminal.printing import note, print_table, progress
from .shared.selection_flags import add_file_system_flags, use_file_system_flags


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "path",
        type=expanduser,
        metavar="PATH",
        help="a folder of summaries, one summary, or a model",
    )
    add(
        "--where",
        required=True,
        action="append",
        metavar="COLUMN=VALUE",
        help="the rows with this kept value; may be repeated, for the rows that match any",
    )
    add(
        "--values",
        type=expanduser,
        metavar="FILE",
        help="many values for `--where COLUMN`, one on each line",
    )
    add("--dry-run", action="store_true", help="say what would go, and change nothing")
    add_file_system_flags(parser)


def run(args: argparse.Namespace) -> int:
    use_file_system_flags(args)
    bar = partial(progress, unit=" files")
    erasure = erase(args.path, wanted_rows(args.where, args.values), args.dry_run, bar)
    if erasure.files:
        lines = [(path, *erased) for path, erased in erasure.files.items()]
        print_table(["file", "kept rows", "points"], lines, left=1)
    values = counted(sum(erased.values for erased in erasure.files.values()), "row")
    points = counted(sum(erased.points for erased in erasure.files.values()), "point")
    note(
        f"{'would erase' if args.dry_run else 'erased'} the kept values of {values} and {points} "
        f"from {counted(len(erasure.files), 'file')}, "
        f"and {counted(erasure.rejects, 'listed reject')}"
    )
    return 0


def wanted_rows(conditions: list[str], path: str | None) -> Wanted:
    """The rows to erase, from the --where `conditions` and the `path` of any --values file."""
    values = defaultdict(list)
    bare = [condition for condition in conditions if "=" not in condition]
    if bool(bare) != bool(path) or not all(one.partition("=")[0] for one in conditions):
        raise CorestreamError("give --where COLUMN=VALUE, or --where COLUMN with --values FILE")
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if equals:
            values[column].append(value)
        elif path:
            with named_errors(path):
                lines = read_file(path).decode("utf-8-sig").splitlines()
            # Spaces around a value may or may not be meant, so it is looked for in both forms.
            values[column] += [
                text for line in lines for text in {line, line.strip()} if line.strip()
            ]
    return Wanted(values)
