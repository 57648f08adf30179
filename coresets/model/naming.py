"""The names and the groups of a model's clusters."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from ..analysis.examples import Examples
from ..clustering.nearest import nearest
from ..clustering.space import unit_length
from ..errors import CorestreamError
from ..format.summary import Summary
from ..parameters import whole_number
from .contents import ModelState

# From this many columns up, centers are grouped by their direction from the mean: see `_places`.
LEAST_COLUMNS_FOR_DIRECTIONS = 16
# Ward's method holds a distance for each pair of centers. From twice this many centers up, it is
# given only an evenly spaced sample, and every center then joins the group whose mean is nearest.
MOST_LINKED = 3000


def with_new_names(model: ModelState, summary: Summary, indices: Iterable[int]) -> ModelState:
    """Names the clusters at `indices` from their points in the summary.

    A name that the user gave is left alone.
    """
    kept = Examples(model.clusters_in(summary))
    names, clusters = kept.names(kept.words()), list(model.clusters)
    for index in indices:
        if not clusters[index].is_named:
            clusters[index] = clusters[index]._replace(name=names[index])
    return replace(model, clusters=tuple(clusters))


def with_given_names(model: ModelState, names: Mapping[int, str]) -> ModelState:
    """Gives clusters the user's names, by label.

    A label that was retired is ignored, so that the same table of names can be given at every run.
    """
    if unknown := [label for label in names if not 0 <= label < model.next_label]:
        raise CorestreamError(f"the model has no cluster {unknown[0]} to name")
    clusters = (
        one._replace(name=names[one.label], is_named=True) if one.label in names else one
        for one in model.clusters
    )
    return replace(model, clusters=tuple(clusters))


def group_count(model: ModelState) -> int:
    return len({cluster.group for cluster in model.clusters} - {None})


def with_groups(model: ModelState, count: int) -> ModelState:
    count = whole_number("the number of groups", count, 1, len(model.clusters))
    groups = alike_groups(model.centers, model.clusters_in().shares, count).tolist()
    clusters = (one._replace(group=g) for one, g in zip(model.clusters, groups, strict=True))
    return replace(model, clusters=tuple(clusters))


def alike_groups(centers: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """Joins the centers into `count` groups by Ward's method, numbered from the largest."""
    from scipy.cluster.hierarchy import cut_tree, linkage

    if len(centers) == 1:
        return np.zeros(1, int)
    places = _places(centers)
    step = max(1, len(places) // max(MOST_LINKED, count))
    groups = cut_tree(linkage(places[::step], "ward"), count).ravel()
    if step > 1:
        means = [places[::step][groups == group].mean(axis=0) for group in np.unique(groups)]
        groups = nearest(places, np.array(means)).labels
    largest_first = np.argsort(-np.bincount(groups, shares), kind="stable")
    numbers = np.argsort(largest_first)
    return numbers[groups]


def with_newcomers_grouped(model: ModelState, indices: Iterable[int]) -> ModelState:
    """Puts each of some clusters into the group whose mean is nearest, if there are groups."""
    clusters = list(model.clusters)
    groups = sorted({cluster.group for cluster in clusters if cluster.group is not None})
    if not groups:
        return model
    places = _places(model.centers)
    members = [[cluster.group == group for cluster in clusters] for group in groups]
    found = nearest(places, np.array([places[own].mean(axis=0) for own in members])).labels
    for index in indices:
        clusters[index] = clusters[index]._replace(group=groups[found[index]])
    return replace(model, clusters=tuple(clusters))


def _places(centers: np.ndarray) -> np.ndarray:
    """The centers in the coordinates in which they are grouped.

    These are their offsets from the mean. With many columns, related subjects lie in a similar
    direction from the mean rather than close together, so the offsets are scaled to unit length.
    """
    offsets = centers - centers.mean(axis=0)
    offsets /= np.abs(offsets).max() or 1
    return unit_length(offsets) if offsets.shape[1] >= LEAST_COLUMNS_FOR_DIRECTIONS else offsets
