"""How the tree treats the points of a clustering."""

from dataclasses import dataclass, replace

import numpy as np

from ..points import UNLABELLED, Points
from ..problem import Anchor, Seed, TreePolicy
from .anchoring import Task, anchored

# A full buffer is reduced where it is if its new points have this share of its weight. Each such
# reduce then at least halves the part that the errors of earlier ones have in the result.
NEW_SHARE = 0.5
# A total weight that is right to this share is left alone, since the rest is rounding error.
WEIGHT_TOLERANCE = 1e-12


@dataclass(frozen=True)
class LearningPolicy(TreePolicy):
    """The anchor is a running solution, which learns from the points of every reduce.

    A point keeps its label for as long as the anchor lasts, and the reduce samples by the labels.
    """

    task: Task

    def stays_in_buffer(self, points: Points) -> bool:
        """Whether the points that came since the buffer's last reduce have enough of its weight.

        The filter's points grow heavier as the stream goes on, so a new buffer often outweighs all
        before it. While that holds, errors cannot pile up, and no tier is needed. The points that
        were in the last reduce are known by their labels.
        """
        if points.labels is None:
            return True
        new_weight = points.weights[points.labels == UNLABELLED].sum()
        return new_weight >= NEW_SHARE * points.weights.sum()

    def reduced(
        self,
        points: Points,
        size: int,
        anchor: Anchor | None,
        seed: Seed,
        in_place: bool,
        is_last: bool = False,
    ) -> tuple[Points, Anchor | None]:
        points, anchor = anchored(points, anchor, self.task, is_last, np.random.default_rng(seed))
        return super().reduced(points, size, anchor, seed, in_place)

    def anchored(self, points: Points, anchor: Anchor | None, seed: Seed) -> tuple[Points, Anchor]:
        if anchor is not None and _are_labelled(points):
            return points, anchor
        return anchored(points, anchor, self.task, False, np.random.default_rng(seed))

    def finished(self, points: Points, anchor: Anchor | None, weight: float) -> Points:
        """The points keep their labels, for the solver, only if those come from learning.

        Sampling keeps the total weight only on average, so that is made exact here.
        """
        if anchor is None or not anchor.is_learnt or not _are_labelled(points):
            points = replace(points, labels=None)
        correction = weight / points.weights.sum()
        return points.reweighted(correction) if abs(correction - 1) > WEIGHT_TOLERANCE else points


def _are_labelled(points: Points) -> bool:
    return points.labels is not None and bool((points.labels != UNLABELLED).all())
