"""A summary's clusters as a model for Beam's `RunInference`."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

from apache_beam.ml.inference.base import ModelHandler, PredictionResult

from ..coresets.errors import CorestreamError
from ..coresets.format.summary import Summary
from ..coresets.rows import dense, is_sparse
from .labeller import Labeller, stored_clusters
from .rows import as_row, is_record

LOG = logging.getLogger("corestream")


class ClusterInference(NamedTuple):
    """A row's cluster, its distance from the center, and its outlier score.

    All three are None if the row was rejected.
    """

    label: int | None
    distance: float | None
    outlier_score: float | None


class NamedClusterInference(NamedTuple):
    """A `ClusterInference` from a model, which also has the cluster's name and group."""

    label: int | None
    distance: float | None
    outlier_score: float | None
    name: str | None
    group: int | None


@dataclass(frozen=True)
class _Model:
    path: str
    labeller: Labeller


class ClusterModelHandler(ModelHandler[Any, PredictionResult, _Model]):
    """Labels each Row, dict or 1-D array with the clusters of stored summaries.

    Each result's `inference` is a NamedTuple of `label`, `distance` and `outlier_score`, and its
    `model_id` is the path that gave the clusters. It follows the paths that `RunInference` takes
    from `model_metadata_pcoll` or `watch_model_pattern`. A new summary that has no clusters,
    because it only counts rejected or late rows, leaves the previous one in use.

    >>> import apache_beam as beam
    >>> import corestream
    >>> from apache_beam.ml.inference.base import RunInference
    >>> from corestream.transforms import ClusterModelHandler
    >>> corestream.summarize([[1.0], [1.0], [9.0]], corestream.Clustering(2)).save("clusters")
    >>> with beam.Pipeline("FnApiRunner") as pipeline:
    ...     rows = pipeline | beam.Create([[8.0]])
    ...     results = rows | RunInference(ClusterModelHandler("clusters"))
    ...     _ = results | beam.Map(lambda result: print(result.inference[:2]))
    (1, 1.0)

    Args:
        path: A summary's file, or a folder or glob of summaries, which are merged. Each worker
            reads it for itself.
        k: Fit this many centers on the summary, in place of the stored ones.
        columns: The fields of a Row or dict that stand for the summary's columns, if they are
            named otherwise; or the one field that holds them all as a vector.
        model: The file of a model that `track` keeps, in place of `path`. An inference then also
            has `name` and `group`. Such a file may also be given as `path`, or come as an update.
        **batching: The arguments of Beam's `ModelHandler`, such as `max_batch_size`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None = None,
        k: int | None = None,
        columns: Sequence[str] | None = None,
        *,
        model: str | os.PathLike[str] | None = None,
        **batching: Any,
    ) -> None:
        super().__init__(**batching)
        path = model or path
        if path is None:
            raise CorestreamError("give ClusterModelHandler the path of summaries, or a model")
        self._path, self._k, self._columns = os.fspath(path), k, columns
        self._last_usable_path = self._path

    def update_model_path(self, model_path: str | None = None) -> None:
        self._path = model_path or self._path  # Beam sends "" until there is an update

    def load_model(self) -> _Model:
        path, summary = self._path, stored_clusters(self._path)
        if isinstance(summary, Summary) and not summary.shards and path != self._last_usable_path:
            LOG.warning("%s has no clusters, so %s stays in use", path, self._last_usable_path)
            path, summary = self._last_usable_path, stored_clusters(self._last_usable_path)
        model = _Model(path, Labeller(summary, self._k, self._columns))
        self._last_usable_path = path
        return model

    def run_inference(
        self, batch: Sequence[Any], model: _Model, inference_args: dict[str, Any] | None = None
    ) -> list[PredictionResult]:
        results = []
        for are_records, run in groupby(batch, is_record):
            examples = list(run)
            if are_records:
                table = model.labeller.of_records(examples)
            else:
                table = model.labeller.of_rows([_one_row(example) for example in examples])
            kind = NamedClusterInference if model.labeller.clusters.naming else ClusterInference
            columns = (table[name].to_pylist() for name in kind._fields)
            for example, *values in zip(examples, *columns, strict=True):
                results.append(PredictionResult(example, kind(*values), model.path))
        return results

    def get_metrics_namespace(self) -> str:
        return "corestream"


def _one_row(example: Any) -> Any:
    """An example as one dense row. An array of shape 1 × d, as a sparse row has, is accepted."""
    if getattr(example, "ndim", 0) < 2 and not is_sparse(example):
        return as_row(example)
    if example.ndim > 1 and example.shape[0] != 1:
        raise CorestreamError("each element of RunInference is one row; Assign takes 2-D arrays")
    return dense(example).reshape(-1)
