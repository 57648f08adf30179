"""A peer as its users run it, in a process of its own: peer_process.py PEER ROWS K CENTERS.

It imports nothing of corestream's, so that it pays only for its own libraries.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

ROWS_PER_CENTER = 256
RABITQ_STEPS = 10
READING = "reading every value"
READING_THREADS, READ_AT_ONCE = 2, 2**14


def centers(peer: str, rows: np.ndarray, k: int) -> np.ndarray:
    count, width = rows.shape
    drawn = np.random.default_rng(0).choice(count, min(count, ROWS_PER_CENTER * k), replace=False)
    sample = np.ascontiguousarray(rows[np.sort(drawn)])
    if peer.startswith("e-means"):
        from faiss.contrib.e_means import NumpyEmeans

        passes = int(peer.split()[1])  # as in "e-means, 2 passes"
        emeans = NumpyEmeans(width, k, nepochs=passes, capture_assignments=False)
        emeans.train(sample)
        return np.asarray(emeans.centroids)
    if peer.startswith("faiss"):
        from faiss import Kmeans

        model = Kmeans(width, k)
        model.train(sample)
        if peer.endswith("labelling every row"):
            model.index.search(rows, 1)
        return np.asarray(model.centroids)
    if peer.startswith("SuperKMeans"):
        from superkmeans import SuperKMeans

        trainer = SuperKMeans(
            k,
            width,
            hierarchical=peer.endswith("two-level"),
            quantizer="sq8" if peer.endswith("sq8") else "f32",
            sampling_fraction=1.0,
        )
        return np.asarray(trainer.train(sample)).reshape(k, width)
    if peer == "rabitqlib":
        from rabitqlib import RaBitQKMeans

        rabitq = RaBitQKMeans(width, k, niter=RABITQ_STEPS)
        rabitq.train(sample)
        return np.asarray(rabitq.centroids)
    from betula_cluster import Betula

    tree = Betula(k, feature="spherical", method="kmeans", max_leaves=max(2000, 4 * k))
    return np.asarray(tree.fit(sample).cluster_centers_)


def largest_value(folder: Path) -> np.ndarray:
    """The least that a pass over a folder's rows can take: NumPy has none quicker than `max`."""
    files = (np.load(path, mmap_mode="r") for path in sorted(folder.glob("*.npy")))
    found: list[float] = []
    with ThreadPoolExecutor(READING_THREADS) as pool:
        for rows in files:
            found += pool.map(np.max, np.array_split(rows, len(rows) // READ_AT_ONCE + 1))
    return np.max(found)


if __name__ == "__main__":
    name, source, count, target = sys.argv[1:]
    if name == READING:
        np.save(target, largest_value(Path(source)))
    else:
        np.save(target, centers(name, np.load(source, mmap_mode="r"), int(count)))
