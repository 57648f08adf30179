"""The refined sampler (Alg. 5): sensitivity sampling, with each cell's moments kept exact."""

import math
from dataclasses import replace

import numpy as np

from ..kernels.duplicates import pool_equal
from ..kernels.sampling import stratified_draw
from ..points import UNLABELLED, Points
from ..problem import Anchor
from ..rows import is_sparse, taken
from ..threads import spans
from .groups import group_distances, group_means, log_cost
from .moments import with_moments
from .nearest import PROBES, Search
from .reweighting import is_categorical, reweighted
from .seeding import seed_centers
from .sensitivity import LEAST_CENTERS, sensitivities
from .sparse_rows import sketch

PER_CELL = 7
SKETCH_COLUMNS = 64  # sparse rows are split into cells by so many
STALE = math.log(1.25)  # an anchor is replaced when the mean cost under it has moved by this much
SEARCH_VALUES = 2**22


def rough_count(k: int, size: int) -> int:
    """How many clusters the sampler works with."""
    return max(1, min(k, size // 2), min(LEAST_CENTERS, size // 16))


def anchored(
    points: Points, earlier: Anchor | None, k: int, z: float, rng: np.random.Generator
) -> tuple[Points, Anchor]:
    """Labels the points that have no label yet. Only a stream that has changed is seeded again."""

    def misfit(labels: np.ndarray, centers: np.ndarray) -> float:
        distances = group_distances(points.rows, labels, centers)
        return log_cost(points.weights / points.weights.sum(), distances, z)

    if earlier and len(earlier.rows) == k:
        labels = np.full(len(points), UNLABELLED) if points.labels is None else points.labels.copy()
        search, new = Search(earlier.rows, PROBES), np.flatnonzero(labels == UNLABELLED)
        for span in spans(
            len(new), len(new) if is_sparse(points.rows) else SEARCH_VALUES // points.width
        ):
            labels[new[span]] = search.find(taken(points.rows, _as_slice(new[span]))).labels
        if abs(misfit(labels, earlier.rows) - earlier.misfit) <= STALE:
            return replace(points, labels=labels), earlier
    seeds, (labels, _) = seed_centers(points, k, z, rng)
    centers = group_means(points.rows, points.weights, labels, seeds)
    return replace(points, labels=labels), Anchor(centers, misfit(labels, centers))


def reduce(
    points: Points, k: int, z: float, size: int, exact: bool, rng: np.random.Generator
) -> Points:
    """At most `size` points. They are some of the given rows only if `exact`, or sparse."""
    points = pool_equal(points)
    if np.count_nonzero(points.weights) <= size:
        return points.reweighted(1)
    rough = sensitivities(points, rough_count(k, size), z, rng)
    scores, groups = points.weights * rough.scores(), np.where(points.weights, rough.labels, -1)
    places = sketch(points.rows, SKETCH_COLUMNS, rng) if is_sparse(points.rows) else points.rows
    draw = stratified_draw(places, groups, scores, size, PER_CELL, rng)
    if exact or is_sparse(points.rows) or is_categorical(points, rough):
        return reweighted(points, draw.factors, rough)
    # Float32 rows stay so unless they are so far from the origin that a move would be lost.
    remoteness = np.average(np.abs(rough.centers).max(axis=1), weights=rough.masses) / rough.radius
    dtype = points.rows.dtype if remoteness < 1e4 else np.dtype(np.float64)
    return with_moments(points, draw, z, rough.radius, dtype)


def _as_slice(index: np.ndarray) -> slice | np.ndarray:
    """So that a run of rows is not copied."""
    return slice(index[0], index[-1] + 1) if index[-1] - index[0] < len(index) else index
