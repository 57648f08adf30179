"""The exact quantile fit, by a primal-dual interior-point method (Portnoy and Koenker, 1997).

The dual program has one constraint for each column, so a step costs one Gram matrix. A general
solver such as HiGHS takes ten to a hundred times as long over these tall, dense programs.
"""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..threads import one_blas_thread
from .lewis import quadratic_form

MOST_STEPS = 1000  # only to end a search that has gone wrong
# The fit is done when its duality gap is this share of the loss.
GAP = 1e-11
# A perfect fit has no loss, so a gap of this share of the mean absolute target is accepted too.
ROUNDING_GAP = 1e-15
# The Gram matrix's diagonal is raised by this share, so that it can be factored even where the best
# fit is not unique.
RIDGE = 1e-13
# A step goes this part of the way to the nearest bound, as is usual for the method.
TO_BOUNDARY = 0.9995
# A usual fit takes fewer steps than this. An extreme quantile of heavy tails jams against the
# bounds and takes hundreds, but only half as many if it keeps farther from them.
USUAL_STEPS, TO_BOUNDARY_IF_JAMMED = 20, 0.9


@one_blas_thread()
def quantile_fit(design: np.ndarray, target: np.ndarray, quantile: float) -> np.ndarray:
    """The d coefficients that minimise the pinball loss of `target` − `design` @ coefficients.

    The n × d design must have full rank. Each row and its target must already be multiplied by the
    row's weight.
    """
    fit = np.zeros(design.shape[1])
    # `shares` is each row's side of the fit, from 0 below to 1 above, and `rests` is 1 − shares.
    # `above` and `below` are positive, and their difference is the row's residual.
    shares, rests = np.full(len(target), 1 - quantile), np.full(len(target), quantile)
    goal = shares @ design
    margin = np.abs(target).mean()
    above, below = np.fmax(target, 0) + margin, np.fmax(-target, 0) + margin
    for step in range(MOST_STEPS):
        reach = TO_BOUNDARY if step < USUAL_STEPS else TO_BOUNDARY_IF_JAMMED
        gap = shares @ below + rests @ above
        residuals = target - design @ fit
        loss = residuals @ np.where(residuals < 0, quantile - 1, quantile)
        if gap <= GAP * loss + ROUNDING_GAP * margin:
            break
        masses = 1 / (below / shares + above / rests)
        form = quadratic_form(design, masses)
        form[np.diag_indices_from(form)] *= 1 + RIDGE
        factor, missing = cho_factor(form, check_finite=False), shares @ design - goal

        # Mehrotra's predictor-corrector rule: a trial step aims straight at the optimum. The gap
        # that it would leave decides how far the real step keeps away from the bounds.
        low: np.ndarray | float = 0.0
        high: np.ndarray | float = 0.0
        for is_trial in (True, False):
            pull = residuals + low - high
            move = cho_solve(factor, (masses * pull) @ design + missing, check_finite=False)
            shift = masses * (pull - design @ move)
            lower = low - below * (1 + shift / shares)
            raise_ = high - above * (1 - shift / rests)
            primal = _longest_step(reach, shift / shares, -shift / rests)
            dual = _longest_step(reach, lower / below, raise_ / above)
            if is_trial:
                left = (shares + primal * shift) @ (below + dual * lower)
                left += (rests - primal * shift) @ (above + dual * raise_)
                centre = (left / gap) ** 2 * left / (2 * len(target))
                low, high = (centre - shift * lower) / shares, (centre + shift * raise_) / rests
        shares, rests = shares + primal * shift, rests - primal * shift
        fit, below, above = fit + dual * move, below + dual * lower, above + dual * raise_
    return fit


def _longest_step(reach: float, *changes: np.ndarray) -> float:
    """The share of a step to take, given the relative changes that the whole step would make.

    It is at most 1, and takes no value more than `reach` of the way to zero.
    """
    return reach / max(reach, *(-change.min() for change in changes))
