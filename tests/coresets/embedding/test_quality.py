"""The whole core against offline sampling, which sees all the rows at once."""

import numpy as np
import pytest

from benchmarks import quality
from benchmarks.core import summarize
from benchmarks.data import hard_matrices
from corestream.coresets import Embedding

MATRICES = hard_matrices(50_000, 6)


@pytest.mark.parametrize("p", [1, 1.5, 2, 3, 6])
@pytest.mark.parametrize("name", MATRICES)
def test_the_error_is_below_offline_samplings_and_the_rank_is_exact(name, p):
    rows = MATRICES[name]()
    summary, lewis = summarize(Embedding(p), rows, shards=2), quality.offline_lewis_weights(rows, p)
    offline = [quality.lewis_sample(rows, lewis, 1200, seed) for seed in range(2)]
    limit = np.mean([quality.embedding_error(rows, sample, p) for sample in offline])
    assert quality.embedding_error(rows, (summary.points, summary.weights), p) < 0.7 * limit
    scales = np.abs(rows).max(axis=0) + 1e-300
    assert np.linalg.matrix_rank(summary.points / scales) == np.linalg.matrix_rank(rows / scales)


def test_a_uniform_sample_would_fail():
    rows = MATRICES["late direction"]()
    samples = (quality.uniform_sample(rows, 1200, seed) for seed in range(9))
    assert np.median([quality.embedding_error(rows, sample, 1) for sample in samples]) > 0.4


def test_float32_rows_with_a_dependent_column_gain_no_direction():
    rows = np.random.default_rng(0).integers(100, size=(30_000, 4)).astype(np.float32)
    rows[:, 0] = rows[:, 1] + rows[:, 2]
    assert np.linalg.matrix_rank(summarize(Embedding(1), rows).points.astype(float)) == 3


@pytest.mark.parametrize("p", [1, 2])
def test_wide_rows_keep_their_norms(p):
    rows = np.random.default_rng(0).standard_normal((100_000, 96), np.float32)
    made = (summarize(Embedding(p), rows, seed) for seed in range(3))
    sums = np.array([summary.weights @ np.abs(summary.points) ** p for summary in made])
    ratios = sums / (np.abs(rows) ** p).sum(axis=0)
    assert abs(ratios.mean() - 1) < 0.005
    assert ratios.std() < 0.004  # a uniform sample has 0.005 at p = 1, and 0.009 at p = 2


def test_wide_rows_with_heavy_tails_keep_their_l1_norms():
    rows = np.random.default_rng(0).standard_t(1.5, (100_000, 96))
    summary = summarize(Embedding(1), rows)
    ratios = summary.weights @ np.abs(summary.points) / np.abs(rows).sum(axis=0)
    assert abs(ratios.mean() - 1) < 0.01
    assert ratios.std() < 0.015
