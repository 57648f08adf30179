"""The transforms in a user's own batch pipeline."""

import pickle
import re
import sys
from collections import Counter
from pathlib import Path

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.transforms.window import FixedWindows, TimestampedValue

from corestream import transforms as cs
from corestream.coresets import Clustering, CorestreamError, Summary
from corestream.coresets.sample import Sample
from corestream.readers import ReadOptions, checked_block, plan_input

ROOT = Path(__file__).parents[2]
PROBLEM = Clustering(2, size=50)


def run(folder, source):
    """The summaries and the counters of a pipeline on these blocks."""
    pipeline = beam.Pipeline("FnApiRunner")
    filtered = source(pipeline) | cs.FilterRows(PROBLEM)
    coresets = filtered.samples | cs.CombineCoresets.Globally(PROBLEM)
    coresets | cs.Encode(PROBLEM, ["x", "y"]) | cs.WriteSummaries(folder)
    filtered.rejects | cs.WriteRejects(folder)
    counters = Counter()
    for counter in pipeline.run().metrics().query()["counters"]:
        counters[counter.key.metric.name] += counter.result
    return [Summary.load(path) for path in sorted(folder.glob("*.avro"))], counters


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    manual = (ROOT / "docs/transforms.md").read_text(encoding="utf-8")
    monkeypatch.chdir(ROOT)
    monkeypatch.setattr(sys, "argv", ["example", str(tmp_path)])
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], {"__name__": "example"})
    summaries = [Summary.load(path) for path in tmp_path.glob("*.avro")]
    assert sum(summary.rows + summary.rejected for summary in summaries) == 42_097
    assert Counter(summary.key for summary in summaries) == {"EWR": 14, "JFK": 14, "LGA": 14}
    assert len(capsys.readouterr().out.splitlines()) == len(summaries)


def test_shards_share_files_and_the_metrics_count_their_rows(tmp_path):
    rows = np.random.default_rng(0).normal(size=(6, 50_000, 2))
    rows[:, 7] = np.nan
    for number, part in enumerate(rows):
        np.save(tmp_path / f"{number}.npy", part)
    source = cs.ReadFiles(plan_input([str(tmp_path)], ReadOptions()), shards=3)
    assert [len(share.plan.ranges) for _, share in source.shares] == [2, 2, 2]
    assert len(pickle.dumps(source.shares)) < rows.nbytes / 100

    (summary,), counters = run(tmp_path / "out", lambda pipeline: pipeline | source)
    assert (summary.rows, summary.rejected) == (299_994, 6)
    assert (counters["rows_read"], counters["rows_rejected"]) == (300_000, 6)
    assert len(summary.weights) <= counters["rows_passed"] < 200_000
    assert counters["bytes_written"] == sum(p.stat().st_size for p in tmp_path.glob("out/*"))


def test_blocks_stay_in_the_users_own_windows(tmp_path):
    def source(pipeline):
        return (
            pipeline
            | beam.Create([(5, 1.0), (7, 3.0), (25, 9.0)])
            | beam.MapTuple(lambda t, x: TimestampedValue((0, checked_block([[x, x]], [x])), t))
            | beam.WindowInto(FixedWindows(10))
        )

    summaries, _ = run(tmp_path, source)
    found = [(s.window.start, s.rows, s.weights.sum()) for s in summaries]
    assert found == [(0, 2, 4.0), (20_000_000, 1, 9.0)]


def test_a_side_input_is_refused_for_windows_that_fire_again():
    repeated = beam.WindowInto(
        FixedWindows(10),
        trigger=beam.trigger.Repeatedly(beam.trigger.AfterCount(1)),
        accumulation_mode=beam.trigger.AccumulationMode.DISCARDING,
    )
    anchors = beam.Pipeline("FnApiRunner") | beam.Create([]) | repeated
    with pytest.raises(ValueError, match="several panes"):
        cs.Encode(PROBLEM, ["x"], anchors=anchors)


def test_accumulating_panes_are_refused_when_the_graph_is_built():
    accumulating = beam.WindowInto(
        FixedWindows(10),
        trigger=beam.trigger.Repeatedly(beam.trigger.AfterCount(1)),
        accumulation_mode=beam.trigger.AccumulationMode.ACCUMULATING,
    )
    blocks = beam.Pipeline("FnApiRunner") | beam.Create([(0, checked_block([[1.0]]))])
    samples = (blocks | accumulating | cs.FilterRows(PROBLEM)).samples
    for combine in (cs.CombineCoresets.Globally, cs.CombineCoresets.PerKey):
        with pytest.raises(CorestreamError, match="DISCARDING"):
            samples | combine(PROBLEM)


@pytest.mark.parametrize("runners", [("FnApiRunner",), ()], ids=["side input", "joined"])
def test_each_shard_is_an_element_encoded_against_the_one_anchor(tmp_path, monkeypatch, runners):
    monkeypatch.setattr("corestream.transforms.engines.SIDE_INPUTS_IN_BATCHES", runners)
    monkeypatch.setattr("corestream.coresets.format.encoding.SEGMENT_VALUES", 20)
    rows = np.random.default_rng(0).normal(size=(2, 3000, 2))
    pipeline = beam.Pipeline("FnApiRunner")
    blocks = [
        (0, checked_block(part, keys=[key] * 3000)) for key, part in zip("ab", rows, strict=True)
    ]
    samples = (pipeline | beam.Create(blocks) | cs.FilterRows(PROBLEM)).samples
    coresets = samples | cs.CombineCoresets.PerKey(PROBLEM)
    given = coresets | cs.Solve(PROBLEM) | beam.MapTuple(lambda key, anchor: (key, anchor + 0.25))
    for name, anchors in {"side": given, "joined": None}.items():
        summaries = coresets | name >> cs.Encode(PROBLEM, ["x", "y"], anchors=anchors)
        summaries | f"Write {name}" >> cs.WriteSummaries(tmp_path / name)
    pipeline.run()
    side, joined = (
        [*map(Summary.load, sorted(tmp_path.glob(f"{n}/*")))] for n in ("side", "joined")
    )
    assert [(one.key, one.rows, len(one.shards)) for one in side] == [
        ("a", 3000, 5),
        ("b", 3000, 5),
    ]
    for one, other in zip(side, joined, strict=True):
        np.testing.assert_allclose(one.anchor, other.anchor + 0.25)
        np.testing.assert_allclose(one.points, other.points, atol=0.2)


def test_beam_never_pickles_a_coreset(tmp_path, monkeypatch):
    """It would do so only to estimate its size, and a large one would then take seconds."""

    def refuse(self, protocol):
        raise AssertionError("a coreset was pickled")

    monkeypatch.setattr(Sample, "__reduce_ex__", refuse)
    np.save(tmp_path / "rows.npy", np.random.default_rng(0).random((500, 2)))
    plan = plan_input([str(tmp_path / "rows.npy")], ReadOptions())
    (summary,), _ = run(tmp_path / "out", lambda pipeline: pipeline | cs.ReadFiles(plan))
    assert summary.rows == 500
