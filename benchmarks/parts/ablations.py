"""The crude filter, the variance reduction and the encoding, each switched off."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from corestream.coresets import Clustering, Summary
from corestream.coresets.clustering.sensitivity import sensitivities
from corestream.coresets.kernels.sampling import capped_shares
from corestream.coresets.points import Points
from corestream.coresets.sample import Sample, Tally
from corestream.coresets.stream.filter import CrudeFilter
from corestream.coresets.stream.tree import CoresetTree

from ..data import mixture
from ..peers import blocks
from ..results import Result, timed
from .accuracy import Judge, weighted


class IndependentSampling(Clustering):
    def reduce(
        self, points: Points, size: int, rng: np.random.Generator, in_place: bool = False
    ) -> Points:
        scores = points.weights * sensitivities(points, self.k, self.z, rng).scores()
        chances = capped_shares(scores, size)
        drawn = rng.random(len(points)) < chances
        return points[drawn].reweighted(1 / chances[drawn])


class NoEncoding(Clustering):
    def round_rows(self, *_: object) -> None:  # type: ignore[override]
        return None


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    count, k, seeds = (50_000, 5, 1) if quick else (4_000_000, 50, 3)
    judge, size = Judge(mixture(count, 32, k), k, seeds), 40 * k
    for name, problem, filtered in [
        ("everything on", Clustering(k, size=size), True),
        ("no crude filter", Clustering(k, size=size), False),
        ("no variance reduction", IndependentSampling(k, size=size), True),
        ("no encoding", NoEncoding(k, size=size), True),
        ("exact: neither moved nor rounded", Clustering(k, size=size, exact=True), True),
    ]:
        with threadpool_limits(1):
            runs = [
                timed(partial(_summary, problem, judge.rows, seed, filtered))
                for seed in range(seeds)
            ]
        times, summaries = zip(*runs, strict=True)
        error = judge.error([weighted(summary) for summary in summaries].__getitem__)
        stored = sum(len(shard.values) + len(shard.weights) for shard in summaries[0].shards)
        detail = f"{1e9 * min(times) / count:.0f} ns a row; {stored:,} bytes of points and weights"
        yield Result(
            f"error with a part switched off ({count:,} rows, k = {k})", name, error, detail
        )


def _summary(problem: Clustering, rows: np.ndarray, seed: int, filtered: bool) -> Summary:
    crude, tree = CrudeFilter(problem, seed), CoresetTree(problem, seed)
    for block in blocks(rows):
        whole = Sample(Points(block, np.ones(len(block))), Tally(len(block), len(block)))
        tree.add(crude.update(block) if filtered else whole)
    return Summary.of(problem, problem.default_columns(rows.shape[1]), seed, tree.result())
