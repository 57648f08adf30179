"""`corestream assign`: a label, a distance and an outlier score for each row, in input order."""

import argparse
from collections import Counter
from collections.abc import Iterator
from os.path import exists, samefile

import pyarrow as pa

from ...coresets import CorestreamError
from ...coresets.wording import counted
from ...readers.labels import label_block
from ..job.input_flags import add_input_flags, comma_list, read_options
from ..terminal.effort import add_effort_flag
from ..terminal.printing import note
from .centers import clusters_of
from .shared.output import check_output
from .shared.raw_rows import COLUMNS_HELP, by_reason, plan_for, read_blocks
from .shared.selection_flags import add_selection_flags, selection_from
from .shared.tables import write_tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, several=False, decay=True)
    add = parser.add_argument
    add("inputs", nargs="+", metavar="INPUT", help="files, folders or globs of rows")
    add("-o", "--output", required=True, metavar="FILE", help="a .csv or .parquet file")
    add("-k", type=int, help="fit this many centers (default: use the stored ones)")
    add_effort_flag(add)
    add("--carry", type=comma_list, metavar="A,B", help="input columns to copy to the output")
    add("--columns", type=comma_list, metavar="A,B", help=COLUMNS_HELP)
    add_input_flags(parser, roles=())


def run(args: argparse.Namespace) -> int:
    check_output(args.output, (".csv", ".parquet"))
    summary = selection_from(args).merged()
    clusters = clusters_of(summary, args.k, args.effort or "quick")
    plan = plan_for(summary, args.inputs, read_options(args))
    if exists(args.output) and any(
        samefile(args.output, path) for part in plan.ranges for path in part.paths if exists(path)
    ):
        raise CorestreamError(f"the output {args.output} is also an input")
    labelled, rejects = 0, Counter[str]()

    def tables() -> Iterator[pa.Table]:
        nonlocal labelled
        for block in read_blocks(plan):
            labelled += len(block)
            rejects.update(reject.reason for reject in block.rejects)
            yield label_block(clusters, block)
        if not labelled:
            raise CorestreamError(f"the input has no row to label; {by_reason(rejects)}")

    write_tables(args.output, tables())
    note(f"labelled {counted(labelled, 'row')} in {args.output}; {by_reason(rejects)}")
    return 0
