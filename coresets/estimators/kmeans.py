"""Clustering as a scikit-learn estimator."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.base import (
    ClassNamePrefixFeaturesOutMixin,
    ClusterMixin,
    TransformerMixin,
)
from sklearn.utils.validation import check_is_fitted, validate_data

from ..analysis.assign import Clusters, clustering_of, dense_chunks
from ..clustering.problem import Clustering
from ..errors import CorestreamError
from ..format.summary import Summary
from ..rows import row_values, zero_rows
from ..sample import Sample
from ..threads import spans
from .base import ROWS, CoresetEstimator, check_weights
from .online import followed, is_due

# X goes to the summarizer in blocks of about this many values, which keeps its copies small.
BLOCK_VALUES = 2**21


class _Shown(NamedTuple):
    """The centers that the user was last given, their summary, and the count of rows since then."""

    summary: Summary
    clusters: Clusters
    new_rows: int = 0


class _Batch(NamedTuple):
    """The rows last given to `fit` or `partial_fit`, for `labels_` and `inertia_`.

    Labelling needs centers, which `partial_fit` does not solve for. So the rows and weights are
    held until their labels and cost are asked for, and are then replaced by that `outcome`.
    """

    rows: Any = None
    weights: Any = None
    outcome: tuple[np.ndarray, float] | None = None


class CoresetKMeans(
    ClassNamePrefixFeaturesOutMixin, TransformerMixin, ClusterMixin, CoresetEstimator
):
    """k-means (z = 2), k-median (z = 1) or any power z ≥ 1 of the distance, in one pass.

    The rows are read once into a summary of bounded size, and the centers are fitted on that. X is
    an n × d array, DataFrame or sparse matrix. For rows that do not fit in memory, call
    `partial_fit` on one batch after another.

    >>> model = CoresetKMeans(2, random_state=0).fit([[0.0], [2.0], [100.0]], None, [3, 1, 1])
    >>> sorted(model.cluster_centers_.round(3).tolist())
    [[0.5], [100.0]]

    Args:
        n_clusters: The number of centers, k.
        z: The power of the distances in the cost, Σ weight · distance^z.
        size: The most points that the summary keeps; by default 200 for each cluster.
        metric: "euclidean" or "cosine".
        scales: One divisor for each column. Centers are still given in the units of X.
        random_state: A seed, a RandomState or None, as elsewhere in scikit-learn.
        memory: The budget for making the summary, in bytes or as text such as "4GB".
        effort: "quick" or "thorough", as for `Clustering`.

    Attributes:
        cluster_centers_: k × d; fewer than k if the rows have fewer distinct values.
        labels_: The label of each of the rows last given to `fit` or `partial_fit`.
        inertia_: The cost of those rows.
    """

    _shown: _Shown | None = None
    _batch: _Batch | None = None

    def __init__(
        self,
        n_clusters: int = 8,
        *,
        z: float = 2.0,
        size: int | None = None,
        metric: str = "euclidean",
        scales: Any = None,
        random_state: Any = None,
        memory: int | str | None = None,
        effort: str = "quick",
    ) -> None:
        self.n_clusters, self.z, self.size = n_clusters, z, size
        self.metric, self.scales, self.random_state = metric, scales, random_state
        self.memory, self.effort = memory, effort

    @classmethod
    def load(cls, path: str | Path, n_clusters: int | None = None) -> Self:
        """A fitted estimator from a summary file, by default with its stored centers."""
        summary = Summary.load(path)
        stored = clustering_of(summary)
        shape = {name: getattr(stored, name) for name in ("z", "size", "metric", "scales")}
        model = cls(n_clusters or stored.k, random_state=summary.seed % 2**32, **shape)
        model._adopt(summary, summary.columns, model._solver())
        model._current(always=False)  # so that later batches keep these centers' numbers
        return model

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Forgets any earlier rows, and fits the centers to n × d rows. `y` is ignored."""
        for state in ("_answer", "_shown"):
            self.__dict__.pop(state, None)
        rows, weights = self._add(X, sample_weight, whole=True)
        self._batch = _Batch(outcome=self._labels_and_cost(rows, weights))
        return self

    def partial_fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Adds rows to the summary. The centers are solved when they are next needed.

        Once centers have been used, later ones start from them and keep their numbers.
        """
        rows, weights = self._add(X, sample_weight, whole=False)
        self._batch = _Batch(rows.copy(), weights.copy())
        return self

    def _add(self, X: Any, sample_weight: Any, whole: bool) -> tuple[Any, np.ndarray]:
        scales = None if self.scales is None else tuple(map(float, self.scales))
        problem = Clustering(
            self.n_clusters,
            self.z,
            self.size,
            metric=self.metric,
            scales=scales,
            memory=self.memory,
            effort=self.effort,
        )
        rows = validate_data(self, X, reset=not self.__sklearn_is_fitted__(), **ROWS)
        weights = check_weights(sample_weight, rows.shape[0], whole)
        if problem.metric == "cosine" and (zeros := np.flatnonzero(zero_rows(rows))).size:
            raise CorestreamError(f"row {zeros[0]} is all zeros, and has no direction for cosine")
        summarizer = self._summarizer(problem, self._features(), self._solver())
        for part in spans(rows.shape[0], BLOCK_VALUES // row_values(rows)):
            summarizer.update(rows[part], None if sample_weight is None else weights[part])
        if self._shown:
            self._shown = self._shown._replace(new_rows=self._shown.new_rows + rows.shape[0])
        return rows, weights

    def _solver(self) -> Callable[[Summary], Clusters]:
        return partial(Clusters, k=self.n_clusters)

    def _parts(self) -> dict[str, Any]:
        summary, clusters, new_rows = self._current(always=False)
        return {
            "loaded": self._answer.loaded,
            "summarizer": self._answer.summarizer,
            "shown": (summary, clusters.centers, new_rows),
            "outcome": self._outcome if self._batch else None,
        }

    def _restore(self, loaded: Any, summarizer: Any, **rest: Any) -> None:
        super()._restore(loaded, summarizer)
        summary, centers, new_rows = rest["shown"]
        self._shown = _Shown(summary, Clusters.fixed(summary, centers), new_rows)
        self._batch = _Batch(outcome=rest["outcome"]) if rest["outcome"] else None

    @property
    def summary_(self) -> Summary:
        """The summary of all rows so far."""
        return self._current(always=True).summary if self._shown else super().summary_

    @property
    def _model(self) -> Clusters:
        return self._current(always=False).clusters

    def _current(self, always: bool) -> _Shown:
        """The centers to use now, which are fitted again once enough new rows have come.

        With `always`, a single new row is enough.
        """
        check_is_fitted(self)
        shown, answer = self._shown, self._answer
        if shown is None:
            shown = _Shown(answer.summary, answer.model)
        elif shown.new_rows and (always or is_due(shown.new_rows, shown.summary.rows)):
            shown = self._followed(shown)
        self._shown = shown
        return shown

    def _followed(self, shown: _Shown) -> _Shown:
        """Fits centers to all rows so far. They start from the shown ones, and keep their order."""
        answer, summary, earlier = self._answer, shown.summary, shown.clusters
        if answer.loaded or not answer.summarizer:
            summary = answer.summary
            sample = Sample(summary.coreset, summary.tally)
        else:
            sample = answer.summarizer.sample()
        problem, k = replace(clustering_of(summary), effort=self.effort), self.n_clusters
        centers = followed(problem, k, sample.points, summary.seed, earlier.centers)
        if k == problem.k:
            made = Summary.of(problem, summary.columns, summary.seed, sample, centers)
            summary = replace(summary, tally=made.tally, anchor=made.anchor, shards=made.shards)
        else:
            summary = answer.summary
        return _Shown(summary, Clusters.fixed(summary, centers))

    @property
    def labels_(self) -> np.ndarray:
        return self._outcome[0]

    @labels_.setter
    def labels_(self, labels: np.ndarray) -> None:
        self._batch = _Batch(outcome=(labels, self._outcome[1] if self._batch else np.nan))

    @property
    def inertia_(self) -> float:
        return self._outcome[1]

    @property
    def _outcome(self) -> tuple[np.ndarray, float]:
        check_is_fitted(self)
        if self._batch is None:
            raise AttributeError("a loaded estimator has seen no rows to label")
        if self._batch.outcome is None:
            outcome = self._labels_and_cost(self._batch.rows, self._batch.weights)
            self._batch = _Batch(outcome=outcome)
        assert self._batch.outcome is not None
        return self._batch.outcome

    @property
    def cluster_centers_(self) -> np.ndarray:
        return self._model.user_centers

    @property
    def _n_features_out(self) -> int:
        return len(self._model)

    def predict(self, X: Any) -> np.ndarray:
        """The label of the nearest center, for each of n × d rows."""
        rows = self._check_rows(X)
        return self._model.nearest(rows)[0]

    def transform(self, X: Any) -> np.ndarray:
        """The distance from each of n × d rows to each center, as an n × k array."""
        rows, clusters = self._check_rows(X), self._model
        distances = np.empty((rows.shape[0], len(clusters)))
        for part, chunk in dense_chunks(rows):
            distances[part] = cdist(clusters.problem.prepare(chunk), clusters.centers)
        return clusters.user_distance(distances)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Minus the cost of the rows, Σ weight · distance^z."""
        rows = self._check_rows(X)
        return -self._labels_and_cost(rows, check_weights(sample_weight, rows.shape[0]))[1]

    def _labels_and_cost(self, rows: Any, weights: np.ndarray) -> tuple[np.ndarray, float]:
        labels, distances = self._model.nearest(rows)
        with np.errstate(over="ignore"):
            return labels, float(weights @ distances**self._model.problem.z)
