"""The clusters of a summary that was just made, without holding all its points at once."""

from typing import NamedTuple

import numpy as np

from ..clustering.groups import group_distances, relative_costs
from ..format.encoding import Encoded, decode_labelled
from ..format.summary import Summary
from ..points import Points
from ..threads import in_threads
from .assign import EXACT_WORK, Clusters, clustering_of

# Of each cluster's points, one in so many is held, for its examples. That is about 25 of them.
THINNING = 8


class _Segment(NamedTuple):
    """The weights and distances of all of a segment's points, and a few of the points."""

    weights: np.ndarray
    labels: np.ndarray
    distances: np.ndarray
    few: Points


def overview(summary: Summary) -> Clusters:
    """Clusters that are good for a table of their shares and examples.

    A large summary's points stay with the centers that they were rounded against, which are those
    that the solver last gave them. The shares come from all the points, but only a few are held.
    """
    work = summary.point_count * summary.anchor.size
    is_rounded = all(segment.labels for segment in summary.shards)
    if work < EXACT_WORK or not is_rounded:
        return Clusters(summary)
    segments = in_threads(lambda segment: _looked_at(summary, segment), summary.shards)
    *fields, few = zip(*segments, strict=True)
    weights, labels, distances = map(np.concatenate, fields)
    costs = relative_costs(weights, distances, clustering_of(summary).z)
    clusters = Clusters(summary, points=Points.concatenate(few))
    clusters.shares = np.bincount(labels, weights, len(clusters)) / weights.sum()
    clusters.cost_shares = np.bincount(labels, costs, len(clusters)) / (costs.sum() or 1)
    return clusters


def _looked_at(summary: Summary, segment: Encoded) -> _Segment:
    points = decode_labelled(summary.problem, segment, summary.anchor)
    labels = points.labels
    assert labels is not None
    distances = group_distances(points.rows, labels, summary.anchor)

    # Every cluster keeps a point, and those that it keeps share the weight of the others.
    by_label = np.argsort(labels, kind="stable")
    ranks = np.arange(len(labels)) - np.searchsorted(labels[by_label], labels[by_label])
    held = by_label[ranks % THINNING == 0]
    whole = np.bincount(labels, points.weights)[labels[held]]
    part = np.bincount(labels[held], points.weights[held])[labels[held]]
    few = points[held].reweighted(whole / part)
    return _Segment(points.weights, labels, distances, few)
