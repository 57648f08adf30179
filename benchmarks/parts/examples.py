"""What kept columns cost, whether examples belong to their clusters, and new topics in drift.

It needs the phrases; without them it makes up a few thousand.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from corestream.coresets import Clustering, Summarizer, Summary, merge_summaries
from corestream.coresets.analysis.assign import Clusters
from corestream.coresets.analysis.changes.change import Change
from corestream.coresets.analysis.changes.drift import DriftTracker
from corestream.coresets.analysis.examples import Examples

from ..data import phrases
from ..processes import peak_memory
from ..results import Result, best_times

# A topic is the phrases that hold one of its words. The other windows have none of them.
TOPICS = [
    "music|musical|song|tune|melody",
    "ship|vessel|sail|mast|naut",
    "acid|chem",
    "church|bishop|priest",
    "horse|horses",
    "law|court|legal",
    "war|army|battle|soldier|troops|enemy|military|sword",
    "disease|med|fever|inflammation",
]
NEW_SHARE = 0.03
BLOCK = 16_384


@dataclass(frozen=True)
class Phrases:
    rows: np.ndarray
    texts: list[str]

    def summary(self, index: np.ndarray, k: int) -> Summary:
        summarizer = Summarizer(Clustering(k, metric="cosine"))
        for some in np.array_split(index, len(index) // BLOCK + 1):
            summarizer.update(self.rows[some], keep={"id": some})
        return summarizer.result()


def with_texts(data: Path | None) -> Phrases:
    if data:
        return Phrases(phrases(data), (data / "phrases.txt").read_text().splitlines())
    rng = np.random.default_rng(0)
    words, topics = ["music", *(f"w{number}" for number in range(29))], rng.integers(30, size=6000)
    rows = rng.normal(0, 0.6, (30, 64))[topics] + rng.standard_normal((6000, 64))
    return Phrases(rows.astype(np.float32), [f"of {words[topic]}" for topic in topics])


def belonging(source: Phrases, quick: bool) -> Iterator[Result]:
    everything = np.arange(len(source.rows))
    k, windows = (5, 3) if quick else (100, 50)
    merged = merge_summaries(source.summary(w, k) for w in np.array_split(everything, windows))
    cases = {
        f"k = {k}, {windows} windows merged": (merged, None),
        f"the same, refitted at k = {k // 5}": (merged, k // 5),
    }
    if not quick:
        cases |= {f"k = {n:,}": (source.summary(everything, n), None) for n in (100, 1000)}
    for case, (summary, count) in cases.items():
        clusters = Clusters(summary, count)
        examples = Examples(clusters).typical()
        labels = clusters.nearest(source.rows)[0]
        right = [labels[row["id"]] == at for at, some in enumerate(examples) for row in some]
        detail = f"{sum(right):,} of {len(right):,}"
        measure = "examples that assign gives their cluster"
        yield Result(measure, case, float(np.mean(right)), detail, least=0.95)
        sizes = np.bincount(labels, minlength=len(clusters))
        short = sum(len(some) < 3 <= size for some, size in zip(examples, sizes, strict=True))
        yield Result("clusters of three rows with fewer examples", case, short, most=0)


def overhead(source: Phrases, quick: bool) -> Iterator[Result]:
    """Whole processes on one Parquet file. Each text joins the phrases that follow its row's."""
    count = min(len(source.rows), 1_000_000)
    texts = [" ".join(source.texts[row : row + 20 : 4])[:100] for row in range(count)]
    values = pa.array(np.ravel(source.rows[:count]))
    vectors = pa.FixedSizeListArray.from_arrays(values, source.rows.shape[1])
    with TemporaryDirectory() as scratch:
        path, folders = Path(scratch, "rows.parquet"), [Path(scratch, name) for name in "ab"]
        table = pa.table({"id": np.arange(count), "text": texts, "embedding": vectors})
        pyarrow.parquet.write_table(table, path, 50_000, use_dictionary=False)
        for k in (5,) if quick else (100, 1000):
            job = ["cluster", str(path), f"-k{k}", "--columns=embedding", "--overwrite"]
            jobs = [
                partial(peak_memory, [*job, "-o", str(folder), *keep])
                for folder, keep in zip(folders, [[], ["--keep=id,text"]], strict=True)
            ]
            plain, kept = best_times(jobs, 1 if quick else 3 if k < 1000 else 2)
            case = f"{count:,} rows, k = {k:,}"
            detail = f"{kept:.1f} s against {plain:.1f} s"
            yield Result("time with --keep over without", case, kept / plain, detail, most=1.15)
            plain, kept = (next(folder.glob("*.avro")).stat().st_size / 1e6 for folder in folders)
            detail = f"{kept:.1f} MB against {plain:.1f} MB"
            yield Result("file with --keep over without", case, kept / plain, detail, most=1.333)


def topic_members(source: Phrases, quick: bool) -> list[np.ndarray]:
    return [
        np.flatnonzero([bool(pattern.search(text)) for text in source.texts])
        for words in TOPICS[: 1 if quick else None]
        for pattern in [re.compile(rf"\b({words})\b")]
    ]


def topics(source: Phrases, quick: bool) -> Iterator[Result]:
    rng, everything = np.random.default_rng(0), np.arange(len(source.rows))
    members = topic_members(source, quick)
    for k, count in [(5, 1500)] if quick else [(20, 5000), (50, 50_000)]:
        case = f"k = {k}, {count:,} rows a window"
        draws = (rng.choice(everything, count, replace=False) for _ in range(3 if quick else 21))
        pairs = pairwise(source.summary(index, k) for index in draws)
        flagged = [bool(_changes(*pair)) for pair in pairs]
        detail = f"{sum(flagged)} of {len(flagged)}"
        measure = "windows from one pool flagged"
        yield Result(measure, case, float(np.mean(flagged)), detail, most=0.05)

        found = []
        for topic in members:
            before, after = rng.choice(np.setdiff1d(everything, topic), (2, count), replace=False)
            places = rng.choice(count, int(NEW_SHARE * count), replace=False)
            after[places] = rng.choice(topic, len(places), replace=False)
            changes = _changes(source.summary(before, k), source.summary(after, k))
            shown = [change.explained(None)[1] for change in changes if change.kind == "appeared"]
            ids = [[row["id"] for row in examples] for examples in shown]
            found.append(any(np.isin(some, topic).mean() >= 0.8 for some in ids))
        measure = "new 3% topics that appear, 4 in 5 examples theirs"
        yield Result(measure, case, float(np.mean(found)), f"{sum(found)} of {len(found)}", least=1)


def _changes(before: Summary, after: Summary) -> list[Change]:
    tracker = DriftTracker()
    tracker.update(before)
    return tracker.update(after)


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    source = with_texts(data)
    for part in (belonging, overhead, topics):
        yield from part(source, quick)
