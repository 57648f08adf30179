"""A folder that a scheduler feeds: --append, --replace, compact and erase."""

import os
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import corestream
from corestream.pipeline.cli import main
from corestream.readers import rounds
from corestream.store.folder import Mode, OutputFolder

JOB = "-k 1 --exact --columns x --keep who --time-column t --window 1d -o out"


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.fixture
def run(capsys):
    def run(line, status=0):
        found = main(line.split())
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return run


def write(name, *rows):
    """Each row is a day of January 2024, a value and a person."""
    lines = (f"2024-01-{day:02},{x},{who}\n" for day, x, who in rows)
    Path(name).write_text("t,x,who\n" + "".join(lines))


def rows_by_day():
    windows = corestream.open("out").windows().to_pylist()
    return {one["window_start"].day: one["rows"] for one in windows if one["rows"]}


def contents():
    return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}


def test_append_reads_only_what_is_new(run):
    write("in/a.csv", (1, 1, "ann"), (2, 1, "bob"))
    run(f"cluster in {JOB} --append")
    assert "skipped 1 file" in run(f"cluster in {JOB} --append")
    os.renames("in/a.csv", "in/done/a.csv")
    write("in/b.csv", (2, 5, "cy"))
    assert "--replace" in run(f"cluster in {JOB} --append")
    assert rows_by_day() == {1: 1, 2: 2}


def test_equal_values_of_different_rows_are_not_copies(run):
    for hour in (1, 2):
        Path(f"in/{hour}.csv").write_text(f"t,x,who\n2024-01-01T0{hour}:00,7,ann\n")
        run(f"cluster in {JOB} --append")
    assert rows_by_day() == {1: 2} and corestream.open("out").merged().rows == 2


def test_forgetting_the_time_zone_is_warned_of(run):
    write("in/a.csv", (1, 1, "ann"))
    run(f"cluster in {JOB} --timezone Asia/Tokyo")
    write("in/b.csv", (1, 2, "ann"))
    assert "Asia/Tokyo" in run(f"cluster in {JOB} --append")


def test_replace_takes_only_its_own_windows_and_never_part_of_one(run):
    write("in/a.csv", (1, 1, "ann"), (1, 2, "ann"), (2, 1, "bob"), (20, 1, "bob"))
    run(f"cluster in {JOB}")
    write("fixed.csv", (1, 9, "ann"))
    run(f"cluster fixed.csv {JOB} --replace")
    assert rows_by_day() == {1: 1, 2: 1, 20: 1}
    before = contents()
    run("compact out --window 1mo --before 2024-01-10 --dry-run")
    assert contents() == before
    run("compact out --window 1mo --before 2024-01-10")
    assert rows_by_day() == {1: 2, 20: 1}
    run(f"cluster fixed.csv {JOB} --replace", 2)
    assert "2 summaries" in run(f"cluster fixed.csv {JOB} --overwrite")


def test_erase_leaves_no_trace_and_keeps_the_count(run):
    write("in/a.csv", (1, 1, "annabel"), (1, 3, "bob"), (2, "bad", "annabel"), (2, 4, "cynthia"))
    run(f"cluster in {JOB}")
    before = contents()
    assert "not kept" in run("erase out --where x=1", 2)
    run("erase out --where who=annabel --dry-run")
    assert contents() == before
    Path("people").write_text("annabel\ncynthia\n")
    run("erase out --where who --values people")
    left = corestream.open("out")
    assert (left.rows, left.merged().kept) == (3, [{"who": "bob"}])
    assert left.centers()["center"].to_pylist() == [[3.0]]
    assert not any(b"annabel" in content for content in contents().values())
    assert "skipped 1 file" in run(f"cluster in {JOB} --append")


@pytest.mark.parametrize(
    "command",
    ["compact out", "erase out --where who=ann", "merge copy --window 7d -o out --overwrite"],
)
def test_a_folder_in_use_is_not_changed(run, command):
    write("in/a.csv", (1, 1, "ann"))
    run(f"cluster in {JOB}")
    shutil.copytree("out", "copy")
    with OutputFolder(os.path.abspath("out"), Mode.APPEND).claimed():
        assert "another" in run(command, 2)
    assert rows_by_day() == {1: 1}


def test_a_folder_without_a_record_of_its_inputs_can_be_kept_up(run):
    write("in/a.csv", (1, 1, "ann"), (2, 1, "ann"))
    run(f"cluster in {JOB}")
    os.remove("out/.inputs")
    write("b.csv", (3, 1, "ann"))
    assert "no record" in run(f"cluster b.csv {JOB} --append")
    write("c.csv", (2, 5, "ann"), (2, 6, "ann"))
    run(f"cluster c.csv {JOB} --replace")
    run("compact out --window 1mo")
    assert rows_by_day() == {1: 4}


@pytest.mark.parametrize("shuffled", [False, True])
def test_windows_that_do_not_fit_in_memory_together_are_exact(run, monkeypatch, shuffled):
    monkeypatch.setattr(rounds, "PLACE_BYTES", 2**27)  # so that a round holds only a few windows
    days = np.repeat(np.arange(1, 21), 30)
    days = np.random.default_rng(0).permutation(days) if shuffled else days
    for name, part in zip("abc", np.array_split(days, 3), strict=True):
        write(f"in/{name}.csv", *((day, day, "ann") for day in part))
    run(f"cluster in {JOB} --memory 1GB")
    assert rows_by_day() == dict.fromkeys(range(1, 21), 30)
    assert [one.anchor.item() for one in corestream.open("out")] == list(range(1, 21))


class Killed(BaseException):
    pass


def killed_after(monkeypatch, steps, command):
    """Runs a command. After so many changes to files, no further one succeeds, as after a kill."""
    left = steps

    def mortal(change):
        def act(*arguments, **options):
            nonlocal left
            if (left := left - 1) < 0:
                raise Killed
            return change(*arguments, **options)

        return act

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "remove", "unlink", "rmdir"):
            patch.setattr(os, name, mortal(getattr(os, name)))
        try:
            return main(command.split())
        except Killed:
            return None


@pytest.mark.filterwarnings("ignore:a job has not finished")
@pytest.mark.parametrize("seed", range(3))
def test_random_histories_agree_with_a_plain_count(monkeypatch, seed):
    """The model is the rows of each day. Each command is first killed, and then run again."""
    rng = np.random.default_rng(seed)
    model, compacted_before = Counter(), 0

    def stored():
        return Counter(
            int(x) for one in corestream.open("out") if one.rows for x in one.points[:, 0]
        )

    for step, action in enumerate(
        ["append", *rng.choice(["append", "retry", "replace", "compact"], 7)]
    ):
        after, days = model.copy(), rng.integers(1, 20, 3)
        if action == "append":
            write(f"in/{step}.csv", *((day, day, step) for day in days))
            after.update(days.tolist())
        command = f"cluster in {JOB} --append"
        if action == "replace":
            days = np.maximum(days, compacted_before)
            write(f"{step}.csv", *((day, day, step) for day in days))
            after = Counter({**model, **Counter(days.tolist())})
            command = f"cluster {step}.csv {JOB} --replace"
        if action == "compact":
            compacted_before = max(compacted_before, days[0])
            command = f"compact out --window 1mo --before 2024-01-{compacted_before:02}"
        if step:
            killed_after(monkeypatch, rng.integers(14), command)
            assert stored() in (model, after)
        assert main(command.split()) == 0
        model = after
        assert stored() == model
        assert corestream.open("out").rows == model.total()
