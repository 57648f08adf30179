"""L_p and quantile regression as a scikit-learn estimator."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy import sparse
from sklearn.base import RegressorMixin
from sklearn.utils.validation import validate_data

from ..analysis.regression import Fit, regress
from ..embedding.problem import Embedding
from ..errors import CorestreamError
from ..format.summary import Summary
from ..wording import remark
from .base import ROWS, CoresetEstimator, check_weights

# X and y are joined in blocks of this many rows, so that X is never copied whole for that.
BLOCK_ROWS = 2**14


class CoresetRegressor(RegressorMixin, CoresetEstimator):
    """A linear model that minimises Σ weight · |residual|^p, or a quantile loss, in one pass.

    The rows are read once into a summary of bounded size, and the model is fitted on that. X is an
    n × d array, DataFrame or sparse matrix, and y has n numbers. For rows that do not fit in
    memory, call `partial_fit` on one batch after another.

    >>> model = CoresetRegressor(p=1).fit([[0], [1], [2], [3], [4]], [1, 3, 500, 7, 9])
    >>> model.predict([[10]]).round(3).tolist()
    [21.0]

    Args:
        p: At least 1. By default 2, or 1 if a `quantile` is given.
        quantile: A quantile between 0 and 1 to fit. It needs p = 1.
        fit_intercept: With False, the fit goes through the origin.
        size: The most points that the summary keeps; by default 200 for each column, and more
            for a quantile beyond 0.01 or 0.99.
        random_state: A seed, a RandomState or None, as elsewhere in scikit-learn.

    Attributes:
        coef_: The d coefficients. Collinear features get those of least norm, and a warning.
        intercept_: The constant term.
        errors_: The standard error against the fit on all rows, for each feature by name and for
            "(intercept)".
        coef_errors_: The d errors of the features, as an array.
    """

    def __init__(
        self,
        p: float | None = None,
        *,
        quantile: float | None = None,
        fit_intercept: bool = True,
        size: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.p, self.quantile, self.fit_intercept = p, quantile, fit_intercept
        self.size, self.random_state = size, random_state

    @classmethod
    def load(
        cls, path: str | Path, *, quantile: float | None = None, fit_intercept: bool = True
    ) -> Self:
        """A fitted estimator from the file of a summary that has a target."""
        summary = Summary.load(path)
        stored = summary.problem
        if not isinstance(stored, Embedding) or stored.target is None:
            raise CorestreamError(f"{path} is not a regression summary with a target")
        if stored.categorical:
            raise CorestreamError(f"{path} has categorical columns; use `corestream predict`")
        model = cls(stored.p, quantile=quantile, fit_intercept=fit_intercept, size=stored.size)
        model.random_state = summary.seed % 2**32
        return model._adopt(summary, summary.columns[:-1], model._solver())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        self.__dict__.pop("_answer", None)
        self._add(X, y, sample_weight, whole=True)
        _ = self._model  # so that a failure or a warning comes from `fit`
        return self

    def partial_fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Adds rows to the summary. The model is solved when it is next needed."""
        self._add(X, y, sample_weight, whole=False)
        return self

    def _solver(self) -> Callable[[Summary], Fit]:
        if self.quantile is not None and not (self.p in (None, 1) and 0 < self.quantile < 1):
            raise CorestreamError("quantile must lie between 0 and 1, and needs p = 1")
        return partial(_fit, quantile=self.quantile, intercept=self.fit_intercept)

    def _add(self, X: Any, y: Any, sample_weight: Any, whole: bool) -> None:
        solve = self._solver()
        first = not self.__sklearn_is_fitted__()
        rows, y = validate_data(self, X, y, reset=first, y_numeric=True, **ROWS)
        weights = check_weights(sample_weight, rows.shape[0], whole)
        features, target = self._features(), "y"
        while target in features:
            target += "_"
        p = self.p
        if p is None:
            p = 2.0 if self.quantile is None else 1.0
        problem, width = Embedding(p, target, self.size), len(features) + 1
        if self.size is None and self.quantile is not None:
            problem = problem.sized_for(self.quantile, width)
        summarizer = self._summarizer(problem, (*features, target), solve)
        for start in range(0, len(y), BLOCK_ROWS):
            part = slice(start, start + BLOCK_ROWS)
            pair = rows[part], y[part, None].astype(float)
            block = sparse.hstack(pair, "csr") if sparse.issparse(rows) else np.hstack(pair)
            summarizer.update(block, None if sample_weight is None else weights[part])

    @property
    def coef_(self) -> np.ndarray:
        return np.array(list(self._model.coefficients.values()))

    @property
    def intercept_(self) -> float:
        return self._model.intercept

    @property
    def errors_(self) -> dict[str, float]:
        return self._model.errors

    @property
    def coef_errors_(self) -> np.ndarray:
        return np.array([self.errors_[name] for name in self._model.coefficients])

    def predict(self, X: Any) -> np.ndarray:
        return self._check_rows(X) @ self.coef_ + self.intercept_


def _fit(summary: Summary, quantile: float | None, intercept: bool) -> Fit:
    fit = regress(summary, quantile, None, intercept)
    if fit.collinear:
        remark(f"collinear features: {', '.join(fit.collinear)}")
    if fit.size_needed:
        remark(
            f"the summary is too thin for the quantile {quantile or 0.5:g}; "
            f"size={fit.size_needed} would do"
        )
    return fit
