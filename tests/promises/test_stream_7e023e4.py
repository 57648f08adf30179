"""A stream that commit 7e023e4 ran, and that was killed, resumes and counts every row once.

`stream-7e023e4/` holds the watched folder and the output folder as SIGKILL left them, with the
folder that held them renamed to /example. Column x numbers the accepted rows, from 1.

| file | at the kill |
|---|---|
| 1.csv, 2.csv | all their rows were in summaries |
| more/3.csv | one row was in a summary, and the rest were in open windows |
| 4.csv | read after the journal was last saved; one of its rows is late, and none was written |
| 5.csv | not yet there |
"""

import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from corestream.coresets import Summary

STORED = Path(__file__).parent / "stream-7e023e4"
MODIFIED = 1_700_000_000  # the journal knows each input file by this time, which git does not keep
COMMAND = """cluster inbox --watch -k 1 --exact --time-column t --time-format s --key-column site
    --window 1m -o out --append --stop-when-idle 1s"""
ROWS_BY_MINUTE_AND_SITE = {
    (0, "a"): [1, 2, 10],
    (0, "b"): [3],
    (1, "a"): [4, 6, 7],
    (1, "b"): [5],
    (2, "a"): [8, 11, 13],
    (2, "b"): [9, 12],
    (3, "b"): [14],
}


@pytest.mark.parametrize("moved", [False, True], ids=["in place", "moved"])
def test_it_resumes_with_exact_counts(tmp_path, moved):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    for path in (tmp_path / "inbox").rglob("*.csv"):
        os.utime(path, (MODIFIED, MODIFIED))
    if not moved:
        journal = tmp_path / "out" / ".journal" / "stream-1.json"
        journal.write_text(journal.read_text().replace("/example", tmp_path.as_posix()))

    program = Path(sys.executable).with_name("corestream")
    subprocess.run([program, *COMMAND.split()], cwd=tmp_path, check=True, timeout=600)

    rows, counts, rejected = {}, Counter(), 0
    for summary in map(Summary.load, (tmp_path / "out").glob("*.avro")):
        place = summary.window.start // 60_000_000, summary.key
        rows[place] = sorted(rows.get(place, []) + summary.points.ravel().tolist())
        counts[place] += summary.rows
        rejected += summary.rejected
    assert rows == ROWS_BY_MINUTE_AND_SITE
    assert counts == {place: len(numbers) for place, numbers in rows.items()}
    assert rejected == 2
