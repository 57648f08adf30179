"""The refined and the crude scores."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from benchmarks.data import mixture
from corestream.coresets import Clustering
from corestream.coresets.clustering.grids import build_grids
from corestream.coresets.clustering.sensitivity import sensitivities
from corestream.coresets.points import Points

ROWS = mixture(8000, 20, 60)
SAMPLE = Points(ROWS[:3000], np.ones(3000))


@pytest.mark.parametrize("z", [1, 2, 3])
def test_the_radial_scan_matches_its_numpy_twin(z):
    rough = sensitivities(SAMPLE, 60, z, np.random.default_rng(0))
    masses, radii = rough.masses / 3000, 2 ** (np.arange(64) / 2) / 4
    within = (
        cdist(rough.centers, rough.centers)[None] / rough.radius < radii[:, None, None] / 2
    ) @ masses
    cost = 1 + min(1, np.min(masses * (rough.gaps / rough.radius) ** z))
    expected = (radii[:, None] ** z / (cost + within * radii[:, None] ** z)).max(axis=0)
    np.testing.assert_allclose(rough.shares, expected / (2 * expected @ rough.masses), rtol=1e-3)
    assert rough.scores().sum() == pytest.approx(1)


@pytest.mark.parametrize("z", [1, 2, 3])
def test_a_crude_score_is_some_centers_true_score_and_nearly_the_least(z):
    rows, excesses = ROWS[3000:], []
    for seed in range(9):
        grids = build_grids(SAMPLE, 60, z, np.random.default_rng(seed))
        costs = (cdist(rows, grids.centers) / grids.radius) ** z
        by_center = costs * grids.spread_share + grids.shares
        scores = grids.scores(rows, np.zeros(len(rows)))
        assert np.abs(by_center / scores[:, None] - 1).min(axis=1).max() < 1e-4
        excesses.append(scores.sum() / by_center.min(axis=1).sum())
    assert np.median(excesses) < 1.5


def test_stopping_early_never_changes_which_rows_pass():
    rng = np.random.default_rng(0)
    grids, thresholds = build_grids(SAMPLE, 60, 2, rng), rng.random(len(ROWS)) / 500
    full, early = grids.scores(ROWS, 0 * thresholds), grids.scores(ROWS, thresholds)
    np.testing.assert_array_equal(early >= thresholds, full >= thresholds)
    np.testing.assert_array_equal(early[full >= thresholds], full[full >= thresholds])


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("scaled", [False, True])
def test_rows_are_prepared_inside_the_kernel_as_numpy_would(dtype, metric, scaled):
    rows, scales = mixture(2000, 77, 5).astype(dtype), np.linspace(1, 3, 77)
    expected = rows / scales if scaled else rows.astype(float)
    if metric == "cosine":
        expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    problem = Clustering(5, metric=metric, scales=tuple(scales) if scaled else None)
    ready, never = problem.prepare(rows), np.zeros(len(rows))
    np.testing.assert_allclose(ready, expected, rtol=1e-6)
    grids = problem.scorer(Points(ready, np.ones(len(rows))), np.random.default_rng(0))
    ratios = problem.crude_scores(grids, rows, never) / grids.scores(ready, never)
    assert np.mean(abs(ratios - 1) < 1e-3) > 0.99  # a row on a cell's edge may name another center
