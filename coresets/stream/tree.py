"""Merge-and-reduce, with the full tiers held encoded against a shared anchor (Alg. 2 and 8)."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..errors import CorestreamError
from ..format.encoding import Encoded, decode, decode_labelled, rounded, split
from ..parameters import checked_seed
from ..points import Points
from ..problem import UNKNOWN_MISFIT, Anchor, Problem, Seed, TreePolicy
from ..sample import Sample, Tally
from ..threads import in_threads, spans
from .buffer import PointBuffer
from .sizes import tree_sizes

# So many segments are decoded together, which keeps the threads busy and the copies small.
DECODED_AT_ONCE = 4


class Tier(NamedTuple):
    """A coreset that the tree has set aside, rounded against an anchor."""

    segments: tuple[Encoded, ...]
    anchor: np.ndarray  # tiers that were made while the stream was steady share this array

    @property
    def count(self) -> int:  # type: ignore[override]
        return sum(segment.count for segment in self.segments)


class CoresetTree:
    """A coreset of everything added, in memory that grows with the logarithm of it.

    Points wait in a buffer, unrounded. The tiers work as a binary counter: a full buffer and the
    run of full tiers above it are reduced into the first empty tier, in one step if there is room.
    The anchor lives from one reduce to the next, and a point that has its label keeps it.

    The problem's `TreePolicy` says when the buffer is full, whether it then goes up into the tiers
    or shrinks where it is, and how the anchor changes.
    """

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem = problem
        self.seed = checked_seed(seed)
        self.tally = Tally()
        self.buffer = PointBuffer()
        self.tiers: dict[int, Tier] = {}
        self.anchor: Anchor | None = None
        self.width: int | None = None  # of the input rows

    def add(self, sample: Sample) -> None:
        """Takes in the points that passed a filter, and the tally of the rows they stand for."""
        if len(sample.points):
            self._check_width(sample.points.width - self.problem.added_columns)
            self._take(replace(sample.points, labels=None))
        self.tally += sample.tally

    def start_from(self, anchor: np.ndarray) -> None:
        """Offers the tree a solution for some of its points, which it may then improve on."""
        if self.anchor is None and self.width is not None:
            self.anchor = Anchor(anchor, UNKNOWN_MISFIT)

    def merge(self, other: "CoresetTree") -> None:
        """Adds all that `other` holds, and leaves `other` as it was."""
        if other.width is not None:
            self._check_width(other.width)
        for height, tier in sorted(other.tiers.items()):
            if height in self.tiers:
                self.buffer = PointBuffer(replace(self.buffer.points, labels=None))
                self._carry(PointBuffer(), height, tier)  # which may change the anchor
            else:
                self.tiers[height] = tier
        self._take(replace(other.buffer.points, labels=None))
        self.tally += other.tally

    def fade(self, factor: float) -> None:
        """Multiplies the weight of everything added so far."""
        self.tally = replace(self.tally, weight=self.tally.weight * factor)
        self.buffer = PointBuffer(self.buffer.points.reweighted(factor))
        self.tiers = {
            height: Tier(tuple(segment.reweighted(factor) for segment in segments), anchor)
            for height, (segments, anchor) in self.tiers.items()
        }

    def result(self) -> Sample:
        """The coreset of everything added so far. More may be added afterwards.

        A small tree stays as it was. A large one keeps only this result, to free its memory.
        """
        if self.width is None:
            return Sample.of_tally(self.tally)
        policy, size = self._policy, self.problem.size_for(self.width)
        anchor, tiers = self.anchor, [self.tiers[height] for height in sorted(self.tiers)]
        if policy.room > 2 * policy.sizes.tier:
            # If the tiers are larger than the summary, the last reduce is the one that counts. It
            # is also cheap, so it may as well start from an anchor of its own.
            if policy.sizes.tier > size:
                self.anchor = None
            points = self._reduced(PointBuffer(self.buffer.points), tiers, size, is_last=True)
            last_anchor, self.anchor = self.anchor, anchor
        else:
            self.tiers = {}
            points = self._reduced(self.buffer, tiers, size, is_last=True)
            self.buffer = PointBuffer(replace(points, labels=None))
            last_anchor = self.anchor
        if not len(points):
            return Sample.of_tally(self.tally)
        return Sample(policy.finished(points, last_anchor, self.tally.weight), self.tally)

    @property
    def _policy(self) -> TreePolicy:
        assert self.width is not None
        return self.problem.tree_policy(tree_sizes(self.problem, self.width))

    def _check_width(self, width: int) -> None:
        if self.width not in (None, width):
            raise CorestreamError(f"rows have {width} columns, but earlier rows had {self.width}")
        self.width = width

    def _take(self, points: Points) -> None:
        """Puts the points into the buffer, and makes room whenever that is full."""
        while len(points):
            policy = self._policy
            free = max(policy.room - len(self.buffer), 0)
            all_fit = len(points) <= free
            self.buffer.add(points if all_fit else points[:free], policy.room)
            if len(self.buffer) >= policy.full_buffer:
                if policy.stays_in_buffer(self.buffer.points):
                    self.buffer.reduce(self._shrunk)
                else:
                    self._carry(self.buffer, 0)
            if all_fit:
                break
            points = points[free:]

    def _carry(self, buffer: PointBuffer, height: int, *others: Tier) -> None:
        """Reduces a buffer, `others` and the run of tiers from `height` up into one new tier."""
        tiers = list(others)
        while height in self.tiers:
            tiers.append(self.tiers.pop(height))
            height += 1
        policy = self._policy
        points = self._reduced(buffer, tiers, policy.sizes.tier)
        if not len(points):
            return
        points, self.anchor = policy.anchored(points, self.anchor, self._seed_for(points))
        anchor = self.anchor.rows
        encoded = in_threads(lambda segment: rounded(self.problem, segment, anchor), split(points))
        self.tiers[height] = Tier(tuple(encoded), anchor)

    def _reduced(
        self, buffer: PointBuffer, tiers: list[Tier], size: int, is_last: bool = False
    ) -> Points:
        """At most `size` points for those of the buffer and the tiers.

        It empties the buffer and the list as it goes, to free their memory.
        """
        policy = self._policy
        while tiers:
            if len(buffer) + tiers[0].count > policy.room:
                buffer.reduce(partial(self._sampled, size=policy.sizes.tier))
            for points in self._decoded(tiers.pop(0)):
                buffer.add(points, policy.room)
        buffer.reduce(partial(self._sampled, size=size, is_last=is_last))
        return buffer.take()

    def _sampled(self, points: Points, in_place: bool, size: int, is_last: bool = False) -> Points:
        if len(points) > size:
            points, self.anchor = self._policy.reduced(
                points, size, self.anchor, self._seed_for(points), in_place, is_last
            )
        return points

    def _shrunk(self, points: Points, in_place: bool) -> Points:
        seed = self._seed_for(points)
        points, self.anchor = self._policy.shrunk(points, self.anchor, seed, in_place)
        return points

    def _decoded(self, tier: Tier) -> Iterator[Points]:
        """A tier's points, segment by segment. They have labels if their anchor is the tree's."""
        is_current = self.anchor is not None and np.array_equal(tier.anchor, self.anchor.rows)
        read = partial(decode_labelled if is_current else decode, self.problem, anchor=tier.anchor)
        for span in spans(len(tier.segments), DECODED_AT_ONCE):
            yield from in_threads(read, tier.segments[span])

    def _seed_for(self, points: Points) -> Seed:
        """The same for the same stream, and another for nearly every reduce."""
        return [self.seed, self.tally.rows, len(points)]
