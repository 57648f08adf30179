"""A watched folder on the local disk, killed twenty times."""

import os
from functools import partial

from .kills import check_twenty_kills


class LocalFiles:
    def __init__(self, root):
        self.root = root

    def put(self, name, text):
        (self.root / "coming").write_text(text)
        os.utime(self.root / "coming", (1, 1))
        self.move("coming", name)

    def move(self, name, new_name):
        (self.root / new_name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).rename(self.root / new_name)

    def read(self, name):
        return (self.root / name).read_bytes()

    def names(self, folder):
        walked = os.walk(self.root / folder)
        return [
            os.path.relpath(f"{top}/{name}", self.root)
            for top, _, names in walked
            for name in names
        ]


def test_counts_and_means_are_exact_through_twenty_kills(corestream, tmp_path):
    start_job = partial(corestream, "cluster", tmp_path / "in", "-o", tmp_path / "out")
    check_twenty_kills(LocalFiles(tmp_path), start_job, tmp_path / "one.avro")
