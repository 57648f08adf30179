"""Clustering speed beside the peers, with the cost of the centers beside each time."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from corestream.coresets import Clustering, Summary
from corestream.coresets.stream.filter import CrudeFilter

from .. import peers
from ..data import mixture
from ..quality import cost
from ..results import Result, best_times, timed, two_threads

WIDTH = 32
JOB_BLOCK_ROWS = 2**16  # as the job reads them
PEER_SCRIPT = """
import sys, numpy as np
from sklearn.cluster import MiniBatchKMeans
rows = np.load(sys.argv[1], mmap_mode="r")
model = MiniBatchKMeans(int(sys.argv[2]), n_init=1, compute_labels=False, random_state=0)
for start in range(0, len(rows), 16384):
    model.partial_fit(rows[start : start + 16384])
np.save(sys.argv[3], model.cluster_centers_)
"""


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    count, ks = (100_000, (3, 10, 30)) if quick else (32_000_000, (10, 100, 1000))
    streams = {k: mixture(count, WIDTH, k) for k in ks}
    peers.corestream(streams[ks[0]][:100_000], ks[0])  # loads the kernels
    with threadpool_limits(1):
        yield from _filter(streams)
    for k, target in zip(ks[1:], (4, 8), strict=True):
        yield from _core(streams[k], k, target)
        run = partial(peers.corestream, streams[k], k, JOB_BLOCK_ROWS)
        yield two_threads(run, f"k = {k}, {count:,} rows", 1.6, 1 if quick else 3)
    yield from _whole_process(streams[ks[-1]], ks[-1])
    with threadpool_limits(1):
        yield from _all_peers(streams[ks[1]][: count // 32], ks[1])
        for k, rows in streams.items():
            yield from _sweep("ns a row against k (d = 32)", k, rows[: count // 4], k)
        streams.clear()
        for width in (8, 32, 128):
            rows = mixture(count // 4, width, ks[1])
            yield from _sweep(f"ns a row against d (k = {ks[1]})", width, rows, ks[1])


def _read(rows: np.ndarray) -> None:
    for block in peers.blocks(rows, JOB_BLOCK_ROWS):
        block.max()


def _relative_cost(rows: np.ndarray, centers: np.ndarray, other: np.ndarray) -> float:
    some = rows[:: len(rows) // 500_000 + 1]
    return cost(some, centers) / cost(some, other)


def _filter(streams: dict[int, np.ndarray]) -> Iterator[Result]:
    def sift(k: int) -> None:
        crude = CrudeFilter(Clustering(k, size=peers.POINTS_PER_CENTER * k), seed=0)
        for block in peers.blocks(streams[k], JOB_BLOCK_ROWS):
            crude.update(block)

    least, *_, most = streams
    tasks = [partial(_read, streams[most]), *(partial(sift, k) for k in streams)]
    read, *times = np.array(best_times(tasks, 3)) * 1e9 / len(streams[most])
    for k, time in zip(streams, times, strict=True):
        detail = f"{time:.1f} ns a row against {read:.1f}, rebuilds included"
        yield Result("the filter's time over reading the array", f"k = {k}", time / read, detail, 6)
    yield Result(
        "growth of the filter's time", f"k = {least} to {most}", times[-1] / times[0], most=1.5
    )


def _core(rows: np.ndarray, k: int, target: float) -> Iterator[Result]:
    case = f"k = {k}, {len(rows):,} rows"
    with threadpool_limits(1):
        ours, centers = min(
            (timed(lambda: peers.corestream(rows, k)) for _ in range(2)), key=lambda run: run[0]
        )
        theirs, their_centers = timed(lambda: peers.minibatch(rows, k))
    detail = f"{1e9 * ours / len(rows):.0f} ns a row against {1e9 * theirs / len(rows):.0f}"
    yield Result(
        "the core's speed over MiniBatchKMeans's, one thread",
        case,
        theirs / ours,
        detail,
        least=target,
    )
    yield Result(
        "its centers' cost over the peer's",
        case,
        _relative_cost(rows, centers, their_centers),
        most=1,
    )


def _whole_process(rows: np.ndarray, k: int) -> Iterator[Result]:
    def run(*arguments: object) -> None:
        subprocess.run(list(map(str, arguments)), check=True, capture_output=True)

    with tempfile.TemporaryDirectory() as scratch:
        path, out, saved = (Path(scratch, name) for name in ("rows.npy", "out", "centers.npy"))
        np.save(path, rows)
        command = Path(sys.executable).with_name("corestream"), "cluster", path, "-k", k
        size = peers.POINTS_PER_CENTER * k
        (ours,) = best_times([partial(run, *command, "--size", size, "-o", out, "--overwrite")], 2)
        theirs, _ = timed(partial(run, sys.executable, "-c", PEER_SCRIPT, path, k, saved))
        ratio = _relative_cost(rows, Summary.load(next(out.glob("*.avro"))).centers, np.load(saved))
    case, detail = f"k = {k}, {len(rows):,} rows", f"{ours:.1f} s against {theirs:.1f}"
    yield Result(
        "the whole command's speed over a MiniBatchKMeans script's, all cores",
        case,
        theirs / ours,
        detail,
        least=3,
    )
    yield Result("its centers' cost over the peer's", f"{case}, whole commands", ratio, most=1)


def _all_peers(rows: np.ndarray, k: int) -> Iterator[Result]:
    name = f"ns a row on a short stream ({len(rows):,} rows, k = {k}, one thread)"
    seconds, model = timed(lambda: KMeans(k, n_init=1, random_state=0).fit(rows))
    yield Result(name, "KMeans", 1e9 * seconds / len(rows))
    runs = [(peer, fit, rows) for peer, fit in peers.CLUSTERERS.items()]
    for peer, fit, some in [
        *runs,
        ("river, on 1% of the rows", peers.river, rows[: len(rows) // 100]),
    ]:
        seconds, centers = timed(partial(fit, some, k))
        detail = f"cost {_relative_cost(rows, centers, model.cluster_centers_):.2f} × KMeans's"
        yield Result(name, peer, 1e9 * seconds / len(some), detail)


def _sweep(name: str, x: int, rows: np.ndarray, k: int) -> Iterator[Result]:
    """MiniBatchKMeans takes the same time for every block, so it gets an eighth of the rows."""
    seconds, ours = timed(lambda: peers.corestream(rows, k))
    yield Result(name, "corestream", 1e9 * seconds / len(rows), x=x)
    yield Result(name, "reading the array", 1e9 * timed(lambda: _read(rows))[0] / len(rows), x=x)
    for peer, some in [("MiniBatchKMeans", rows[: len(rows) // 8]), ("faiss", rows)]:
        seconds, centers = timed(partial(peers.CLUSTERERS[peer], some, k))
        detail = f"cost ×{_relative_cost(rows, centers, ours):.1f}"
        yield Result(name, peer, 1e9 * seconds / len(some), detail, x=x)
