"""`corestream predict`: a summary's linear model applied to each row, in input order."""

import argparse

from ...coresets.wording import counted
from ...readers.inputs import Input
from ..job.input_flags import add_input_flags, comma_list, read_options
from ..questions.fits import predicting
from ..questions.output_files import check_output
from ..questions.raw_rows import by_reason
from ..terminal.printing import note
from .regress import add_fit_flags, quantiles_of, regressions_from
from .shared.output_flag import add_output_flag
from .shared.selection_flags import add_selection_flags, selection_from
from .shared.tables import write_answers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, count=1, decay=True)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="files, folders or globs of rows")
    add_output_flag(parser, "a .csv or .parquet file")
    add("--carry", type=comma_list, metavar="A,B", help="input columns to copy to the output")
    add_fit_flags(parser)
    add_input_flags(parser, roles=("key_column",))


def run(args: argparse.Namespace) -> int:
    check_output(args.output, (".csv", ".parquet"))
    quantiles, regressions = quantiles_of(args), regressions_from(selection_from(args), args)
    answers = predicting(
        regressions, quantiles, Input(args.inputs), read_options(args, columns=None)
    )
    write_answers(args.output, answers)
    predicted = counted(answers.answered, "row")
    note(f"predicted {predicted} in {args.output}; {by_reason(answers.rejects)}")
    return 0
