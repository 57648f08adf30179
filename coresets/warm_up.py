"""`python -m corestream.coresets.warm_up` compiles the usual kernels, and so fills their cache.

The cache holds for one kind of processor. The worker image runs this when it is built.
"""

import numpy as np

from . import Clustering, Embedding, Summarizer, merge_summaries

ROWS = 30_000  # enough to be filtered, reduced and rounded at these sizes


def warm_up() -> None:
    rng = np.random.default_rng(0)
    for dtype, width in ((np.float32, 64), (np.float64, 64), (np.float64, 4)):
        rows = rng.standard_normal((ROWS, width)).astype(dtype)
        for problem in (
            Clustering(64, size=2000),
            Clustering(64, size=2000, metric="cosine"),
            Embedding(1, size=500),
        ):
            summarizers = [Summarizer(problem, seed=seed) for seed in range(2)]
            for summarizer in summarizers:
                summarizer.update(rows)
            merge_summaries(summarizer.result() for summarizer in summarizers)


if __name__ == "__main__":
    warm_up()
