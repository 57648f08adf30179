"""The commit rule, over random histories of retries, stale attempts, replays and resumed runs."""

import os
from dataclasses import replace

import numpy as np
import pytest

from corestream.coresets import Clustering, Summary, merge_summaries
from corestream.coresets.format.contents import Pane, Window
from corestream.coresets.points import Points
from corestream.coresets.sample import Sample, Tally
from corestream.store.chains import Link
from corestream.store.commit import commit
from corestream.store.names import DROPPED_PANE

PROBLEM = Clustering(1, size=500, exact=True)


class Killed(Exception):
    pass


def pane(numbers, index, before):
    """A pane of the rows with these numbers, and its link."""
    tally = Tally(len(numbers), len(numbers))
    points = Points(np.array(numbers, float)[:, None], np.ones(len(numbers)))
    link = before.followed_by(f"{hash((before.id, *numbers)) % 2**60:x}", tally)
    summary = Summary.of(PROBLEM, ("n",), 0, Sample(points, tally))
    return replace(summary, window=Window(0, 1), pane=Pane(index), commit=link.text), link


def history(rng, rows):
    """The panes of a job that keeps going back to a checkpoint: the dead ones, and the true."""
    dead, true, left = [], [], list(rows)
    while left:
        if true and rng.random() < 0.3:
            back = rng.integers(len(true))
            dead += true[back:]
            left += [int(n) for summary, _ in true[back:] for n in summary.points[:, 0]]
            del true[back:]
        rng.shuffle(left)
        count = rng.integers(1, len(rows) // 2 + 1)
        true.append(pane(left[:count], len(true), true[-1][1] if true else Link()))
        del left[:count]
    return [summary for summary, _ in dead], [summary for summary, _ in true]


def write(folder, summary, run=1):
    commit(str(folder), summary, summary.to_bytes(), run, lambda: None)


def shown(folder):
    return [Summary.load(path) for path in folder.glob("*.avro")]


def numbers(summaries):
    return sorted(int(n) for summary in summaries for n in summary.points[:, 0])


@pytest.mark.parametrize("seed", range(40))
def test_each_row_counts_once_whatever_the_order_of_writes(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(os, "fsync", lambda _: None)
    writes = []
    for run, rows in {1: range(12), 2: range(12, 20)}.items():
        dead, true = history(rng, rows)
        some_dead = [summary for summary in dead if rng.random() < 0.8]
        retries = [summary for summary in dead + true if rng.random() < 0.3]
        writes += [(summary, run) for summary in some_dead + true + retries]
    move = os.replace

    def move_or_die(*paths):
        if rng.random() < 0.1:
            raise Killed
        move(*paths)

    monkeypatch.setattr(os, "replace", move_or_die)
    for at in rng.permutation(len(writes)):
        while True:  # a runner retries a write that failed
            try:
                write(tmp_path, *writes[at])
                break
            except Killed:
                pass
    assert numbers(shown(tmp_path)) == list(range(20))
    assert numbers([merge_summaries(shown(tmp_path))]) == list(range(20))


@pytest.mark.parametrize("seed", range(10))
def test_no_row_shows_twice_while_a_replay_catches_up(tmp_path, seed):
    rng = np.random.default_rng(seed)
    most = 0
    for attempt in range(3):
        rows, link = rng.permutation(12).tolist(), Link()
        for index, cut in enumerate(np.array_split(rows[: 8 + 2 * attempt], rng.integers(1, 5))):
            summary, link = pane(cut.tolist(), index, link)
            write(tmp_path, summary)
            found = numbers(shown(tmp_path))
            assert most <= len(found) == len(set(found))
            most = len(found)
    assert most == 12


def test_a_count_of_dropped_rows_yields_to_a_replay_that_kept_them(tmp_path):
    first, link = pane(range(10), 0, Link())

    def dropped(count):
        tally = Tally(late=count)
        empty = Summary.of(PROBLEM, ("n",), 0, Sample.of_tally(tally))
        text = link.followed_by(f"+{count}", tally).text
        return replace(empty, window=first.window, pane=Pane(DROPPED_PANE, "late"), commit=text)

    def counts_after(*summaries):
        for summary in summaries:
            write(tmp_path, summary)
        merged = merge_summaries(shown(tmp_path))
        return merged.rows, merged.tally.late

    assert counts_after(first, dropped(3)) == (10, 3)
    assert counts_after(first, dropped(1), dropped(4), dropped(3)) == (10, 4)
    assert counts_after(pane(range(14), 0, Link())[0], dropped(4)) == (14, 0)
