"""Follows clusters from window to window, and compares each window with the one before."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...clustering.nearest import nearest
from ...errors import CorestreamError
from ...format.summary import Summary
from ..assign import Clusters, clustering_of
from .cells import Cells, cell_changes, is_only_a_change_of
from .change import Change
from .cones import ALIKE, Cone, find_cones
from .history import History
from .isolated import ISOLATION, IsolatedGroup, find_isolated_groups, outside
from .population import Population

# A cluster is not new, and has only grown, if an earlier window had this part of its share.
SEEN_BEFORE = 0.25
# One point alone may be a stray from another cluster.
LEAST_POINTS_SEEN = 2
# A subject has no sharp edge. A point is near a cone at this part of the cosine of its edge, and a
# cell is touched by the cone if this share of it is near.
NEAR_EDGE, TOUCHED_SHARE = 0.6, 0.15


class DriftTracker:
    """Give it clustering summaries in time order; each is compared with the one before.

    Ids start as the labels of the first window's centers. A cluster that vanishes keeps its id,
    and has it again if it comes back.
    """

    def __init__(self) -> None:
        self.previous: Summary | None = None
        self.centers, self.reaches = np.empty((0, 0)), np.empty(0)
        self.absent = frozenset[int]()
        self.history, self.windows = History(), 0

    def update(self, summary: Summary) -> list[Change]:
        """The changes since the last summary that had rows."""
        if not len(summary.coreset):
            return []
        previous, self.previous = self.previous, summary
        window, found = Population.of(summary), []
        if previous is None:
            self.centers = np.array(Clusters(summary).centers, float)
            self.reaches = np.full(len(self.centers), np.inf)
        else:
            check_same_space(previous, summary)
            found = self._changes(Population.of(previous), window)
        self.windows += 1
        self.history = self.history.with_window(self.windows, window, self.centers)
        found.sort(key=lambda change: change.cluster)
        return [change.in_user_units(summary.problem) for change in found]

    def _changes(self, early: Population, late: Population) -> list[Change]:
        """Looks for isolated groups, then for cones, and then at each cell that these left alone.

        It also moves the tracked centers on to the later window.
        """
        gone, new = find_isolated_groups(early, late)
        cones = find_cones(outside(early, gone).by_share, outside(late, new).by_share)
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
        of_cones, touched = self._cone_changes(cones, early, late)
        found += of_cones
        landed = self.centers.copy()
        for cells, (old, now) in zip(origins, jumps, strict=True):
            landed[cells] += now.center - old.center

        before = Cells(early, self.centers, self.reaches)
        after = Cells(late, landed, self.reaches)
        found += cell_changes(before, after, {*touched, *(change.cluster for change in found)})
        found = [self._unless_seen_before(change, landed) for change in found]
        self.absent -= {change.cluster for change in found}
        self.absent |= {change.cluster for change in found if change.kind == "vanished"}
        # The center of what has vanished waits for it, and does not follow its neighbours' rows.
        follows = after.shares > 0
        follows[list(self.absent)] = False
        self.centers = np.where(follows[:, None], after.means, self.centers)
        return found

    def _unless_seen_before(self, change: Change, centers: np.ndarray) -> Change:
        """Turns "appeared" into "grew" if an earlier window already had the cluster."""
        if change.kind != "appeared" or self.windows < 2:
            return change
        # A group's reach ends at its neighbours, whose strays of earlier windows must not count.
        cells = Cells(self.history.population(centers, 2), centers, self.reaches / ISOLATION)
        starts, shares, counts = self.history.shares_by_window(cells.labels == change.cluster)
        usual = shares[-1]  # a cone's cell also holds strays from the subjects round it
        was_there = (shares - usual >= SEEN_BEFORE * change.share) & (counts >= LEAST_POINTS_SEEN)
        is_seen = change.cluster in self.absent or was_there[starts < self.windows].any()
        return replace(change, kind="grew") if is_seen else change

    def _tracked_on(self, group: IsolatedGroup) -> np.ndarray:
        return centers_on(group, self.centers)

    def _cells_on(self, group: IsolatedGroup) -> np.ndarray:
        """The tracked centers that lie on the group; it gets a new one if none does."""
        if not self._tracked_on(group).size:
            self.centers = np.vstack([self.centers, group.center])
            # Its reach is limited, or it would take whole clusters from an older center that
            # serves several.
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

    def _cone_changes(
        self, cones: list[Cone], early: Population, late: Population
    ) -> tuple[list[Change], set[int]]:
        """The changes, and the cells whose own changes they explain.

        A cone that is only a tracked cluster's growth, or its move, is left to the cells.
        """
        tracked = self.centers
        changes: list[Change] = []
        touched: set[int] = set()
        before, after = (Cells(one, tracked, self.reaches) for one in (early, late))
        for cone in cones:
            own, other = (after, before) if cone.is_new else (before, after)
            cell, is_its_own = main_cell(cone, own)
            if is_only_a_change_of(cell, cone, own, other):
                continue
            touched.update(cells_touched(cone, own))
            if not is_its_own or any(change.cluster == cell for change in changes):
                cell = len(self.centers)
                self.centers = np.vstack([self.centers, cone.center])
                self.reaches = np.append(self.reaches, np.inf)
            if cone.is_new:
                kind = "appeared" if cone.is_absent else "grew"
                shares = cone.other_share, cone.share
            else:
                kind = "vanished" if cone.is_absent else "shrank"
                shares = cone.share, cone.other_share
            changes.append(Change(kind, cell, *shares, cone.center, cone.points))
        return changes, touched


def centers_on(group: IsolatedGroup, centers: np.ndarray) -> np.ndarray:
    """The indices of the centers that lie on the group, well within the open space around it."""
    distances = nearest(centers, group.center[None]).distances
    return np.flatnonzero(distances < group.clearance / 2)


def main_cell(cone: Cone, cells: Cells) -> tuple[int, bool]:
    """The cell that holds most of a cone, and whether the cone is that cell's own subject."""
    labels = nearest(cone.points.rows, cells.centers).labels
    shares = np.bincount(labels, cone.points.weights)
    cell = int(shares.argmax())
    fills = shares[cell] > cells.shares[cell] / 2
    return cell, bool(fills and cone.cosines(cells.centers[[cell]])[0] > ALIKE)


def cells_touched(cone: Cone, cells: Cells) -> list[int]:
    """The cells of which a good part lies in or near the cone."""
    is_near = cone.cosines(cells.points.rows) >= NEAR_EDGE * cone.least
    near = np.bincount(cells.labels, cells.points.weights * is_near, len(cells.shares))
    return np.flatnonzero(near > TOUCHED_SHARE * cells.shares).tolist()


def check_same_space(first: Any, second: Any, first_name: str = "one window") -> None:
    """Refuses two summaries, or a model and a summary, whose points cannot be compared."""
    ours, theirs = clustering_of(first), clustering_of(second)
    differences = {
        "columns": first.columns != second.columns,
        "metrics": ours.metric != theirs.metric,
        "scales": ours.scales != theirs.scales,
    }
    if names := [name for name, differs in differences.items() if differs]:
        raise CorestreamError(
            f"{first.source or first_name} and {second.source or 'these summaries'} cannot be "
            f"compared: their {' and '.join(names)} differ"
        )
