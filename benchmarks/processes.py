"""Whole processes that cluster a .npy file: corestream's and its peers'."""

import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from corestream.coresets import Summary

from .results import timed

# Linux carries ru_maxrss over from the parent, but starts VmHWM afresh.
JOB = (
    "import sys; from corestream.pipeline.cli import main; status = main();"
    "print(open('/proc/self/status').read()); sys.exit(status)"
)


class Run(NamedTuple):
    seconds: float
    centers: np.ndarray
    peak: float = np.nan  # resident MB
    size: int = 0


def peak_memory(arguments: list[str], program: str = JOB) -> float:
    """The peak resident MB, mapped pages included, of a program that prints its own status."""
    command = [sys.executable, "-c", program, *arguments]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return int(re.findall(r"VmHWM:\s*(\d+) kB", done.stdout)[0]) * 1024 / 1e6


def run_job(path: Path, k: int, *flags: str) -> Run:
    with tempfile.TemporaryDirectory() as out:
        arguments = ["cluster", str(path), "-k", str(k), "-o", out, *flags]
        seconds, peak = timed(partial(peak_memory, arguments))
        summary = Summary.load(next(Path(out).glob("*.avro")))
    return Run(seconds, summary.centers, peak, summary.size)


def run_peer(peer: str, path: Path, k: int) -> Run:
    with tempfile.TemporaryDirectory() as out:
        script, saved = Path(__file__).with_name("peer_process.py"), Path(out, "centers.npy")
        command = [sys.executable, "-P", str(script), peer, str(path), str(k), str(saved)]
        seconds, _ = timed(partial(subprocess.run, command, check=True, capture_output=True))
        return Run(seconds, np.load(saved))
