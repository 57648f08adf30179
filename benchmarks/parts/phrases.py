"""Whole processes on text embeddings, beside the strongest peers, at the default flags."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..data import phrases
from ..peer_process import READING
from ..processes import Run, run_job, run_peer
from ..results import Result

FLAT, TWO_LEVEL = "SuperKMeans flat", "SuperKMeans two-level"
E_MEANS = "e-means, 2 passes"
OTHERS = ("e-means, 1 pass", "e-means, 5 passes", "rabitqlib", FLAT, "SuperKMeans sq8", TWO_LEVEL)
JUDGED_ROWS = 50_000
LINKS = 10
INDEXED_ROWS, QUERIES, PROBED_LISTS, NEIGHBOURS = 200_000, 1000, 10, 10


class Case(NamedTuple):
    """The targets are for time and cost over the first peer's, and for MB."""

    source: str
    k: int
    peers: tuple[str, ...]
    time: float
    cost: float | None
    memory: float
    turns: int = 2


CASES = [
    Case("plain", 100, ("faiss, labelling every row", "faiss", E_MEANS, FLAT, "betula"), 1, 1, 450),
    Case("plain", 1000, (E_MEANS, *OTHERS, "faiss"), 0.75, 1, 750),
    Case("stacked", 1000, (E_MEANS, TWO_LEVEL), 0.6, 1, 1600),
    Case("plain", 8192, (TWO_LEVEL,), 1, 0.93, 4000, turns=1),
    Case("links", 100, (READING,), 3, None, 450),
    Case("links", 1000, (READING,), 5, None, 1100),
]


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    rows = phrases(data)
    count = min(500_000, len(rows) // 4 - 2)
    with tempfile.TemporaryDirectory() as scratch:
        paths = {name: Path(scratch, f"{name}.npy") for name in ("plain", "stacked", "few")}
        paths["links"] = Path(scratch, "links")
        np.save(paths["plain"], rows)
        np.save(paths["stacked"], np.hstack([rows[start::4][:count] for start in (0, 4, 8)]))
        np.save(paths["few"], rows[:150_000])
        paths["links"].mkdir()
        for number in range(LINKS):
            os.link(paths["plain"], paths["links"] / f"{number}.npy")
        if not quick:
            os.sync()  # or the first run shares the machine with the writing of these files
            run_job(paths["few"], 300, "--size", "10000")  # compiles the kernels
        for case in [case._replace(k=20, turns=1) for case in CASES[::4]] if quick else CASES:
            yield from _compare(paths[case.source], case)


def _compare(path: Path, case: Case) -> Iterator[Result]:
    rows = np.load(path if path.is_file() else path / "0.npy", mmap_mode="r")
    rows.max()  # so that nobody waits for the disk
    judged = rows[np.sort(np.random.default_rng(1).integers(len(rows), size=JUDGED_ROWS))]
    # Ours and the first peer take turns, so that a slow spell does not fall on one alone.
    turns = [
        (run_job(path, case.k), run_peer(case.peers[0], path, case.k)) for _ in range(case.turns)
    ]
    ours, rival = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    name = f"{len(rows) * (1 if path.is_file() else LINKS):,} × {rows.shape[1]}, k = {case.k:,}"
    cost, plot = _cost(judged, ours), f"cost against seconds\n{name}"
    yield Result("peak MB", name, ours.peak, f"{ours.size:,} points", case.memory)
    runs = {"corestream": ours}
    for peer in case.peers:
        is_rival = peer == case.peers[0]
        theirs, against = rival if is_rival else run_peer(peer, path, case.k), f"{name}: {peer}"
        detail = f"{ours.seconds:.1f} s against {theirs.seconds:.1f}"
        ratio = ours.seconds / theirs.seconds
        yield Result("time over a peer's", against, ratio, detail, case.time if is_rival else None)
        if peer == READING:
            return
        runs[peer], their_cost = theirs, _cost(judged, theirs)
        detail, target = f"{cost:.4f} against {their_cost:.4f}", case.cost if is_rival else None
        yield Result("cost over a peer's", against, cost / their_cost, detail, target)
        yield Result(plot, peer, their_cost / cost, x=theirs.seconds)
    yield Result(plot, "corestream", 1, x=ours.seconds)
    if case.source == "plain" and case.k <= 1000:
        for who, (recall, scanned) in _recalls(rows, runs).items():
            detail = f"{scanned:,.0f} rows scanned for a query"
            yield Result("recall@10 of a faiss IVF index", f"{name}: {who}", recall, detail)


def _recalls(rows: np.ndarray, runs: dict[str, Run]) -> dict[str, tuple[float, float]]:
    """For each one's centers: the true neighbours that are found, and the rows that are scanned."""
    import faiss

    drawn = np.random.default_rng(2).permutation(len(rows))[: INDEXED_ROWS + QUERIES]
    queries, base = (rows[np.sort(part)] for part in np.split(drawn, [QUERIES]))
    _, truth = faiss.knn(queries, base, NEIGHBOURS)
    found, counters = {}, vars(faiss)["cvar"].indexIVF_stats
    for who, run in runs.items():
        centers = faiss.IndexFlatL2(rows.shape[1])
        centers.add(run.centers.astype(np.float32))
        index = faiss.IndexIVFFlat(centers, rows.shape[1], centers.ntotal)
        index.add(base)
        index.nprobe = PROBED_LISTS
        counters.reset()
        _, near = index.search(queries, NEIGHBOURS)
        recall = (near[:, :, None] == truth[:, None, :]).any(axis=2).mean()
        found[who] = float(recall), counters.ndis / QUERIES
    return found


def _cost(rows: np.ndarray, run: Run) -> float:
    """The mean squared distance, by NumPy alone."""
    centers = run.centers.astype(np.float32)
    norms = (centers**2).sum(axis=1)
    least = [(norms - 2 * some @ centers.T).min(axis=1) for some in np.array_split(rows, 25)]
    return float(np.mean(np.concatenate(least) + (rows**2).sum(axis=1), dtype=np.float64))
