"""A watched folder on the local runner, through stops, kills and failed starts."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from corestream.coresets import Summary
from corestream.pipeline.cli import main
from corestream.readers.folders import failures
from corestream.readers.live import folder
from corestream.store import reading

JOB = (
    "cluster in -o out -k 1 --exact --watch --window 1m"
    " --time-column t --time-format s --key-column site"
)
UNTIL_IDLE = f"{JOB} --stop-when-idle 0s"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


def drop(name, *rows):
    """Each row is a number, a second and a site."""
    Path("coming").write_text("n,t,site\n" + "".join(f"{n},{t},{site}\n" for n, t, site in rows))
    os.utime("coming", (1, 1))
    os.rename("coming", f"in/{name}.csv")


def summaries():
    return [Summary.load(path) for path in sorted(Path("out").glob("*.avro"))]


def numbers():
    return sorted(int(n) for one in summaries() if one.rows for n in one.points[:, 0])


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path("out").rglob("*")}


@pytest.fixture
def files_read(monkeypatch):
    read, names = folder.FolderReader.read, []

    def spy(feed, piece):
        names.extend(Path(record.path).name for record in piece.files)
        return read(feed, piece)

    monkeypatch.setattr(folder.FolderReader, "read", spy)
    return names


def test_append_reads_only_new_files_even_if_the_first_are_gone(files_read, capsys):
    drop("1", (0, 10, "a"), (1, 70, "a"))
    drop("2", (2, 20, "b"))
    assert main(UNTIL_IDLE.split()) == 0
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    os.remove("in/1.csv")
    Path("in/0.csv").write_text("extra,site,t,n\n9,a,15,3\n")
    os.utime("in/0.csv", (1, 1))
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    assert (files_read, numbers()) == (["1.csv", "2.csv", "0.csv"], [0, 1, 2, 3])
    assert "1 row read: 1 summarised" in capsys.readouterr().err
    assert os.listdir("out/.journal") == ["stream-1.json"]


@pytest.mark.parametrize("seed", range(2))
def test_each_row_counts_once_through_failures_at_random_steps(monkeypatch, seed):
    """A worker's error ends the engine on the spot, as a kill would."""
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(folder, "POLL_FILES", 2)
    monkeypatch.setattr(reading, "SETTLE_SECONDS", 0.3)
    sent = Counter()
    for file in range(8):
        times = 30 * file - rng.integers(0, 90, 4)
        rows = [(4 * file + at, t, "ab"[t % 2]) for at, t in enumerate(times)]
        drop(f"{file:02}", *rows, ("bad", times[0], rows[0][2]))
        sent.update((t // 60, site) for _, t, site in [*rows, rows[0]])
    move, left = os.replace, 0

    def move_or_fail(*paths):
        nonlocal left
        if (left := left - 1) < 0:
            raise OSError("the disk has gone")
        move(*paths)

    monkeypatch.setattr(os, "replace", move_or_fail)
    statuses = []
    while 0 not in statuses:
        left = rng.integers(2, 8 + len(statuses))
        statuses.append(main([*UNTIL_IDLE.split(), "--append"]))
    assert len(statuses) > 2
    assert numbers() == list(range(32))
    found = Counter()
    for one in summaries():
        found[one.window.start // 60_000_000, one.key] += one.rows + one.rejected
    assert found == sent


@pytest.mark.parametrize("sign", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_writes_the_open_windows(files_read, monkeypatch, capsys, sign):
    drop("1", (0, 10, "a"))
    poll = folder.FolderReader.poll

    def poll_then_signal(feed):
        if not (pieces := poll(feed)):
            os.kill(os.getpid(), sign)
            time.sleep(0.2)
        return pieces

    with monkeypatch.context() as patch:
        patch.setattr(folder.FolderReader, "poll", poll_then_signal)
        assert main(JOB.split()) == 130
    assert (numbers(), "--append goes on" in capsys.readouterr().err) == ([0], True)
    drop("2", (1, 20, "a"))
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    assert (files_read, numbers()) == (["1.csv", "2.csv"], [0, 1])


def test_sigkill_loses_no_open_window():
    drop("1", (0, 10, "a"), (1, 70, "a"))
    killed_with_a_window_open()
    assert numbers() == [0]
    assert main([*UNTIL_IDLE.replace("1m", "2m").split(), "--append"]) == 2
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    assert numbers() == [0, 1]


def test_overwrite_removes_nothing_until_the_new_job_has_written(monkeypatch, capsys):
    drop("1", (0, 10, "a"), ("bad", 10, "a"))
    assert main([*UNTIL_IDLE.split(), "--columns=n"]) == 0
    before = contents()
    with monkeypatch.context() as patch:
        patch.setattr("apache_beam.Pipeline.run", lambda _: open("/no/such/jar"))  # noqa: SIM115
        assert main([*UNTIL_IDLE.split(), "--columns=n", "--overwrite"]) == 2
    assert contents() == before
    drop("1", (5, 70, "a"))
    assert main([*UNTIL_IDLE.split(), "--overwrite"]) == 0
    assert numbers() == [5]
    assert sorted(path.suffix for path in contents()) == ["", ".avro", ".json"]


@pytest.mark.parametrize("move", [os.rename, os.symlink])
def test_a_folder_under_another_path_goes_on_where_it_left_off(move):
    drop("a", (1, 0, "x"))
    assert main(UNTIL_IDLE.split()) == 0
    drop("b", (2, 0, "x"))
    move("in", "moved")
    assert main([*UNTIL_IDLE.replace(" in ", " moved ").split(), "--append"]) == 0
    assert numbers() == [1, 2]


def test_a_watch_goes_on_from_a_job_on_files_and_the_reverse():
    drop("a", (1, 0, "x"))
    assert main(JOB.replace(" --watch", "").split()) == 0
    drop("b", (2, 0, "x"))
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    drop("c", (3, 0, "x"))
    assert main(JOB.replace("--watch", "--append").split()) == 0
    assert numbers() == [1, 2, 3]


def write_to_table(*values, mode="append"):
    table = pa.table({"n": values, "t": [0] * len(values), "site": ["x"] * len(values)})
    write_deltalake("in", table, mode=mode)
    for path in Path("in").glob("*.parquet"):
        os.utime(path, (1, 1))


@pytest.mark.parametrize("rewrite", [lambda t: t.optimize.compact(), lambda t: t.delete("n = 2")])
def test_a_table_is_followed_while_it_only_grows(rewrite, capsys):
    write_to_table(9)
    write_to_table(1, 2, mode="overwrite")
    assert main(UNTIL_IDLE.split()) == 0
    write_to_table(3)
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    assert numbers() == [1, 2, 3]
    rewrite(DeltaTable("in"))
    assert main([*UNTIL_IDLE.split(), "--append"]) == 2
    assert "deleted or rewritten" in capsys.readouterr().err.splitlines()[-1]
    assert numbers() == [1, 2, 3]


def test_a_table_that_cannot_be_read_is_not_watched_as_loose_files(capsys):
    drop("a", (1, 0, "x"))
    Path("in/.hoodie").mkdir()
    assert main(UNTIL_IDLE.split()) == 2
    assert "Hudi" in capsys.readouterr().err


def test_a_disk_that_keeps_failing_fails_the_job_and_loses_no_row(monkeypatch, capsys):
    def fail(*_):
        raise OSError(errno.EIO, "Input/output error")

    drop("a", (1, 0, "x"))
    with monkeypatch.context() as patch:
        patch.setattr(failures, "RETRY_SECONDS", (0,))
        patch.setattr(folder, "read_range", fail)
        assert main(UNTIL_IDLE.split()) == 2
    assert "Input/output error" in capsys.readouterr().err.splitlines()[-1]
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    assert numbers() == [1]


def test_a_file_moved_to_a_subfolder_is_not_read_again():
    drop("a", (1, 0, "x"))
    assert main(UNTIL_IDLE.split()) == 0
    os.renames("in/a.csv", "in/done/a.csv")
    drop("b", (2, 0, "x"))
    for _ in range(2):
        assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    assert numbers() == [1, 2]


def test_to_append_takes_the_columns_that_the_summaries_have():
    Path("rows.csv").write_text('a,v\n1.5,"[1, 2]"\n2.5,"[3, 4]"\n')
    assert main(["cluster", "rows.csv", "-k1", "-o", "out", "--columns=a"]) == 0
    Path("more.csv").write_text('a,v\n3.5,"[1, 2]"\n')
    assert main(["cluster", "more.csv", "-k1", "-o", "out", "--append"]) == 0
    assert [one.columns for one in summaries()] == [("a",)] * 2


def killed_with_a_window_open(job=JOB):
    script = "import sys; from corestream.pipeline.cli import main; sys.exit(main())"
    with subprocess.Popen([sys.executable, "-c", script, *job.split(), "--append"]) as process:
        while process.poll() is None and not any(Path("out").glob("*.avro")):
            time.sleep(0.05)
        process.kill()


def test_a_file_that_is_moved_after_a_kill_is_not_lost_and_archived_windows_do_not_return():
    drop("1", (0, 10, "a"), (1, 70, "a"), (2, 4_102_444_800, "a"))
    killed_with_a_window_open()
    assert numbers() == [0]
    os.renames("in/1.csv", "in/done/1.csv")
    for path in Path("out").glob("*.avro"):
        os.renames(path, Path("archive", path.name))
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    assert numbers() == [1, 2]


@pytest.mark.parametrize("damage", [lambda path: path.write_text('{"pie'), Path.unlink])
def test_a_damaged_journal_gives_one_line_and_counts_nothing_twice(capsys, damage):
    drop("1", (0, 10, "a"), (1, 70, "a"))
    killed_with_a_window_open()
    damage(min(Path("out/.journal").glob("pieces-*")))
    assert main([*UNTIL_IDLE.split(), "--append"]) == 2
    assert "--overwrite" in capsys.readouterr().err.splitlines()[-1]
    assert numbers() == [0]


def test_the_order_of_day_and_month_is_remembered_across_runs():
    job = UNTIL_IDLE.replace(" --time-format s", "").split()
    drop("1", (0, "31/01/2024", "a"))
    assert main(job) == 0
    drop("2", (1, "01/02/2024", "a"))
    assert main([*job, "--append"]) == 0
    first, second = (one.window.start for one in summaries())
    assert (numbers(), second - first) == ([0, 1], 86_400 * 10**6)


def test_a_text_file_that_grows_is_read_on():
    drop("1", (0, 10, "a"))
    assert main(UNTIL_IDLE.split()) == 0
    with open("in/1.csv", "a") as file:
        file.write("1,20,a\n")
    os.utime("in/1.csv", (2, 2))
    assert main([*UNTIL_IDLE.split(), "--append"]) == 0
    assert numbers() == [0, 1]


def test_the_job_stops_if_its_output_folder_is_deleted(monkeypatch, capsys):
    drop("1", (0, 10, "a"))
    poll = folder.FolderReader.poll

    def poll_then_delete(reader):
        if not (pieces := poll(reader)):
            shutil.rmtree("out", ignore_errors=True)
        return pieces

    monkeypatch.setattr(folder.FolderReader, "poll", poll_then_delete)
    assert main(UNTIL_IDLE.split()) == 2
    assert "out" in capsys.readouterr().err.splitlines()[-1] and not summaries()
