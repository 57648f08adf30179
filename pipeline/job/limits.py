"""Refuses, before it starts, a job that would exceed Dataflow's cap on the size of one value."""

from typing import Any

from ...coresets import CorestreamError
from ...coresets.memory import WIDEST_DENSE
from ...transforms.coders import MOST_BYTES

MOST_BYTES_IN_BATCH = 1500 * 10**6  # Dataflow's cap for a job on files is 2 GB
# The most that one value takes when it is rounded (mostly under a byte), and when it is exact.
ROUNDED_BYTES, EXACT_BYTES = 1.25, 8
# A point's weight, label and exponent.
POINT_BYTES = 16
KEPT_BYTES = 128  # a guess at a kept column's value
# The bytes for each value of the anchor. That is one float64 in the solution itself, and two in the
# rough solution that the tree keeps.
ANCHOR_BYTES = 24


def check_fits_dataflow(problem: Any, width: int, kept_columns: int, streaming: bool) -> None:
    """Raises an error if the job's largest element or state value would exceed Dataflow's cap.

    The largest value is a tier of the tree, or the summary, together with its anchor. Its size is
    estimated from the number of points, the `width` of a row and the number of kept columns.
    """
    if width > WIDEST_DENSE:  # the rows are sparse, and how much they hold is not known
        return
    cap = "80 MB in a stream" if streaming else "2 GB"
    if streaming and problem.scorer_size(width) * width * EXACT_BYTES > MOST_BYTES:
        raise CorestreamError(
            f"Dataflow caps a value at {cap}, too little for a filter of {width:,} columns;"
            " run the job on files, or with fewer columns"
        )
    point = width * (EXACT_BYTES if problem.exact else ROUNDED_BYTES)
    point += POINT_BYTES + KEPT_BYTES * kept_columns
    anchor_rows = getattr(problem, "k", width)
    room = MOST_BYTES if streaming else MOST_BYTES_IN_BATCH
    most = int((room - anchor_rows * width * ANCHOR_BYTES) / point)
    if (size := problem.size_for(width)) > most:
        remedy = f"--size {most} would fit" if most >= anchor_rows else "no --size would fit"
        raise CorestreamError(
            f"Dataflow caps a value at {cap}, too little for {size:,} points of {width:,} columns;"
            f" {remedy}"
        )
