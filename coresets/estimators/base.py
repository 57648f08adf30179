"""What the estimators share: the summary of the rows so far, solved when it is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ..errors import CorestreamError
from ..format.summary import Summary
from ..stream.merging import merge_summaries
from ..stream.storing import pickled, unpickled
from ..stream.summarizer import Summarizer

# The arguments with which scikit-learn's `validate_data` checks X.
ROWS = {"accept_sparse": "csr", "dtype": (np.float64, np.float32)}


@dataclass
class Answer:
    """The summary of the rows so far, and the model that is fitted on it.

    Both are computed on first use, so that a loop of `partial_fit` calls pays for only one solve.

    Attributes:
        loaded: The summary that the estimator was loaded from, if any.
        summarizer: What has read the rows given to `fit` or `partial_fit`, if any were.
        solve: Fits the model on a summary.
    """

    loaded: Summary | None
    summarizer: Summarizer | None
    solve: Callable[[Summary], Any]

    @cached_property
    def summary(self) -> Summary:
        parts = [self.loaded, self.summarizer.result() if self.summarizer else None]
        return merge_summaries(part for part in parts if part is not None)

    @cached_property
    def model(self) -> Any:
        return self.solve(self.summary)


class CoresetEstimator(BaseEstimator):
    _answer: Answer
    random_state: Any

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return "_answer" in vars(self)

    def __getstate__(self) -> dict[str, Any]:
        """Pickles what was learnt in the versioned format of `stream.state`.

        The pickle then names no private class, so that later releases can read it.
        """
        learnt = {"_learnt": pickled(self._parts())} if self.__sklearn_is_fitted__() else {}
        state = super().__getstate__()
        private = ("_answer", "_shown", "_batch")
        return {name: state[name] for name in state if name not in private} | learnt

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({name: state[name] for name in state if name != "_learnt"})
        if "_learnt" in state:
            self._restore(**unpickled(state["_learnt"]))

    def _parts(self) -> dict[str, Any]:
        """What was learnt, as the arguments from which `_restore` rebuilds it after unpickling."""
        answer = self._answer
        return {"loaded": answer.loaded, "summarizer": answer.summarizer, "summary": answer.summary}

    def _restore(self, loaded: Any, summarizer: Any, **rest: Any) -> None:
        self._answer = Answer(loaded, summarizer, self._solver())
        if "summary" in rest:
            self._answer.summary = rest["summary"]

    def _solver(self) -> Callable[[Summary], Any]:
        raise NotImplementedError

    @property
    def summary_(self) -> Summary:
        """The summary of all rows so far."""
        check_is_fitted(self)
        return self._answer.summary

    @property
    def _model(self) -> Any:
        check_is_fitted(self)
        return self._answer.model

    def save(self, path: str | Path) -> None:
        """Writes the summary, which `load` and the commands read."""
        self.summary_.save(path)

    def _adopt(self, summary: Summary, features: tuple[str, ...], solve: Callable) -> Self:
        """Makes this a fitted estimator, whose rows so far are those of a loaded summary."""
        self.n_features_in_ = len(features)
        if features != _default_names(len(features)):
            self.feature_names_in_ = np.array(features, object)
        self._answer = Answer(summary, None, solve)
        return self

    def _features(self) -> tuple[str, ...]:
        return tuple(vars(self).get("feature_names_in_", _default_names(self.n_features_in_)))

    def _summarizer(self, problem: Any, columns: tuple[str, ...], solve: Callable) -> Summarizer:
        """The summarizer to add rows to, which is made on the first call.

        The summary and the model of the rows so far are dropped, since new rows will outdate them.
        """
        earlier = vars(self).get("_answer", Answer(None, None, solve))
        summarizer, loaded = earlier.summarizer, earlier.loaded
        if summarizer is None:
            seed = int(check_random_state(self.random_state).randint(2**31))
            if loaded:
                problem, columns = loaded.problem, loaded.columns
            summarizer = Summarizer(problem, columns, seed)
        self._answer = Answer(loaded, summarizer, solve)
        return summarizer

    def _check_rows(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, X, reset=False, **ROWS)


def _default_names(count: int) -> tuple[str, ...]:
    return tuple(f"x{index}" for index in range(count))


def check_weights(given: Any, count: int, whole: bool = False) -> np.ndarray:
    """Checks a `sample_weight`, and returns it as `count` floats.

    One batch of `partial_fit` may have only weights of zero. They are refused if the rows are the
    `whole` input.
    """
    if given is None or np.isscalar(given):
        given = np.full(count, 1.0 if given is None else given)
    weights = check_array(given, ensure_2d=False, dtype=np.float64, input_name="sample_weight")
    if weights.shape != (count,) or (weights < 0).any():
        raise CorestreamError(f"sample_weight must be {count} numbers, none of them negative")
    if whole and not weights.any():
        raise CorestreamError("sample_weight is zero for all rows; at least one must be non-zero")
    return weights
