"""Quantile fits on a summary against those on all rows, and the error bars between them."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import quality
from benchmarks.core import summarize
from benchmarks.parts.embedding_fits import loss, skewed, terms
from corestream.coresets import Embedding, merge_summaries, regress
from corestream.coresets.analysis.regression import Regression
from corestream.coresets.embedding.fitting import Loss

ROWS = skewed(60_000, 4)
DESIGN = np.insert(ROWS[:, :-1], 4, 1, axis=1)
QUANTILES = (0.01, 0.1, 0.5, 0.9, 0.99)


@cache
def exact(p, quantile):
    return Loss(p, quantile or 0.5).best_fit(DESIGN, ROWS[:, -1], np.ones(len(ROWS)))


@cache
def summary(p, seed, parts=1):
    pieces = enumerate(np.array_split(ROWS, parts))
    return merge_summaries(summarize(Embedding(p, "y"), rows, seed + n, 1) for n, rows in pieces)


def excess(made, quantile):
    found = loss(ROWS, terms(regress(made, quantile)), quantile)
    return found / loss(ROWS, exact(1, quantile), quantile) - 1


@pytest.mark.parametrize("parts", [1, 12])
def test_every_quantile_loses_little(parts):
    for quantile in QUANTILES:
        assert excess(summary(1, 0, parts), quantile) < (0.003 if 0.1 <= quantile <= 0.9 else 0.006)
        assert regress(summary(1, 0, parts), quantile).size_needed is None


def test_lewis_weights_alone_would_fail(monkeypatch):
    monkeypatch.setattr("corestream.coresets.embedding.tails.Ladder.of", lambda *_: None)
    made = (summarize(Embedding(1, "y"), ROWS, seed, 1) for seed in range(16))
    assert any(excess(one, 0.99) > 0.006 for one in made)  # the bound of the test above


def test_it_is_still_an_embedding():
    rows, made = np.insert(ROWS, -1, 1, axis=1), [summary(1, 100 * seed) for seed in range(21)]
    errors = [quality.embedding_error(rows, (one.points, one.weights), 1) for one in made]
    assert np.median(errors) < 0.02


@pytest.mark.parametrize(("p", "parts"), [(1, 1), (1, 12), (1.5, 1), (2, 1)])
def test_the_errors_are_the_size_of_the_gaps_to_the_exact_fit(p, parts):
    gaps = []
    for seed in range(6 if p == 1 else 24):
        regression = Regression(summary(p, 100 * seed, parts))
        for fit in map(regression.fit, QUANTILES if p == 1 else [None]):
            gaps.append((terms(fit) - exact(p, fit.quantile)) / [*fit.errors.values()])
    assert np.mean(np.abs(gaps) < 2) > 0.85
    assert 0.6 < np.sqrt(np.mean(np.square(gaps))) < 1.5  # 1 for true standard errors


def test_a_summary_of_every_row_has_no_error_and_is_not_thin():
    fit = regress(summarize(Embedding(1, "y"), ROWS[:500]), 0.999)
    assert not any(fit.errors.values()) and fit.size_needed is None


def test_a_summary_that_recorded_no_variances_gets_wider_errors():
    made = summary(1, 0)
    old = replace(made, shards=tuple(replace(shard, doubts=None) for shard in made.shards))
    assert regress(made).errors["x0"] < regress(old).errors["x0"] < 10 * regress(made).errors["x0"]


def test_a_thin_summary_names_a_size_that_does():
    needed = regress(summary(1, 0), 0.999).size_needed
    larger = summarize(Embedding(1, "y", needed), ROWS, 0, 1)
    assert needed < len(ROWS) / 2 and regress(larger, 0.999).size_needed is None
    assert excess(larger, 0.999) < 0.01
