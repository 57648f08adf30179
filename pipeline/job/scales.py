"""Scales for columns in different units, so that no one column decides the clusters.

This module parses `--scales`, measures the scales for `--scales auto`, and finds out when a job
without scales needs them.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ...coresets import CorestreamError
from ...coresets.wording import listed_columns
from ...readers import InputPlan
from ...transforms.sources.files import FileBlocks
from ..terminal.progress_bar import progress_bar
from .input_flags import comma_list

# A column with this share of the variance decides the clusters nearly alone.
DOMINANT_SHARE = 0.95
# Rows are made dense float64 in parts of so many values, which is 32 MB.
DENSE_CELLS = 2**22


def parse_scales(text: str, columns: Sequence[str]) -> tuple[float, ...]:
    """Reads `a=10,b=0.5`. A column that is not named keeps a scale of 1."""
    loosely = {name.strip().casefold(): name for name in columns}
    scales: dict[str, float] = {}
    for item in comma_list(text) or ("",):
        given, _, number = (part.strip() for part in item.rpartition("="))
        if not given:
            raise CorestreamError(f"--scales takes NAME=NUMBER,… or auto, not {item!r}")
        name = given if given in columns else loosely.get(given.casefold())
        if name is None:
            raise CorestreamError(
                f"--scales names {given!r}; the columns are {listed_columns(columns)}"
            )
        if name in scales:
            raise CorestreamError(f"--scales names {given!r} twice")
        try:
            scales[name] = float(number)
        except ValueError:
            scales[name] = math.nan
        if not 0 < scales[name] < math.inf:
            raise CorestreamError(f"the scale of {given} must be a number above 0, not {number!r}")
    return tuple(scales.get(name, 1.0) for name in columns)


def spreads(plan: InputPlan) -> tuple[float, ...]:
    """Each column's standard deviation over the accepted rows, or 1 if it is constant."""
    with progress_bar("scales", plan.size) as advance:

        def batches() -> Iterable[tuple[Any, np.ndarray | None]]:
            for block in FileBlocks(plan):
                advance(block)
                yield block.rows, block.weights

        variances = _variances(batches())
    if variances is None:
        raise CorestreamError("there is no accepted row to compute the scales from")
    return tuple(float(spread) or 1.0 for spread in np.sqrt(variances))


def dominant_column(batches: Iterable[tuple[Any, np.ndarray | None]]) -> tuple[int, float] | None:
    """Finds a column that holds nearly all the variance of some batches of rows and weights.

    Returns the column's index and its share of the variance, or None if there is no such column.
    """
    variances = _variances(batches)
    if variances is None or np.count_nonzero(variances) < 2 or not np.isfinite(variances.sum()):
        return None
    share = variances.max() / variances.sum()
    if share >= DOMINANT_SHARE:
        return int(variances.argmax()), float(share)
    return None


def _variances(batches: Iterable[tuple[Any, np.ndarray | None]]) -> np.ndarray | None:
    """Each column's weighted variance over batches of rows and weights; None if they weigh nothing.

    The mean and the sum of squared deviations are updated a batch at a time. One row of the data is
    first subtracted from all rows, so that a column of large, close values loses no precision.
    """
    origin: Any = None
    mass, mean, squares = 0.0, np.zeros(1), np.zeros(1)
    for batch, batch_weights in batches:
        step = max(1, DENSE_CELLS // max(1, batch.shape[1]))
        for start in range(0, batch.shape[0], step):
            rows = batch[start : start + step]
            rows = np.asarray(rows if isinstance(rows, np.ndarray) else rows.toarray(), float)
            weights = np.ones(len(rows)) if batch_weights is None else batch_weights[start:][:step]
            if not (added := weights.sum()):
                continue
            origin = rows[weights.argmax()] if origin is None else origin
            with np.errstate(over="ignore", invalid="ignore"):
                rows = rows - origin
                center = weights @ rows / added
                shift = center - mean
                within = weights @ (rows - center) ** 2
                squares = squares + within + shift**2 * (mass * (added / (mass + added)))
                mass += added
                mean = mean + shift * (added / mass)
    return squares / mass if mass else None
