"""`corestream assign`: a label, a distance and an outlier score for each row, in input order."""

import argparse
from collections.abc import Sequence

from ...coresets import CorestreamError
from ...coresets.wording import counted
from ...readers.inputs import Input
from ..job.input_flags import add_input_flags, comma_list, read_options
from ..questions.clusters import clusters_of
from ..questions.output_files import check_output
from ..questions.raw_rows import COLUMNS_HELP, by_reason
from ..questions.row_answers import labelling
from ..terminal.effort import add_effort_flag
from ..terminal.printing import note
from .shared.output_flag import add_output_flag
from .shared.selection_flags import add_model_flag, add_selection_flags, model_from, selection_from
from .shared.tables import write_answers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, count=1, decay=True)
    add = parser.add_argument
    add("inputs", nargs="*", metavar="INPUT", help="files, folders or globs of rows")
    add_output_flag(parser, "a .csv or .parquet file")
    add("-k", type=int, help="fit this many centers (default: use the stored ones)")
    add_effort_flag(add)
    add_model_flag(parser)
    add("--carry", type=comma_list, metavar="A,B", help="input columns to copy to the output")
    add("--columns", type=comma_list, metavar="A,B", help=COLUMNS_HELP)
    add_input_flags(parser, roles=())


def parse_arguments(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    """Allows flags between SUMMARY and INPUT, where argparse would conclude there is no INPUT."""
    return parser.parse_intermixed_args(argv)


def run(args: argparse.Namespace) -> int:
    check_output(args.output, (".csv", ".parquet"))
    model = model_from(args)
    if not (model or args.inputs):
        raise CorestreamError("the following arguments are required: INPUT")
    if model and args.inputs:
        model.check_suits(selection_from(args).stored[0])
    # A model needs no summaries, so with one a single path is the input.
    rows = Input(args.inputs or args.summaries)
    summary = model.summary if model else selection_from(args).merged()
    clusters = clusters_of(summary, args.k, args.effort or "quick", model)
    answers = labelling(summary, clusters, rows, read_options(args))
    write_answers(args.output, answers)
    labelled = counted(answers.answered, "row")
    note(f"labelled {labelled} in {args.output}; {by_reason(answers.rejects)}")
    return 0
