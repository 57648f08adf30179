"""The running solution, the reduce in place, and what repeated merging does to costs."""

from dataclasses import replace

import numpy as np
import pytest

from corestream.coresets import Clustering, Summarizer, merge_summaries
from corestream.coresets.clustering.moments import _bring_to_front
from corestream.coresets.clustering.nearest import nearest
from corestream.coresets.clustering.seeding import seed_centers
from corestream.coresets.clustering.solving import solver
from corestream.coresets.clustering.solving.sweep import sweep
from corestream.coresets.points import Points


def cost(rows, centers, z=2, weights=None):
    return np.average(nearest(rows, centers).distances ** z, weights=weights)


@pytest.mark.parametrize("count", [0, 1, 30, 50])
def test_rows_are_brought_to_the_front_in_order(count):
    rng = np.random.default_rng(0)
    rows, index = rng.random((50, 3)), rng.permutation(50)[:count]
    wanted = rows[index]
    _bring_to_front(rows, index)
    assert np.array_equal(rows[:count], wanted)


@pytest.mark.parametrize("is_sorted", [False, True])
def test_centers_learn_from_more_rows_than_the_summary_holds(is_sorted):
    """The subjects overlap, so that there are no gaps. A sorted stream must not be forgotten."""
    rng = np.random.default_rng(0)
    means = 0.35 * rng.standard_normal((64, 192))
    subjects = rng.integers(64, size=100_000)
    subjects = np.sort(subjects) if is_sorted else subjects
    rows = (means[subjects] + rng.standard_normal((len(subjects), 192))).astype(np.float32)
    summarizer = Summarizer(Clustering(64, size=8000))
    summarizer.update(rows)
    assert cost(rows[::5], summarizer.result().centers) < 1.012 * cost(rows[::5], means)


@pytest.mark.parametrize(("z", "width"), [(1, 10), (2, 10), (3, 10), (4, 10), (4, 2)])
def test_a_hundred_merges_in_a_row_leave_no_bias(z, width):
    rng = np.random.default_rng(0)
    means, merged, all_rows = 8 * rng.standard_normal((10, width)), None, []
    for _ in range(100):
        all_rows.append(means[rng.integers(10, size=2000)] + rng.standard_normal((2000, width)))
        summarizer = Summarizer(Clustering(10, z=z))
        summarizer.update(all_rows[-1])
        merged = merge_summaries([merged, summarizer.result()]) if merged else summarizer.result()
    estimate = cost(merged.points, means, z, merged.weights)
    assert estimate == pytest.approx(cost(np.concatenate(all_rows), means, z), rel=0.03)


def test_among_very_many_centers_learnt_labels_are_kept_unless_they_are_out_of_date():
    rng, k = np.random.default_rng(0), 2000
    points = Points(rng.standard_normal((40 * k, 64), np.float32), np.ones(40 * k))

    def is_kept(labels):
        fit = solver._Fit(replace(points, labels=labels), k, 2, rng, False, 1)
        return fit.from_learnt_labels() is not None

    seeds, (seeded, _) = seed_centers(points, k, 2, rng)
    # After one pass, as at a very large k, a quarter of the labels are not the nearest.
    learnt = sweep(points, seeds, 2, rng, False, passes=1, probes=12)[1]
    assert is_kept(learnt)
    assert not is_kept(np.where(rng.random(len(points)) < 0.5, learnt, seeded))


@pytest.mark.parametrize(("width", "is_learnt"), [(16, False), (96, True)])
def test_the_solver_is_given_labels_only_if_they_were_learnt(width, is_learnt):
    """Seeded labels may name their nearest means too, but their centers cost much more."""
    rows = np.random.default_rng(0).standard_normal((30_000, width), np.float32)
    summarizer = Summarizer(Clustering(64))
    summarizer.update(rows)
    assert (summarizer.sample().points.labels is not None) == is_learnt
