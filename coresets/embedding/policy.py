"""How the tree treats the points of a regression with many columns."""

import numpy as np

from ..points import Points
from ..problem import Anchor, Seed, TreePolicy
from ..thinning import thinned

# The scorer is built from so many times the points that the filter's own has after a thinning,
# which is as many as that has when it is rebuilt.
SCORER_SAMPLES = 3


class ThinningPolicy(TreePolicy):
    """A full buffer is thinned to half by crude scores, and only the result is reduced."""

    @property
    def full_buffer(self) -> int:
        return min(2 * self.sizes.passing, self.room)

    def stays_in_buffer(self, points: Points) -> bool:
        return True

    def shrunk(
        self, points: Points, anchor: Anchor | None, seed: Seed, in_place: bool
    ) -> tuple[Points, Anchor | None]:
        # The points were drawn by their scores, so a uniform sample of them suits a scorer.
        rng = np.random.default_rng(seed)
        count = min(SCORER_SAMPLES * self.problem.scorer_size(self.sizes.width), len(points))
        chosen = np.sort(rng.choice(len(points), count, replace=False))
        sample = points[chosen].reweighted(len(points) / count)
        scorer = self.problem.scorer(sample, rng, fine=True)
        return thinned(points, scorer, self.full_buffer // 2, rng), anchor
