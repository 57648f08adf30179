"""Weighted rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .rows import is_sparse, taken

UNLABELLED = -1
# What may travel with each point, and what stands in for it where parts with and without it meet.
ATTACHED = {"kept": "", "variances": np.nan, "labels": UNLABELLED}
# Pieces of fewer points are worth copying together, since each array has a fixed cost.
SMALL_PIECE = 1024


@dataclass(frozen=True, eq=False)
class Points:
    """n × d rows, float32 or float64, and n positive float64 weights.

    Attributes:
        rows: An array, or for clustering also a SciPy CSR array.
        kept: For each point, a string that came with its row; "" if none did.
        variances: n × 2. For each weight, the variance that the filter gave it and the variance
            that the reduces gave it, both divided by the weight's square.
        labels: Each point's row of the anchor at hand, so that it is searched for only once.
    """

    rows: Any
    weights: np.ndarray
    kept: np.ndarray | None = None
    variances: np.ndarray | None = None
    labels: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: Any) -> "Points":
        fields = vars(self).items()
        return Points(**{name: taken(field, index) for name, field in fields if field is not None})

    @property
    def width(self) -> int:
        return self.rows.shape[1]

    def reweighted(self, factors: np.ndarray | float) -> "Points":
        """Multiplies the weights, and leaves out the rows whose weight becomes zero."""
        scaled = replace(self, weights=self.weights * factors)
        return scaled if scaled.weights.all() else scaled[scaled.weights > 0]

    def drawn_with(self, chances: np.ndarray) -> "Points":
        """The points of a sample by crude scores, into which each was drawn with this chance.

        Each weight is divided by the chance. Any variances then include that of the draw.
        """
        variances = self.variances
        if variances is not None:
            of_the_draw = np.outer(1 - chances, [1, 0])
            variances = (variances * chances[:, None] + of_the_draw).astype(np.float32)
        return replace(self, variances=variances).reweighted(1 / chances)

    @staticmethod
    def concatenate(parts: Sequence["Points"]) -> "Points":
        filled = [part for part in parts if len(part)]
        if len(filled) < 2:
            return filled[0] if filled else NO_POINTS
        return Points(
            _stacked([part.rows for part in filled]),
            np.concatenate([part.weights for part in filled]),
            **{name: _joined(filled, name) for name in ATTACHED},
        )


NO_POINTS = Points(np.empty((0, 0)), np.empty(0))


def gather(pieces: Sequence[Points], piece: Points) -> tuple[Points, ...]:
    """Appends a piece, joining small ones so that a trickle of rows leaves only a few arrays."""
    while pieces and len(pieces[-1]) <= len(piece) < SMALL_PIECE:
        pieces, piece = pieces[:-1], Points.concatenate([pieces[-1], piece])
    return (*pieces, piece) if len(piece) else tuple(pieces)


def _stacked(matrices: list[Any]) -> Any:
    if not any(map(is_sparse, matrices)):
        return np.concatenate(matrices)
    from scipy import sparse

    return sparse.vstack([sparse.csr_array(matrix) for matrix in matrices], "csr")


def _joined(parts: list[Points], name: str) -> np.ndarray | None:
    fields = [getattr(part, name) for part in parts]
    like = next((field for field in fields if field is not None), None)
    if like is None:
        return None
    return np.concatenate(
        [
            np.full((len(part), *like.shape[1:]), ATTACHED[name], like.dtype)
            if field is None
            else field
            for part, field in zip(parts, fields, strict=True)
        ]
    )
