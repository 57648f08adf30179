"""Which points of a cluster best show what it holds."""

import numpy as np

from ..kept import SHOWN
from ..points import Points
from ..rows import dense

CANDIDATES = 60  # the most points of a cluster, from its inner third, that are compared
# A point's distance from the borders is measured to so many of the nearest other centers.
RIVALS = 24
CENTERS_AT_ONCE = 256  # are compared with all the others, which keeps that table small


def typical_ranks(
    points: Points, centers: np.ndarray, labels: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """A number for each point, which is lowest for the best examples of its cluster.

    Those are the points near the center that lie farthest from the cluster's borders.
    Nearness alone would not do: sampling moves points, so the row of one that lies near a border
    may be across it.
    """
    ranks = distances.copy()
    if len(centers) < 2 or points.kept is None:
        return ranks
    unit = np.abs(centers - centers[0]).max() or 1
    places = ((centers - centers[0]) / unit).astype(np.float32)
    squares = np.einsum("ij,ij->i", places, places)
    order = np.flatnonzero(points.kept != "")
    order = order[np.lexsort((distances[order], labels[order]))]
    groups = np.split(order, np.searchsorted(labels[order], range(1, len(centers))))
    for first in range(0, len(centers), CENTERS_AT_ONCE):
        apart = squares - 2 * places[first : first + CENTERS_AT_ONCE] @ places.T
        nearby = np.argpartition(apart, min(RIVALS, len(centers) - 1), axis=1)[:, : RIVALS + 1]
        for label, rivals in enumerate(nearby, first):
            some = groups[label][: np.clip(len(groups[label]) // 3, SHOWN, CANDIDATES)]
            # The border with a rival crosses the way to it at right angles, halfway.
            ways = (centers[rivals] - centers[label]) / unit
            lengths = np.linalg.norm(ways, axis=1)
            ways, lengths = ways[lengths > 0], lengths[lengths > 0]
            if len(ways):
                along = (dense(points.rows[some]) - centers[label]) / unit @ ways.T / lengths
                ranks[some] = (along - lengths / 2).max(axis=1)
    return ranks
