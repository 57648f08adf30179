"""Every summary that a released version stored opens whole, and merges with a new one."""

import json
from pathlib import Path

import numpy as np
import pytest

from corestream.coresets import Summarizer, Summary, merge_summaries

STORED = sorted((Path(__file__).parent / "summaries").glob("*.avro"))
pytestmark = pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)


def test_it_opens_whole(path):
    summary, expected = Summary.load(path), json.loads(path.with_suffix(".json").read_text())
    for name in ("points", "weights", "anchor"):
        found, right = getattr(summary, name), expected.pop(name)
        assert len(found) == len(right)
        np.testing.assert_allclose(found, np.reshape(right, found.shape), rtol=1e-6, atol=1e-6)
    for name in ("problem", "tally"):
        found = json.loads(json.dumps(vars(getattr(summary, name))))
        assert found.items() >= expected.pop(name).items()
    assert json.loads(json.dumps({name: getattr(summary, name) for name in expected})) == expected


def test_it_merges_with_a_new_one(path):
    stored = Summary.load(path)
    summarizer = Summarizer(stored.problem, stored.columns)
    rows = np.random.default_rng(0).normal(size=(50, len(stored.columns)))
    if coded := len(getattr(stored.problem, "categorical", ())):
        rows[:, :coded] = stored.points[0, :coded]
    summarizer.update(rows)
    merged = merge_summaries([stored, summarizer.result()])
    assert (merged.rows, merged.rejected) == (stored.rows + 50, stored.rejected)


def test_saved_again_it_is_still_the_same_summary(path):
    stored = Summary.load(path)
    again = Summary.from_bytes(stored.to_bytes())
    assert merge_summaries([stored, again]).rows == stored.rows
    np.testing.assert_array_equal(again.points, stored.points)
