import pickle

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

from benchmarks.data import mixture
from corestream.coresets import Clustering, CorestreamError, Embedding
from corestream.coresets.points import Points
from corestream.coresets.stream.filter import CrudeFilter

PROBLEMS = [Clustering(5, size=100), Clustering(5, z=1, size=100), Embedding(1, size=100)]
ROWS = mixture(300_000, 6, 5)


def warmed(problem, rows=ROWS):
    crude = CrudeFilter(problem, seed=0)
    crude.update(rows)
    return crude


@pytest.mark.parametrize("problem", PROBLEMS)
def test_few_rows_pass_and_their_weights_make_up_for_the_rest(problem):
    weights = np.where(ROWS[:, 0] > 0, 50.0, 1.0)
    sums = []
    for seed in range(16):
        sample = CrudeFilter(problem, seed).update(ROWS, weights)
        assert len(sample.points) < len(ROWS) / 6
        assert (sample.tally.rows, sample.tally.weight) == (len(ROWS), weights.sum())
        sums.append(sample.points.weights @ abs(sample.points.rows))
    # One draw deviates by up to 1.3%, so the mean of sixteen by a sixth of this bound.
    np.testing.assert_allclose(np.mean(sums, axis=0), weights @ abs(ROWS), rtol=0.02)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_a_far_row_always_passes_with_its_own_weight(problem):
    block = ROWS[:1000].copy()
    block[::100] *= 1e5
    points = warmed(problem).update(block).points
    far = np.abs(points.rows).max(axis=1) > 1e3
    np.testing.assert_array_equal(points.rows[far], block[::100])
    np.testing.assert_array_equal(points.weights[far], 1)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_row_in_a_new_direction_always_passes_however_light(dtype):
    rows = np.round(ROWS).astype(dtype)
    rows[:, 0], rows[:, 1] = 0, rows[:, 2] + rows[:, 3]
    crude, block = warmed(Embedding(1, size=100), rows), rows[:2000].copy()
    block[0, 0], block[1, 1] = 1e-20, block[1, 1] + 1e-4
    points = crude.update(block, np.full(2000, 1e-12)).points
    np.testing.assert_array_equal(points.rows, block[:2])


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_a_bad_row_is_refused_and_changes_nothing(problem, value, weight):
    crude, block = warmed(problem, ROWS[:20_000]), ROWS[:40_000].copy()
    block[-5, 3], before = value, pickle.dumps(crude)
    with pytest.raises(CorestreamError, match="NaN or infinity"):
        crude.update(block, np.full(len(block), weight))
    assert pickle.dumps(crude) == before


@pytest.mark.parametrize("problem", PROBLEMS)
def test_neither_pickling_nor_threads_change_what_passes(problem):
    crude = warmed(problem)
    state = pickle.dumps(crude)
    assert len(state) < 500_000
    with threadpool_limits(1):
        alone = pickle.loads(state).update(ROWS)
    together = crude.update(ROWS)
    assert alone.tally == together.tally
    np.testing.assert_array_equal(alone.points.weights, together.points.weights)


def test_the_fingerprint_tells_rows_that_were_dropped():
    block = ROWS[:50].copy()
    one = warmed(PROBLEMS[0]).update(block, np.full(50, 1e-9))
    block[7, 0] += 0.01
    other = warmed(PROBLEMS[0]).update(block, np.full(50, 1e-9))
    assert len(one.points) == len(other.points) == 0
    assert one.tally.fingerprint != other.tally.fingerprint


@pytest.mark.parametrize("target", [None, "y"])
def test_sparse_rows_stay_sparse_and_pass_as_dense_ones_do(target, monkeypatch):
    rows = sparse.random_array((200_000, 20), density=0.1, format="csr", rng=0)
    problem, densified = Embedding(2, target, size=100), []
    expected = CrudeFilter(problem, 0).update(rows.toarray()).points
    toarray = sparse.csr_array.toarray
    monkeypatch.setattr(
        sparse.csr_array, "toarray", lambda m: densified.append(m.shape[0]) or toarray(m)
    )
    found = CrudeFilter(problem, 0).update(rows).points
    np.testing.assert_array_equal(found.rows, expected.rows)
    np.testing.assert_allclose(found.weights, expected.weights)
    assert sum(densified) < 60_000


def test_a_filter_of_few_rows_is_small():
    assert len(pickle.dumps(warmed(Clustering(1000), ROWS[:10]))) < 2000


@pytest.mark.parametrize("block", [999, 5000, 8616, 20_000, 100_000])
def test_no_row_passes_twice_however_the_stream_is_cut(block):
    crude, rows = CrudeFilter(PROBLEMS[0], seed=0), ROWS[:100_000]
    blocks = (rows[start : start + block] for start in range(0, len(rows), block))
    points = Points.concatenate([crude.update(some).points for some in blocks])
    assert len(np.unique(points.rows, axis=0)) == len(points)
    assert points.weights.sum() == pytest.approx(len(rows), rel=0.03)


def passing(rows, seed, expected_rows):
    crude = CrudeFilter(Clustering(5, size=100), seed)
    return crude.update(rows, expected_rows=expected_rows).points


@pytest.mark.parametrize("expected_rows", [len(ROWS) // 10, len(ROWS), 10 * len(ROWS)])
def test_weights_are_right_whether_or_not_the_expected_length_is(expected_rows):
    rows = np.column_stack([ROWS, np.arange(len(ROWS)) < len(ROWS) // 10])
    samples = [passing(rows, seed, expected_rows) for seed in range(48)]
    sums = np.mean([points.weights @ abs(points.rows) for points in samples], axis=0)
    # The last column counts the early rows, whose rate differs most from the usual one.
    np.testing.assert_allclose(sums, abs(rows).sum(axis=0), rtol=0.025)


def test_a_known_length_lets_fewer_rows_pass_but_all_of_an_early_rare_cluster():
    rows = ROWS.copy()
    rows[10_000:10_020] += 1e4
    known, unknown = passing(rows, 0, len(rows)), passing(rows, 0, 0)
    assert len(known) < 0.75 * len(unknown)
    np.testing.assert_array_equal(known.weights[known.rows[:, 0] > 5e3], np.ones(20))


def test_a_short_stream_of_known_length_passes_whole():
    np.testing.assert_array_equal(passing(ROWS[:5000], 0, 5000).rows, ROWS[:5000])
