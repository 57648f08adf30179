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
from ..problem import UNKNOWN_MISFIT, Anchor, Problem, TreePolicy
from ..sample import Sample, Tally
from ..threads import in_threads, spans
from .buffer import PointBuffer
from .sizes import passing_budget, working_size
from .thinning import thinned

# The buffer is full at so many times a tier's points, or at the most that one reduce takes in.
BUFFERED_PER_POINT = 4
# A buffer is reduced in place if its new points have this share of its weight. Each such reduce
# then at least halves the part that the errors of earlier ones have in the result.
NEW_SHARE = 0.5
# So many segments are decoded together, which keeps the threads busy and the copies small.
DECODED_AT_ONCE = 4


class Tier(NamedTuple):
    segments: tuple[Encoded, ...]
    anchor: np.ndarray  # one array for all the tiers that were made while the stream was steady

    @property
    def count(self) -> int:  # type: ignore[override]
        return sum(segment.count for segment in self.segments)


class CoresetTree:
    """A coreset of everything added, in memory that grows with the logarithm of it.

    Points wait in a buffer, unrounded. Tiers work as a binary counter: a full buffer and the
    run of full tiers above it are reduced into the first empty tier, in one step if there is
    room. The anchor lives from reduce to reduce, and a point that has its label keeps it.

    The filter's points grow heavier as the stream goes on, so that a new buffer outweighs all
    before it. While that holds, errors cannot pile up, and the buffer is just reduced in place.

    Where a reduce costs much and gains little, a full buffer is only thinned to half.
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
        if len(sample.points):
            self._check_width(sample.points.width - self.problem.added_columns)
            self._take(replace(sample.points, labels=None))
        self.tally += sample.tally

    def start_from(self, anchor: np.ndarray) -> None:
        """Offers the tree a solution for some of its points, which it may then improve on."""
        if self.anchor is None and self.width is not None and self._policy.samples_by_anchor:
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
        """More may be added afterwards. A large tree keeps only this result, to free its memory."""
        if self.width is None:
            return Sample.of_tally(self.tally)
        anchor, tiers = self.anchor, [self.tiers[height] for height in sorted(self.tiers)]
        size = self.problem.size_for(self.width)
        if self._room > 2 * self._working_size:
            buffer = PointBuffer(self.buffer.points)
            if self._working_size > size:  # the last reduce is then the one that counts, and cheap
                self.anchor = None
            points = self._reduced(buffer, tiers, size, is_last=True)
            self.anchor = anchor
        else:
            self.tiers = {}
            points = self._reduced(self.buffer, tiers, size, is_last=True)
            self.buffer = PointBuffer(replace(points, labels=None))
        if not len(points):
            return Sample.of_tally(self.tally)
        # Sampling keeps the total weight only on average; the tally knows it exactly.
        correction = self.tally.weight / points.weights.sum()
        if self._policy.keeps_total_weight and abs(correction - 1) > 1e-12:
            points = points.reweighted(correction)
        return Sample(points, self.tally)

    @property
    def _working_size(self) -> int:
        assert self.width is not None
        return working_size(self.problem, self.width)

    @property
    def _policy(self) -> TreePolicy:
        assert self.width is not None
        return self.problem.tree_policy(self._working_size, self.width)

    @property
    def _room(self) -> int:
        """The most points in one reduce."""
        assert self.width is not None
        return max(2 * self._working_size, self._policy.values_at_once // self.width)

    def _check_width(self, width: int) -> None:
        if self.width not in (None, width):
            raise CorestreamError(f"rows have {width} columns, but earlier rows had {self.width}")
        self.width = width

    def _take(self, points: Points) -> None:
        while len(points):
            assert self.width is not None
            size, budget = self._working_size, passing_budget(self.problem, self.width)
            thins = self._policy.thins
            full = min(2 * budget if thins else BUFFERED_PER_POINT * size, self._room)
            free = max(self._room - len(self.buffer), 0)
            self.buffer.add(points[:free] if free < len(points) else points, self._room)
            if len(self.buffer) >= full and thins:
                self.buffer = PointBuffer(self._thinned(self.buffer.take(), full // 2))
            elif len(self.buffer) >= full and self._is_mostly_new():
                self.buffer.reduce(partial(self._sampled, size=size))
            elif len(self.buffer) >= full:
                self._carry(self.buffer, 0)
            if free >= len(points):
                break
            points = points[free:]

    def _is_mostly_new(self) -> bool:
        """Whether the points that came since the buffer's last reduce have enough of its weight.

        Those that were in that reduce are known by their labels.
        """
        points = self.buffer.points
        if not self._policy.samples_by_anchor or points.labels is None:
            return self._policy.samples_by_anchor
        return points.weights[points.labels < 0].sum() >= NEW_SHARE * points.weights.sum()

    def _thinned(self, points: Points, size: int) -> Points:
        """The points were drawn by their scores, so any few of them suit a scorer."""
        assert self.width is not None
        rng, count = self._rng(points), 3 * self.problem.scorer_size(self.width)
        some = np.sort(rng.choice(len(points), min(count, len(points)), replace=False))
        sample = points[some].reweighted(len(points) / len(some))
        return thinned(points, self.problem.scorer(sample, rng, fine=True), size, rng)

    def _carry(self, buffer: PointBuffer, height: int, *others: Tier) -> None:
        tiers = list(others)
        while height in self.tiers:
            tiers.append(self.tiers.pop(height))
            height += 1
        points = self._reduced(buffer, tiers, self._working_size)
        if not len(points):
            return
        if points.labels is None or (points.labels < 0).any() or self.anchor is None:
            points, self.anchor = self.problem.anchored(points, self.anchor, self._rng(points))
        assert self.anchor is not None
        anchor = self.anchor.rows
        encoded = in_threads(lambda segment: rounded(self.problem, segment, anchor), split(points))
        self.tiers[height] = Tier(tuple(encoded), anchor)

    def _reduced(
        self, buffer: PointBuffer, tiers: list[Tier], size: int, is_last: bool = False
    ) -> Points:
        """Empties the buffer and the list as it goes, to free their memory."""
        while tiers:
            if len(buffer) + tiers[0].count > self._room:
                buffer.reduce(partial(self._sampled, size=self._working_size))
            for points in self._decoded(tiers.pop(0)):
                buffer.add(points, self._room)
        buffer.reduce(partial(self._sampled, size=size, is_last=is_last))
        return buffer.take()

    def _sampled(self, points: Points, in_place: bool, size: int, is_last: bool = False) -> Points:
        if len(points) <= size:
            return points
        if self._policy.samples_by_anchor:
            rng = self._rng(points)
            points, self.anchor = self.problem.anchored(points, self.anchor, rng, is_last)
        return self.problem.reduce(points, size, self._rng(points), in_place)

    def _decoded(self, tier: Tier) -> Iterator[Points]:
        is_current = self.anchor is not None and np.array_equal(tier.anchor, self.anchor.rows)
        read = decode_labelled if is_current and self._policy.samples_by_anchor else decode
        for span in spans(len(tier.segments), DECODED_AT_ONCE):
            yield from in_threads(
                partial(read, self.problem, anchor=tier.anchor), tier.segments[span]
            )

    def _rng(self, points: Points) -> np.random.Generator:
        return np.random.default_rng([self.seed, self.tally.rows, len(points)])
