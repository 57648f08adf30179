import pickle

import numpy as np
import pytest

from benchmarks.data import mixture
from benchmarks.quality import cost, kmeans
from corestream.coresets import Clustering, CorestreamError, Embedding
from corestream.coresets.points import Points
from corestream.coresets.sample import Sample, Tally
from corestream.coresets.stream.tree import CoresetTree


def filled(problem, rows, block=1000):
    tree = CoresetTree(problem, 0)
    for part in np.array_split(rows, len(rows) // block):
        tree.add(Sample(Points(part, np.ones(len(part))), Tally(len(part), len(part))))
    return tree


def test_tiers_are_held_in_a_third_of_float32():
    tree = filled(Clustering(50, size=4000), mixture(200_000, 64, 50))
    assert len(tree.tiers) == 2
    tree.buffer.take()
    assert len(pickle.dumps(tree)) < sum(tier.count for tier in tree.tiers.values()) * 64 * 4 / 4


def test_memory_grows_only_with_the_logarithm():
    tree = filled(Clustering(3, size=60), mixture(300_000, 4, 3))
    held = sum(tier.count for tier in tree.tiers.values()) + len(tree.buffer)
    assert held < 20_000
    assert tree.result().points.weights.sum() == pytest.approx(300_000, rel=1e-12)


def test_an_anchor_that_the_stream_has_left_is_replaced():
    rows = mixture(58_000, 32, 3).astype(float)
    rows[36_000:] += 1e6
    points = filled(Clustering(6, size=300), rows).result().points
    centers = kmeans(rows, 6, 0)
    assert cost(points.rows, centers, 2, points.weights) == pytest.approx(cost(rows, centers), 0.02)


def test_a_direction_that_the_anchor_lacks_is_not_rounded_away():
    rows = np.random.default_rng(0).standard_normal((58_000, 4))
    rows[:, 0] = rows[:, 1]
    rows[36_000, 0] += 1e-3
    points = filled(Embedding(2, size=200), rows).result().points
    gaps = points.rows[:, 0] - points.rows[:, 1]
    assert points.weights @ gaps**2 == pytest.approx(1e-6, rel=0.05)


@pytest.mark.parametrize("problem", [Clustering(4, size=200), Embedding(1, size=400)])
def test_merged_trees_stand_for_both_and_leave_the_other_whole(problem):
    rows = mixture(60_000, 4, 4)
    one, other = filled(problem, rows[:30_000]), filled(problem, 3 * rows[30_000:])
    before = pickle.dumps(other)
    one.merge(other)
    result = one.result()
    assert pickle.dumps(other) == before
    assert result.tally.rows == 60_000
    expected = abs(rows[:30_000]).sum(axis=0) + 3 * abs(rows[30_000:]).sum(axis=0)
    np.testing.assert_allclose(result.points.weights @ abs(result.points.rows), expected, rtol=0.03)


def test_trees_of_other_widths_do_not_merge():
    one, other = (filled(Clustering(2), np.ones((1000, width))) for width in (2, 3))
    with pytest.raises(CorestreamError, match="3 columns"):
        one.merge(other)


def test_a_steady_stream_is_seeded_once_and_each_point_searched_once(monkeypatch):
    from corestream.coresets.clustering import anchoring

    seeded, searched, seed = [], [], anchoring.seed_centers

    class Counting(anchoring.Search):
        def find(self, rows, index):
            searched.append(len(index))
            return super().find(rows, index=index)

    monkeypatch.setattr(anchoring, "Search", Counting)
    monkeypatch.setattr(anchoring, "seed_centers", lambda *a: seeded.append(len(a[0])) or seed(*a))
    tree = filled(Clustering(10, size=500), mixture(57_344, 32, 10), block=1024)
    assert len(seeded) == 1
    labels = tree.buffer.points.labels
    waiting = len(tree.buffer) if labels is None else np.count_nonzero(labels < 0)
    assert sum(searched) == 57_344 - seeded[0] - waiting


def test_a_tree_without_room_reduces_in_pairs_and_goes_on_after_a_result(monkeypatch):
    monkeypatch.setattr("corestream.coresets.clustering.problem.REDUCED_VALUES", 1)
    monkeypatch.setattr("corestream.coresets.stream.buffer.LOOSE_VALUES", 10_000)
    rows = mixture(40_000, 32, 5)
    tree = filled(Clustering(5, size=500), rows[:30_000])
    assert len(tree.result().points) <= 500
    tree.add(Sample(Points(rows[30_000:].astype(float), np.ones(10_000)), Tally(10_000, 10_000)))
    points, centers = tree.result().points, kmeans(rows, 5, 0)
    assert cost(points.rows, centers, 2, points.weights) == pytest.approx(cost(rows, centers), 0.01)


@pytest.mark.parametrize("p", [1, 2])
def test_a_wide_embedding_is_thinned_and_keeps_its_rare_directions(p):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((100_000, 64), np.float32)
    rows[:, :8] *= 1e-4
    rows[rng.choice(20_000, 24, replace=False), np.arange(24) % 8] = 100
    tree = filled(Embedding(p, size=1000), rows)
    assert not tree.tiers
    points = tree.buffer.points
    assert len(points) < 25_000
    found, true = points.weights @ np.abs(points.rows) ** p, (np.abs(rows) ** p).sum(axis=0)
    np.testing.assert_allclose(found, true, rtol=0.08)
