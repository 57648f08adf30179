"""The crude score: a few Gaussian projections of the whitened row estimate its Lewis weight."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.compiled import frozen, kernel
from ..kernels.simd import VECTOR_SIZE, load, splat, total
from ..kernels.vectors import project
from ..points import Points
from ..rows import float_type, is_sparse
from .indicators import Indicators
from .lewis import (
    RANK_TOLERANCE,
    ROUGH_TOLERANCE,
    column_scales,
    lewis_basis,
    null_space,
    suits_float32,
    whitener,
)

# A row has a new direction only if its part outside the known ones is this many times what
# `RANK_TOLERANCE` takes for rounding error.
NEW_DIRECTION_MARGIN = 10
# A column that has held only zeros is multiplied by 1 to 2 times this, which is about the most that
# float32 can hold. Practically any value in it then counts as a new direction.
UNUSED_COLUMN_FACTOR = 1e38


@dataclass(frozen=True, eq=False)
class Projections:
    """Scores rows for the crude filter, by an estimate of their Lewis weights.

    Scoring a row takes one product with `matrix`, so the time is proportional to its non-zeros.

    Attributes:
        matrix: d × 8 to 64. A row's score is |row @ matrix|^p / `scale`.
        is_partial: Whether the rows so far span fewer than d directions. The last column of
            `matrix` then measures a row's part outside their span. A row for which that exceeds 1
            brings a new direction, and always passes the filter.
        single: Whether float32 arithmetic is accurate enough for float32 rows.
        codes: The known levels, as in `Indicators`. A row with any other level always passes.
    """

    p: float
    matrix: np.ndarray
    scale: float
    is_partial: bool
    single: bool
    codes: tuple[np.ndarray, ...] = ()

    def scores(self, rows: Any, thresholds: np.ndarray, lack_ones: bool = False) -> np.ndarray:
        """A score for each row. `thresholds` is part of the `Scorer` protocol, and is not used.

        With `lack_ones`, the rows are scored as if they had the intercept's column of ones before
        their last column.
        """
        if not self.codes:
            return self._scores(rows, lack_ones)
        indicators, scores = Indicators(self.codes), np.empty(rows.shape[0])
        for span, tile in indicators.tiles(rows):
            known = indicators.known(tile).all(axis=1)
            scores[span] = np.where(known, self._scores(indicators.expand(tile), lack_ones), np.inf)
        return scores

    def _scores(self, rows: Any, lack_ones: bool) -> np.ndarray:
        matrix = self.matrix.astype(float_type(self.single and rows.dtype == np.float32))
        if lack_ones:  # the column of ones would add its row of the matrix to every image
            offset, matrix = matrix[-2:-1], np.delete(matrix, -2, axis=0)
        else:
            offset = np.zeros_like(matrix[:1])
        with np.errstate(all="ignore"):
            images = rows @ matrix if is_sparse(rows) else _images(frozen(rows), matrix)
            scores = _squared_lengths(images, offset, self.is_partial) ** (self.p / 2)
            return scores / self.scale


def build_projections(
    points: Points, indicators: Indicators, p: float, rng: np.random.Generator, fine: bool
) -> Projections:
    """The scorer for further rows, given points that stand for the rows so far."""
    points = indicators.expanded(points)
    white = lewis_basis(points, p, ROUGH_TOLERANCE)
    rank, width = white.basis.shape
    is_partial = rank < width
    columns = _projection_count(p, fine)
    matrix = np.zeros((width, columns))
    count = min(rank, columns - 1 if is_partial else columns)
    sketch = np.linalg.qr(rng.standard_normal((rank, count)))[0]
    lengths = np.linalg.norm(white.coordinates @ sketch, axis=1)
    longest = lengths.max() or 1
    matrix[:, :count] = whitener(white.basis) @ sketch / longest
    scale = float(points.weights @ (lengths / longest) ** p) or 1

    if is_partial:
        # The last column is a random direction that no row has had. It is scaled so that rounding
        # error alone keeps a row's product with it below 1.
        scales, unused = column_scales(white.basis), ~white.basis.any(axis=0)
        largest = np.abs(points.rows / scales).max() or 1
        outside = null_space(white.basis) @ rng.standard_normal(width - rank)
        matrix[:, -1] = outside / (scales * largest * RANK_TOLERANCE * NEW_DIRECTION_MARGIN)
        matrix[unused, -1] = rng.uniform(1, 2, unused.sum()) * UNUSED_COLUMN_FACTOR
    single = suits_float32(white.basis * longest)
    return Projections(p, matrix, scale, is_partial, single, indicators.codes)


def _projection_count(p: float, fine: bool) -> int:
    """How many projections to use, in whole SIMD vectors.

    The power p magnifies their noise, so a larger p gets more. A `fine` scorer serves few rows, and
    can afford the most.
    """
    if fine:
        return 8 * VECTOR_SIZE
    if p <= 2:
        return VECTOR_SIZE
    if p <= 4:
        return 2 * VECTOR_SIZE
    return 4 * VECTOR_SIZE


@kernel
def _images(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    # `project` writes rows in eights, and so needs room beyond the last.
    images = np.empty((len(rows) + 8, matrix.shape[1]), matrix.dtype)
    for first in range(0, matrix.shape[1], VECTOR_SIZE):
        project(rows, 0, len(rows), matrix, first, images)
    return images[: len(rows)]


@kernel
def _squared_lengths(images: np.ndarray, offset: np.ndarray, is_partial: bool) -> np.ndarray:
    squares = np.empty(len(images))
    for i in range(len(images)):
        sums = splat(0.0)
        for first in range(0, images.shape[1], VECTOR_SIZE):
            image = (load(images, i, first) + load(offset, 0, first)) * 1.0
            sums += image * image
        is_new = is_partial and abs(images[i, -1] + offset[0, -1]) > 1
        squares[i] = np.inf if is_new else total(sums)
    return squares
