"""What all the commands that read summaries do with times, paths and warnings."""

import os
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("flags", "day", "warns"),
    [
        ("--from 1970-01-02T03:00 --to 1970-01-03T03:00", 2, True),
        ("--from 1970-01-02T03:00 --to 1970-01-03T03:00 --timezone Asia/Tokyo", 1, False),
        ("--from 1970-01-02T03:00 --to 1970-01-03T03:00 --timezone UTC", 2, False),
        ("--from 1970-01-02T03:00Z --to 1970-01-03T03:00Z", 2, False),
        ("--from 1970-01-02 --to 1970-01-03", 1, False),  # the same window in both zones
    ],
)
def test_times_are_in_utc_with_a_warning_where_that_matters(cli, store, blobs, flags, day, warns):
    for each in range(4):
        store(f"days/{each}.avro", blobs(9), day=each, read_with={"timezone": "Asia/Tokyo"})
    done = cli(f"inspect days --json {flags}")
    assert Path(done.json["file"]).stem == str(day)
    assert ("give --timezone Asia/Tokyo" in done.err) == warns


@pytest.mark.parametrize(
    "line",
    [
        "export days -o nosuch://b/p.csv",
        "centers days -o nosuch://b/p.npy",
        "assign days rows.csv -o nosuch://b/p.csv",
        "predict days rows.csv -o nosuch://b/p.csv",
        "track days --model m -o nosuch://b/p.csv",
        "report days -o nosuch://b/p.html",
        "merge days -o nosuch://b/p.avro",
    ],
)
def test_a_url_is_refused_where_the_output_is_local(cli, days, line):
    assert cli(line).refused("nosuch://b/p", "must be a local file")
    assert os.listdir() == ["days"]


@pytest.mark.parametrize("line", ["merge days --window 2d -o", "track days --model"])
def test_a_remote_output_needs_its_file_system(cli, days, line):
    assert cli(line, "nosuch://b/x").refused("no file system")


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("export ~/../days/*.avro --output=~/p.csv", "p.csv"),
        ("centers days --output=~/p.npy", "p.npy"),
        ("merge days --window 2d --output=~/pairs", "pairs"),
        ("track days --model=~/m", "m"),
    ],
)
def test_a_tilde_that_the_shell_left_is_expanded(cli, days, tmp_path, monkeypatch, line, written):
    os.mkdir("home")
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert cli(line).status == 0
    assert os.listdir("home") == [written] and not Path("~").exists()


@pytest.mark.filterwarnings("error")
def test_remarks_are_notes_whatever_the_filter_of_warnings(cli, days):
    done = cli("inspect days --from 1970-01-02T12:00")
    assert done.status == 0 and done.err.startswith("corestream: the windows that start")
