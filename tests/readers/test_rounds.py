"""How a local job's groups of rows are dealt into rounds that fit its memory."""

import tempfile
from collections import Counter

import numpy as np
import pytest

from corestream.coresets import Clustering
from corestream.readers.groups import Group
from corestream.readers.rounds import Rounds

KEYS, ROWS = 60, 100


def dealt(keys, monkeypatch):
    """Each round's rows by key, and how many temporary files were made."""
    files, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **how: files.append(how) or make(**how))
    groups = (Group(None, str(key), np.ones((ROWS, 8)), None, []) for key in keys)
    rounds = Rounds(groups, Clustering(2, size=10))
    rounds.room, rounds.waiting_room = 10**7, 20_000  # about eight keys, and three groups
    counts = []
    for some in rounds:
        counts.append(Counter())
        for group in some:
            counts[-1][group.key] += group.count
    assert sum(counts, Counter()) == Counter(str(key) for key in np.repeat(keys, ROWS))
    assert len(counts) > 3
    return counts, len(files)


def most_pieces(counts):
    return max(Counter(key for each in counts for key in each).values())


def test_sorted_input_needs_no_file_and_no_merge(monkeypatch):
    counts, files = dealt(np.repeat(np.arange(KEYS), 7), monkeypatch)
    assert (files, most_pieces(counts)) == (0, 1)


@pytest.mark.parametrize("order", ["shuffled", "sorted many times over"])
def test_input_that_is_not_sorted_splits_a_key_at_most_once(monkeypatch, order):
    keys = np.tile(np.arange(KEYS), 10)
    keys = np.random.default_rng(0).permutation(keys) if order == "shuffled" else keys
    counts, files = dealt(keys, monkeypatch)
    assert files
    assert most_pieces(counts) <= 2
