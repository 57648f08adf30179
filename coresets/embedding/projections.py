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
from .lewis import RANK_TOLERANCE, column_scales, lewis_basis, null_space, suits_float32, whitener


@dataclass(frozen=True, eq=False)
class Projections:
    """A row's cost is one product with `matrix`, so it is proportional to the row's non-zeros.

    Attributes:
        matrix: d × 8 to 64. A row scores its length after it, to the power p, over `scale`.
        is_partial: Whether the rows so far leave directions out. The last column of `matrix` is
            then one of those, and a row with more than 1 of it always passes.
        single: Whether float32 arithmetic is accurate enough for float32 rows.
        codes: Those of `Indicators`. A row with a level that is not among them always passes.
    """

    p: float
    matrix: np.ndarray
    scale: float
    is_partial: bool
    single: bool
    codes: tuple[np.ndarray, ...] = ()

    def scores(self, rows: Any, thresholds: np.ndarray, lack_ones: bool = False) -> np.ndarray:
        """With `lack_ones`, as if the rows had the intercept's column before their last."""
        if not self.codes:
            return self._scores(rows, lack_ones)
        indicators, scores = Indicators(self.codes), np.empty(rows.shape[0])
        for span, tile in indicators.tiles(rows):
            known = indicators.known(tile).all(axis=1)
            scores[span] = np.where(known, self._scores(indicators.expand(tile), lack_ones), np.inf)
        return scores

    def _scores(self, rows: Any, lack_ones: bool) -> np.ndarray:
        matrix = self.matrix.astype(float_type(self.single and rows.dtype == np.float32))
        offset = matrix[-2:-1] if lack_ones else np.zeros_like(matrix[:1])
        matrix = np.delete(matrix, -2, axis=0) if lack_ones else matrix
        with np.errstate(all="ignore"):
            images = rows @ matrix if is_sparse(rows) else _images(frozen(rows), matrix)
            scores = _squared_lengths(images, offset, self.is_partial) ** (self.p / 2)
            return scores / self.scale


def build_projections(
    points: Points, indicators: Indicators, p: float, rng: np.random.Generator, fine: bool
) -> Projections:
    points = indicators.expanded(points)
    white = lewis_basis(points, p, tolerance=0.5)
    rank, width = white.basis.shape
    # The power p magnifies the projections' noise, so larger p gets more of them.
    matrix = np.zeros((width, VECTOR_SIZE * (8 if fine else 1 if p <= 2 else 2 if p <= 4 else 4)))
    count = min(rank, matrix.shape[1] - (rank < width))
    sketch = np.linalg.qr(rng.standard_normal((rank, count)))[0]
    lengths = np.linalg.norm(white.coordinates @ sketch, axis=1)
    longest = lengths.max() or 1
    matrix[:, :count] = whitener(white.basis) @ sketch / longest
    scale = float(points.weights @ (lengths / longest) ** p) or 1

    if rank < width:
        # In units where more than 1 is no rounding error. In an unused column, anything is not.
        scales, unused = column_scales(white.basis), ~white.basis.any(axis=0)
        largest = np.abs(points.rows / scales).max() or 1
        outside = null_space(white.basis) @ rng.standard_normal(width - rank)
        matrix[:, -1] = outside / (scales * largest * RANK_TOLERANCE * 10)
        matrix[unused, -1] = rng.uniform(1, 2, unused.sum()) * 1e38
    single = suits_float32(white.basis * longest)
    return Projections(p, matrix, scale, rank < width, single, indicators.codes)


@kernel
def _images(rows: np.ndarray, matrix: np.ndarray) -> np.ndarray:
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
