import numpy as np
import pytest
from scipy.optimize import minimize

from benchmarks.data import mixture
from benchmarks.quality import cost
from corestream.coresets.clustering.seeding import seed_centers
from corestream.coresets.clustering.solving.solver import fit_centers
from corestream.coresets.points import Points


def fit(rows, k, z=2, weights=None, **options):
    points = Points(np.asarray(rows, float), np.ones(len(rows)) if weights is None else weights)
    return fit_centers(points, k, z, np.random.default_rng(0), **options).anchor


def test_seeding_in_batches_draws_as_one_at_a_time_does():
    rows, weights = np.array([[0.0], [10], [11], [3]]), np.array([1e9, 1, 1, 1])
    rng = np.random.default_rng(0)
    picks = [3 in seed_centers(Points(rows, weights), 3, 2, rng)[0] for _ in range(1000)]
    # Second with chance 9/230; after 10 or 11, third with chance 9/10.
    assert np.mean(picks) == pytest.approx(9 / 230 + 221 / 230 * 0.9, abs=0.03)


def test_every_cluster_of_a_skewed_mixture_is_found():
    rows = mixture(10_000, 32, 100)
    assert cost(rows, fit(rows, 100)) < 32 * len(rows)


@pytest.mark.parametrize("z", [1, 1.5, 2, 3, 8])
def test_one_center_has_the_least_cost(z):
    rng = np.random.default_rng(0)
    rows, weights = rng.lognormal(size=(300, 2)), rng.random(300)
    best = minimize(
        lambda at: np.log(cost(rows, at[None], z, weights)), [1, 1], method="Nelder-Mead"
    )
    assert np.log(cost(rows, fit(rows, 1, z, weights), z, weights)) < best.fun + 1e-3


def test_a_median_may_sit_on_a_heavy_row():
    centers = fit([[0], [1], [100]], 1, z=1, weights=np.array([1.0, 5, 1]))
    np.testing.assert_allclose(centers, [[1]], atol=1e-2)


@pytest.mark.parametrize("z", [1, 2])
def test_a_weight_of_three_is_three_copies(z):
    rows, copies = mixture(300, 3, 3), np.random.default_rng(0).integers(1, 4, 300)
    weighted, repeated = (
        fit(rows, 3, z, copies.astype(float)),
        fit(rows.repeat(copies, axis=0), 3, z),
    )
    np.testing.assert_allclose(weighted, repeated, atol=0.02)


def test_fewer_distinct_rows_than_k_are_the_centers():
    assert fit([[0.1, 7], [0.3, 7], [0.1, 7]], 5).tolist() == [[0.1, 7], [0.3, 7]]


def test_spherical_centers_have_unit_length():
    centers = fit([[1, 0], [0, 1], [-0.6, -0.8]], 2, spherical=True)
    np.testing.assert_allclose(centers, [[0.5**0.5] * 2, [-0.6, -0.8]])


def test_a_column_that_is_constant_in_a_cluster_is_exact_in_its_center():
    rows = mixture(3000, 2, 1).astype(float)
    rows[:, 1] = np.where(rows[:, 0] > np.median(rows[:, 0]), 0.7, 0)
    assert sorted(fit(rows, 2)[:, 1]) == [0, 0.7]


@pytest.mark.parametrize(("count", "width", "k"), [(200, 3, 4), (5000, 8, 30), (20_000, 128, 400)])
def test_the_labels_name_the_centers_in_their_final_order(count, width, k):
    rows = mixture(count, width, k)
    centers, labels = fit_centers(Points(rows, np.ones(count)), k, 2, np.random.default_rng(0))
    assert (np.diff(np.bincount(labels)) <= 0).all()
    assert ((rows - centers[labels]) ** 2).sum() < 1.02 * cost(rows, centers)


def test_far_groups_that_are_worth_a_center_get_one_in_many_dimensions():
    rng = np.random.default_rng(0)
    rows, places = rng.standard_normal((20_000, 256), np.float32) / 16, np.eye(256)[:12] * 4
    rows[:24] = rows[:24] / 4 + places.repeat(2, axis=0)
    centers = fit_centers(Points(rows, np.ones(len(rows))), 100, 2, rng).anchor
    assert (np.linalg.norm(places[:, None] - centers, axis=2).min(axis=1) < 1).all()
