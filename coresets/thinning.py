"""Thinning: a sample by crude scores, of points that have passed the filter once."""

import numpy as np

from .kernels.sampling import systematic_draw
from .points import Points
from .problem import Scorer


def thinned(points: Points, scorer: Scorer, size: int, rng: np.random.Generator) -> Points:
    """`size` of the points, as the filter would have drawn them had they all come last."""
    scores = scorer.scores(points.rows, np.zeros(len(points)))
    drawn, chances = systematic_draw(np.fmin(1, points.weights * scores), size, rng)
    return points[drawn].drawn_with(chances)
