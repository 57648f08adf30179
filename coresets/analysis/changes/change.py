"""One change to one cluster."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...clustering.nearest import nearest
from ...kept import Record, examples
from ...points import NO_POINTS, Points
from ...problem import Problem
from ..assign import Clusters

KINDS = ("appeared", "vanished", "grew", "shrank", "moved")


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
        kind: One of `KINDS`. Only what was never seen before has appeared.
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

    def in_user_units(self, problem: Problem) -> "Change":
        """The tests give the center and the shift in the coreset's space."""
        center = problem.restore(self.center[None])[0]
        if self.shift is None:
            return replace(self, center=center)
        origin = problem.restore((self.center - self.shift)[None])[0]
        return replace(self, center=center, shift=center - origin)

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
