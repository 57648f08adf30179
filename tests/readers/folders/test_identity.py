import json
import os
import shutil
from pathlib import Path

import pytest

from corestream.readers.filesystem import Listed, status_of
from corestream.readers.folders import identity
from corestream.readers.folders.identity import FileRecord, Outcome, compare, latest_records

NEW, SAME, GROWN, REPLACED = Outcome
SMALL, LARGE = b"a,b\n1,2\n", b"".join(b"%d,1\n" % number for number in range(40_000))


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(params=[SMALL, LARGE], ids=["small", "large"])
def content(request):
    return request.param


def write(name, content, time=1):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(content)
    os.utime(name, (time, time))


class History:
    """Keeps records as a job would, through JSON."""

    def __init__(self):
        self.records = []
        self.look()

    def look(self, folder="."):
        paths = sorted(os.path.abspath(path) for path in Path(folder).rglob("*.csv"))
        found = list(compare(self.records, map(status_of, paths)))
        records = latest_records([*self.records, *(one.record for one in found)])
        self.records = [FileRecord(*fields) for fields in json.loads(json.dumps(records))]
        return {os.path.relpath(one.record.path): one.outcome for one in found}


def test_a_file_that_is_touched_or_delivered_again_is_the_same(content):
    write("f.csv", content)
    history = History()
    os.remove("f.csv")
    assert history.look() == {}
    write("f.csv", content, time=2)
    assert history.look() == {"f.csv": SAME}
    assert [record.modified for record in history.records] == [2]


def test_a_moved_file_is_the_same_and_remembers_how_far_it_was_read(content):
    write("f.csv", content)
    history = History()
    history.records = [history.records[0]._replace(parts=5, parts_read=2)]
    os.renames("f.csv", "done/f.csv")
    write("f.csv", b"other\n")
    assert history.look() == {"done/f.csv": SAME, "f.csv": REPLACED}
    assert [record.is_finished for record in history.records] == [False, True]


@pytest.mark.parametrize("make", [shutil.copy2, os.link, os.symlink])
def test_a_copy_or_a_link_is_new_even_if_the_first_is_not_listed(make):
    write("f.csv", SMALL)
    history = History()
    os.mkdir("more")
    make(os.path.abspath("f.csv"), "more/f.csv")
    assert history.look("more") == {"more/f.csv": NEW}


def test_of_two_copies_of_a_file_that_is_gone_one_is_new():
    write("f.csv", SMALL)
    history = History()
    os.renames("f.csv", "a/f.csv")
    write("b/f.csv", SMALL)
    assert history.look() == {"a/f.csv": SAME, "b/f.csv": NEW}
    assert len(history.records) == 2


@pytest.mark.parametrize(
    ("path", "outcome"), [("day=1/g.csv", NEW), ("day=2/f.csv", NEW), ("old/day=1/f.csv", SAME)]
)
def test_another_name_or_partition_makes_another_file(path, outcome):
    write("day=1/f.csv", SMALL)
    history = History()
    os.renames("day=1/f.csv", path)
    assert history.look() == {path: outcome}


def test_a_folder_reached_through_a_link_holds_the_same_files():
    write("in/f.csv", SMALL)
    history = History()
    os.symlink("in", "link")
    assert history.look("link") == {"link/f.csv": SAME}


@pytest.mark.parametrize("path", ["f.csv", "done/f.csv"])
def test_a_file_that_has_only_grown(content, path):
    write("f.csv", content)
    history = History()
    os.remove("f.csv")
    write(path, content + b"3,4\n")
    assert history.look() == {path: GROWN}
    assert [record.size for record in history.records] == [len(content) + 4]


@pytest.mark.parametrize("more", [b"", b"3,4\n"])
@pytest.mark.parametrize("at", [0, -2])
def test_a_change_at_either_end_makes_other_contents(content, at, more):
    write("f.csv", content)
    history, changed = History(), bytearray(content)
    changed[at] = ord("9")
    write("f.csv", changed + more, time=2)
    assert history.look() == {"f.csv": REPLACED}
    write("f.csv", content, time=3)
    assert history.look() == {"f.csv": SAME}


def test_only_changed_files_are_opened_among_many_records(monkeypatch):
    records = [
        FileRecord(str(number), f"/{number}/f.csv", 9, 1.5, str(number), "tail")
        for number in range(100_000)
    ]
    write("f.csv", SMALL)
    files = [Listed(one.path, 9, 1.5) for one in records] + [status_of(os.path.abspath("f.csv"))]
    opened, open_file = [], identity.open_file
    monkeypatch.setattr(identity, "open_file", lambda path: opened.append(path) or open_file(path))
    assert [one.outcome for one in compare(records, files)] == [SAME] * len(records) + [NEW]
    assert opened == [files[-1].path]


def test_a_file_that_vanished_is_left_out_and_one_that_is_closed_is_new(monkeypatch):
    def refuse(path):
        raise PermissionError(13, "Permission denied")

    write("f.csv", SMALL)
    files = [Listed(os.path.abspath("gone.csv"), 1, 1), status_of(os.path.abspath("f.csv"))]
    monkeypatch.setattr(identity, "open_file", refuse)
    assert [(one.outcome, one.record.path) for one in compare([], files)] == [(NEW, files[1].path)]
