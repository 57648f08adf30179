"""Adjusts a sample's weights so that it matches all the rows better than sampling alone would.

The weights are changed until the sample has nearly the quadratic form of all rows, Σ weight·uuᵀ.
That makes it nearly exact for p = 2. It also removes most of the error for other p, where |u·x|^p
is close to a multiple of (u·x)² plus a constant. For this, each row is given as its direction u, of
length 1, with its Lewis weight as its weight.

A point's *freedom* is 1 minus its chance of being drawn. Its weight changes in proportion to that,
so a point that was certain to be drawn keeps its weight.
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
# The ridge in matching the columns' norms, as a share of the mean eigenvalue. Without it, columns
# whose values have nearly the same sizes would pull the weights against each other.
COLUMN_RIDGE = 0.03
# The ridge in matching the form, as a multiple of the average point's weight times its freedom. The
# form of wide rows has about as many entries as there are weights, which would overfit it.
FORM_RIDGE = 2
# Conjugate gradients get this many steps for each weight per entry of the form, within these
# bounds: with few weights for each entry, the first steps do all the good there is. They stop
# sooner once only this share of the mismatch is left.
STEPS_PER_WEIGHT, LEAST_STEPS, MOST_STEPS = 4, 2, 20
MISMATCH_LEFT = 0.03
TINY = 1e-300  # added to a divisor or a ridge that may be zero


def calibrated(
    whole: Points,
    form: np.ndarray,
    drawn: np.ndarray,
    factors: np.ndarray,
    p: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Improves the `factors` by which sampling multiplied the weights of the rows `drawn`.

    Args:
        whole: The directions and Lewis weights of all the rows.
        form: The quadratic form of `whole`.
        drawn: The indices of the sample's rows in `whole`.
    """
    sample = Points(whole.rows[drawn], whole.weights[drawn] * factors)
    with np.errstate(all="ignore"):
        changes = _matching(sample, 1 - 1 / factors, form)
        if p != 2:
            # Matching the form can make the L_p norms worse, for p < 2 and rows with a few large
            # values. So keep only the share of the change that best matches those norms, measured
            # in the directions of some of the rows.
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
    """Adjusts a sample's weights so that each column has nearly its L_p norm over all rows.

    If rows have only a few large values, a sample errs most along single columns, and matching the
    quadratic form does little about that.
    """

    def __init__(self, points: Points, p: float) -> None:
        self.points, self.p = points, p
        peaks = np.maximum(points.rows.max(axis=0), -points.rows.min(axis=0))
        self.peaks = np.where(peaks > 0, peaks, 1)
        self.totals = np.sum(
            in_tiles(lambda span: self._parts(span).sum(axis=0), points.rows), axis=0
        )

    def _parts(self, index: Any) -> np.ndarray:
        """For the points at `index`, each value's term in its column's Σ weight·|value|^p."""
        return (
            np.abs(self.points.rows[index] / self.peaks) ** self.p
            * self.points.weights[index, None]
        )

    def calibrated(self, drawn: np.ndarray, factors: np.ndarray, freedom: np.ndarray) -> np.ndarray:
        used = self.totals > 0
        parts = self._parts(drawn)[:, used] * factors[:, None] / self.totals[used]
        # A change costs in proportion to the point's share of all the columns.
        freedom = freedom / (parts.sum(axis=1) + TINY)
        form = quadratic_form(parts, freedom)
        ridge = COLUMN_RIDGE * np.trace(form) / len(form) + TINY
        force = np.linalg.solve(form + ridge * np.eye(len(form)), 1 - parts.sum(axis=0))
        return factors * np.clip(1 + freedom * (parts @ force), LEAST_CHANGE, 1 / LEAST_CHANGE)


def _powered_norms(points: Points, probes: np.ndarray, p: float) -> np.ndarray:
    def add_up(span: slice) -> np.ndarray:
        return points.weights[span] @ np.abs(points.rows[span] @ probes.T) ** p

    return np.sum(in_tiles(add_up, points.rows), axis=0)


def _matching(sample: Points, freedom: np.ndarray, target: np.ndarray) -> np.ndarray:
    """A multiplier for each weight, with which the sample has nearly the quadratic form `target`.

    The multiplier of a row u is 1 + freedom·uᵀΛu, and the matrix Λ is found by conjugate gradients.
    """
    rows, masses, rank = sample.rows, sample.weights, sample.width
    identity = np.eye(rank).ravel()
    ridge = FORM_RIDGE * (masses @ freedom) / len(masses)

    def moves(form: np.ndarray) -> np.ndarray:
        matrix = form.reshape(rank, rank).astype(np.float32)
        parts = in_tiles(lambda span: np.vecdot(rows[span] @ matrix, rows[span]), rows)
        return freedom * np.concatenate(parts)

    def effect(form: np.ndarray) -> np.ndarray:
        return quadratic_form(rows, masses * moves(form)).ravel() + ridge * form

    def evened(form: np.ndarray) -> np.ndarray:
        """The preconditioner. It damps the identity, which has (rank + 2)/2 times the effect."""
        return form - identity * (identity @ form) / (rank + 2)

    shape = rank**2, rank**2
    operator = LinearOperator(shape, effect, dtype=np.float64)
    preconditioner = LinearOperator(shape, evened, dtype=np.float64)
    missing = (target - quadratic_form(rows, masses)).ravel()
    steps = int(np.clip(STEPS_PER_WEIGHT * len(masses) / rank**2, LEAST_STEPS, MOST_STEPS))
    form = cg(operator, missing, rtol=MISMATCH_LEFT, maxiter=steps, M=preconditioner)[0]
    changes = np.fmax(1 + moves(form), LEAST_CHANGE)
    # Raising multipliers to `LEAST_CHANGE` adds weight, so bring the total back to the target's.
    surplus = (masses @ changes - np.trace(target)) / (masses * freedom @ changes)
    return changes * (1 - freedom * surplus)
