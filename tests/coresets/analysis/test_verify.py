import numpy as np
import pytest
from scipy import sparse

from corestream.coresets import Clustering, Embedding, Summarizer
from corestream.coresets.analysis.verify import PrioritySample, Verifier
from corestream.coresets.points import Points

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rows():
    return np.random.default_rng(0).standard_normal((5000, 4))


def summary_of(problem, rows, weights=None):
    summarizer = Summarizer(problem)
    summarizer.update(rows, weights)
    return summarizer.result()


def verdict(summary, rows):
    verifier = Verifier(summary)
    for start in range(0, rows.shape[0], 20_000):
        verifier.update(rows[start : start + 20_000])
    return verifier.result()


def test_the_stored_centers_error_is_the_exact_distortion(rows):
    summary = summary_of(Clustering(3, size=30, exact=True), rows)
    ours, true = (
        weights @ ((points[:, None] - summary.centers) ** 2).sum(axis=2).min(axis=1)
        for points, weights in [(summary.points, summary.weights), (rows, np.ones(5000))]
    )
    found = verdict(summary, rows).errors["the summary's centers"]
    assert found == pytest.approx(max(ours / true, true / ours) - 1)


def test_for_p_2_the_error_is_the_worst_of_all_directions(rows):
    summary = summary_of(Embedding(2, size=40), rows)
    scaled = summary.points * np.sqrt(summary.weights)[:, None]
    stretch = np.linalg.svd(scaled @ np.linalg.inv(np.linalg.qr(rows, "r")), compute_uv=False)
    assert verdict(summary, rows).error == pytest.approx(np.abs(stretch - 1).max(), abs=1e-5)


@pytest.mark.parametrize(("problem", "error"), [(Clustering(2), 3), (Embedding(2), 1)])
def test_a_wrong_weight_is_measured(rows, problem, error):
    summary = summary_of(problem, rows[:200], np.full(200, 4))
    assert verdict(summary, rows[:200]).error == pytest.approx(error, rel=0.03)


@pytest.mark.parametrize("problem", [Clustering(3), Embedding(1), Embedding(3)])
def test_a_uniform_sample_fails_where_a_coreset_passes(problem):
    rows = np.random.default_rng(0).standard_normal((120_000, 4)) * [1, 1, 1, 0]
    rows[-2:, 3] = 2000
    uniform = summary_of(problem, rows[:600], np.full(600, 200))
    assert verdict(uniform, rows).error > 0.9
    assert verdict(summary_of(problem, rows), rows).error < 0.1


@pytest.mark.parametrize("problem", [Clustering(3), Embedding(1.5)])
@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows * 1e100,
        lambda rows: rows * [1e-6, 1, 1e6, 0],
        lambda rows: rows + 1e6,
        lambda rows: np.float32(rows @ np.ones((4, 4)) * [1, 3, 0.7, 1]),
        lambda rows: np.ones_like(rows) / 3,
        lambda rows: rows[:1],
        lambda rows: sparse.csr_array(rows * (rows > 1)),
    ],
    ids=["huge", "mixed scales", "far away", "collinear", "constant", "one row", "sparse"],
)
def test_hard_rows_raise_no_false_alarm(rows, problem, change):
    rows = change(rows)
    assert verdict(summary_of(problem, rows), rows).error < 0.1


def test_the_priority_sample_is_bounded_unbiased_and_keeps_what_matters():
    values, sums = np.arange(100_000.0), []
    for seed in range(16):
        sample = PrioritySample(2000, np.random.default_rng(seed))
        for part in np.split(values, 100):
            priorities = np.where(part == 7, 1e6, 1 + part % 9)
            sample.add(Points(part[:, None], np.full(1000, 2.0)), priorities)
        points, chance = sample.result()
        assert len(points) <= 3000 and chance[points.rows[:, 0] == 7] == 1
        sums.append(points.weights @ points.rows[:, 0])
    assert np.mean(sums) == pytest.approx(2 * values.sum(), rel=0.04)
