"""What commit 7e023e4 pickled opens whole, and takes more rows.

The small Summarizers saw `ROWS`. The large ones saw 200,000 rows, so their points were reduced and
rounded in the pickle. The estimators saw 1,000. Those rows were Gaussian clusters of deviation 1
about `MEANS`, or a plane with `SLOPES`, an intercept of 1 and noise of deviation 0.1.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from corestream.coresets import Clustering, Embedding, Summarizer, regress

STORED = Path(__file__).parent / "pickles-7e023e4"
ESTIMATORS = json.loads((STORED / "estimators.json").read_text())
ROWS = [[0, 1], [1, 3], [2, 5], [10, 21], [11, 23]]
MEANS = np.array([[0.0, 0, 0, 0], [20, 0, 0, 0], [0, 20, 0, 0]])
SHARES = [0.6, 0.3, 0.1]
SLOPES = [2, -3, 0.5]

pytestmark = pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")


def unpickled(name):
    return pickle.loads((STORED / f"{name}.pickle").read_bytes())


def rows_on_the_plane(count, intercept):
    features = np.random.default_rng(0).normal(size=(count, 3))
    return features, features @ SLOPES + intercept


@pytest.mark.parametrize(
    ("name", "problem"),
    [
        ("clustering-small", Clustering(2, exact=True, scales=[1, 2])),
        ("embedding-small", Embedding(1, "y", exact=True)),
    ],
)
def test_a_small_summarizer_holds_every_row(name, problem):
    summarizer = unpickled(name)
    summarizer.update([[12, 25]], [6], {"id": ["f"]})
    summary = summarizer.result()
    assert (summary.problem, summary.columns, summary.seed) == (problem, ("x", "y"), 3)
    assert summary.rows == 6
    order = np.argsort(summary.points[:, 0])
    np.testing.assert_allclose(summary.points[order][:, [0, -1]], [*ROWS, [12, 25]])
    np.testing.assert_allclose(summary.weights[order], [1, 2, 3, 4, 5, 6])
    assert [summary.kept[index]["id"] for index in order] == list("abcdef")


def test_a_summarizer_without_rows():
    summarizer = unpickled("empty")
    summarizer.update(ROWS)
    np.testing.assert_allclose(summarizer.result().centers, [[1, 3], [10.5, 22]], atol=0.1)


@pytest.mark.parametrize(
    ("name", "matrix"), [("clustering-large", np.array), ("clustering-sparse", sparse.csr_matrix)]
)
def test_a_large_clustering(name, matrix):
    summarizer = unpickled(name)
    summary = summarizer.result()
    assert (summary.problem, summary.columns) == (Clustering(3, size=1500), tuple("abcd"))
    assert summary.rows == 200_000
    np.testing.assert_allclose(summary.centers, MEANS, atol=0.3)
    points = sparse.csr_matrix(summary.points).toarray()
    labels = np.linalg.norm(points[:, None] - MEANS, axis=2).argmin(axis=1)
    np.testing.assert_allclose(np.bincount(labels, summary.weights) / 200_000, SHARES, rtol=0.15)
    assert [int(values["cluster"]) for values in summary.kept] == labels.tolist()

    # As many rows again as the smallest cluster has, 4 away from it, move its center half way.
    more = MEANS[2] + [0, 0, 4, 0] + np.random.default_rng(0).normal(size=(20_000, 4))
    summarizer.update(matrix(more), keep={"cluster": np.full(20_000, 2)})
    merged = Summarizer(Clustering(3, size=1500), list("abcd"))
    merged.merge(summarizer)
    summary = merged.result()
    assert summary.rows == 220_000
    np.testing.assert_allclose(summary.centers[2], [0, 20, 2, 0], atol=0.7)


def test_a_large_embedding():
    summarizer = unpickled("embedding-large")
    assert summarizer.result().rows == 200_000
    # The median stays on the old plane only if the old rows still outweigh these.
    summarizer.update(np.column_stack(rows_on_the_plane(20_000, intercept=11)))
    summary = summarizer.result()
    assert (summary.problem, summary.rows) == (Embedding(1, "d", size=1500), 220_000)
    assert summary.weights.sum() == pytest.approx(220_000, rel=0.15)
    fit = regress(summary)
    assert [*fit.coefficients.values(), fit.intercept] == pytest.approx([*SLOPES, 1], abs=0.1)


def test_kmeans_keeps_its_centers_and_their_numbers():
    model = unpickled("kmeans")
    assert (model.n_clusters, model.random_state, model.summary_.rows) == (3, 0, 1000)
    assert list(model.feature_names_in_) == list("abcd")
    np.testing.assert_allclose(model.cluster_centers_, ESTIMATORS["centers"], atol=1e-6)
    assert np.bincount(model.labels_).tolist() == ESTIMATORS["label_counts"]
    assert model.inertia_ == pytest.approx(ESTIMATORS["inertia"])

    means = pd.DataFrame(MEANS, columns=list("abcd"))
    assert model.predict(means).tolist() == [0, 1, 2]
    model.partial_fit(means.loc[[2] * 1000])
    assert (model.predict(means).tolist(), model.summary_.rows) == ([0, 1, 2], 2000)


def test_the_regressor_keeps_its_fit():
    model = unpickled("regressor")
    assert (model.quantile, model.size, model.summary_.rows) == (0.5, 300, 1000)
    np.testing.assert_allclose(model.coef_, ESTIMATORS["coefficients"], atol=1e-3)
    assert model.intercept_ == pytest.approx(ESTIMATORS["intercept"], abs=1e-3)

    model.partial_fit(*rows_on_the_plane(100, intercept=1))
    assert model.summary_.rows == 1100
    assert model.predict([[1, 1, 1]]) == pytest.approx([sum(SLOPES) + 1], abs=0.1)
