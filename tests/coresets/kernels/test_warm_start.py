"""Compiling even the smallest function costs a process a third of a second."""

import subprocess
import sys

SCRIPT = """
import numpy as np
from numba.core import event
from corestream.coresets import Clustering, Embedding, Summarizer

rows = np.random.default_rng(0).standard_normal((30_000, 32), np.float32)
with event.install_recorder("numba:compile") as recorder:
    for problem in (Clustering(40, size=1000), Embedding(1, "x31", size=1000)):
        summarizer = Summarizer(problem)
        summarizer.update(rows)
        summarizer.result().points
print({found.data["dispatcher"].__name__ for _, found in recorder.buffer})
"""


def test_a_second_run_compiles_nothing():
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr
