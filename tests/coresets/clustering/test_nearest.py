import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

from benchmarks.data import mixture, phrases
from corestream.coresets.clustering.groups import group_distances, group_means
from corestream.coresets.clustering.nearest import EVERY_GROUP, Search, near, nearest


@pytest.mark.parametrize("k", [1, 7, 300])
@pytest.mark.parametrize(
    ("scale", "shift", "apart"),
    [(1, 0, 0), (1, 1e9, 0), (1e-200, 0, 0), (1e200, 0, 0), (1, 0, 1e7)],
)
def test_the_nearest_center_is_exact_at_any_place_and_scale(k, scale, shift, apart):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((1000, 11)) + shift + apart * rng.integers(2, size=(1000, 1))
    expected = cdist(rows[300:], rows[:k])
    labels, distances, seconds = Search(rows[:k] * scale).find(rows[300:] * scale)
    np.testing.assert_array_equal(labels, expected.argmin(axis=1))
    np.testing.assert_allclose(distances / scale, expected.min(axis=1), rtol=1e-9)
    if k > 1:
        np.testing.assert_allclose(seconds / scale, np.sort(expected)[:, 1], rtol=1e-3)


def test_group_sums_match_numpy():
    rng = np.random.default_rng(0)
    rows, weights, labels = (
        rng.random((99, 11), np.float32),
        rng.random(99),
        rng.integers(3, size=99),
    )
    means = group_means(rows, weights, labels, rows[:4])
    expected = [np.average(rows[labels == g], 0, weights[labels == g]) for g in range(3)]
    np.testing.assert_allclose(means, [*expected, rows[3]])
    lengths = np.linalg.norm(rows - means[labels], axis=1)
    np.testing.assert_allclose(group_distances(rows, labels, means), lengths)


@pytest.mark.parametrize(
    "rows",
    [phrases(None, 4000), mixture(4000, 70, 30) + 1e4 * (np.arange(4000) % 2)[:, None]],
    ids=["no gaps", "two scales"],
)
def test_bytes_find_a_center_within_a_percent_and_its_true_distance(rows):
    rows = rows.astype(np.float32)
    expected = cdist(rows[1100:], rows[:1100])
    labels, distances, _ = Search(rows[:1100], EVERY_GROUP).find(rows[1100:])
    np.testing.assert_allclose(distances, expected[np.arange(2900), labels], rtol=1e-9)
    assert np.quantile(distances - 1.0102 * expected.min(axis=1), 0.995) <= 0


def test_routing_tries_few_groups_and_finds_even_a_far_center():
    rows = mixture(9000, 32, 1000)
    rows[[5, 7000]] = 1e4
    search, best = Search(rows[:2000], 3), nearest(rows[2000:], rows[:2000])
    assert search.probes == 3
    labels, distances = near(rows[2000:], rows[:2000])
    assert labels[5000] == 5
    assert np.sum(distances**2) < 1.3 * np.sum(best.distances**2)
    helped = search.find(rows[2000:], best[0])
    np.testing.assert_array_equal(helped.labels, best.labels)


@pytest.mark.parametrize("scale", [1, 1e-200, 1e200])
def test_sparse_rows_give_what_dense_ones_do(scale):
    rows = sparse.random_array((300, 90), density=0.1, format="csr", rng=0) * scale
    centers, weights = rows[:7].toarray(), np.arange(1.0, 301)
    found, expected = (Search(centers).find(each) for each in (rows, rows.toarray()))
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    labels = found.labels
    np.testing.assert_allclose(group_distances(rows, labels, centers), found.distances, rtol=1e-9)
    means, dense = (group_means(each, weights, labels, centers) for each in (rows, rows.toarray()))
    np.testing.assert_allclose(means / scale, dense / scale, atol=1e-12)


@pytest.mark.parametrize("probes", [None, 3])
@pytest.mark.parametrize("count", [5, 4000])
def test_a_search_by_index_finds_what_one_of_those_rows_does(probes, count):
    rows = mixture(9000, 32, 300)
    index = np.random.default_rng(0).choice(len(rows), count)
    search = Search(rows[:600], probes)
    found, expected = search.find(rows, index=index), search.find(rows[index])
    np.testing.assert_array_equal(found.labels, expected.labels)
    np.testing.assert_array_equal(found.distances, expected.distances)
