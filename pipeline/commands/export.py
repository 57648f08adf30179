"""`corestream export`: the weighted points, in the user's units, for other tools."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from ...coresets import Summary
from ...coresets.atomic import atomic_file
from ...coresets.embedding.levels import names_of
from ...coresets.wording import counted
from ...readers.columns.headers import unclaimed
from ..questions.output_files import check_output
from ..terminal.printing import note
from .shared.output_flag import add_output_flag
from .shared.selection_flags import add_selection_flags, selection_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, decay=True)
    add_output_flag(parser, "an .npz, .csv or .parquet file")


def run(args: argparse.Namespace) -> int:
    suffix = check_output(args.output, (".npz", ".csv", ".parquet"))
    summary = selection_from(args).merged()
    if suffix == ".npz":
        write_arrays(summary, args.output)
    else:
        write_table(summary, args.output)
    points, rows = counted(len(summary.weights), "point"), counted(summary.rows, "row")
    note(f"wrote {points} for {rows} to {args.output}")
    return 0


def write_arrays(summary: Summary, path: str) -> None:
    arrays: dict[str, Any] = {"points": summary.points, "weights": summary.weights}
    arrays["columns"] = np.array(summary.point_columns)
    if summary.problem.name == "clustering":
        arrays["centers"] = summary.centers
    # `file` and `allow_pickle` are np.savez's own arguments.
    names = unclaimed(summary.kept_columns, [*arrays, "centers", "file", "allow_pickle"], "kept_")
    for name, column in zip(names, summary.kept_columns, strict=True):
        arrays[name] = _plain_array([row.get(column) for row in summary.kept])
    with atomic_file(Path(path)) as file:
        np.savez(file, **arrays)


def _plain_array(values: list[Any]) -> np.ndarray:
    """Kept values as an array that loads without pickle: numbers if all of one type, else text."""
    if set(map(type, values)) in ({int}, {float}, {bool}):
        array = np.array(values)
        if array.dtype != object and array.tolist() == values:
            return array
    return np.array(["" if value is None else str(value) for value in values])


def write_table(summary: Summary, path: str) -> None:
    import pyarrow as pa

    from ..questions.kept_columns import kept_column
    from .shared.tables import write_tables

    names = [*summary.point_columns, *unclaimed(["weight"], summary.point_columns, "coreset_")]
    columns = [*summary.points.T, summary.weights]
    for place in range(len(getattr(summary.problem, "categorical", ()))):
        columns[place] = names_of(columns[place], summary.tally.levels)
    names += unclaimed(summary.kept_columns, names, "kept_")
    columns += [kept_column(summary.kept, name) for name in summary.kept_columns]
    write_tables(path, [pa.table(columns, names)])
