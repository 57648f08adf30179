"""`corestream drift`: what changed in each window."""

import argparse

from ...coresets.wording import counted
from ..questions.changes import drift
from ..questions.clusters import check_no_fit
from ..questions.tracking import drift_with_model
from ..terminal.printing import note
from .shared.changes import print_changes
from .shared.selection_flags import add_model_flag, add_selection_flags, model_from, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser)
    parser.add_argument(
        "-k", type=int, help="take the labels from this many centers, as assign does"
    )
    add_model_flag(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object a window")


def run(args: argparse.Namespace) -> int:
    selection, model = selection_from(args), model_from(args)
    if model:
        check_no_fit(args.k)
    found = drift_with_model(selection, model) if model else drift(selection, args.k)
    windows = print_changes(found, selection.zone, args.json)
    flagged = sum(bool(window.changes) for window in windows)
    note(f"{flagged:,} of {counted(len(windows), 'window')} changed beyond sampling noise")
    return 0
