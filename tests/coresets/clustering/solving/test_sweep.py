import numpy as np
import pytest

from benchmarks.data import mixture, phrases
from benchmarks.quality import cost, kmeans
from corestream.coresets.clustering.solving.sweep import sweep
from corestream.coresets.points import Points


def swept(rows, start, z=2, weights=None):
    points = Points(rows, np.ones(len(rows)) if weights is None else weights)
    return sweep(points, start, z, np.random.default_rng(0), False, 5, 3)


def test_five_passes_do_as_well_as_lloyds_method_to_its_end():
    rows = phrases(None, 8000)
    assert cost(rows, swept(rows, rows[:40])[0]) < 1.01 * cost(rows, kmeans(rows, 40, 0))


@pytest.mark.parametrize("z", [1, 2, 3])
def test_a_far_cluster_of_one_light_point_keeps_its_center(z):
    rows, weights = phrases(None, 4000), np.full(4000, 100.0)
    rows[0], weights[0] = 30, 1
    centers, labels = swept(rows, rows[:20], z, weights)
    np.testing.assert_allclose(centers[0], 30)
    assert np.flatnonzero(labels == 0).tolist() == [0]


def test_weights_pull_the_centers():
    rows = mixture(40_000, 32, 1)
    weights = np.where(rows[:, 0] > rows[:, 0].mean(), 9.0, 1)
    centers, labels = swept(rows, rows[:2], weights=weights)
    masses = np.bincount(labels, weights) / weights.sum()
    np.testing.assert_allclose(masses @ centers, np.average(rows, 0, weights), atol=0.05)


def test_no_center_is_lost_to_a_few_rows_in_many_dimensions():
    rows = np.random.default_rng(0).standard_normal((4000, 512), np.float32)
    _, labels = swept(rows, rows.reshape(100, -1, 512).mean(axis=1))
    assert np.mean(np.bincount(labels, minlength=100) < 5) < 0.1
