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

MOST_POINTS = 12_000
MOST_HOVERED = 6000  # when each carries its row's text
LONGITUDE, LATITUDE = {"lon", "long", "lng", "longitude"}, {"lat", "latitude"}
SHAPE = (1.5, 1.0)  # of the space that discs are packed into


@dataclass(frozen=True)
class Layout:
    """The places of the points `shown`, and of the centers.

    Attributes:
        names: Of the axes; none if the clusters are laid out as discs.
        aspect: The length of a unit upwards over that of one across, if it matters.
    """

    shown: np.ndarray
    points: np.ndarray
    centers: np.ndarray
    names: tuple[str, ...] = ()
    aspect: float | None = None


def lay_out(summary: Summary, clusters: Clusters) -> Layout:
    """Places as on an atlas, one or two columns as they are, and more along their principal axes.

    Two axes would show next to nothing of an embedding, so there each cluster is a disc.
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
        aspect = 1 / np.cos(np.radians(latitude)) if place and latitude < 80 else None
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
    """The first longitude and the first latitude, if there are both."""
    words = [{word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", name)} for name in columns]
    found = [[i for i, some in enumerate(words) if some & names] for names in (LONGITUDE, LATITUDE)]
    return [found[0][0], found[1][0]] if all(found) and found[0][0] != found[1][0] else []


def _is_off_the_globe(latitudes: np.ndarray) -> bool:
    """As points are, when a column of far larger numbers decides how they are moved and rounded."""
    return bool(np.mean(np.abs(latitudes) > 91) > 0.01 and np.median(np.abs(latitudes)) < 90)


def _some_of_each(clusters: Clusters, most: int) -> np.ndarray:
    """About `most` points at random, with a few of even the smallest cluster."""
    count = len(clusters.members)
    order = np.random.default_rng(0).permutation(count)
    labels = clusters.members[order]
    quotas = np.ceil(np.bincount(labels) * (most / count)).clip(min=3)
    return order[_ranks(labels, np.arange(count)) < quotas[labels]]


def _ranks(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each value's place among those of its label."""
    order, ranks = np.lexsort((values, labels)), np.empty(len(labels), int)
    ranks[order] = np.arange(len(labels)) - np.searchsorted(labels[order], labels[order])
    return ranks


def _principal_axes(rows: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean, two axes, and their shares of the variance, by subspace iteration."""
    shares = weights / weights.sum()
    mean = shares @ rows
    offsets = rows - mean
    offsets *= np.sqrt(shares)[:, None] / (np.abs(offsets).max() or 1)
    basis = np.random.default_rng(0).standard_normal((rows.shape[1], min(rows.shape[1], 16)))
    for _ in range(6):
        basis = np.linalg.qr(offsets.T @ (offsets @ basis))[0]
    within = offsets @ basis
    variances, turns = np.linalg.eigh(within.T @ within)
    total = np.vdot(offsets, offsets) or 1
    axes = (basis @ turns).T[:-3:-1]
    # Each axis is turned so that it grows with the column that leads it.
    axes *= np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
    return mean, axes, variances[:-3:-1].clip(min=0) / total


def _discs(clusters: Clusters) -> tuple[np.ndarray, np.ndarray]:
    """The middle and radius of a disc for each cluster, with an area that follows its share.

    Each is drawn towards the clusters most like it, and discs that overlap push each other away.
    """
    count = len(clusters)
    radii = np.sqrt(np.maximum(clusters.shares, 0.1 / count))
    mean, axes, _ = _principal_axes(clusters.centers, np.ones(count))
    offsets = clusters.centers - mean
    units = (offsets / (np.abs(offsets).max() or 1)).astype(np.float32)
    units /= np.linalg.norm(units, axis=1, keepdims=True).clip(min=1e-30)
    blocks = np.array_split(units, count // 512 + 1)
    alike = np.concatenate([np.argsort(-block @ units.T, axis=1)[:, :4] for block in blocks])
    places = units @ axes.T + np.random.default_rng(0).normal(0, 1e-3, (count, 2))
    for pull in np.r_[np.linspace(0.3, 0, 120), np.zeros(80)]:
        places += pull * (places[alike].mean(axis=1) - places)
        if pull:
            places = (places - places.mean(axis=0)) / places.std(axis=0).clip(min=1e-9)
            places *= 0.5 * np.array(SHAPE)
        # A pair is found from its larger disc.
        near = KDTree(places).query(places, min(count, 16) + 1)[1]
        one, other = np.nonzero(near < count)[0], near[near < count]
        larger = (radii[one] > radii[other]) | ((radii[one] == radii[other]) & (one < other))
        one, other = one[larger], other[larger]
        apart = places[one] - places[other]
        gaps = np.hypot(*apart.T).clip(min=1e-9)
        pushes = apart * ((1.06 * (radii[one] + radii[other]) / gaps - 1).clip(min=0) / 2)[:, None]
        np.add.at(places, one, 0.7 * pushes)
        np.add.at(places, other, -0.7 * pushes)
    return places, radii


def _within_discs(offsets: np.ndarray, labels: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Places in the unit disc: the nearer to its center a point is, the nearer to the middle."""
    reaches = np.sqrt((_ranks(labels, distances) + 0.5) / np.bincount(labels)[labels])
    turns = _ranks(labels, np.arctan2(*offsets.T[::-1])) / np.bincount(labels)[labels]
    angles = 2 * np.pi * turns - np.pi
    return reaches[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
