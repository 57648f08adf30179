"""A job that is killed while it moves its files into place leaves the earlier ones."""

import os
from pathlib import Path

import pytest

from corestream.store import publishing
from corestream.store.finding import find_summaries

BEFORE = {"summary-a.avro": "old a", "summary-b.avro": "old b", "notes.txt": "mine"}


class Killed(BaseException):
    pass


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.is_file()}


@pytest.mark.filterwarnings("ignore:a job has not finished")
@pytest.mark.parametrize("removed", [[], ["summary-a.avro", "summary-b.avro"]])
def test_the_folder_is_as_before_or_as_after_wherever_the_job_dies(tmp_path, monkeypatch, removed):
    new = {"summary-c.avro": "new c", "summary-b.avro" if removed else "summary-d.avro": "new"}
    after = {name: text for name, text in BEFORE.items() if name not in removed} | new
    outcomes = []
    for steps in range(100):
        folder = tmp_path / str(steps)
        (staging := folder / ".staging").mkdir(parents=True)
        for place, files in ((folder, BEFORE), (staging, new)):
            for name, text in files.items():
                (place / name).write_text(text)
        left = iter(range(steps))

        def until_killed(act, left=left):
            def guarded(*arguments, **named):
                if next(left, None) is None:  # and so is every later step, as after SIGKILL
                    raise Killed
                return act(*arguments, **named)

            return guarded

        with monkeypatch.context() as patch:
            for name in ("replace", "remove", "link"):
                patch.setattr(os, name, until_killed(getattr(os, name)))
            try:
                publishing.publish(str(folder), {n: str(staging / n) for n in new}, removed)
            except Killed:
                pass
            else:
                assert contents(folder) == after
                break
        for pattern in (folder, folder / "*.avro"):
            seen = {
                Path(path).name: Path(path).read_text() for path in find_summaries([str(pattern)])
            }
            assert seen | {"notes.txt": "mine"} == BEFORE
        publishing.roll_back(str(folder))
        outcomes.append({n: text for n, text in contents(folder).items() if n[0] != "."})
    assert len(outcomes) >= 4
    assert all(outcome == BEFORE for outcome in outcomes)
