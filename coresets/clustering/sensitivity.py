"""Refined sensitivities from a constant-factor solution (Alg. 3 and 4), once for each center."""

from dataclasses import dataclass

import numpy as np

from ..kernels.compiled import kernel
from ..kernels.sampling import systematic_draw
from ..points import Points
from ..threads import in_threads, spans
from .groups import group_distances, group_means, relative_costs
from .nearest import PROBES, Search
from .seeding import seed_centers

LEAST_CENTERS = 48  # spare centers cost little at small k, and find the rare clusters
# The mass near a center is estimated from a sample of so many others.
SCANNED_CENTERS = 256
RINGS = 64  # the radial scan's radii: the powers of √2 from an eighth of `radius` up


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """A unit of weight at distance r from center c scores (r/radius)^z·spread_share + shares[c].

    Over the points that it was made from, each term sums to a half.

    Attributes:
        masses, gaps: Each center's weight, and its distance to the nearest other center.
        labels, distances: Each point's center, and its distance from it.
    """

    z: float
    centers: np.ndarray
    masses: np.ndarray
    gaps: np.ndarray
    radius: float
    spread_share: float
    shares: np.ndarray
    labels: np.ndarray
    distances: np.ndarray

    def scores(self) -> np.ndarray:
        spread = (self.distances / self.radius) ** self.z
        return spread * self.spread_share + self.shares[self.labels]


def sensitivities(points: Points, k: int, z: float, rng: np.random.Generator) -> Sensitivities:
    """The sensitivities under the clusters that the points' labels name.

    If the points have no labels, k clusters are seeded here.
    """
    labels = seed_centers(points, k, z, rng)[1].labels if points.labels is None else points.labels
    has_weight = np.bincount(labels, points.weights) > 0
    labels = (np.cumsum(has_weight) - 1).clip(0)[labels]  # numbers only the clusters with weight
    blank = np.zeros((labels.max() + 1, points.width))
    centers = group_means(points.rows, points.weights, labels, blank)
    distances = group_distances(points.rows, labels, centers) * (points.weights > 0)
    weight = points.weights.sum()
    masses = np.bincount(labels, points.weights, len(centers))
    gaps = Search(centers, PROBES).find(centers).seconds

    # The radius is the z-th power mean of the distances: in its units the cost is the weight.
    mean_cost = relative_costs(points.weights / weight, distances, z).sum()
    radius = max(distances.max() * mean_cost ** (1 / z), np.abs(centers).max() * 1e-18, 1e-290)
    with np.errstate(over="ignore"):
        # Alg. 3: a center placed elsewhere replaces the one that is cheapest to close.
        cost = 1 + min(1, np.min(np.maximum(masses / weight, 1e-300) * (gaps / radius) ** z))
    # Alg. 4 needs the distances between centers only to a factor, so products will do, and the
    # mass about a center only roughly, so a sample of the others will do.
    shares, parts = np.empty(len(centers)), masses / weight
    others, chances = systematic_draw(masses, SCANNED_CENTERS, rng)
    middle = centers[np.argmax(masses)]
    targets = (centers[others] - middle) * (8 / radius)

    def scan(span: slice) -> None:
        offsets = (centers[span] - middle) * (8 / radius)
        norms = [np.einsum("ij,ij->i", each, each) for each in (offsets, targets)]
        squares = norms[0][:, None] + norms[1] - 2 * offsets @ targets.T
        squares = squares.clip(0, 1e30).astype(np.float32)
        squares[np.arange(span.start, span.stop)[:, None] == others] = np.inf  # counted apart
        _scan(squares, parts[span], parts[others] / chances, cost, z, shares[span])

    in_threads(scan, spans(len(centers), 128))
    shares /= 2 * (shares @ masses)
    return Sensitivities(z, centers, masses, gaps, radius, 0.5 / weight, shares, labels, distances)


@kernel
def _scan(
    squares: np.ndarray,
    own_masses: np.ndarray,
    masses: np.ndarray,
    cost: float,
    z: float,
    shares: np.ndarray,
) -> None:
    """Alg. 4: the largest r^z/(cost + r^z·mass within r/2 of the center), over radii r."""
    bits, rings = squares.view(np.int32), np.empty(RINGS + 1)
    for center in range(len(squares)):
        # Ring i holds the centers within 2^(i/2)/8 radii. Those beyond the last do not count.
        # The ring is read from the exponent of the float32 square, which saves a logarithm.
        rings[:] = 0
        for other in range(len(masses)):
            rings[min(max((bits[center, other] >> 23) - 126, 0), RINGS)] += masses[other]
        within, least, term = own_masses[center], np.inf, cost * 4.0**z
        for ring in range(RINGS):
            within += rings[ring]
            least, term = min(least, term + within), term * 2 ** (-z / 2)
        shares[center] = 1 / max(least, 1e-300)
