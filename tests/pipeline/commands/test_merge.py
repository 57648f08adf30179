from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from corestream.coresets import Clustering, Summary
from corestream.store import publishing, selection


def test_counts_window_and_size(cli, days):
    assert cli("merge days -o all.avro --size 90").status == 0
    facts = cli("inspect all.avro --json").json
    assert (facts["rows"], facts["parts"]) == (10_000, 4) and facts["points"] <= 90
    assert (facts["window_start"][:10], facts["window_end"][:10]) == ("1970-01-01", "1970-01-05")


def test_a_copy_counts_once_and_a_part_is_refused(cli, days):
    Path("copy.avro").write_bytes(Path("days/0.avro").read_bytes())
    cli("merge days copy.avro -o all.avro")
    assert Summary.load("all.avro").rows == 10_000
    assert cli("merge all.avro days/1.avro -o twice.avro").refused("all.avro", "1.avro")


def test_other_columns_or_geometry_are_refused_by_name(cli, days, store, blobs):
    store("other.avro", blobs(9), columns="xy")
    store("scaled.avro", blobs(9), Clustering(3, scales=(1, 2)))
    assert cli("merge days other.avro -o m.avro").refused("other.avro")
    assert cli("merge days scaled.avro -o m.avro").refused("scaled.avro", "scales")


def test_half_life(cli, days):
    cli("merge days --half-life 1d -o m.avro")
    assert Summary.load("m.avro").weights.sum() == pytest.approx(4000 + 1500 + 500 + 125)


def test_a_summary_is_replaced_only_on_request(cli, days):
    assert cli("merge days/0.avro days/1.avro -o days/0.avro").refused("--overwrite")
    assert cli("merge days/0.avro days/1.avro -o days/0.avro --overwrite").status == 0
    assert Summary.load("days/0.avro").rows == 3000


def test_sliding_windows(cli, days):
    assert cli("merge days --window 2d --every 1d -o slid").status == 0
    found = cli("inspect slid --json").json_lines
    assert [facts["rows"] for facts in found] == [1000, 3000, 5000, 7000, 4000]
    assert found[0]["window_start"][:10] == "1969-12-31"
    assert found[-1]["window_end"][:10] == "1970-01-06"
    assert cli("centers slid").refused("share rows")

    assert cli("merge days --window 2d -o slid").refused("--overwrite")
    cli("merge days --window 2d -o slid --overwrite")
    assert [facts["rows"] for facts in cli("inspect slid --json").json_lines] == [3000, 7000]


def test_windows_join_panes_and_keep_keys_apart_inside_the_folder(cli, store, blobs):
    store("in/1.avro", blobs(1), day=0, key="../up")
    store("in/2.avro", blobs(2), day=0, key="../up", pane=1)
    store("in/3.avro", blobs(4), day=0, key="b")
    cli("merge in --window 1d -o out")
    found = {facts["key"]: facts["rows"] for facts in cli("inspect out --json").json_lines}
    assert found == {"../up": 3, "b": 4}


def test_decay_in_a_sliding_window_counts_from_its_last_rows(cli, days):
    cli("merge days --window 2d --half-life 1d -o slid")
    weights = [facts["weight"] for facts in cli("inspect slid --json").json_lines]
    assert np.allclose(weights, [2500, 5500])


@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--window 36h -o out", "multiples"),
        ("--window 2d --every 12h -o out", "multiples"),
        ("--window 1d --every 2d -o out", "--every"),
        ("--every 1d -o out.avro", "--window"),
        ("--window 2d -o days --overwrite", "another folder"),
        ("--half-life soon -o out.avro", "soon"),
        ("--size 0 -o out.avro", "size"),
        ("-o out", ".avro"),
    ],
)
def test_mistakes(cli, days, flags, word):
    assert cli(f"merge days {flags}").refused(word)
    assert not list(Path().glob("out*")) and len(list(Path("days").iterdir())) == 4


def test_local_days_merge_into_weeks_and_months(cli, write_csv, blobs):
    hours = pd.date_range(
        "2024-02-26", "2024-04-02", freq="h", inclusive="left", tz="America/New_York"
    )
    write_csv("rows.csv", blobs(len(hours)), t=hours.tz_localize(None))
    zone = "--timezone America/New_York"
    assert (
        cli(f"cluster rows.csv -k 1 --size 30 --time-column t --window 1d {zone} -o days").status
        == 0
    )

    def found(flags):
        lines = cli(f"inspect {flags} {zone} --json").json_lines
        return [(one["window_start"], one["rows"]) for one in lines]

    assert found("days --from 2024-03-10 --to 2024-03-12") == [
        ("2024-03-10T00:00:00-05:00", 23),
        ("2024-03-11T00:00:00-04:00", 24),
    ]
    cli(f"merge days --window 1w {zone} --to 2024-03-18 -o weeks")
    assert [(start[5:10], rows) for start, rows in found("weeks")] == [
        ("02-26", 168),
        ("03-04", 167),
        ("03-11", 168),
    ]
    cli(f"merge days --window 2mo --every 1mo {zone} -o months")
    assert [(start[5:10], rows) for start, rows in found("months")] == [
        ("01-01", 96),
        ("02-01", 96 + 743),
        ("03-01", 743 + 24),
        ("04-01", 24),
    ]
    assert cli("merge days --window 1mo -o utc").refused("multiples", zone)
    assert cli("merge days --window 1mo --timezone Mars -o utc").refused("Mars")


@pytest.mark.parametrize("flags", ["-o m.avro", "--window 2d -o out"])
def test_the_effort_reaches_the_merge(cli, days, monkeypatch, flags):
    efforts, merge = [], selection.merge_summaries
    monkeypatch.setattr(selection, "merge_summaries", lambda *a: efforts.append(a[3]) or merge(*a))
    assert cli(f"merge days --effort thorough {flags}").status == 0
    assert set(efforts) == {"thorough"}


def test_windows_that_are_interrupted_on_their_way_in_leave_the_earlier(cli, days, monkeypatch):
    cli("merge days --window 4d -o out")
    before, move = (
        {path: path.read_bytes() for path in Path("out").iterdir()},
        publishing.move_files,
    )

    def move_two(moves):
        move(list(moves)[:2])
        raise KeyboardInterrupt

    monkeypatch.setattr(publishing, "move_files", move_two)
    assert cli("merge days --window 1d -o out --overwrite").status == 130
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
