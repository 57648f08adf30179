"""The best L_p or quantile fit to weighted rows in memory, and the slopes of its loss."""

from dataclasses import dataclass

import numpy as np

from .quantile_fit import quantile_fit


@dataclass(frozen=True)
class Loss:
    """|residual|^p; for p = 1, the pinball loss of `quantile`."""

    p: float
    quantile: float = 0.5

    def slopes(self, residuals: np.ndarray) -> np.ndarray:
        """A residual times its slope is its loss."""
        if self.p == 1:
            return self.quantile - (residuals < 0)
        return np.sign(residuals) * np.abs(residuals) ** (self.p - 1)

    def best_fit(self, design: np.ndarray, target: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Starts from least squares, and solves for the rest at a scale near 1."""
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
    from scipy import optimize  # slow to import

    def norm(coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        residuals = design @ coefficients - target
        largest = np.abs(residuals).max() or 1
        value = largest * np.linalg.norm(residuals / largest, p)
        slopes = np.sign(residuals) * (np.abs(residuals) / (value or 1)) ** (p - 1)
        return value, slopes @ design

    options = {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 2000}
    start = np.zeros(design.shape[1])
    return optimize.minimize(norm, start, jac=True, method="L-BFGS-B", options=options).x
