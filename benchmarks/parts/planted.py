"""Who gives a center to topics of one row in 100,000, planted among the text embeddings."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from ..data import phrases
from ..processes import run_job, run_peer
from ..results import Result

LENGTHS = 1, 10, 30  # of a topic's mean; the other rows have length 1
TOPICS = 6  # at each length
SPREAD = 0.3
PEERS = "e-means, 2 passes", "rabitqlib", "SuperKMeans flat", "SuperKMeans sq8", "faiss", "betula"


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    rows, rng, k = np.array(phrases(data)), np.random.default_rng(0), 40 if quick else 100
    (count, width), each = rows.shape, max(len(rows) // 100_000, 3)
    means = rng.standard_normal((len(LENGTHS) * TOPICS, width))
    lengths = np.repeat(LENGTHS, TOPICS)
    means *= (lengths / np.linalg.norm(means, axis=1))[:, None]
    noise = rng.standard_normal((len(means) * each, width)) * SPREAD / width**0.5
    rows[rng.choice(count, len(noise), replace=False)] = means.repeat(each, axis=0) + noise
    with tempfile.TemporaryDirectory() as scratch:
        np.save(path := Path(scratch, "rows.npy"), rows)
        runs = {"corestream": run_job(path, k)}
        for peer in ["faiss"] if quick else PEERS:
            runs[peer] = run_peer(peer, path, k)
    for name, run in runs.items():
        found = cdist(means, run.centers).min(axis=1) < lengths / 2
        counts = (f"{found[lengths == at].sum()} of {TOPICS} at length {at}" for at in LENGTHS)
        title = f"topics of {each} rows in {count:,} that get a center, k = {k}"
        yield Result(title, name, found.sum(), ", ".join(counts))
