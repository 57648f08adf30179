"""Sampling by crude scores, of points that have passed the filter once."""

from dataclasses import replace

import numpy as np

from ..kernels.sampling import systematic_draw
from ..points import Points
from ..problem import Scorer


def thinned(points: Points, scorer: Scorer, size: int, rng: np.random.Generator) -> Points:
    """`size` of the points, as the filter would have drawn them had they all come last."""
    scores = scorer.scores(points.rows, np.zeros(len(points)))
    drawn, chances = systematic_draw(np.fmin(1, points.weights * scores), size, rng)
    sample = points[drawn].reweighted(1 / chances)
    if sample.variances is None:
        return sample
    variances = sample.variances * chances[:, None] + np.outer(1 - chances, [1, 0])
    return replace(sample, variances=variances.astype(np.float32))
