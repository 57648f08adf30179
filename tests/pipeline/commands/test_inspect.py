"""`inspect`, and through it the choice of summaries that all commands share."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from corestream.coresets import Embedding


def rows_of(outcome):
    return [facts["rows"] for facts in outcome.json_lines]


def test_one_line_or_object_for_each_file(cli, days):
    first = cli("inspect days --json").json_lines[0]
    assert (first["rows"], first["rejected"], first["k"]) == (1000, 0, 3)
    assert 500 < first["points"] <= 600
    assert first["window_start"] == "1970-01-01T00:00:00Z"
    assert first["window_end"] == "1970-01-02T00:00:00Z"
    lines = cli("inspect days").out.splitlines()
    assert len(lines) == 4 and "rows=4000" in lines[3]


def test_an_embedding_has_its_own_parameters(cli, store, blobs):
    store("s.avro", blobs(50), Embedding(1.5, "b"))
    facts = cli("inspect s.avro --json").json
    assert (facts["p"], facts["target"], facts["window_start"]) == (1.5, "b", None)


def test_files_folders_and_globs_name_each_file_once(cli, days):
    for other in ("rejects-0.jsonl", ".half-written.avro"):
        Path("days", other).write_text("not a summary")
    assert rows_of(cli("inspect days/* --json")) == [1000, 2000, 3000, 4000]
    assert rows_of(cli("inspect days/[12].avro ./days/1.avro --json")) == [2000, 3000]
    Path("days").rename("days [2024]")
    assert len(cli("inspect --json", "days [2024]").json_lines) == 4


@pytest.mark.parametrize(
    ("flags", "rows"),
    [
        ("--from 1970-01-02 --to 1970-01-04", [2000, 3000]),
        ("--to 1970-01-02", [1000]),
        ("--from 1970-01-04T01:00+01:00", [4000]),
        ("--from 1970 --to 1970-02", [1000, 2000, 3000, 4000]),
    ],
)
def test_time_ranges(cli, days, flags, rows):
    assert rows_of(cli(f"inspect days --json {flags}")) == rows


def test_adjacent_ranges_share_no_window_and_say_what_they_cover(cli, days):
    early = cli("inspect days --json --to 1970-01-02T12:00")
    assert rows_of(early) == [1000, 2000] and "1970-01-01 to 1970-01-03" in early.err
    assert rows_of(cli("inspect days --json --from 1970-01-02T12:00")) == [3000, 4000]


def test_keys(cli, store, blobs):
    for count, key in enumerate(["EWR", "JFK", "a\nb\x1b[2J"], 1):
        store(f"keys/{count}.avro", blobs(count), key=key)
    assert rows_of(cli("inspect keys --json --key JFK --key EWR")) == [1, 2]
    assert cli("inspect keys --key LGA").refused("'LGA'", "EWR, JFK")
    assert r"key=a\nb\x1b[2J" in cli("inspect keys").out


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("days --from 2013", ["1970-01-01 to 1970-01-05"]),
        ("days --from 1971 --to 1970", ["not before"]),
        ("days --from 01/02/1970", ["01/02/1970"]),
        ("whole.avro --from 1970", ["whole.avro", "no time window"]),
        ("nowhere", ["nowhere"]),
        ("empty", ["no summaries", "empty"]),
        ("nope://bucket/out", ["nope://"]),
    ],
)
def test_mistakes(cli, days, store, blobs, line, words):
    store("whole.avro", blobs(5))
    Path("empty").mkdir()
    assert cli(f"inspect {line}").refused(*words)


@pytest.mark.parametrize("command", ["centers", "merge -o m.avro", "export -o m.npz", "drift"])
def test_a_damaged_summary_is_refused_by_name(cli, days, command):
    Path("days/2.avro").write_bytes(Path("days/2.avro").read_bytes()[:-40])
    assert cli(command, "days").refused("2.avro")
    assert not list(Path().glob("m.*"))


def test_the_folder_of_an_unfinished_job_is_refused(cli, days):
    for path in Path("days").iterdir():
        path.rename(path.with_name(f"summary-1970010{int(path.stem) + 1}T000000Z.avro"))
    Path("days/_UNFINISHED").touch()
    assert cli("centers days").refused("did not finish")
    assert cli("centers days/*.avro").refused("did not finish")


def test_no_command_imports_beam(cli, days, store, write_csv):
    write_csv("rows.csv", days[0])
    store("line.avro", days[0], Embedding(2, "b"))
    script = """if True:
        import sys
        from corestream.pipeline.cli import main
        def run(*lines): assert not any(main(line.split()) for line in lines)
        run("inspect days", "export days -o e.npz", "merge days -o m.avro", "centers days")
        assert not {"matplotlib", "sklearn"} & set(sys.modules)
        run("assign days rows.csv -o l.csv", "verify days rows.csv", "regress line.avro")
        run("merge days --window 2d -o w", "drift days", "report line.avro -o r.html")
        assert "apache_beam" not in sys.modules
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_inspect_lists_every_file_and_every_damaged_one(cli, days):
    Path("days/0.avro").write_bytes(b"")
    Path("days/2.avro").write_bytes(Path("days/2.avro").read_bytes()[:-40])
    found = cli("inspect days")
    assert found.status == 2
    assert [line.split()[0] for line in found.out.splitlines()] == ["days/1.avro", "days/3.avro"]
    assert [line.split()[1] for line in found.err.splitlines()] == ["days/0.avro", "days/2.avro"]


@pytest.mark.parametrize(
    "setting", [{"LC_ALL": "C", "PYTHONUTF8": "0"}, {"PYTHONIOENCODING": "ascii"}]
)
def test_names_of_any_script_in_an_ascii_locale(cli, store, blobs, setting):
    store("größe.avro", blobs(9), columns=["größe", "幅"], key="Köln")
    script = "import sys; from corestream.pipeline.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "inspect", "größe.avro", "--key", "Köln"]
    done = subprocess.run(command, env=os.environ | setting, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert "key=Köln" in done.stdout or "key=K\\xf6ln" in done.stdout
