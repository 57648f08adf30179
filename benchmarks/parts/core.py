"""The core on wide rows: growth with k, threads, the filter, sparse rows and single rows."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.cluster import KMeans
from sklearn.feature_extraction.text import TfidfVectorizer

from corestream.coresets import Clustering, Summarizer, Summary
from corestream.coresets.estimators import CoresetKMeans

from ..data import mixture, phrases
from ..peers import blocks
from ..results import Result, best_times, timed, two_threads

BLOCK_ROWS = 2**14


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    rows = np.array(phrases(data))
    _summary(rows[:100_000], Clustering(300, size=5000))  # loads the kernels
    yield from _preparing(rows[:1_000_000], 1 if quick else 3)
    yield from _sparse(data)
    yield _row_by_row(100 if quick else 2000)
    yield from _growth(rows, *((10, 40, 1000) if quick else (250, 4000, 50_000)))


def _update(rows: np.ndarray, problem: Clustering) -> Summarizer:
    summarizer = Summarizer(problem)
    for block in blocks(rows, BLOCK_ROWS):
        summarizer.update(block)
    return summarizer


def _summary(rows: np.ndarray, problem: Clustering) -> Summary:
    return _update(rows, problem).result()


def _growth(rows: np.ndarray, few: int, many: int, size: int) -> Iterator[Result]:
    first, last = (timed(partial(_summary, rows, Clustering(k, size=size)))[0] for k in (few, many))
    case, detail = f"k = {few} to {many:,}, {size:,} points", f"{first:.1f} s, then {last:.1f}"
    yield Result("growth of the core's time on the phrases", case, last / first, detail, 4)
    yield two_threads(partial(_summary, rows, Clustering(few, size=size)), f"k = {few}", 1.7, 3)


def _preparing(rows: np.ndarray, turns: int) -> Iterator[Result]:
    plain, scales = Clustering(10, size=200), np.linspace(1, 2, rows.shape[1]).tolist()
    cases = {
        "plain": (rows, plain),
        "cosine": (rows, Clustering(10, size=200, metric="cosine")),
        "scales": (rows, Clustering(10, size=200, scales=scales)),
        "float16": (rows.astype(np.float16), plain),
    }
    base, *times = best_times([partial(_update, *case) for case in cases.values()], turns + 1)
    for name, time in zip(list(cases)[1:], times, strict=True):
        detail = f"{1e9 * time / len(rows):.0f} ns a row against {1e9 * base / len(rows):.0f}"
        yield Result(
            "update's time over that on plain rows, k = 10", name, time / base, detail, 1.3
        )


def _sparse(data: Path | None) -> Iterator[Result]:
    if data:  # each document is 96 words of the dictionary
        lines = (data / "phrases.txt").read_text().splitlines()[::4]
        texts = [" ".join(lines[start : start + 12]) for start in range(0, 240_000, 12)]
        rows = TfidfVectorizer(max_features=8000).fit_transform(texts)
    else:
        rows = sparse.random_array((2000, 800), density=0.02, format="csr", rng=0)
    models = CoresetKMeans(20, random_state=0), KMeans(20, random_state=0)
    ours, theirs = best_times([partial(model.fit, rows) for model in models], 2)
    case, detail = "{:,} × {:,}, k = 20".format(*rows.shape), f"{ours:.2f} s against {theirs:.2f}"
    yield Result("fit's time on TF-IDF rows over KMeans's", case, ours / theirs, detail, 5)
    yield Result("its cost over KMeans's", case, models[0].inertia_ / models[1].inertia_, most=1.02)


def _row_by_row(count: int) -> Result:
    def follow(rows: np.ndarray) -> None:
        model = CoresetKMeans(10, random_state=0)
        for row in rows[:, None]:
            model.partial_fit(row).predict(row)

    rows = mixture(count, 32, 10)
    follow(rows[:30])
    milliseconds = 1e3 * timed(partial(follow, rows))[0] / count
    return Result("ms for partial_fit then predict of one row", "k = 10", milliseconds, most=5)
