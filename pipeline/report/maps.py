"""Where a clustering's points and centers go on the page."""

import re
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ...coresets import Summary
from ...coresets.analysis.assign import Clusters
from ...coresets.analysis.examples import is_anonymous
from ...coresets.rows import dense
from .plots import shorten

# The map shows about this many points at most, which limits the size of the page. It shows fewer
# if each carries its row's text, for a reader who points at it.
MOST_POINTS = 12_000
MOST_HOVERED = 6000
LEAST_OF_A_CLUSTER = 3  # the points shown of even the smallest cluster, if it has so many

LONGITUDE, LATITUDE = {"lon", "long", "lng", "longitude"}, {"lat", "latitude"}
# A degree of longitude shrinks to nothing at a pole, so from this latitude on a map is not drawn
# to scale.
POLAR_LATITUDE = 80
# Latitudes are not to be trusted if more than this share of them are beyond this many degrees.
OFF_THE_GLOBE_SHARE, OFF_THE_GLOBE_LATITUDE = 0.01, 91

# The principal axes are found approximately, from so many random directions in so many iterations.
TRIAL_DIRECTIONS, AXIS_ITERATIONS = 16, 6

# The layout of discs; see `_discs`.
SHAPE = (1.5, 1.0)  # the relative width and height of the space that they are packed into
LEAST_AREA = 0.1  # the smallest disc, as a fraction of the average one, so that all can be seen
ALIKE_DISCS = 4  # a disc is pulled towards so many of the most similar ones, counting itself
COMPARED_AT_ONCE = 512  # the centers compared with all others at a time, to bound the memory
FIRST_PULL = 0.3  # the fraction of the way that a disc is pulled at first; it falls to zero
PULLING_STEPS, SETTLING_STEPS = 120, 80
NEAR_DISCS = 16  # a disc is checked for overlap with only so many of the nearest ones
SPACING = 1.06  # discs are pushed apart until they are this many times their radii's sum apart
PUSH = 0.7  # the fraction of an overlap that one step removes


@dataclass(frozen=True)
class Layout:
    """The positions on the map of some of a summary's points, and of its centers.

    Attributes:
        shown: The indices in the coreset of the points that are on the map.
        points, centers: Their positions, as rows of x and y.
        names: The names of the two axes. It is empty if the clusters are laid out as discs.
        aspect: The length of a unit upwards over that of one across, or None if any will do.
    """

    shown: np.ndarray
    points: np.ndarray
    centers: np.ndarray
    names: tuple[str, ...] = ()
    aspect: float | None = None


def lay_out(summary: Summary, clusters: Clusters) -> Layout:
    """Chooses two dimensions in which to show the points and centers.

    - Columns named as longitude and latitude are drawn as on a geographic map.
    - One or two columns are drawn as they are.
    - More columns are projected onto their two principal axes.
    - For embedding vectors, two axes would show next to nothing. So each cluster is drawn as a
      disc, with its points inside.
    """
    shown = _some_of_each(clusters, MOST_POINTS if summary.coreset.kept is None else MOST_HOVERED)
    points, labels = summary.coreset[shown], clusters.members[shown]
    points = replace(points, rows=dense(points.rows))
    place = _place_columns(summary.columns)
    if place and _is_off_the_globe(summary.problem.restore(points.rows)[:, place[1]]):
        place = []
    if place or len(summary.columns) <= 2:
        columns = place or list(range(len(summary.columns)))
        pad = ((0, 0), (0, 2 - len(columns)))
        flat = np.pad(summary.problem.restore(points.rows)[:, columns], pad)
        centers = np.pad(clusters.user_centers[:, columns], pad)
        names = (*(summary.columns[column] for column in columns), "")[:2]
        latitude = np.abs(np.median(flat[:, 1]))
        aspect = 1 / np.cos(np.radians(latitude)) if place and latitude < POLAR_LATITUDE else None
        return Layout(shown, flat, centers, names, aspect)

    mean, axes, held = _principal_axes(points.rows, points.weights)
    flat, centers = (points.rows - mean) @ axes.T, (clusters.centers - mean) @ axes.T
    if clusters.problem.metric == "cosine":
        # A center of unit length lies beyond its rows, so it is drawn at their mean.
        masses = np.bincount(labels, points.weights, len(centers))
        sums = [np.bincount(labels, points.weights * side, len(centers)) for side in flat.T]
        np.divide(np.transpose(sums), masses[:, None], centers, where=masses[:, None] > 0)
    if is_anonymous(summary.columns):
        middles, radii = _discs(clusters)
        offsets = _within_discs(flat - centers[labels], labels, clusters.distances[shown])
        return Layout(shown, middles[labels] + radii[labels, None] * offsets, middles, aspect=1)
    leading = [shorten(summary.columns[np.abs(axis).argmax()]) for axis in axes]
    titles = (f"led by {leading[i]} ({held[i]:.0%} of the spread)" for i in (0, 1))
    return Layout(shown, flat, centers, tuple(titles))


def _place_columns(columns: tuple[str, ...]) -> list[int]:
    """The indices of the first longitude and latitude columns, or [] unless there are both."""
    words = [{word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)} for name in columns]
    found = [[i for i, some in enumerate(words) if some & names] for names in (LONGITUDE, LATITUDE)]
    return [found[0][0], found[1][0]] if all(found) and found[0][0] != found[1][0] else []


def _is_off_the_globe(latitudes: np.ndarray) -> bool:
    """Whether the points' latitudes have been moved too far to be drawn as a geographic map.

    Points are moved and rounded when they are sampled. If another column has far larger numbers, it
    sets the size of those moves, and some valid latitudes may end up beyond the poles.
    """
    degrees = np.abs(latitudes)
    share_beyond = np.mean(degrees > OFF_THE_GLOBE_LATITUDE)
    return bool(share_beyond > OFF_THE_GLOBE_SHARE and np.median(degrees) < 90)


def _some_of_each(clusters: Clusters, most: int) -> np.ndarray:
    """About `most` points at random, with a few of even the smallest cluster."""
    count = len(clusters.members)
    order = np.random.default_rng(0).permutation(count)
    labels = clusters.members[order]
    quotas = np.ceil(np.bincount(labels) * (most / count)).clip(min=LEAST_OF_A_CLUSTER)
    return order[_ranks(labels, np.arange(count)) < quotas[labels]]


def _ranks(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value's rank, from 0 for the smallest, among the values that have the same label."""
    order, ranks = np.lexsort((values, labels)), np.empty(len(labels), int)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


def _principal_axes(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """Finds the two directions in which the weighted rows vary most, by subspace iteration.

    Returns the mean, the two axes as rows, and each axis's share of the variance.
    """
    shares = weights / weights.sum()
    mean = shares @ rows
    offsets = rows - mean
    offsets *= np.sqrt(shares)[:, None] / (np.abs(offsets).max() or 1)
    width = rows.shape[1]
    basis = np.random.default_rng(0).standard_normal((width, min(width, TRIAL_DIRECTIONS)))
    for _ in range(AXIS_ITERATIONS):
        basis = np.linalg.qr(offsets.T @ (offsets @ basis))[0]
    within = offsets @ basis
    variances, turns = np.linalg.eigh(within.T @ within)
    total = np.vdot(offsets, offsets) or 1
    axes = (basis @ turns).T[::-1][:2]  # `eigh` puts the largest variances last
    # Each axis is turned so that it grows with the column that leads it.
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
    return mean, axes, variances[::-1][:2].clip(min=0) / total


def _discs(clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """The middle and radius of a disc for each cluster, with an area that follows its share.

    The discs start at the centers' places on their principal axes. In each step, a disc is pulled
    towards those whose centers are most like its own, and discs that overlap push each other away.
    The pull fades out, so that the last steps only remove overlaps.
    """
    count = len(clusters)
    radii = np.sqrt(np.maximum(clusters.shares, LEAST_AREA / count))
    mean, axes, _ = _principal_axes(clusters.centers, np.ones(count))
    offsets = clusters.centers - mean
    units = (offsets / (np.abs(offsets).max() or 1)).astype(np.float32)
    units /= np.linalg.norm(units, axis=1, keepdims=True).clip(min=1e-30)
    blocks = np.array_split(units, count // COMPARED_AT_ONCE + 1)
    alike = np.concatenate(
        [np.argsort(-block @ units.T, axis=1)[:, :ALIKE_DISCS] for block in blocks]
    )
    # A little noise parts the discs that would start at the same place.
    places = units @ axes.T + np.random.default_rng(0).normal(0, 1e-3, (count, 2))
    for pull in np.r_[np.linspace(FIRST_PULL, 0, PULLING_STEPS), np.zeros(SETTLING_STEPS)]:
        places += pull * (places[alike].mean(axis=1) - places)
        if pull:
            places = (places - places.mean(axis=0)) / places.std(axis=0).clip(min=1e-9)
            places *= 0.5 * np.array(SHAPE)
        # So that no pair is pushed twice, it is kept only where `one` is its larger disc.
        near = KDTree(places).query(places, min(count, NEAR_DISCS) + 1)[1]
        one, other = np.nonzero(near < count)[0], near[near < count]
        larger = (radii[one] > radii[other]) | ((radii[one] == radii[other]) & (one < other))
        one, other = one[larger], other[larger]
        apart = places[one] - places[other]
        gaps = np.hypot(*apart.T).clip(min=1e-9)
        overlaps = (SPACING * (radii[one] + radii[other]) / gaps - 1).clip(min=0)
        pushes = apart * (overlaps / 2)[:, None]
        np.add.at(places, one, PUSH * pushes)
        np.add.at(places, other, -PUSH * pushes)
    return places, radii


def _within_discs(offsets: np.ndarray, labels: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Spreads each cluster's points over a disc of radius 1, and returns their positions.

    The nearer a point is to its center, the nearer it lies to the middle. Around the disc, the
    points are in the order of the directions of their `offsets`.
    """
    reaches = np.sqrt((_ranks(labels, distances) + 0.5) / np.bincount(labels)[labels])
    turns = _ranks(labels, np.arctan2(*offsets.T[::-1])) / np.bincount(labels)[labels]
    angles = 2 * np.pi * turns - np.pi
    return reaches[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
