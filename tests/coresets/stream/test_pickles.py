"""Pickles hold the state's versioned bytes, and name only public classes."""

import copy
import pickle
import re

import numpy as np
import pytest

from corestream.coresets import Clustering, Summarizer
from corestream.coresets.estimators import CoresetKMeans, CoresetRegressor

RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(60_000, 8)) + 20 * RNG.integers(3, size=(60_000, 1))


def modules_named(data):
    return set(re.findall(rb"corestream\.[a-z_.]+", data))


def test_a_pickled_summarizer_is_small_and_goes_on():
    summarizer = Summarizer(Clustering(4, size=2000))
    summarizer.update(np.r_[ROWS, [[-500.0] * 8]])
    before = summarizer.result().to_bytes()
    data = pickle.dumps(summarizer)
    assert len(data) < 7 * len(before)
    assert len(modules_named(data)) == 1
    assert copy.deepcopy(summarizer).result().to_bytes() == before
    (again := pickle.loads(data)).update(ROWS)
    assert again.result().rows == 120_001
    np.testing.assert_allclose(sorted(again.result().centers[:, 0]), [-500, 0, 20, 40], atol=0.3)


@pytest.mark.parametrize("kind", [CoresetKMeans, CoresetRegressor])
def test_a_pickled_estimator_predicts_the_same_and_goes_on(kind):
    model = kind(random_state=0, size=500).partial_fit(ROWS[:, 1:], ROWS[:, 0])
    again = pickle.loads(data := pickle.dumps(model))
    assert len(modules_named(data)) == 1
    assert np.array_equal(again.predict(ROWS[:999, 1:]), model.predict(ROWS[:999, 1:]))
    assert again.partial_fit(ROWS[:, 1:], ROWS[:, 0]).summary_.rows == 120_000
