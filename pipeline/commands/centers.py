"""`corestream centers`: clusters for any time range, key and k, from the summaries alone."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from ...coresets import CorestreamError, Summary
from ...coresets.analysis.assign import Clusters
from ...coresets.analysis.examples import Examples
from ...coresets.atomic import atomic_file
from ...coresets.clustering.problem import MAX_K
from ...readers.columns.headers import unclaimed
from ..questions.clusters import clusters_of, warn_above_stored
from ..questions.kept_columns import kept_column
from ..questions.output_files import check_output
from ..terminal.centers import EXAMPLES_SHOWN, print_centers
from ..terminal.effort import add_effort_flag
from ..terminal.printing import note, print_json, print_table, progress
from .shared.output_flag import add_output_flag
from .shared.selection_flags import add_model_flag, add_selection_flags, model_from, selection_from
from .shared.tables import write_tables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_selection_flags(parser, count="*", decay=True)
    add = parser.add_argument
    add("-k", metavar="K", help="how many centers, or 2..30 for the cost of each (default: stored)")
    add_effort_flag(add)
    add_model_flag(parser)
    add("--json", action="store_true", help="print JSON")
    add_output_flag(parser, "also write a .csv, .parquet or .npy file", required=False)


def parse_arguments(parser: argparse.ArgumentParser, argv: Sequence[str]) -> argparse.Namespace:
    return parser.parse_intermixed_args(argv)


def run(args: argparse.Namespace) -> int:
    counts = None if args.k is None else parse_counts(args.k)
    curve = counts if counts and ".." in args.k else None
    suffixes = (".csv", ".parquet") if curve else (".csv", ".parquet", ".npy")
    suffix = args.output and check_output(args.output, suffixes)
    model, effort = model_from(args), args.effort or "quick"
    if not (model or args.summaries):
        raise CorestreamError("the following arguments are required: SUMMARY")
    summary = model.summary if model and not args.summaries else selection_from(args).merged()
    if curve and not model:
        warn_above_stored(summary, curve[-1])
        costs: dict[str, list] = {
            "k": list(curve),
            "cost": [Clusters(summary, k, effort).cost for k in progress(curve, " fits")],
        }
        if args.json:
            print_json(costs)
        else:
            print_table(list(costs), zip(*costs.values(), strict=True))
        if suffix:
            write_table(args.output, costs)
        return 0
    clusters = clusters_of(summary, counts[0] if counts else None, effort, model)
    if suffix == ".npy":
        write_array(args.output, clusters.user_centers)
        if (clusters.labels != np.arange(len(clusters))).any():
            note(
                f"some labels were retired, so a row of {args.output} is not its label; see --json"
            )
    elif suffix:
        write_table(args.output, center_table(summary, clusters))
    if args.json:
        print_center_json(summary, clusters)
    else:
        print_centers(summary, clusters)
    return 0


def write_table(path: str, columns: dict[str, Any]) -> None:
    write_tables(path, [pa.table(columns)])


def write_array(path: str, centers: np.ndarray) -> None:
    """Writes the centers as k × d float32 in C order, the form that vector indexes take."""
    if np.abs(centers).max() > np.finfo(np.float32).max:
        raise CorestreamError(
            f"the centers are too large for the float32 of {path}; write .parquet"
        )
    with atomic_file(Path(path)) as file:
        np.save(file, np.ascontiguousarray(centers, np.float32))


def parse_counts(text: str) -> range:
    """Reads the value of -k, which is a number or a range such as 2..30, both ends included."""
    match = re.fullmatch(r"(\d{1,9})(?:\.\.(\d{1,9}))?", text.strip())
    counts = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
    if not counts or counts[0] < 1:
        raise CorestreamError(f"-k must be a number from 1 or a range such as 2..30, not {text!r}")
    if counts[-1] > MAX_K:
        raise CorestreamError(f"-k is above the limit of {MAX_K:,}")
    return counts


def center_table(summary: Summary, clusters: Clusters) -> dict[str, Any]:
    table: dict[str, Any] = {"cluster": clusters.labels}
    if naming := clusters.naming:
        table |= {"name": naming.names, "group": pa.array(naming.groups, pa.int64())}
    table |= {"row_share": clusters.shares, "cost_share": clusters.cost_shares}
    names = unclaimed(summary.columns, table)
    table |= dict(zip(names, clusters.user_centers.T, strict=True))
    examples = Examples(clusters).typical(EXAMPLES_SHOWN)
    kept = {}
    for place in range(EXAMPLES_SHOWN):
        rows = [some[place] if place < len(some) else {} for some in examples]
        for name in summary.kept_columns:
            kept[f"example{place + 1}_{name}"] = kept_column(rows, name)
    return table | dict(zip(unclaimed(list(kept), table, "kept_"), kept.values(), strict=True))


def print_center_json(summary: Summary, clusters: Clusters) -> None:
    kept, naming = Examples(clusters), clusters.naming
    of_model: dict[str, Any] = {}
    if naming:
        of_model = {
            "labels": naming.labels.tolist(),
            "names": naming.names,
            "groups": naming.groups,
        }
    print_json(
        {
            **of_model,
            "columns": summary.columns,
            "centers": clusters.user_centers.tolist(),
            "row_shares": clusters.shares.tolist(),
            "cost_shares": clusters.cost_shares.tolist(),
            "cost": clusters.cost,
            "rows": summary.rows,
            "words": kept.words(),
            "examples": kept.typical(),
            "outliers": [
                {"label": label, "outlier_score": score, "example": row}
                for label, score, row in kept.outliers()
            ],
        }
    )
