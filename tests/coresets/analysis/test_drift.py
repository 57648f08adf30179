import numpy as np
import pytest

from corestream.coresets import Clustering, Summarizer
from corestream.coresets.analysis.assign import Clusters
from corestream.coresets.analysis.changes.change import Change
from corestream.coresets.analysis.changes.drift import DriftTracker
from corestream.coresets.kept import Kept
from corestream.coresets.points import Points

CENTERS = 30 * np.eye(6)
COUNTS = [8000, 6000, 4000, 2000, 0, 0]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def summary_of(rows, k=4, weights=None):
    summarizer = Summarizer(Clustering(k))
    summarizer.update(rows, weights)
    return summarizer.result()


def window(rng, counts=COUNTS, centers=CENTERS, k=4):
    means = np.repeat(centers, rng.poisson(counts), axis=0)
    return summary_of(rng.permutation(means + rng.standard_normal(means.shape)), k)


def changes(*summaries):
    tracker = DriftTracker()
    found = [tracker.update(summary) for summary in summaries]
    return [[(change.kind, change.cluster) for change in each] for each in found[1:]]


STATIONARY = {
    "more centers than clusters": lambda rng: window(rng, np.array(COUNTS) / 4, k=7),
    "no clusters": lambda rng: summary_of(rng.random((3000, 2))),
    "heavy tails": lambda rng: summary_of(rng.standard_t(2, (3000, 3))),
    "heavy weights": lambda rng: summary_of(rng.random((999, 3)), 4, rng.lognormal(0, 2, 999)),
    "few rows": lambda rng: window(rng, np.array(COUNTS) / 300),
}


@pytest.mark.parametrize("stream", STATIONARY)
def test_a_stationary_stream_is_flagged_at_most_once_in_twenty(rng, stream):
    assert sum(map(bool, changes(*(STATIONARY[stream](rng) for _ in range(21))))) <= 1


@pytest.mark.parametrize("k", [2, 4, 8])
def test_a_new_cluster_of_one_row_in_a_thousand_keeps_its_id(rng, k):
    plain, more = COUNTS, [*COUNTS[:4], 20, 0]
    found = changes(*(window(rng, counts, k=k) for counts in (plain, more, more, plain, more)))
    assert found == [[("appeared", k)], [], [("vanished", k)], [("grew", k)]]


def test_two_remote_rows_are_news_only_once(rng):
    def small(strays):
        means = np.repeat(CENTERS[[0, 1, 5]], [1000, 1000, strays], axis=0)
        return summary_of(rng.normal(means), k=2)

    assert changes(*map(small, [0, 1, 0, 2, 0, 2])) == [[], [], [("appeared", 2)], [], []]


def test_ids_do_not_follow_size_and_only_the_changed_cluster_is_named(rng):
    found = changes(
        window(rng),
        window(rng, [8000, 6000, 4000, 12_000, 0, 0]),
        window(rng, [8000, 0, 4000, 12_000, 0, 0]),
        window(rng, [8000, 0, 2000, 12_000, 0, 0]),
    )
    assert found == [[("grew", 3)], [("vanished", 1)], [("shrank", 2)]]


@pytest.mark.parametrize("distance", [1, 4, 15])
def test_a_cluster_that_moves_keeps_its_id(rng, distance):
    moved = CENTERS.copy()
    moved[2, 5] = distance
    tracker = DriftTracker()
    tracker.update(window(rng))
    (change,) = tracker.update(window(rng, centers=moved))
    assert (change.kind, change.cluster) == ("moved", 2)
    assert np.allclose(change.shift, moved[2] - CENTERS[2], atol=0.2)
    assert tracker.update(window(rng, centers=moved)) == []


def test_more_rows_alone_are_no_change(rng):
    assert changes(window(rng), window(rng, 5 * np.array(COUNTS)), window(rng)) == [[], []]


@pytest.mark.filterwarnings("error")
def test_windows_of_one_repeated_row():
    here, there = summary_of(np.ones((50, 2))), summary_of(np.zeros((50, 2)))
    assert changes(here, here, there) == [[], [("moved", 0)]]


def embeddings(rng, count, new=0.0):
    """Forty subjects that overlap, so that no row is much nearer to its own than to the others."""
    leanings = 0.55 * np.random.default_rng(1).standard_normal((41, 96))
    subjects = np.where(rng.random(count) < new, 40, rng.integers(40, size=count))
    summarizer = Summarizer(Clustering(6, size=4500, metric="cosine"))
    summarizer.update(
        leanings[subjects] + rng.standard_normal((count, 96)), keep={"subject": subjects}
    )
    return summarizer.result()


def test_a_subject_of_three_percent_with_no_gap_round_it_appears_and_vanishes(rng):
    tracker, shares = DriftTracker(), [0, 0, 0, 0.03, 0.03, 0, 0.03]
    found = [tracker.update(embeddings(rng, 6000, new)) for new in shares]
    news = [[c for c in each if c.kind in ("appeared", "vanished")] for each in found]
    assert [[(change.kind, change.cluster) for change in each] for each in news[3:]] == [
        [("appeared", 6)],
        [],
        [("vanished", 6)],
        [],
    ]
    assert ("grew", 6) in [(change.kind, change.cluster) for change in found[-1]]
    assert found[:3] == [[], [], []]
    for (change,) in filter(None, news):
        assert change.explained(None)[1] == [{"subject": 40}] * 5
        assert 0.015 < max(change.share, change.share_before) < 0.045


@pytest.mark.parametrize(("growth", "shift", "kind"), [(8, 0, "grew"), (1, 5, "moved")])
def test_a_wide_cluster_that_grows_or_moves_is_no_new_subject(rng, growth, shift, kind):
    centers, counts = 12 * np.eye(4, 32), np.array([3000, 2000, 1500, 200])
    later = centers.copy()
    later[3, 9] = shift
    found = changes(window(rng, counts, centers), window(rng, counts * [1, 1, 1, growth], later))
    assert found == [[(kind, 3)]]


def test_a_label_that_few_of_a_changes_rows_get_does_not_choose_its_examples():
    core = Summarizer(Clustering(3))
    core.update(np.array([[-9.0], [0.0], [9.0]]))
    rows, kept = np.array([[-9.0], [-8.0], [-7.0], [0.0], [1.0], [8.0], [9.0]]), np.arange(7)
    points = Points(rows, np.ones(7), Kept({"id": kept})[kept])
    clusters = Clusters(core.result())
    label, examples, fits = Change("moved", 0, 1, 1, rows[3], points).explained(clusters)
    assert (clusters.centers[label], examples[:2], fits) == (-9, [{"id": 3}, {"id": 4}], False)


def test_a_neighbours_earlier_strays_do_not_make_a_new_group_an_old_one(rng):
    def window(*more):
        return summary_of(np.vstack([rng.standard_normal((150, 2)), *more]), k=1)

    strays, group = [[20.0, 13.0], [20.0, -13.0], [33.0, 0.0]], rng.normal([20, 0], 0.1, (7, 2))
    found = changes(window(strays), window(), window(), window(group))[-1]
    assert "appeared" in [kind for kind, _ in found]
