import doctest

import numpy as np
import pytest
from scipy import sparse
from sklearn.cluster import KMeans

from corestream.coresets.estimators import CoresetKMeans, kmeans


def test_the_example():
    assert doctest.testmod(kmeans) == (0, 2)


def test_a_sorted_stream_with_a_rare_cluster_costs_what_kmeans_does(rng):
    rows = np.repeat(np.diag([20.0, 20, 20, 900]), [20_000, 9000, 1000, 4], axis=0)
    rows += rng.standard_normal(rows.shape)
    model = CoresetKMeans(4, random_state=0)
    for block in np.array_split(rows, 30):
        model.partial_fit(block)
    assert -model.score(rows) < 1.02 * KMeans(4, n_init=3, random_state=0).fit(rows).inertia_
    assert model.summary_.rows == len(rows)


def test_k_median_ignores_what_pulls_a_mean():
    rows = [[0.0], [1], [2], [3], [1000]]
    model = CoresetKMeans(1, z=1, random_state=0).fit(rows)
    assert model.cluster_centers_ == pytest.approx(np.array([[2]]), abs=0.05)
    assert model.inertia_ == pytest.approx(1002, abs=0.05)


def test_cosine_distances():
    model = CoresetKMeans(2, metric="cosine", random_state=0).fit([[1, 0], [9, 0], [0, 2]])
    assert np.allclose(model.transform([[40, 30]]), [[0.2, 0.4]])


@pytest.mark.parametrize("batch", [1, 150])
def test_online_labels_stay_with_their_clusters(rng, batch, tmp_path):
    means, model, seen = np.eye(4) * 30, CoresetKMeans(4, random_state=0), set()
    model.partial_fit(means)
    for step in range(120 if batch == 1 else 10):
        blobs = (rng.geometric(0.6, batch) + step // 3) % 4  # the heaviest cluster keeps changing
        rows = means[blobs] + rng.standard_normal((batch, 4))
        assert np.array_equal(model.partial_fit(rows).labels_, model.predict(rows))
        seen |= set(zip(blobs, model.labels_, strict=True))
    assert len(seen) == len({label for _, label in seen}) == 4
    model.save(tmp_path / "s.avro")
    assert np.array_equal(
        CoresetKMeans.load(tmp_path / "s.avro").predict(means), model.predict(means)
    )


@pytest.mark.parametrize("value", [np.finfo(float).max, -np.finfo(float).max, 1e200])
@pytest.mark.filterwarnings("error")
def test_an_absurd_value_takes_one_center_and_leaves_the_others(rng, value):
    rows = rng.random((5000, 4))
    rows[17, 2] = value
    model = CoresetKMeans(3, random_state=0).fit(rows)
    assert sorted(np.bincount(model.labels_) > 2000) == [False, True, True]
    assert model.inertia_ / 5000 == pytest.approx(3 / 12 + 1 / 48, rel=0.03)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_sparse_rows_stay_sparse_and_keep_a_rare_topic(rng, metric):
    topics = np.repeat(np.arange(4), [9000, 7000, 4000, 8])
    words = np.where(topics == 3, 4, 12)[
        :, None
    ]  # few for the rare topic, so that it is one cluster
    columns = topics[:, None] * 500 + rng.integers(words, size=(len(topics), 8))
    values = np.where(topics == 3, 20.0, 1).repeat(8)
    rows = sparse.csr_array(
        (values, columns.ravel(), np.arange(len(topics) + 1) * 8), (len(topics), 2000)
    )
    model = CoresetKMeans(4, metric=metric, random_state=0).fit(rows)
    assert sparse.issparse(model.summary_.coreset.rows)
    assert model.summary_.weights.sum() == pytest.approx(len(topics))
    if metric == "euclidean":
        assert len(set(zip(topics, model.labels_, strict=True))) == len(set(model.labels_)) == 4
    assert -model.score(rows[:20_000]) < 20_000 * (8 if metric == "euclidean" else 0.8)


def test_a_loaded_estimator_keeps_its_numbers_at_the_next_batch(tmp_path):
    centers, rng = 50 * np.eye(3), np.random.default_rng(0)

    def batch(*counts):
        return np.repeat(centers, counts, axis=0) + rng.normal(size=(sum(counts), 3))

    model = CoresetKMeans(3, random_state=0).fit(batch(300, 200, 100)).partial_fit(batch(0, 0, 900))
    model.save(tmp_path / "model.avro")
    again = CoresetKMeans.load(tmp_path / "model.avro").partial_fit(batch(50, 50, 50))
    assert again.predict(centers).tolist() == model.predict(centers).tolist() == [0, 1, 2]
