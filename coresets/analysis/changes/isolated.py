"""Finds groups of points that one window has and another lacks.

A small new cluster often gets no center of its own and barely moves its cell's mean. But it is far
from every point of the other window, and a coreset keeps far points.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...clustering.nearest import nearest
from ...points import Points
from .population import Population

# An isolated group is this many times farther from all other points than its own radius.
ISOLATION = 2.0
# The significance level. At it, five rows that all fall in one of two equal windows just count.
CHANCE = 0.04
# Two rows are enough to notice if their gap is this many times that of any other point.
REMOTE = 4.0
# The loneliest points are tried as seeds of a group, until so many have failed.
MOST_FAILURES = 120
# A seed's group is the points within one of these shares of its gap. The widest is tried first.
REACHES = (0.8, 0.5, 0.25)
MOST_PRODUCTS = 2**35  # multiplications for a search of all points among all points


@dataclass(frozen=True, eq=False)
class IsolatedGroup:
    """Points, weighted by their share of their window, with open space all round them.

    Attributes:
        members: Which of the window's points they are.
        clearance: The distance from `center` to `neighbour`, the nearest other point of any window.
        certain: False for so few rows that a rare cluster could give them by chance.
    """

    points: Points
    members: np.ndarray
    center: np.ndarray
    clearance: float
    neighbour: np.ndarray
    certain: bool

    def is_followed_by(self, other: "IsolatedGroup") -> bool:
        """Whether the two are each other's nearest neighbours, and of about the same weight."""
        low, high = sorted(group.points.weights.sum() for group in (self, other))
        return high < 2 * low and self._holds(other.neighbour) and other._holds(self.neighbour)

    def _holds(self, row: np.ndarray) -> bool:
        return bool((self.points.rows == row).all(axis=1).any())


def find_isolated_groups(
    before: Population, after: Population
) -> tuple[list[IsolatedGroup], list[IsolatedGroup]]:
    """The groups that only the earlier window has, and those that only the later has."""
    early, late = _gaps(before, after), _gaps(after, before)
    return _Search(before, after, early, late).run(), _Search(after, before, late, early).run()


def find_new_groups(history: Population, window: Population) -> list[IsolatedGroup]:
    """The groups of a window that no earlier one had.

    The history is judged as one window of the same size. It is only a sample of all those, and
    would otherwise make a single stray row look like news.
    """
    every = max(1, len(history) // len(window))
    like_one = replace(history, rows=window.rows)
    other_gaps = _gaps(history.only(np.arange(0, len(history), every)), window)
    return _Search(window, like_one, _gaps(window, history), other_gaps).run()


def outside(population: Population, groups: list[IsolatedGroup]) -> Population:
    """The population without the points of these groups."""
    if not groups:
        return population
    return population.only(~np.any([one.members for one in groups], axis=0))


def _gaps(own: Population, other: Population) -> np.ndarray:
    """Each point's distance to the other window's points.

    Among very many points it is exact only for the loneliest. The others are compared with just the
    points that share their nearest center.
    """
    here, there = own.points.rows, other.points.rows
    exact = MOST_PRODUCTS // there.size + 1
    if len(here) <= exact:
        return nearest(here, there).distances
    (labels, gaps), theirs = nearest(here, other.centers), nearest(there, other.centers).labels
    for label in np.intersect1d(labels, theirs):
        some = labels == label
        gaps[some] = nearest(here[some], there[theirs == label]).distances
    loneliest = np.argsort(-gaps)[:exact]
    gaps[loneliest] = nearest(here[loneliest], there).distances
    return gaps


class _Search:
    """Looks for groups in `own`. A point's gap is its distance to the other window's points."""

    def __init__(
        self, own: Population, other: Population, gaps: np.ndarray, other_gaps: np.ndarray
    ) -> None:
        self.own, self.other, self.gaps, self.other_gaps = own, other, gaps, other_gaps
        self.here, self.there = own.points, other.points
        distances = nearest(self.there.rows, other.centers).distances
        unit, z = max(gaps.max(), distances.max()) or 1, other.z
        self.costs = self.here.weights * (gaps / unit) ** z
        other_weight = self.here.weights.sum() * other.rows / own.rows
        self.other_cost = other_weight * (other.shares @ (distances / unit) ** z)

    def run(self) -> list[IsolatedGroup]:
        """Takes the loneliest free point as a seed, and tests the points around it, repeatedly."""
        groups: list[IsolatedGroup] = []
        free = self.gaps > 0
        for tries in range(2 * len(self.own.centers) + 20):
            if not free.any() or tries - len(groups) > MOST_FAILURES:
                break
            seed = int(np.argmax(self.gaps * free))
            from_seed = nearest(self.here.rows, self.here.rows[seed][None]).distances
            for reach in REACHES:
                members = (from_seed <= reach * self.gaps[seed]) & free
                certain = self._beyond_chance(members)
                if not (certain or self._remote(members)):
                    break
                if group := self._if_isolated(members, certain):
                    groups.append(group)
                    break
            free &= ~members
        return groups

    def _beyond_chance(self, members: np.ndarray) -> bool:
        """Whether so many rows would hardly all fall in one of the two windows."""
        # In heavy tails many points are lonely, and some of them fall together by chance.
        rivals = self._rivals(members, self.gaps[members].max() / 2)
        odds = self.own.rows / (self.own.rows + self.other.rows)
        return odds ** self._rows(members) * (1 + rivals) ** 2 < CHANCE

    def _remote(self, members: np.ndarray) -> bool:
        """Whether the members are so far from all other points that two rows are news."""
        alone = not self._rivals(members, self.gaps[members].min() / REMOTE)
        return alone and round(self._rows(members)) >= 2

    def _rivals(self, members: np.ndarray, gap: float) -> int:
        """How many other points, of either window, are lonelier than this gap."""
        return int(np.count_nonzero(np.concatenate([self.gaps[~members], self.other_gaps]) > gap))

    def _rows(self, members: np.ndarray) -> float:
        """The effective row count of the members, for the significance test.

        It is their whole weight only if the other coreset, which samples in proportion to cost,
        could not have passed over as much.
        """
        points = int(np.count_nonzero(members))
        if not self.own.counts_rows:
            return points
        cost = self.costs[members].sum()
        expected = len(self.there) * cost / (cost + self.other_cost or 1)
        return min(self.here.weights[members].sum(), 2 * max(points, expected))

    def _if_isolated(self, members: np.ndarray, certain: bool) -> IsolatedGroup | None:
        """The members as a group, if there is open space all round them."""
        points = self.here[members].reweighted(1 / self.here.weights.sum())
        center = np.average(points.rows, axis=0, weights=points.weights)
        others = np.vstack([self.here.rows[~members], self.there.rows])
        inner, outer = (nearest(rows, center[None]).distances for rows in (points.rows, others))
        closest = np.argmin(outer)
        if outer[closest] == 0:
            return None
        if np.average((ISOLATION * inner / outer[closest]) ** 2, weights=points.weights) >= 1:
            return None
        return IsolatedGroup(
            points, members, center, float(outer[closest]), others[closest].copy(), certain
        )
