"""The streaming graph on a TestStream: every row is summarised, rejected or late, exactly once."""

import json
import time
from collections import Counter
from datetime import timedelta
from types import SimpleNamespace

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream
from apache_beam.transforms.window import TimestampedValue

from corestream.coresets import Clustering, Embedding, Summary
from corestream.coresets.format.contents import Pane, Window
from corestream.coresets.points import Points
from corestream.coresets.sample import Sample, Tally
from corestream.pipeline.job.graph import summarize
from corestream.pipeline.job.settings import Job
from corestream.readers import InputPlan, ReadOptions
from corestream.transforms import ParseMessages, Windows, sinks
from corestream.transforms.steps import encode, panes

MINUTE = timedelta(minutes=1)
STRICT = Windows(MINUTE, allowed_lateness=timedelta(0))


class Stream:
    """Sends numbered rows, so that a test can tell which ones came out. Times are in seconds."""

    def __init__(self, folder):
        self.folder, self.events, self.sent = folder, test_stream.TestStream(), 0

    def send(self, *times, at=None, key="a"):
        """One message of rows at these times; it bears the time `at`, or its first row's."""
        rows = [{"n": self.sent + i, "y": 1, "t": t, "key": key} for i, t in enumerate(times)]
        self.sent += len(rows)
        return self.send_text("\n".join(map(json.dumps, rows)), times[0] if at is None else at)

    def send_text(self, text, at):
        self.events.add_elements([TimestampedValue(text.encode(), at)])
        return self

    def advance(self, to):
        self.events.advance_watermark_to(to)
        return self

    def run(self, windows, problem=None, shards=3, **roles):
        options = ReadOptions(columns=("n", "y"), **roles)
        problem = problem or Clustering(2, size=5000, exact=True)
        plan = InputPlan(options, ("n", "y"), (), (), ())
        flags = ["--runner=BundleBasedDirectRunner", "--streaming"]
        pipeline = beam.Pipeline(options=PipelineOptions(flags))
        payloads = pipeline | self.events.advance_watermark_to_infinity()
        job = Job(problem, plan, str(self.folder), windows=windows)
        summarize(payloads | ParseMessages(options, shards), job)
        pipeline.run().wait_until_finish()
        self.summaries = [Summary.load(path) for path in sorted(self.folder.glob("*.avro"))]
        return self

    def by_minute(self, field):
        totals = Counter()
        for summary in self.summaries:
            totals[summary.window.start // 60_000_000] += getattr(summary.tally, field)
        return dict(+totals)

    def numbers(self):
        return sorted(int(n) for s in self.summaries if s.rows for n in s.points[:, 0])


@pytest.fixture
def stream(tmp_path):
    return Stream(tmp_path)


@pytest.fixture
def counters(monkeypatch):
    """This engine reports only the first bundle's metrics, so they are added up here."""
    totals = Counter()
    for name in ("rows_read", "rows_rejected", "rows_late"):
        counter = SimpleNamespace(inc=lambda count, name=name: totals.update({name: count}))
        monkeypatch.setattr(f"corestream.transforms.counters.{name.upper()}", counter)
    return totals


BY_COLUMN = {"time_column": "t", "time_format": "s"}


def test_one_row_at_a_time_with_empty_windows_and_idle_shards(stream):
    for second in (1, 2, 59, 60, 300):
        stream.advance(second - 0.5).send(second)
    stream.run(Windows(MINUTE), shards=64)
    assert stream.by_minute("rows") == {0: 3, 1: 1, 5: 1}
    assert stream.numbers() == [0, 1, 2, 3, 4]
    assert [summary.pane.timing for summary in stream.summaries] == ["on_time"] * 3


def test_a_message_that_spans_windows_is_split(stream):
    stream.send(130, 5, 61, 59.999, 60, -1).run(Windows(MINUTE), **BY_COLUMN)
    assert stream.by_minute("rows") == {-1: 1, 0: 2, 1: 2, 2: 1}


def test_rows_past_a_cut_off_are_counted_in_their_own_window(stream, counters, caplog, monkeypatch):
    monkeypatch.setattr("corestream.transforms.steps.late.REPORT_SECONDS", 0)
    stream.send(10, 20).advance(200)
    stream.send(30, 70, 210, at=210)  # no row has opened the window of 70
    stream.advance(230).send(40)
    stream.run(STRICT, **BY_COLUMN)
    assert stream.by_minute("rows") == {0: 2, 3: 1}
    assert stream.by_minute("late") == {0: 2, 1: 1}
    assert counters["rows_late"] == 3
    assert "dropped as late, such as 1 of the window from 1970-01-01T00:01:00Z" in caplog.text


def test_a_count_of_late_rows_is_not_written_again_for_each_row(stream, monkeypatch):
    monkeypatch.setattr("corestream.transforms.steps.late.REPORT_SECONDS", 3600)
    counts, write = [], sinks.commit

    def commit(folder, summary, *rest):
        counts.append(summary.tally.late)
        return write(folder, summary, *rest)

    monkeypatch.setattr(sinks, "commit", commit)
    for second in range(8):
        stream.advance(200 + second).send(second, at=200 + second)
    stream.run(STRICT, **BY_COLUMN)
    assert stream.by_minute("late") == {0: 8}
    assert len([count for count in counts if count]) <= 2  # at once, and when the stream ends


def test_by_default_no_row_is_too_late(stream):
    stream.send(10, 20).advance(1e9).send(30, 70, -1e9, at=1e9).run(Windows(MINUTE), **BY_COLUMN)
    assert stream.numbers() == [0, 1, 2, 3, 4]
    assert stream.by_minute("rows") == {0: 3, 1: 1, -16_666_667: 1}


def test_rows_that_all_lag_are_gathered_into_a_few_files_of_the_size_asked_for(stream):
    for message in range(12):
        stream.advance(130 + 10 * message).send(*[10 * message] * 100, at=130 + 10 * message)
    stream.run(Windows(MINUTE, 10 * MINUTE), Clustering(2, size=100), shards=1, **BY_COLUMN)
    assert stream.by_minute("rows") == {0: 600, 1: 600}
    assert [len(summary.weights) <= 100 for summary in stream.summaries] == [True] * 2


def test_late_rows_are_written_after_a_wait_and_not_only_at_the_end(stream):
    stream.advance(100).send(1).send(2)
    stream.events.advance_processing_time(int(time.time()) + 3600)
    stream.send(3).run(Windows(MINUTE))
    assert sorted((s.pane.index, s.rows) for s in stream.summaries) == [(0, 2), (1, 1)]


@pytest.mark.parametrize("stale", [False, True], ids=["replay", "stale attempt"])
def test_a_history_that_is_run_again_counts_each_row_once(tmp_path, stale):
    first = Stream(tmp_path).send(*range(10)).advance(70).send(*range(5)).advance(200).send(1, 2, 3)
    first.run(Windows(MINUTE, MINUTE, early=1))
    assert (first.by_minute("rows"), first.by_minute("late")) == ({0: 15}, {0: 3})
    again = Stream(tmp_path).send(*range(7 if stale else 16))
    if not stale:
        again.advance(200).send(1, 2, 3)
    again.run(Windows(MINUTE, MINUTE))
    assert again.numbers() == list(range(15 if stale else 16))
    assert again.by_minute("late") == {0: 3}


def test_calendar_windows_follow_the_clocks(stream):
    change = 1_710_046_800  # the midnight before New York's clocks went forward in 2024
    stream.send(change - 1, change, change + 23 * 3600 - 1, change + 23 * 3600)
    stream.run(Windows("1d", timezone="America/New_York"), **BY_COLUMN)
    hours = [((s.window.end - s.window.start) / 3.6e9, s.rows) for s in stream.summaries]
    assert hours == [(24, 1), (23, 2), (24, 1)]


def test_the_very_first_row_may_be_late(stream):
    stream.advance(1000).send(5).run(STRICT)
    assert (stream.by_minute("rows"), stream.by_minute("late")) == ({}, {0: 1})


def test_a_row_that_comes_as_its_window_closes_is_counted_once(stream):
    stream.send(10).advance(60).send(20).run(STRICT)
    assert stream.by_minute("rows")[0] + stream.by_minute("late").get(0, 0) == 2


def test_rows_within_the_allowed_lateness_go_to_late_panes(stream):
    stream.send(10).advance(70).send(20).advance(100).send(30).advance(125).send(40)
    stream.run(Windows(MINUTE, allowed_lateness=MINUTE))
    assert stream.numbers() == [0, 1, 2]
    assert stream.by_minute("late") == {0: 1}
    panes = sorted((s.pane.index, s.pane.timing, s.rows) for s in stream.summaries if s.rows)
    assert panes == [(0, "on_time", 1), (1, "late", 2)]


def test_early_panes_hold_only_new_rows(stream):
    for second in range(5):
        stream.advance(second).send(second, second)
    stream.run(Windows(MINUTE, early=2))
    assert stream.numbers() == list(range(10))
    panes = sorted((s.pane.index, s.pane.timing, s.rows) for s in stream.summaries)
    assert panes == [(0, "early", 4), (1, "early", 4), (2, "on_time", 2)]


def test_unreadable_messages_are_rejected_with_a_reason(stream):
    stream.send(1).send_text("{oops", 2).send_text('{"n": 1, "y": null}', 61)
    stream.run(Windows(MINUTE))
    assert stream.by_minute("rejected") == {0: 1, 1: 1}
    files = stream.folder.glob("rejects-*.jsonl")
    reasons = [json.loads(line)["reason"] for f in files for line in f.read_text().splitlines()]
    assert sorted(reasons) == ["missing value", "unreadable record"]


@pytest.mark.parametrize(
    ("seed", "problem"),
    [(0, Clustering(2, size=5000, exact=True)), (1, Embedding(1, size=5000, exact=True))],
    ids=["clustering", "embedding"],
)
def test_a_disorderly_stream_adds_up(stream, counters, seed, problem):
    rng = np.random.default_rng(seed)
    bad = 0
    for now in range(100, 520, 30):
        stream.advance(now)
        stream.send(*(now + rng.integers(-200, 30, 5)).tolist(), at=now, key="ab"[rng.integers(2)])
        if rng.random() < 0.3:
            stream.send_text(json.dumps({"n": "x", "y": 1, "t": now - 150, "key": "a"}), now)
            bad += 1
    stream.send(500).send(501).send(502)  # enough for an early pane, whatever was drawn
    windows = Windows(MINUTE, allowed_lateness=MINUTE, early=2)
    stream.run(windows, problem, key_column="key", **BY_COLUMN)

    rows, rejected, late = (sum(stream.by_minute(f).values()) for f in ("rows", "rejected", "late"))
    assert min(rows, bad, late) > 0
    assert (rows + late, rejected) == (stream.sent, bad)
    assert len(set(stream.numbers())) == len(stream.numbers()) == rows
    assert {s.pane.timing for s in stream.summaries if s.rows} == {"early", "on_time", "late"}
    assert len({summary.id for summary in stream.summaries}) == len(stream.summaries)
    assert counters["rows_read"] == stream.sent + bad
    assert (counters["rows_rejected"], counters["rows_late"]) == (bad, late)


def test_filters_are_released_as_the_watermark_passes(stream, monkeypatch):
    from apache_beam.transforms.trigger import InMemoryUnmergedState

    most = Counter()
    add_state = InMemoryUnmergedState.add_state

    def counting(self, window, tag, value):
        add_state(self, window, tag, value)
        held = sum(bool(tags.get("user/filters")) for tags in self.state.values())
        most["filters"] = max(most["filters"], held)

    monkeypatch.setattr(InMemoryUnmergedState, "add_state", counting)
    for minute in range(12):
        stream.advance(60 * minute).send(60 * minute)
    stream.run(Windows(MINUTE), shards=1)
    assert len(stream.summaries) == 12
    assert 1 <= most["filters"] <= 6


def test_a_gathered_late_pane_bears_a_time_inside_its_window(stream, monkeypatch):
    """With the clock's time, a runner might drop it as coming after its window had expired."""
    stamps, released = [], panes._released

    def noted(*arguments):
        for pane in released(*arguments):
            stamps.append(pane.timestamp)
            yield pane

    monkeypatch.setattr(panes, "_released", noted)
    stream.advance(100).send(1)
    stream.events.advance_processing_time(int(time.time()) + 3600)
    stream.run(Windows(MINUTE, allowed_lateness=10 * MINUTE))
    assert stream.by_minute("rows") == {0: 1}
    assert len(stamps) == 1 and 0 <= stamps[0] < 60


def test_a_cluster_gathers_the_rejects_of_many_bundles_into_one_file(stream, monkeypatch):
    monkeypatch.setattr(sinks, "runs_in_process", lambda pipeline: False)
    for second in range(5):
        stream.send_text(f"not a row {second}", second).advance(second + 1)
    stream.send(10).run(Windows(MINUTE))
    (file,) = stream.folder.glob("rejects-*")
    assert len(file.read_text().splitlines()) == 5


def test_all_panes_of_a_window_share_their_state_and_timers():
    def keys(pane):
        sample = Sample(Points(np.ones((1, 2)), np.ones(1)), Tally(1, 1.0))
        coreset = panes.Coreset(sample, Window(0, 60_000_000), Pane(pane, "early"), "a")
        return {key for key, _ in encode._segments_and_anchors(coreset, Clustering(1), 0)}

    assert keys(0) == keys(1) == keys(50)
