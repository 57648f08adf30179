"""Follows clusters from window to window, and finds the changes that noise does not explain.

Each window's own centers are no use for this: two fits of the same stream differ. Instead both
windows are cut by one set of tracked centers, and each cell's weight and mean are compared.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, ndtr

from ..clustering.nearest import nearest
from ..errors import CorestreamError
from ..format.summary import Summary
from ..kept import Record, examples
from ..points import NO_POINTS, Points
from .assign import Clusters, clustering_of
from .cones import ALIKE, Cone, find_cones
from .isolated import MOST_PRODUCTS, IsolatedGroup, counts_rows, find_isolated_groups

# The chance of a false alarm in one window, for each of the two tests, shared among the clusters.
FALSE_ALARMS = 0.01
# The variance of a cluster's weight in a coreset, against that of independent sampling, that is
# left when the cluster's border is accounted for. It is low because sampling is systematic.
INTERIOR_VARIANCE = 0.15
# A cluster that is this much smaller in one window than in the other counts as absent from it.
ABSENT = 0.05


class Explanation(NamedTuple):
    """The label that a change's rows most often get, and its most typical rows.

    If the label `fits`, half of its rows get it, and the examples are taken from those first.
    """

    label: int | None
    examples: list[Record]
    fits: bool


@dataclass(frozen=True)
class Change:
    """What happened to one cluster.

    Attributes:
        kind: appeared, vanished, moved, grew or shrank.
        cluster: Its id, which it keeps in every window.
        share_before, share: Its part of the weight in the earlier and the later window.
        center: Its mean in the later window (the earlier, if it vanished), in the user's units.
        points: Its points in that window, in the coreset's space.
        shift: For a cluster that moved, the change of its mean, in the user's units.
    """

    kind: str
    cluster: int
    share_before: float
    share: float
    center: np.ndarray
    points: Points
    shift: np.ndarray | None = None

    def without_points(self) -> "Change":
        return replace(self, points=NO_POINTS)

    def explained(self, clusters: Clusters | None) -> Explanation:
        rows, weights = self.points.rows, self.points.weights
        mean = np.average(rows, axis=0, weights=weights)
        ranks, label, fits = nearest(rows, mean[None]).distances, None, False
        strays = np.zeros(len(rows), bool)
        if clusters is not None:
            labels = nearest(rows, clusters.centers).labels
            label = int(np.bincount(labels, weights).argmax())
            fits = bool(2 * weights[labels == label].sum() >= weights.sum())
            strays = (labels != label) & fits
        own, others = examples(self.points.kept, strays, ranks, 2)
        return Explanation(label, own + others[: max(0, 3 - len(own))], fits)


class Cells:
    """One window's points, cut by the tracked centers.

    A center takes no point beyond its reach. Those of the first window have no such limit.
    """

    def __init__(self, summary: Summary, centers: np.ndarray, reaches: np.ndarray) -> None:
        self.points, self.tally = summary.coreset, summary.tally
        self.labels, distances = nearest(self.points.rows, centers)
        if (beyond := distances > reaches[self.labels]).any():
            unlimited = np.flatnonzero(np.isinf(reaches))
            self.labels[beyond] = unlimited[
                nearest(self.points.rows[beyond], centers[unlimited]).labels
            ]
        self.masses = np.bincount(self.labels, self.points.weights, len(centers))
        self.shares = self.masses / self.masses.sum()
        self.means = centers.copy()
        order = np.argsort(self.labels, kind="stable")
        self._members = np.split(order, np.searchsorted(self.labels[order], range(1, len(centers))))
        for cell in map(int, np.flatnonzero(self.masses)):
            part = self[cell]
            self.means[cell] += part.weights @ (part.rows - centers[cell])

    @cached_property
    def across(self) -> np.ndarray:
        """The cell of each point's neighbour. Very many points are all taken to be at a border."""
        if len(self.points) ** 2 * self.points.width > 2 * MOST_PRODUCTS:
            return np.random.default_rng(0).permutation(self.labels)
        return self.labels[_neighbours(self.points.rows)]

    def __getitem__(self, cell: int) -> Points:
        """The cell's points, with weights that sum to 1."""
        part = self.points[self._members[cell]]
        return replace(part, weights=part.weights / self.masses[cell])

    def share_variance(self, pooled: np.ndarray, counted: np.ndarray) -> np.ndarray:
        """The variance of each cell's share of the `counted` cells, if its true one is `pooled`."""
        total = self.masses[counted].sum()
        weights = self.points.weights / total * counted[self.labels]
        count = len(self.masses)

        def independent(variances: np.ndarray) -> np.ndarray:
            inside = np.bincount(self.labels, variances, count)
            return inside * (1 - pooled) ** 2 + (inside.sum() - inside) * pooled**2

        if not counts_rows(self.tally):
            return independent(weights**2)  # any point may be one heavy row
        sampling = np.maximum(weights * (weights - 1 / total), 0)
        # A point whose neighbour lies across a border could as well have been drawn there.
        border = sampling * (self.across != self.labels) / 2
        borders = np.bincount(self.labels, border, count) + np.bincount(self.across, border, count)
        return pooled * (1 - pooled) / total + INTERIOR_VARIANCE * independent(sampling) + borders


def _neighbours(rows: np.ndarray) -> np.ndarray:
    """For each row, the nearest one in the other half of the rows."""
    found = np.zeros(len(rows), int)
    if len(rows) > 1:
        found[0::2] = 2 * nearest(rows[0::2], rows[1::2]).labels + 1
        found[1::2] = 2 * nearest(rows[1::2], rows[0::2]).labels
    return found


def _share_scores(before: Cells, after: Cells, counted: np.ndarray) -> np.ndarray:
    """The change in each cell's share of the `counted` cells, in standard errors."""
    masses = np.array([before.masses, after.masses]) * counted
    if not masses.any(axis=1).all():
        return np.zeros(len(counted))
    shares, pooled = masses / masses.sum(axis=1, keepdims=True), masses.sum(axis=0) / masses.sum()
    variance = before.share_variance(pooled, counted) + after.share_variance(pooled, counted)
    return (shares[1] - shares[0]) / np.sqrt(variance + 1e-18)


def _chance_of_shift(before: Cells, after: Cells, cell: int) -> float:
    """The chance that noise alone moves the cell's mean this far.

    The squared shift is then a weighted sum of χ² variables, fitted here by three moments.
    """
    masses = before.masses[cell], after.masses[cell]
    shift = after.means[cell] - before.means[cell]
    unit = np.abs(shift).max()
    if min(masses) == 0 or unit <= 1e-12 * np.abs(after.means[cell]).max():
        return 1.0
    mean = before.means[cell] + shift * masses[1] / sum(masses)
    both = Points.concatenate([before[cell], after[cell]])
    noise = (both.rows - mean) / unit * both.weights[:, None]
    gram = noise.T @ noise if len(noise) > len(shift) else noise @ noise.T
    first, second, third = np.trace(gram), (gram**2).sum(), (gram @ gram * gram).sum()
    freedom = second**3 / third**2
    excess = ((shift / unit) ** 2).sum() - first
    return float(chdtrc(freedom, max(freedom + excess * second / third, 0)))


class DriftTracker:
    """Give it clustering summaries in time order; each is compared with the one before.

    Ids start as the labels of the first window's centers. A cluster that vanishes keeps its id,
    and has it again if it comes back.
    """

    def __init__(self) -> None:
        self.previous: Summary | None = None
        self.centers, self.reaches = np.empty((0, 0)), np.empty(0)
        self.absent: set[int] = set()

    def update(self, summary: Summary) -> list[Change]:
        """The changes since the last summary that had rows."""
        if not len(summary.coreset):
            return []
        summary = summary.densified()
        previous, self.previous = self.previous, summary
        if previous is None:
            self.centers = np.array(Clusters(summary).centers, float)
            self.reaches = np.full(len(self.centers), np.inf)
            return []
        _check_alike(previous, summary)

        gone, new = find_isolated_groups(previous, summary)
        cones = find_cones(_points_outside(previous, gone), _points_outside(summary, new))
        # A rare cluster comes and goes by chance, so a few rows are news only the first time.
        gone = [group for group in gone if group.certain]
        new = [group for group in new if group.certain or not self._tracked_on(group).size]
        # A cluster that jumped leaves a group in both windows. Its centers jump with it.
        jumps = [(old, now) for old in gone for now in new if old.is_followed_by(now)]
        origins = [self._cells_on(old) for old, _ in jumps]
        jumped = {group for pair in jumps for group in pair}
        found = [
            change
            for kind, groups in (("vanished", gone), ("appeared", new))
            for group in groups
            if group not in jumped
            for change in self._group_changes(group, kind)
        ]
        found += self._cone_changes(cones, previous, summary)
        landed = self.centers.copy()
        for cells, (old, now) in zip(origins, jumps, strict=True):
            landed[cells] += now.center - old.center

        before = Cells(previous, self.centers, self.reaches)
        after = Cells(summary, landed, self.reaches)
        found += _cell_changes(before, after, [change.cluster for change in found])
        self.absent -= {change.cluster for change in found}
        self.absent |= {change.cluster for change in found if change.kind == "vanished"}
        # The center of what has vanished waits for it, and does not follow its neighbours' rows.
        follows = after.masses > 0
        follows[list(self.absent)] = False
        self.centers = np.where(follows[:, None], after.means, self.centers)
        found.sort(key=lambda change: change.cluster)
        return [_in_user_units(change, summary) for change in found]

    def _tracked_on(self, group: IsolatedGroup) -> np.ndarray:
        distances = nearest(self.centers, group.center[None]).distances
        return np.flatnonzero(distances < group.clearance / 2)

    def _cells_on(self, group: IsolatedGroup) -> np.ndarray:
        """The tracked centers that lie on the group; it gets a new one if none does."""
        if not self._tracked_on(group).size:
            self.centers = np.vstack([self.centers, group.center])
            # Or it would take whole clusters from an older center that serves several.
            self.reaches = np.append(self.reaches, group.clearance)
        return self._tracked_on(group)

    def _group_changes(self, group: IsolatedGroup, kind: str) -> Iterator[Change]:
        cells = self._cells_on(group)
        labels = cells[nearest(group.points.rows, self.centers[cells]).labels]
        for cell in np.unique(labels):
            part = group.points[labels == cell]
            share = float(part.weights.sum())
            shares = (0.0, share) if kind == "appeared" else (share, 0.0)
            yield Change(kind, int(cell), *shares, part.weights @ part.rows / share, part)

    def _cone_changes(self, cones: list[Cone], early: Summary, late: Summary) -> list[Change]:
        """A cone that is only a tracked cluster's growth, or its move, is left to the cells."""
        if not cones:
            return []
        tracked = self.centers
        before, after = (Cells(window, tracked, self.reaches) for window in (early, late))
        changes: list[Change] = []
        for cone in cones:
            own, other = (after, before) if cone.is_new else (before, after)
            labels = nearest(cone.points.rows, tracked).labels
            shares = np.bincount(labels, cone.points.weights)
            cell = int(shares.argmax())
            if _is_only_a_change_of(cell, cone, own, other):
                continue
            fills = shares[cell] > own.shares[cell] / 2
            is_its_own = fills and cone.cosines(tracked[[cell]])[0] > ALIKE
            if not is_its_own or any(change.cluster == cell for change in changes):
                cell = len(self.centers)
                self.centers = np.vstack([self.centers, cone.center])
                self.reaches = np.append(self.reaches, np.inf)
            kind = (("shrank", "grew"), ("vanished", "appeared"))[cone.is_absent][cone.is_new]
            both = (cone.other_share, cone.share)[:: 1 if cone.is_new else -1]
            changes.append(Change(kind, cell, both[0], both[1], cone.center, cone.points))
        return changes


def _is_only_a_change_of(cell: int, cone: Cone, own: Cells, other: Cells) -> bool:
    """Whether the whole cell has moved into the cone, or has grown evenly."""
    if other.shares[cell] <= ABSENT * own.shares[cell] or not own.shares[cell]:
        return False
    here, there = own[cell], other[cell]
    if own.shares[cell] < 1.3 * other.shares[cell]:
        way = cone.center - other.means[cell]
        along = (here.rows - other.means[cell]) @ way / (way @ way or 1)
        return bool(here.weights[along > 0.3].sum() > 0.7)
    now, then = (part.weights[cone.holds(part.rows)].sum() for part in (here, there))
    return bool(then > now / 2) and _chance_of_shift(other, own, cell) > FALSE_ALARMS


def _points_outside(summary: Summary, groups: list[IsolatedGroup]) -> Points:
    """The points that are in no isolated group, weighted by their share of the window."""
    points = summary.coreset.reweighted(1 / summary.weights.sum())
    return points[~np.any([group.members for group in groups], axis=0)] if groups else points


def _cell_changes(before: Cells, after: Cells, settled: list[int]) -> list[Change]:
    """Tests the weight and the mean of each cell that is not `settled`."""
    counted = before.masses + after.masses > 0
    counted[settled] = False
    level = FALSE_ALARMS / max(counted.sum(), 1)
    changes = []

    def add(kind: str, cell: int, shift: np.ndarray | None = None) -> None:
        cells = before if kind == "vanished" or not after.masses[cell] else after
        shares = float(before.shares[cell]), float(after.shares[cell])
        changes.append(Change(kind, int(cell), *shares, cells.means[cell], cells[cell], shift))

    # One cluster's gain is a small loss to all the others, so the plainest change goes first, and
    # the rest are judged by their shares of what is left.
    staying = counted.copy()
    while counted.sum() > 1:
        scores = _share_scores(before, after, counted)
        cell = int(np.argmax(np.abs(scores)))
        if 2 * ndtr(-abs(scores[cell])) >= level:
            break
        low, high = sorted((before.shares[cell], after.shares[cell]))
        staying[cell], counted[cell] = low >= ABSENT * high, False
        kinds = ("shrank", "grew") if staying[cell] else ("vanished", "appeared")
        add(kinds[bool(after.shares[cell] > before.shares[cell])], cell)
    for cell in map(int, np.flatnonzero(staying)):
        if _chance_of_shift(before, after, cell) < level:
            add("moved", cell, after.means[cell] - before.means[cell])
    return changes


def _in_user_units(change: Change, summary: Summary) -> Change:
    restore = summary.problem.restore
    center = restore(change.center[None])[0]
    if change.shift is None:
        return replace(change, center=center)
    origin = restore((change.center - change.shift)[None])[0]
    return replace(change, center=center, shift=center - origin)


def _check_alike(first: Summary, second: Summary) -> None:
    spaces = [
        (summary.columns, problem.metric, problem.scales)
        for summary in (first, second)
        for problem in [clustering_of(summary)]
    ]
    if spaces[0] != spaces[1]:
        raise CorestreamError(
            f"{first.source or 'one window'} and {second.source or 'the next'} cannot be "
            "compared: their columns, metric or scales differ"
        )
