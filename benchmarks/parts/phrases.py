"""Whole processes on text embeddings, beside the strongest peers, at the default flags."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..data import phrases
from ..processes import Run, run_job, run_peer
from ..results import Result

FLAT, TWO_LEVEL = "SuperKMeans flat", "SuperKMeans two-level"
JUDGED_ROWS = 50_000


class Case(NamedTuple):
    """The targets are for time and cost over the first peer's, and for MB."""

    stacked: bool
    k: int
    peers: tuple[str, ...]
    time: float
    cost: float
    memory: float
    turns: int = 2


CASES = [
    Case(
        False,
        100,
        ("faiss, labelling every row", "faiss", FLAT, TWO_LEVEL, "betula"),
        2,
        1.005,
        500,
        turns=3,
    ),
    Case(False, 1000, (FLAT, TWO_LEVEL), 1, 1.005, 1100),
    Case(True, 1000, (FLAT, TWO_LEVEL), 1.25, 1.005, 2300),
    Case(True, 10_000, (TWO_LEVEL,), 2, 1, 4000),
]


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    rows = phrases(data)
    count = min(500_000, len(rows) // 4 - 2)
    with tempfile.TemporaryDirectory() as scratch:
        plain, stacked, few = (Path(scratch, f"{name}.npy") for name in ("plain", "stacked", "few"))
        if data:
            plain = data / "phrases.npy"
        else:
            np.save(plain, rows)
        np.save(stacked, np.hstack([rows[start::4][:count] for start in (0, 4, 8)]))
        np.save(few, rows[:150_000])
        if not quick:
            os.sync()  # or the first run shares the machine with the writing of these files
            run_job(few, 300, "--size", "10000")  # compiles the kernels
        for case in [CASES[0]._replace(k=20, turns=1)] if quick else CASES:
            yield from _compare(stacked if case.stacked else plain, case)


def _compare(path: Path, case: Case) -> Iterator[Result]:
    rows = np.load(path, mmap_mode="r")
    rows.max()  # so that nobody waits for the disk
    judged = rows[np.sort(np.random.default_rng(1).integers(len(rows), size=JUDGED_ROWS))]
    # Ours and the first peer take turns, so that a slow spell does not fall on one alone.
    turns = [
        (run_job(path, case.k), run_peer(case.peers[0], path, case.k)) for _ in range(case.turns)
    ]
    ours, rival = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    name = f"{len(rows):,} × {rows.shape[1]}, k = {case.k:,}"
    cost, plot = _cost(judged, ours), f"cost against seconds\n{name}"
    yield Result(plot, "corestream", 1, x=ours.seconds)
    yield Result("peak MB", name, ours.peak, f"{ours.size:,} points", case.memory)
    for peer in case.peers:
        is_rival = peer == case.peers[0]
        theirs = rival if is_rival else run_peer(peer, path, case.k)
        their_cost, against = _cost(judged, theirs), f"{name}: {peer}"
        detail = f"{ours.seconds:.1f} s against {theirs.seconds:.1f}"
        ratio = ours.seconds / theirs.seconds
        yield Result("time over a peer's", against, ratio, detail, case.time if is_rival else None)
        detail, target = f"{cost:.4f} against {their_cost:.4f}", case.cost if is_rival else None
        yield Result("cost over a peer's", against, cost / their_cost, detail, target)
        yield Result(plot, peer, their_cost / cost, x=theirs.seconds)


def _cost(rows: np.ndarray, run: Run) -> float:
    """The mean squared distance, by NumPy alone."""
    centers = run.centers.astype(np.float32)
    norms = (centers**2).sum(axis=1)
    least = [(norms - 2 * some @ centers.T).min(axis=1) for some in np.array_split(rows, 25)]
    return float(np.mean(np.concatenate(least) + (rows**2).sum(axis=1), dtype=np.float64))
