import gzip
import os
import threading
import time
from dataclasses import replace
from datetime import timedelta
from types import SimpleNamespace

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.testing.util import assert_that, equal_to

from corestream.coresets import CorestreamError, Summary
from corestream.pipeline.cli import main
from corestream.readers import ReadOptions
from corestream.readers.live import folder as watching
from corestream.readers.live import folder_position
from corestream.readers.live.folder import FolderSource
from corestream.transforms import WatchFolder
from corestream.transforms.sources import cursor
from corestream.transforms.sources.cursor import Checkpoint, Cursor

OPTIONS = ReadOptions(columns=("x",), time_column="t", time_format="s")


def drop(folder, name, *times, age=60):
    """Moves a finished file into the folder."""
    hidden = folder / f".{name}"
    hidden.write_text("x,t\n" + "".join(f"{time}.5,{time}\n" for time in times))
    os.utime(hidden, (time.time() - age,) * 2)
    hidden.rename(folder / name)


def start(watcher):
    return Checkpoint(watcher.starts(1)[0])


def step(watcher, at):
    """The blocks of one step in a new process, its checkpoint, and whether it has to wait."""
    reading = Cursor(watcher, Checkpoint.from_bytes(at.to_bytes()))
    blocks = [block for some in reading.step() for block in some]
    return blocks, reading.checkpoint, reading.is_waiting


def follow(watcher, at):
    """The blocks that come until the watcher has to wait, and its checkpoint then."""
    blocks, is_waiting = [], False
    while not is_waiting:
        found, at, is_waiting = step(watcher, at)
        blocks += found
    return blocks, at


@pytest.fixture
def watcher(tmp_path, monkeypatch):
    monkeypatch.setattr(cursor, "STEP_SECONDS", 0)
    return FolderSource(str(tmp_path), OPTIONS)


def test_each_finished_file_is_read_once(tmp_path, watcher):
    drop(tmp_path, "b.csv", 10, 30)
    drop(tmp_path, "c.csv.part", 1)
    drop(tmp_path, "fresh.csv", 2, age=0)
    blocks, at = follow(watcher, start(watcher))
    assert (sum(map(len, blocks)), at.watermark) == (2, 30_000_000)
    drop(tmp_path, "a.csv", 20)
    drop(tmp_path, "fresh.csv", 2, 3)
    blocks, at = follow(watcher, at)
    assert (sum(map(len, blocks)), at.watermark) == (3, 30_000_000)


def test_a_time_in_the_future_does_not_move_the_watermark(tmp_path, watcher):
    drop(tmp_path, "a.csv", 10, 9_000_000_000)
    assert follow(watcher, start(watcher))[1].watermark == 10_000_000


def test_a_file_with_other_columns_is_a_reject(tmp_path, watcher):
    (tmp_path / "a.csv").write_text("u,v\n1,2\n")
    os.utime(tmp_path / "a.csv", (0, 0))
    (block,), _ = follow(watcher, start(watcher))
    assert [(r.source, r.reason) for r in block.rejects] == [
        (str(tmp_path / "a.csv"), "unreadable record")
    ]


def test_subfolders_are_read_but_not_what_writers_leave_behind(tmp_path, watcher):
    for number, name in enumerate(["date=1/hour=2", "date=2", "_temporary/0", ".hidden"]):
        (tmp_path / name).mkdir(parents=True)
        drop(tmp_path / name, "part.csv", number)
    drop(tmp_path, "summary-19700101T000000Z.avro", 9)
    blocks, _ = follow(watcher, start(watcher))
    assert values(blocks) == [0.5, 1.5]


def assert_read_in_several_steps(watcher, rows):
    watcher = replace(watcher, options=ReadOptions(("x0", "x1")))
    first, at, _ = step(watcher, start(watcher))
    assert 0 < sum(map(len, first)) <= len(rows) / 2
    blocks = first + follow(watcher, at)[0]
    assert np.array_equal(np.concatenate([block.rows for block in blocks]), rows)


def test_a_large_file_is_read_in_several_steps(tmp_path, watcher, monkeypatch):
    monkeypatch.setattr(watching, "PART_BYTES", 2**22)
    rows = np.arange(2.0**20)[:, None] * [1, 0]
    np.save(tmp_path / "large.npy", rows)
    os.utime(tmp_path / "large.npy", (0, 0))
    assert_read_in_several_steps(watcher, rows)


@pytest.mark.parametrize("blocks_before", [0, 1])
def test_a_passing_error_is_retried_and_no_row_comes_twice(
    tmp_path, watcher, monkeypatch, blocks_before
):
    drop(tmp_path, "a.csv", *range(1000))
    read, errors = watching.read_range, [ConnectionResetError(104, "reset")]

    def flaky(plan, part):
        yield from list(read(plan, part))[: blocks_before if errors else None]
        if errors:
            raise CorestreamError("cannot read a.csv") from errors.pop()

    monkeypatch.setattr(watching, "read_range", flaky)
    blocks, _ = follow(watcher, start(watcher))
    assert [(len(block), block.rejects) for block in blocks] == [(1000, ())]


def test_the_splittable_form_resumes_from_its_checkpoints(tmp_path):
    drop(tmp_path, "a.csv", 1, 2)
    drop(tmp_path, "b.csv", 3)
    with beam.Pipeline("FnApiRunner") as pipeline:
        blocks = pipeline | WatchFolder(tmp_path, OPTIONS, stop_when_idle=timedelta(0))
        values = blocks | beam.FlatMapTuple(lambda _, block: block.rows[:, 0].tolist())
        assert_that(values, equal_to([1.5, 2.5, 3.5]))


def test_windows_close_while_the_job_watches(tmp_path):
    folder, out = tmp_path / "in", tmp_path / "out"
    folder.mkdir()
    drop(folder, "1.csv", 10, 70, 20)
    (folder / "held.csv").write_text("x,t\n80.5,80\n")

    def feed():
        # A file that keeps changing keeps the watch from ending until the first window is out.
        deadline = time.time() + 120
        while not list(out.glob("*.avro")) and time.time() < deadline:
            os.utime(folder / "held.csv")
            time.sleep(0.05)
        if time.time() < deadline:
            drop(folder, "held.csv", 30, 80, 130)

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    flags = "-k 1 --time-column t --time-format s --window 1m --watch --stop-when-idle 0s"
    assert main(["cluster", str(folder), "-o", str(out), *flags.split()]) == 0
    feeder.join()
    summaries = [Summary.load(path) for path in out.glob("*.avro")]
    found = sorted((s.window.start // 60_000_000, s.rows, s.tally.late) for s in summaries)
    assert found == [(0, 1, 0), (0, 2, 0), (1, 2, 0), (2, 1, 0)]


def values(blocks):
    return [value for block in blocks for value in block.rows.ravel().tolist()]


def test_files_that_come_back_are_known_and_others_of_their_names_are_new(tmp_path, watcher):
    (site := tmp_path / "site").mkdir()
    drop(site, "a.csv", 1)
    drop(site, "b.csv", 2)
    _, at = follow(watcher, start(watcher))
    site.rename(tmp_path / "_away")
    _, at = follow(watcher, at)
    (tmp_path / "_away").rename(site)
    drop(site, "b.csv", 3, age=30)
    assert values(follow(watcher, at)[0]) == [3.5]


def test_only_so_many_names_of_files_that_left_are_kept(tmp_path, watcher, monkeypatch):
    monkeypatch.setattr(folder_position, "MOST_GONE", 3)
    at = start(watcher)
    for number in range(20):
        drop(tmp_path, f"{number}.csv", number)
        _, at = follow(watcher, at)
        (tmp_path / f"{number}.csv").unlink()
    assert len(at.position.files) <= 5


@pytest.mark.filterwarnings("ignore:.*is gone")
def test_a_piece_that_is_read_again_leaves_a_newer_file_of_its_name_alone(tmp_path, watcher):
    feed, pieces = watcher.open(start(watcher).position), []
    for number in (1, 2):
        drop(tmp_path, "a.csv", number, age=60 * number)
        pieces += feed.poll()
        if number == 1:
            (tmp_path / "a.csv").unlink()
            feed.poll()
    assert values(block for piece in pieces for some in feed.read(piece) for block in some) == [2.5]


@pytest.mark.parametrize("then", ["grows", "moves"])
def test_a_half_read_file_is_read_on(tmp_path, watcher, monkeypatch, then):
    monkeypatch.setattr(watching, "PART_BYTES", 2**20)
    drop(tmp_path, "a.csv", *range(900_000))
    first, at, _ = step(watcher, start(watcher))
    assert 0 < len(values(first)) < 900_000
    if then == "grows":
        drop(tmp_path, "a.csv", *range(900_010), age=30)
    else:
        os.renames(tmp_path / "a.csv", tmp_path / "2024" / "a.csv")
    found = values(first + follow(watcher, at)[0])
    assert found == [number + 0.5 for number in range(900_010 if then == "grows" else 900_000)]


def test_a_line_that_is_half_written_is_waited_for(tmp_path, watcher):
    (tmp_path / "a.csv").write_text("t,x\n1,4000\n2,5")
    os.utime(tmp_path / "a.csv", (time.time() - 3.5,) * 2)
    reading = Cursor(watcher, start(watcher))
    assert not list(reading.step()) and not reading.is_idle_for(0)
    (tmp_path / "a.csv").write_text("t,x\n1,4000\n2,5000\n")
    os.utime(tmp_path / "a.csv", (time.time() - 3,) * 2)
    assert values(follow(watcher, reading.checkpoint)[0]) == [4000, 5000]


def test_a_folder_that_is_closed_to_the_user_is_a_warning(tmp_path, watcher, monkeypatch):
    (tmp_path / "lost+found").mkdir()
    drop(tmp_path, "a.csv", 1)
    scan = os.scandir

    def refusing(path):
        if str(path).endswith("lost+found"):
            raise PermissionError(13, "Permission denied")
        return scan(path)

    monkeypatch.setattr(os, "scandir", refusing)
    with pytest.warns(UserWarning, match="found is closed"):
        assert values(follow(watcher, start(watcher))[0]) == [1.5]


def test_a_file_that_cannot_be_split_is_checkpointed_by_rows(tmp_path, watcher, monkeypatch):
    monkeypatch.setattr(cursor, "STEP_BYTES", 1)
    rows = np.arange(2.0**20)[:, None] * [1, 0]
    with gzip.open(tmp_path / "large.npy.gz", "wb", 1) as packed:
        np.save(packed, rows)
    os.utime(tmp_path / "large.npy.gz", (0, 0))
    assert_read_in_several_steps(watcher, rows)


def test_a_file_that_an_object_store_forbids_is_one_reject(tmp_path, watcher, monkeypatch):
    drop(tmp_path, "closed.csv", 1, 2)
    drop(tmp_path, "open.csv", 3, age=50)
    forbidden = type("Forbidden", (Exception,), {"code": 403, "__module__": "google.api_core"})
    read = watching.read_range

    def guarded(plan, part):
        if "closed" in part.path:
            raise CorestreamError("cannot read closed.csv") from forbidden()
        return read(plan, part)

    monkeypatch.setattr(watching, "read_range", guarded)
    blocks, _ = follow(watcher, start(watcher))
    assert sum(map(len, blocks)) == 1
    assert [os.path.basename(one.source) for b in blocks for one in b.rejects] == ["closed.csv"]


def test_a_windows_path_lies_in_its_folder(monkeypatch):
    paths = [r"C:\in\a.csv", r"C:\input\b.csv"]
    monkeypatch.setattr(folder_position, "os", SimpleNamespace(sep="\\"))
    records = [SimpleNamespace(path=path) for path in paths]
    assert folder_position.lying_in(r"C:\in", records) == {paths[0]}


def test_an_idle_object_store_is_listed_ever_less_often_until_a_file_comes(
    tmp_path, watcher, monkeypatch
):
    reader = watcher.open(watcher.starts(1)[0])
    monkeypatch.setattr(watching, "is_remote", lambda _: True)
    pauses = []
    for idle_seconds in (0, 20, 3600):
        reader.last_found = time.time() - idle_seconds
        assert not reader.poll()
        pauses.append(reader.pause)
    assert pauses[0] < pauses[1] < pauses[2] == watching.MOST_PAUSE
    drop(tmp_path, "a.csv", 10)
    assert reader.poll()
    assert reader.pause == watching.LEAST_PAUSE
