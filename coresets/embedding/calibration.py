"""Adjusts a sample's weights until it has nearly the quadratic form of all rows.

That makes it nearly exact for p = 2, and removes most of the error for other p, where |u·x|^p is
close to a multiple of (u·x)² plus a constant. Here a row u has length 1, and its Lewis weight.
"""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..points import Points
from ..threads import in_tiles
from .lewis import quadratic_form

# No weight is multiplied by less than this, so that all stay well above zero.
LEAST_CHANGE = 0.3
# For p ≠ 2, the norms along so many rows decide how much of a calibration is kept.
PROBES = 64
COLUMN_RIDGE = 0.03  # columns of nearly the same sizes would otherwise pull against each other


def calibrated(
    whole: Points,
    form: np.ndarray,
    drawn: np.ndarray,
    factors: np.ndarray,
    p: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Better `factors` for the weights of the rows `drawn`. `form` is that of the whole."""
    sample = Points(whole.rows[drawn], whole.weights[drawn] * factors)
    with np.errstate(all="ignore"):
        changes = _matching(sample, 1 - 1 / factors, form)
        if p != 2:
            # For rows with a few large values and p < 2 the form misleads. So go only as far as
            # helps the true norms, along some of the rows.
            shares = whole.weights / whole.weights.sum()
            probes = whole.rows[rng.choice(len(whole), PROBES, p=shares)]
            true, before, after = (
                _powered_norms(points, probes, p)
                for points in (whole, sample, Points(sample.rows, sample.weights * changes))
            )
            error, gain = before / true - 1, (before - after) / true
            changes = 1 + (changes - 1) * np.clip(error @ gain / (gain @ gain), 0, 1)
    return factors * changes if (changes > 0).all() else factors


class ColumnNorms:
    """Matches the L_p norm of each of the input's own columns.

    Rows with a few large values differ most along those, and the form says little of them.
    """

    def __init__(self, points: Points, p: float) -> None:
        self.points, self.p = points, p
        peaks = np.maximum(points.rows.max(axis=0), -points.rows.min(axis=0))
        self.peaks = np.where(peaks > 0, peaks, 1)
        self.totals = np.sum(
            in_tiles(lambda span: self._parts(span).sum(axis=0), points.rows), axis=0
        )

    def _parts(self, index: Any) -> np.ndarray:
        return (
            np.abs(self.points.rows[index] / self.peaks) ** self.p
            * self.points.weights[index, None]
        )

    def calibrated(self, drawn: np.ndarray, factors: np.ndarray, freedom: np.ndarray) -> np.ndarray:
        used = self.totals > 0
        parts = self._parts(drawn)[:, used] * factors[:, None] / self.totals[used]
        # A change costs in proportion to the point's share of all the columns.
        freedom = freedom / (parts.sum(axis=1) + 1e-300)
        form = quadratic_form(parts, freedom)
        ridge = COLUMN_RIDGE * np.trace(form) / len(form) + 1e-300
        force = np.linalg.solve(form + ridge * np.eye(len(form)), 1 - parts.sum(axis=0))
        return factors * np.clip(1 + freedom * (parts @ force), LEAST_CHANGE, 1 / LEAST_CHANGE)


def _powered_norms(points: Points, probes: np.ndarray, p: float) -> np.ndarray:
    def add_up(span: slice) -> np.ndarray:
        return points.weights[span] @ np.abs(points.rows[span] @ probes.T) ** p

    return np.sum(in_tiles(add_up, points.rows), axis=0)


def _matching(sample: Points, freedom: np.ndarray, target: np.ndarray) -> np.ndarray:
    """For each weight a multiplier 1 + freedom·uᵀΛu, with Λ found by conjugate gradients.

    A row that was certain to be drawn has no freedom.
    """
    rows, masses, rank = sample.rows, sample.weights, sample.width
    identity = np.eye(rank).ravel()
    # The form of wide rows has about as many entries as there are weights, which would overfit it.
    ridge = 2 * (masses @ freedom) / len(masses)

    def moves(form: np.ndarray) -> np.ndarray:
        matrix = form.reshape(rank, rank).astype(np.float32)
        parts = in_tiles(lambda span: np.vecdot(rows[span] @ matrix, rows[span]), rows)
        return freedom * np.concatenate(parts)

    def effect(form: np.ndarray) -> np.ndarray:
        return quadratic_form(rows, masses * moves(form)).ravel() + ridge * form

    def evened(form: np.ndarray) -> np.ndarray:
        """The identity has (rank + 2)/2 times the effect of other Λ, which slows the search."""
        return form - identity * (identity @ form) / (rank + 2)

    operator, even = (LinearOperator((rank**2,) * 2, f, dtype=np.float64) for f in (effect, evened))
    missing = (target - quadratic_form(rows, masses)).ravel()
    # With few weights for each entry of the form, the first steps do all the good there is.
    steps = int(np.clip(4 * len(masses) / rank**2, 2, 20))
    form = cg(operator, missing, rtol=0.03, maxiter=steps, M=even)[0]
    changes = np.fmax(1 + moves(form), LEAST_CHANGE)
    # The floor adds weight in every direction; take it back.
    surplus = (masses @ changes - np.trace(target)) / (masses * freedom @ changes)
    return changes * (1 - freedom * surplus)
