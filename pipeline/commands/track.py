"""`corestream track`: keeps a model of the clusters up to date, and says what is new to it."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

from ...coresets import CorestreamError
from ...coresets.analysis.changes.change import KINDS
from ...coresets.kept import cut
from ...coresets.model.refitting import Fate
from ...coresets.wording import counted
from ...store.models import ModelFile
from ..job.input_flags import comma_list
from ..questions.clusters import counts_table
from ..questions.output_files import check_output
from ..questions.tracking import Tracked, track
from ..terminal.centers import NAME_SHOWN
from ..terminal.effort import add_effort_flag
from ..terminal.printing import note, percent, print_json, print_table
from .shared.changes import print_changes
from .shared.output_flag import add_output_flag
from .shared.selection_flags import add_selection_flags, selection_from
from .shared.tables import write_tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--model", required=True, metavar="FILE", help="the model, which the first run makes")
    add_output_flag(parser, "write each window's counts as .csv or .parquet", required=False)
    add("--names", metavar="FILE", help="a table of label and name; the names stay in the model")
    add("--groups", type=int, metavar="N", help="put the clusters into N broader groups")
    add(
        "--fail-on",
        type=comma_list,
        action="extend",
        metavar="KINDS",
        help=f"exit with status 1 after such a change: {', '.join(KINDS)} or any",
    )
    add("--refit", action="store_true", help="fit the centers again, and keep labels where it can")
    add("-k", type=int, help="the centers to fit at first, or with --refit (default: as they are)")
    add_effort_flag(add)
    add("--json", action="store_true", help="print one JSON object for each new window")
    add_selection_flags(parser)


def run(args: argparse.Namespace) -> int:
    fail_on = set(args.fail_on or ())
    if unknown := fail_on - {*KINDS, "any"}:
        raise CorestreamError(f"--fail-on takes {', '.join(KINDS)} or any, not {min(unknown)!r}")
    if args.output:
        check_output(args.output, (".csv", ".parquet"))
    selection = selection_from(args)
    selection = replace(selection, zone=selection.zone or selection.stored_zone)
    file, effort = ModelFile(args.model), args.effort or "quick"
    done = track(selection, file, args.k, effort, args.names, args.groups, args.refit)

    print_changes(done.windows, selection.zone, args.json)
    if done.fates:
        print_fates(done.fates, args.json)
    elif done.is_first and not args.json:
        print_clusters(done)
    note(outcome(done, args.model))
    if args.names:
        note(f"stored the names of {args.names} in {args.model}")
    if args.output:
        write_tables(args.output, [counts_table(selection, done.model)])
        note(f"wrote the counts to {args.output}")
    kinds = {told.change.kind for window in done.windows for told in window.changes}
    failing = kinds if "any" in fail_on else kinds & fail_on
    return 1 if failing else 0


def outcome(done: Tracked, path: str) -> str:
    clusters = counted(len(done.model.clusters), "cluster")
    if done.is_first:
        windows = counted(len({one.window for one in done.model.seen}), "window")
        return f"made {path}, with {clusters} from {windows}"
    if not done.windows:
        return f"{path} has seen every window already; it has {clusters}"
    changes = counted(sum(len(window.changes) for window in done.windows), "change")
    windows = counted(len(done.windows), "new or changed window")
    return f"{changes} in {windows}; {path} has {clusters}"


def print_clusters(done: Tracked) -> None:
    shares = done.model.clusters_in().shares
    lines = [
        [
            one.label,
            cut(one.name, NAME_SHOWN),
            percent(share),
            "" if one.group is None else one.group,
        ]
        for one, share in zip(done.model.clusters, shares, strict=True)
    ]
    has_groups = done.model.clusters[0].group is not None
    print_table(["label", "name", "rows", "group" if has_groups else ""], lines, left=2)


def print_fates(fates: Sequence[Fate], as_json: bool) -> None:
    if as_json:
        print_json({"refit": [fate._asdict() for fate in fates]})
        return
    lines = [[fate.label, cut(fate.name, NAME_SHOWN), fate.outcome, moves(fate)] for fate in fates]
    print_table(["label", "name", "refit", "its rows"], lines, left=4)


def moves(fate: Fate) -> str:
    """Says where a label's rows went in a refit, or where a new label's rows came from."""
    way = "from" if fate.outcome == "new" else "to"
    parts = [] if fate.staying is None else [f"{fate.staying:.0%} stay"]
    return ", ".join([*parts, *(f"{share:.0%} {way} {label}" for label, share in fate.others)])
