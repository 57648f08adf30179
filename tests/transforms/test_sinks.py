import os
from dataclasses import replace

import apache_beam as beam
import numpy as np
import pytest

from corestream.coresets import Clustering, Summarizer, Summary
from corestream.coresets.format.contents import Pane, Window
from corestream.coresets.sample import Tally
from corestream.readers.filesystem import write_file
from corestream.readers.outputs import SUMMARY_NAME
from corestream.store.names import DROPPED_PANE, summary_name
from corestream.transforms import WriteSummaries


@pytest.fixture(scope="module")
def summary():
    summarizer = Summarizer(Clustering(1))
    summarizer.update(np.eye(2))
    return replace(summarizer.result(), window=Window(0, 10**6))


def write(folder, *summaries):
    with beam.Pipeline("FnApiRunner") as pipeline:
        pipeline | beam.Create(summaries, reshuffle=False) | WriteSummaries(folder)
    return [Summary.load(path).pane for path in sorted(folder.glob("*.avro"), key=lambda p: p.stem)]


def test_every_key_window_pane_and_run_has_its_own_plain_name(summary):
    keys = ["a", "A", "a b", "a_b", "", "..", "../../x", "/etc/x", "C:\\x", "a\0", "é", "è", "late"]
    variants = [replace(summary, key=key) for key in (None, *keys, "x" * 999, "x" * 1000)]
    variants += [
        replace(summary, window=w) for w in (None, Window(1000, 2000), Window(-(10**6), 0))
    ]
    variants += [replace(summary, pane=Pane(index, "late")) for index in (1, 10_000, DROPPED_PANE)]
    names = [summary_name(variant, run) for variant in variants for run in (1, 2)]
    assert len({name.lower() for name in names}) == len(names)
    assert all(SUMMARY_NAME.fullmatch(name) and len(name) < 120 for name in names)
    assert names[0] == "summary-19700101T000000Z.avro"


def test_a_retry_rewrites_the_same_file(tmp_path, summary):
    assert write(tmp_path, summary, summary) == [Pane()]
    assert len(os.listdir(tmp_path)) == 1


def test_panes_made_without_links_are_told_apart_by_their_counts(tmp_path, summary):
    def pane(index, rows, seed=0):
        return replace(summary, pane=Pane(index), tally=Tally(rows, rows), seed=seed)

    def rows_after(*summaries):
        write(tmp_path, *summaries)
        return sorted(Summary.load(path).rows for path in tmp_path.glob("*.avro"))

    assert rows_after(pane(0, 10), pane(2, 5)) == [5, 10]
    assert rows_after(pane(0, 10, seed=1)) == [5, 10]  # a stale attempt
    assert rows_after(pane(0, 15)) == [15]  # a replay


def test_a_failed_write_keeps_the_old_file_and_leaves_no_other(tmp_path, monkeypatch):
    write_file(str(tmp_path), "f", b"old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match=r"cannot write .*f: No space left"):
        write_file(str(tmp_path), "f", b"new")
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"f": b"old"}
