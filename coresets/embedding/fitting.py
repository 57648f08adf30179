"""The best L_p or quantile fit to weighted rows in memory, and the slopes of its loss."""

from dataclasses import dataclass

import numpy as np

from .quantile_fit import quantile_fit

# When L-BFGS stops, for p other than 1 and 2. The tolerances are far tighter than SciPy's own, so
# that the solver's error is negligible beside that of sampling.
LBFGS_OPTIONS = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 2000}


@dataclass(frozen=True)
class Loss:
    """|residual|^p; for p = 1, the pinball loss of `quantile`."""

    p: float
    quantile: float = 0.5

    def slopes(self, residuals: np.ndarray) -> np.ndarray:
        """The loss's slope at each residual, over p. A residual times this is its loss."""
        if self.p == 1:
            return np.where(residuals < 0, self.quantile - 1, self.quantile)
        return np.sign(residuals) * np.abs(residuals) ** (self.p - 1)

    def best_fit(self, design: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The d coefficients of least weighted loss, for an n × d design and n targets.

        It starts from least squares. The correction to that is solved on residuals scaled to a size
        near 1, so that the solvers' tolerances do not depend on the target's units.
        """
        roots = weights ** (1 / self.p)
        design, target = design * roots[:, None], target * roots
        start = np.linalg.lstsq(design, target)[0]
        residuals = target - design @ start
        unit = np.abs(residuals).mean() if self.p == 1 else np.abs(residuals).max()
        if self.p == 2 or not unit or not len(start):
            return start
        if self.p == 1:
            return start + unit * quantile_fit(design, residuals / unit, self.quantile)
        return start + unit * _power_fit(design, residuals / unit, self.p)


def _power_fit(design: np.ndarray, target: np.ndarray, p: float) -> np.ndarray:
    """The coefficients that minimise the L_p norm of the residuals, for p > 1."""
    from scipy import optimize  # slow to import

    def norm(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        residuals = design @ coefficients - target
        largest = np.abs(residuals).max() or 1
        value = largest * np.linalg.norm(residuals / largest, p)
        slopes = np.sign(residuals) * (np.abs(residuals) / (value or 1)) ** (p - 1)
        return value, slopes @ design

    start = np.zeros(design.shape[1])
    return optimize.minimize(norm, start, jac=True, method="L-BFGS-B", options=LBFGS_OPTIONS).x
