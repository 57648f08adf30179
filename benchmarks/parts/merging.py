"""What stored summaries are good for: merged ranges, drift, and the memory of a large merge.

Without a folder of data it uses the shipped cut of the flights table.
"""

import copy
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans

from corestream.coresets import Clustering, Embedding, Summary, merge_summaries
from corestream.coresets.analysis.assign import Clusters
from corestream.coresets.analysis.changes.drift import DriftTracker
from corestream.coresets.format.encoding import encode
from corestream.coresets.points import Points
from corestream.coresets.problem import Problem, Solved
from corestream.coresets.sample import Tally
from corestream.coresets.stream.sizes import tree_sizes

from ..core import summarize
from ..data import FLIGHT_COLUMNS, real
from ..quality import clustering_error, cost, distances, embedding_error, kmeans
from ..results import Result

Stream = Callable[[np.random.Generator], np.ndarray]
SHIPPED = Path(__file__).resolve().parents[2] / "configs" / "data"

# VmHWM, unlike ru_maxrss, does not start from the memory of the parent process.
MERGE = """import sys
from corestream.pipeline.cli import main
assert main(["merge", *sys.argv[1:]]) == 0
print(next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line))"""


def solve_roughly(problem: Clustering, points: Points, seed: int) -> Solved:
    policy = problem.tree_policy(tree_sizes(problem, points.width))
    _, anchor = policy.anchored(points, None, [seed])
    return Solved(anchor.rows)


def flights(data: Path | None) -> tuple[np.ndarray, np.ndarray]:
    """The complete rows, and each one's day since the epoch."""
    table = pd.read_csv((data or SHIPPED) / "flights.csv.gz").dropna(subset=FLIGHT_COLUMNS)
    days = (pd.to_datetime(table.time_hour) - pd.Timestamp(0, tz="UTC")).dt.days
    return np.ascontiguousarray(table[FLIGHT_COLUMNS], float), days.to_numpy()


def merged(problem: Problem, rows: np.ndarray, windows: np.ndarray, seed: int) -> Summary:
    parts = (summarize(problem, rows[windows == w], seed, shards=1) for w in np.unique(windows))
    return merge_summaries(parts)


def quarters(data: Path | None, quick: bool) -> Iterator[Result]:
    """Centers from 13 weekly summaries, against the best of ten KMeans runs on their rows."""
    rows, days = flights(data)
    weeks = days // 7
    quarter = (weeks - weeks.min()) // 13
    for k in (10,) if quick else (10, 50):
        ratios: dict[int, list[float]] = {k: [], k // 2: []}
        for chosen in (quarter == q for q in range(1 if quick else 4)):
            summary = merged(Clustering(k), rows[chosen], weeks[chosen], seed=0)
            for count, found in ratios.items():
                peer = KMeans(count, n_init=10, random_state=0).fit(rows[chosen]).inertia_
                found.append(cost(rows[chosen], Clusters(summary, count).user_centers) / peer)
        for count, found in ratios.items():
            case = f"flights by week, k = {count} from k = {k}"
            yield Result("worst quarter's cost over KMeans", case, max(found), most=1.02)


def year(data: Path | None, quick: bool) -> Iterator[Result]:
    """The error of a year of daily summaries merged, over that of one summary of the year."""
    rows, days = flights(data)
    problems: dict[str, Problem] = {"k = 10, 400 points": Clustering(10, size=400)}
    if quick:
        rows, days = rows[days < days.min() + 20], days[days < days.min() + 20]
    else:
        problems |= {"k = 50, 2,000 points": Clustering(50, size=2000), "p = 1": Embedding(1)}
    for name, problem in problems.items():
        errors = []
        for seed in range(1 if quick else 3):
            # Spares 365 solves. Here centers only anchor the rounding, and rough ones do it worse.
            with patch.object(Clustering, "solve", solve_roughly):
                of_days = merged(problem, rows, days, seed)
            pair = of_days, summarize(problem, rows, seed)
            samples = [(summary.points, summary.weights) for summary in pair]
            if isinstance(problem, Clustering):
                fit = kmeans(rows, problem.k, seed)
                errors.append([clustering_error(rows, one, fit, seed=seed) for one in samples])
            else:
                errors.append([embedding_error(rows, one, 1, seed) for one in samples])
        daily, whole = np.median(errors, axis=0)
        case, detail = f"flights, {name}", f"{daily:.4f} against {whole:.4f}"
        yield Result("error of merged days over one summary's", case, daily / whole, detail, most=2)


def gaussians(count: int, width: int, clusters: int) -> Stream:
    means = np.random.default_rng(0).uniform(-10, 10, (clusters, width))
    shares = 1 / np.arange(1, clusters + 1)
    return lambda rng: rng.normal(means[rng.choice(clusters, count, p=shares / shares.sum())])


def resampled(rows: np.ndarray, count: int) -> Stream:
    return lambda rng: rows[rng.integers(len(rows), size=count)]


def with_new_cluster(rows: np.ndarray, spread: float, rng: np.random.Generator) -> np.ndarray:
    """Puts 0.1% of the rows in a cluster of this RMS radius, four radii from all other rows."""
    center, heading = rows.mean(axis=0), rng.standard_normal(rows.shape[1])
    while distances(rows, center[None])[1].min() < 4 * spread:
        center += spread / 2 * heading / np.linalg.norm(heading)
    chosen = rng.choice(len(rows), len(rows) // 1000, replace=False)
    rows[chosen] = rng.normal(center, spread / rows.shape[1] ** 0.5, (len(chosen), rows.shape[1]))
    return rows


def drift(data: Path | None, quick: bool) -> Iterator[Result]:
    """Windows drawn from one distribution; every fifth is tried again with a new cluster."""
    streams = {"5 Gaussians, d = 8, k = 5, 20,000 rows": (gaussians(20_000, 8, 5), 5)}
    if not quick:
        streams |= {
            "5 Gaussians, d = 2, k = 10, 10,000 rows": (gaussians(10_000, 2, 5), 10),
            "8 Gaussians, d = 10, k = 3, 100,000 rows": (gaussians(100_000, 10, 8), 3),
            "5 Gaussians, d = 64, k = 5, 20,000 rows": (gaussians(20_000, 64, 5), 5),
            "flights, k = 10, 50,000 rows": (resampled(flights(data)[0], 50_000), 10),
        }
    if data and not quick:
        streams["cities, k = 10, 50,000 rows"] = (resampled(real(data, "cities"), 50_000), 10)
    for name, (draw, k) in streams.items():
        rng, tracker, flagged, found = np.random.default_rng(1), DriftTracker(), [], []
        for window in range(6 if quick else 41):
            summary = summarize(Clustering(k), draw(rng))
            flagged.append(bool(tracker.update(summary)))
            if window % 5 == 0:
                spread = min(Clusters(summary).typical_distance, _radius(summary))
                changed = summarize(Clustering(k), with_new_cluster(draw(rng), spread, rng))
                changes = copy.copy(tracker).update(changed)
                found.append(any(change.kind == "appeared" for change in changes))
        yield _rate("stationary windows flagged", name, flagged[1:], most=0.05)
        yield _rate("new 0.1% clusters flagged", name, found, least=1)


def _rate(measure: str, case: str, outcomes: list[bool], **target: float) -> Result:
    count, trials = sum(outcomes), len(outcomes)
    return Result(measure, case, count / trials, f"{count} of {trials}", **target)


def _radius(summary: Summary) -> float:
    """The RMS radius of ten clusters: near that of the true ones even where k is too small."""
    return Clusters(summary, 10).typical_distance


def memory(data: Path | None, quick: bool) -> Iterator[Result]:
    """`corestream merge` of summaries of 1,000 points and 8 columns, in its own process."""
    problem, draw, rng = Clustering(5), gaussians(1000, 8, 5), np.random.default_rng(0)
    first, tally, peaks = summarize(problem, draw(rng)), Tally(1000, 1000.0), {}
    merge_summaries(summarize(problem, draw(rng)) for _ in range(20))  # fills numba's cache
    with TemporaryDirectory() as folder:
        written = 0
        for count in (10, 100) if quick else (100, 1000, 10_000):
            for index in range(written, written := count):
                shard = encode(problem, Points(draw(rng), np.ones(1000)), first.anchor, tally)
                summary = Summary(problem, first.columns, 0, tally, first.anchor, (shard,))
                Path(folder, f"{index}.avro").write_bytes(summary.to_bytes())
            output, started = Path(folder, ".merged.avro"), time.perf_counter()
            command = [sys.executable, "-c", MERGE, folder, "-o", str(output), "--overwrite"]
            peaks[count] = int(subprocess.run(command, capture_output=True, check=True).stdout)
            seconds = time.perf_counter() - started
            assert Summary.load(output).rows == 1000 * count
            case, detail = f"{count:,} summaries", f"{seconds:.1f} s"
            yield Result("peak MiB of a merge", case, peaks[count] / 1024, detail)


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    for part in (quarters, year, drift, memory):
        yield from part(data, quick)
