"""The commands cluster, embed and run, on files, as a user gives them."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from corestream.coresets import Summary
from corestream.pipeline.cli import main
from corestream.store.folder import OutputFolder

ROOT = Path(__file__).parents[3]
CENTERS = np.array([[0.0, 0.0], [0.0, 50.0], [60.0, 0.0]])
DAY = 86_400_000_000


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in.csv").write_text(
        "x,y,w,t,city\n"
        "1.5,2,1,2024-01-03T10:00:00Z,Oslo\n"
        "3,4.5,3,2024-01-01T23:59:59Z,../../Rome\n"
        "NA,6,1,2024-01-02T00:00:00Z,Oslo\n"
        "7,8,2,2024-01-01T00:00:00Z,Oslo\n"
    )


@pytest.fixture
def command(capsys):
    def run(line, status=0):
        assert main(line.split()) == status, capsys.readouterr().err
        return capsys.readouterr()

    return run


def summaries(folder="out"):
    return [Summary.load(path) for path in sorted(Path(folder).glob("*.avro"))]


def contents(folder="out"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def save_blobs(count=60_000):
    """The third cluster has ten rows, which a uniform sample of the summary's size would miss."""
    rng = np.random.default_rng(0)
    labels = np.r_[rng.integers(2, size=count - 10), [2] * 10]
    np.save("blobs.npy", CENTERS[labels] * [50, 1] + rng.normal(size=(count, 2)))


def test_cluster_finds_a_rare_cluster_and_repeats_itself(command):
    save_blobs()
    printed = command("cluster blobs.npy -k 3 --size 300 --shards 4 --seed 1 -o out")
    (summary,) = summaries()
    assert (summary.rows, sorted(os.listdir("out"))) == (60_000, [".inputs", "summary.avro"])
    assert len(summary.weights) <= 300
    assert summary.weights.sum() == pytest.approx(60_000, rel=0.02)
    gaps = np.linalg.norm(summary.centers[:, None] - CENTERS * [50, 1], axis=2)
    assert gaps.min(axis=0).max() < 1.5
    assert len(printed.out.splitlines()) == 1 + 3
    assert "60,000 summarised, 0 rejected" in printed.err.splitlines()[-1]

    command("cluster blobs.npy -k 3 --size 300 --shards 4 --seed 1 -o again")
    command("cluster blobs.npy -k 3 --size 300 --shards 4 --seed 2 -o other")
    assert contents("again") == contents() != contents("other")


def test_rejects_and_columns_are_reported(command):
    printed = command("cluster in.csv -k 1 --weight-column w -o out")
    (summary,) = summaries()
    assert (summary.rows, summary.tally.rejects) == (3, {"missing value": 1})
    assert summary.centers[0] == pytest.approx([24.5 / 6, 31.5 / 6])
    (file,) = Path("out").glob("rejects-*.jsonl")
    reject = json.loads(file.read_text())
    assert (reject["file"], reject["position"], reject["reason"]) == ("in.csv", 4, "missing value")
    assert re.search(r"using 2 columns: x, y\n.*leaving out t.*city", printed.err)
    assert "4 rows read: 3 summarised, 1 rejected (1 missing value in x;" in printed.err


def test_rows_in_any_order_land_in_their_window_and_key(command):
    printed = command("cluster in.csv -k 1 --time-column t --window 1d --key-column city -o out")
    found = {(s.window.start // DAY - 19723, s.key): (s.rows, s.rejected) for s in summaries()}
    assert found == {
        (0, "../../Rome"): (1, 0),
        (0, "Oslo"): (1, 0),
        (1, "Oslo"): (0, 1),
        (2, "Oslo"): (1, 0),
    }
    assert (printed.out, sorted(os.listdir())) == ("", ["in.csv", "out"])


def test_embed_prints_the_fit(command):
    rows = np.random.default_rng(0).normal(size=(5000, 3))
    rows[:, 0] = 7 + 2 * rows[:, 1] - 3 * rows[:, 2]
    np.save("rows.npy", rows)
    printed = command("embed rows.npy -p 2 --target x0 --exact -o out")
    assert summaries()[0].columns == ("x1", "x2", "x0")
    assert re.search(r"x1 +2\b.*\n *x2 +-3\b", printed.out)


def test_scales_are_given_or_measured_and_silence_the_warning(command):
    rows = 1e9 + np.random.default_rng(0).normal(size=(500, 3)) * [1, 1000, 0]
    np.save("rows.npy", rows)
    assert "x1 holds 100.0% of the variance" in command("cluster rows.npy -k 2 -o plain").err
    for flags, scales in [
        ("--scales X1=1e3", (1, 1000, 1)),
        ("--scales auto", (*rows.std(axis=0)[:2], 1)),
        ("--scales-from rows.npy", (*rows.std(axis=0)[:2], 1)),
    ]:
        assert "variance" not in command(f"cluster rows.npy -k 2 -o out --overwrite {flags}").err
        assert summaries()[0].problem.scales == pytest.approx(scales)


def test_cosine_rejects_rows_of_zeros(command):
    np.save("rows.npy", [[3.0, 4.0], [0.0, 0.0], [30.0, 40.0]])
    command("cluster rows.npy -k 1 --metric cosine -o out")
    assert summaries()[0].tally.rejects == {"row of zeros": 1}
    assert summaries()[0].centers[0] == pytest.approx([0.6, 0.8])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("cluster nowhere.csv -k 1", "nowhere.csv"),
        ("cluster -k 1", "no input"),
        ("cluster in.csv", "give -k"),
        ("cluster in.csv -k 0", "k "),
        ("cluster in.csv -k 1 -z 0.5", "z "),
        ("cluster in.csv -k 1 --size 9 --epsilon 0.1", "epsilon"),
        ("cluster in.csv -k 1 --columns x,nope", "nope"),
        ("cluster in.csv -k 1 --colums x", "did you mean --columns?"),
        ("cluster in.csv -k 1 --num_worker 2", "did you mean --num_workers?"),
        ("cluster in.csv -k 1 --target y", "--target"),
        ("cluster in.csv -k 1 --shards 0", "--shards"),
        ("cluster in.csv -k 1 --seed -1", "--seed"),
        ("cluster in.csv -k 1 --window 1d", "--time-column"),
        ("cluster in.csv -k 1 --time-column t --window 7", "--window"),
        ("cluster in.csv -k 1 --time-column t --window 0s", "window"),
        ("cluster in.csv -k 1 --allowed-lateness 1h", "--window"),
        ("cluster in.csv -k 1 --scales z=2", "'z'"),
        ("cluster in.csv -k 1 --scales x=0", "above 0"),
        ("cluster in.csv -k 1 --runner spark", "--runner"),
        ("cluster in.csv -k 1 --watch --window 1m", "needs a folder"),
        ("cluster in.csv -k 1 --overwrite --append", "not both"),
        ("cluster kafka://localhost:1/rows -k 1 --columns x", "--window"),
        ("cluster kafka://localhost:1/rows -k 1 --window 1m", "--columns"),
        ("embed in.csv -p 0.5", "p "),
        ("embed in.csv -p 1 --target nope", "nope"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(command, line, cause):
    printed = command(f"{line} -o out", status=2)
    assert cause in printed.err
    assert (printed.err.count("\n"), printed.out, os.path.exists("out")) == (1, "", False)


def test_no_accepted_row_is_an_error_that_names_the_most_common_reason(command):
    np.save("rows.npy", [[np.inf, 1], [1, np.inf], [np.nan, 1]])
    printed = command("cluster rows.npy -k 1 -o out", 2)
    assert "reason: infinite value (2 of 3), as at rows.npy:1" in printed.err
    assert not os.path.exists("out")


def test_too_many_windows_and_keys_are_refused(command, monkeypatch):
    monkeypatch.setattr("corestream.readers.groups.MAX_OPEN_GROUPS", 2)
    printed = command("cluster in.csv -k 1 --key-column t -o out", 2)
    assert "limit of 2 windows and keys" in printed.err.splitlines()[-1]
    assert not os.path.exists("out")


def test_a_target_is_stored_as_the_input_spells_it(command):
    command("embed in.csv -p 2 --target X --columns y -o out")
    assert Summary.load("out/summary.avro").problem.target == "x"


def test_an_output_below_a_file_is_refused(command):
    command("cluster in.csv -k 1 -o out")
    assert "in.csv is not a folder" in command("export out -o in.csv/points.csv", 2).err


def test_summaries_are_replaced_or_added_to_only_when_asked(command):
    command("cluster in.csv -k 1 --key-column city -o out")
    Path("out/notes.txt").write_text("mine")
    before = contents()
    assert "--overwrite" in command("cluster in.csv -k 1 -o out", 2).err
    np.save("bad.npy", [[np.nan]])
    command("cluster bad.npy -k 1 -o out --overwrite", 2)
    Path("new.csv").write_text(Path("in.csv").read_text())
    for other in (
        "cluster new.csv -k 2",
        "cluster new.csv -k 1 --scales x=2",
        "embed new.csv -p 1",
    ):
        assert "cannot be merged" in command(f"{other} -o out --append", 2).err
    assert contents() == before

    command("cluster new.csv -k 1 --key-column city -o out --append --seed 1")
    assert len(summaries()) == 4
    del before[".inputs"]
    assert before.items() <= contents().items()
    command("cluster in.csv -k 1 --columns y -o out --overwrite")
    assert sorted(contents()) == [".inputs", "notes.txt", "summary.avro"]

    Path("out/rows.avro").write_bytes(b"mine")
    assert "no job wrote" in command("cluster in.csv -k 1 -o out --overwrite", 2).err


def test_append_takes_the_same_columns_in_another_order(command):
    command("cluster in.csv -k 1 --columns x,y -o out")
    Path("more.csv").write_text("y,x\n100.5,-7.5\n")
    command("cluster more.csv -k 1 -o out --append")
    assert summaries()[1].columns == ("x", "y")
    assert summaries()[1].points.tolist() == [[-7.5, 100.5]]


def test_summaries_larger_than_their_input_get_a_note(command):
    assert "larger than the input" in command("cluster in.csv -k 1 --key-column t -o out").err
    save_blobs()
    assert "larger" not in command("cluster blobs.npy -k 3 --size 300 -o small").err


def test_two_jobs_cannot_share_a_folder(command):
    with OutputFolder(os.path.abspath("out")).claimed():
        assert "another job" in command("cluster in.csv -k 1 -o out", 2).err


@pytest.mark.parametrize(("sign", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_killed_job_leaves_no_summary_and_can_run_again(command, sign, status):
    Path("keys.csv").write_text("x,key\n" + "".join(f"{n % 7}.5,k{n}\n" for n in range(300)))
    script = "import sys; from corestream.pipeline.cli import main; sys.exit(main())"
    job = subprocess.Popen(
        [
            sys.executable,
            "-c",
            script,
            *["cluster", "keys.csv", "-k1", "--key-column=key", "-oout"],
        ],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while job.poll() is None and not any(Path("out").glob(".staging*/**/*.avro")):
        time.sleep(0.01)
    job.send_signal(sign)
    printed = job.communicate()[1]
    assert (job.returncode, "Traceback" in printed, summaries()) == (status, False, [])
    command("cluster in.csv -k 1 --columns y -o out")
    assert sorted(os.listdir("out")) == [".inputs", "summary.avro"]


@pytest.mark.parametrize(("name", "lines"), [("flights", 1 + 8), ("flights-embed", 1 + 5)])
def test_the_shipped_jobs_run(command, monkeypatch, tmp_path, name, lines):
    monkeypatch.chdir(ROOT)
    printed = command(f"run configs/{name}.yaml -o {tmp_path}/out")
    assert len(printed.out.splitlines()) == lines
    (summary,) = summaries(tmp_path / "out")
    assert summary.rows + summary.rejected == 42_097


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_bad_values_in_an_array_are_rejected_wherever_they_lie(command, metric, dtype):
    """The job leaves it to the filter to notice these, also once it drops most rows."""
    rows = np.random.default_rng(0).standard_normal((400_000, 32)).astype(dtype)
    places = [3, 150_000, 399_999]
    rows[places, [0, 7, 31]] = np.nan, np.inf, -np.inf
    np.save("rows.npy", rows)
    command(f"cluster rows.npy -k 2 --metric {metric} -o out")
    (summary,) = summaries()
    lines = [
        line for path in Path("out").glob("rejects*") for line in path.read_text().splitlines()
    ]
    assert (summary.rows, summary.rejected) == (len(rows) - 3, 3)
    assert sorted(json.loads(line)["position"] - 1 for line in lines) == places


def test_append_from_a_folder_whose_files_were_deleted_adds_nothing(command):
    Path("in").mkdir()
    assert "no input files" in command("cluster in -k 1 -o out --append", 2).err
    Path("in.csv").rename("in/a.csv")
    command("cluster in -k 1 -o out --append")
    before = contents()
    Path("in/a.csv").unlink()
    assert "nothing was added" in command("cluster in -k 1 -o out --append").err
    assert "no input files" in command("cluster in -k 1 -o out --replace", 2).err
    assert "no such file" in command("cluster misspelt -k 1 -o out --append", 2).err
    assert contents() == before


@pytest.mark.parametrize(("flag", "scale"), [("append", 1), ("replace", 1), ("overwrite", 5)])
def test_automatic_scales_are_those_of_the_summaries_that_stay(command, flag, scale):
    np.save("narrow.npy", [[-1.0], [1.0]] * 500)
    np.save("wide.npy", [[-5.0], [5.0]] * 500)
    command("cluster narrow.npy -k 1 --scales auto -o out")
    command(f"cluster wide.npy -k 1 --scales auto -o out --{flag}")
    (scales,) = {Summary.load(path).problem.scales for path in Path("out").glob("*.avro")}
    assert scales == pytest.approx([scale], rel=0.01)
