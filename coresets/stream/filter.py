"""The crude filter: drops most rows, at a cost that does not depend on k (Alg. 2, 6 and 8)."""

import math
import zlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..errors import CorestreamError
from ..kernels.compiled import frozen, kernel
from ..kernels.halves import widened
from ..parameters import checked_seed
from ..points import Points, gather
from ..problem import Filtering, Scorer
from ..rows import (
    as_matrix,
    as_weights,
    check_finite,
    is_sparse,
    row_values,
    taken,
    zero_rows,
)
from ..sample import FINGERPRINT_MODULUS, Sample, Tally
from ..thinning import thinned
from ..threads import in_threads, spans
from .sizes import final_budget, passing_budget

REBUILD_GROWTH = 3  # the filter's own sample grows by this factor between rebuilds
CHUNK_VALUES = 2**23  # a block is filtered in chunks, between which the scorer may be rebuilt
TASK_VALUES = 2**20  # what one thread scores at a time
# Even in a stream of known length, ordinary rows pass at this part of the usual rate. So the
# paper's guarantee holds, for a budget this much smaller, if later rows are unlike the early ones.
LEAST_DISCOUNT = 1 / 8
ORDINARY = 4  # a row is ordinary up to so many times the mean score
FIXED_BYTES = 3000  # of stored state, for the names and shapes of its arrays


@dataclass(frozen=True, eq=False)
class _State:
    """All that a filter remembers.

    Attributes:
        seen, weight: The number of rows so far, and their total weight.
        own_sample: A small weighted sample of all those rows, in pieces.
        scorer: It was built from the own sample, which was then thinned.
        scored_weight: What `weight` was at that time.
    """

    width: int | None = None
    seen: int = 0
    weight: float = 0.0
    own_sample: tuple[Points, ...] = ()
    scorer: Scorer | None = None
    scored_weight: float = 0.0

    def growth(self, scorer_size: int) -> float:
        """By how much the sum of all scores has grown since the scorer was built.

        The own sample grows with the logarithm of that sum, and so measures it. Growth beyond
        that of the weight may only mean that the scorer is out of date, and does not count.
        """
        if self.scorer is None:
            return 1
        by_scores = math.exp(max(0, sum(map(len, self.own_sample)) / scorer_size - 1))
        return min(by_scores, self.weight / self.scored_weight)


class _Chunk(NamedTuple):
    """A run of the rows and weights that were handed in."""

    rows: Any
    weights: np.ndarray | None
    start: int
    stop: int


class _Rate(NamedTuple):
    """Turns a row's weight times its score into its chance to pass.

    Early rows pass more often than late ones, since the stream might end at any time. If it is
    known to go on, that is wasted on ordinary rows, and they get a discount. The part of a score
    above `ordinary` never does, so a rare cluster is kept as well early as late.
    """

    per_score: float
    discount: float = 1.0
    ordinary: float = 0.0

    @np.errstate(all="ignore")
    def chances(self, scores: np.ndarray) -> np.ndarray:
        return self.per_score * (scores + (self.discount - 1) * np.fmin(scores, self.ordinary))


class CrudeFilter:
    """One shard's filter. A row passes with chance q = min(1, budget·weight·score).

    The same random number decides, at a lower rate, whether the filter also adds the row to its
    own sample. When that has tripled it builds a new scorer from it, and thins it again.
    """

    def __init__(self, problem: Filtering, seed: int, shard: int = 0) -> None:
        self.problem = problem
        self._entropy = [checked_seed(seed), shard]
        self._key = np.random.SeedSequence(self._entropy).generate_state(1, np.uint64)[0]
        self._state = _State()

    @property
    def has_sample(self) -> bool:
        return bool(self._state.own_sample)

    @property
    def nbytes(self) -> int:
        """A little more than it takes as stored state."""
        parts = [part for points in self._state.own_sample for part in vars(points).values()]
        parts += vars(self._state.scorer).values() if self._state.scorer else ()
        return FIXED_BYTES + sum(map(_bytes_of, parts))

    def shrink(self) -> None:
        """Thins its own sample now, which it would otherwise do once that has tripled."""
        size = self.problem.scorer_size(self._state.width or 0)
        if sum(map(len, self._state.own_sample)) > size:
            self._state = self._rebuilt(self._state, size)

    def update(
        self, rows: Any, weights: Any = None, kept: Any = None, expected_rows: int = 0
    ) -> Sample:
        """Returns the rows that pass, each with weight/q. After an error nothing has changed.

        Args:
            kept: `kept[index]` gives the strings that go with the rows that pass.
            expected_rows: About how many rows the whole stream has; 0 if that is not known.
        """
        rows = as_matrix(rows)
        count, width = rows.shape
        weights = as_weights(weights, count)
        if not count:
            return Sample.of_tally(Tally())
        state = self._state
        if state.width is None:
            self.problem.check_width(width)
            state = replace(state, width=width)
        elif width != state.width:
            raise CorestreamError(f"rows have {width} columns, but earlier rows had {state.width}")

        passed, start, fingerprint = [], 0, 0
        scorer_size = self.problem.scorer_size(width)
        longest = CHUNK_VALUES // row_values(rows)
        while start < count:
            step = max(1, min(max(state.seen // 2, REBUILD_GROWTH * scorer_size), longest))
            chunk = _Chunk(rows, weights, start, min(start + step, count))
            points, places, mark, state = self._filter(state, chunk, expected_rows)
            if sum(map(len, state.own_sample)) >= REBUILD_GROWTH * scorer_size:
                state = self._rebuilt(state, scorer_size)
            passed.append(points if kept is None else replace(points, kept=kept[places]))
            start, fingerprint = start + step, (fingerprint + mark) % FINGERPRINT_MODULUS
        self._state = state
        weight = float(count if weights is None else weights.sum())
        return Sample(Points.concatenate(passed), Tally(count, weight, fingerprint=fingerprint))

    def _filter(
        self, state: _State, chunk: _Chunk, expected_rows: int
    ) -> tuple[Points, np.ndarray, int, _State]:
        """The points that pass, their places among the rows, a fingerprint, and the next state."""
        assert state.width is not None
        own_size = self.problem.scorer_size(state.width)
        budget = max(passing_budget(self.problem, state.width), own_size)
        discount = 1.0
        if expected_rows > state.seen:
            wanted = final_budget(self.problem, state.width) * state.seen / expected_rows
            discount = max(wanted / budget, LEAST_DISCOUNT, own_size / budget)
        # Until the budget is spent every row passes, so a short stream is summarised whole.
        sampling = state.scorer is not None and state.seen >= discount * budget
        growth = state.growth(own_size)
        rate = own_rate = _Rate(own_size / growth)
        if sampling:
            rate = _Rate(budget / growth, discount, ORDINARY * growth / state.seen)

        places, scores, thresholds, mark = self._sift(state, chunk, rate)
        chances, own_chances = rate.chances(scores), np.fmin(1, own_rate.chances(scores))
        is_own = rate.chances(thresholds) < own_chances  # the left side is the row's random number
        own = self._take(chunk, places[is_own])
        own = replace(own, variances=None).drawn_with(own_chances[is_own])  # only a scorer reads it
        if not sampling:
            places, chances = np.arange(chunk.start, chunk.stop), np.ones(chunk.stop - chunk.start)
        points = self._take(chunk, places)
        places, points = places[points.weights > 0], points.drawn_with(np.fmin(1, chances))

        span = slice(chunk.start, chunk.stop)
        count = chunk.stop - chunk.start
        weight = state.weight + (count if chunk.weights is None else chunk.weights[span].sum())
        state = replace(
            state, seen=state.seen + count, weight=weight, own_sample=gather(state.own_sample, own)
        )
        return points, places, mark, state

    def _sift(
        self, state: _State, chunk: _Chunk, rate: _Rate
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """Finds the rows that pass at this rate.

        Returns their places, their scores and their thresholds, and a checksum of all the rows. The
        scores and thresholds are multiplied by the rows' weights.
        """
        rows, weights, start, stop = chunk
        if state.scorer is None:
            values = rows[start:stop].data if is_sparse(rows) else rows[start:stop]
            mark = zlib.crc32(np.ascontiguousarray(values).data)
            count = stop - start
            return np.arange(start, stop), np.full(count, np.inf), np.zeros(count), mark

        def sift(span: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
            some = slice(start + span.start, start + span.stop)
            some_weights = frozen(np.empty(0) if weights is None else weights[some])
            first, count = state.seen + span.start, span.stop - span.start
            thresholds = _thresholds(self._key, first, count, rate, some_weights)
            scores = self.problem.crude_scores(state.scorer, rows[some], thresholds)
            index, mark = _not_below(scores, thresholds)
            return index + some.start, scores[index], thresholds[index], mark

        step = min(TASK_VALUES // row_values(rows), max((stop - start) // 2 + 1, 4096))
        *fields, marks = zip(*in_threads(sift, spans(stop - start, step)), strict=True)
        places, scores, thresholds = map(np.concatenate, fields)
        with np.errstate(all="ignore"):
            factors = 1 if weights is None else weights[places]
            return places, scores * factors, thresholds * factors, sum(marks)

    def _take(self, chunk: _Chunk, places: np.ndarray) -> Points:
        """Every bad row scores NaN or infinity and so comes here, where it is named."""
        rows = widened(taken(chunk.rows, places))
        check_finite(rows, places)
        if not self.problem.accepts_zero_rows and (zeros := places[zero_rows(rows)]).size:
            raise CorestreamError(
                f"row {zeros[0]} is all zeros, and has no direction for the cosine metric"
            )
        ready = self.problem.prepare(rows)
        if ready is not rows:
            check_finite(ready, places)
        weights = np.ones(len(places)) if chunk.weights is None else chunk.weights[places]
        return self.problem.points_of(ready, weights)

    def _rebuilt(self, state: _State, size: int) -> _State:
        rng = np.random.default_rng([*self._entropy, state.seen])
        points = Points.concatenate(state.own_sample)
        scorer = self.problem.scorer(points, rng)
        own_sample = (thinned(points, scorer, size, rng),)
        return replace(state, own_sample=own_sample, scorer=scorer, scored_weight=state.weight)


def _bytes_of(part: Any) -> int:
    if is_sparse(part):
        return part.data.nbytes + part.indices.nbytes + part.indptr.nbytes
    return getattr(part, "nbytes", 0)


@kernel
def _thresholds(
    key: np.uint64, first: int, count: int, rate: _Rate, weights: np.ndarray
) -> np.ndarray:
    """The least score that lets each row pass. No `weights` stand for weights of 1.

    A row's random number is the SplitMix64 hash of its position, so threads need share nothing.
    """
    thresholds, unit = np.empty(count), 2.0**-52 / rate.per_score
    stretch, saved = 1 / rate.discount, (1 - rate.discount) * rate.ordinary
    for i in range(count):
        bits = key + np.uint64(first + i) * np.uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        plain = (np.int64(bits >> np.uint64(12)) + 0.5) * unit
        thresholds[i] = plain * stretch if plain * stretch < rate.ordinary else plain + saved
    for i in range(len(weights)):
        thresholds[i] /= weights[i]
    return thresholds


@kernel
def _not_below(scores: np.ndarray, thresholds: np.ndarray) -> tuple[np.ndarray, np.uint64]:
    """Where a score is not below its threshold, as NaN is not; and a checksum of the scores."""
    index, count, mark = np.empty(len(scores), np.int64), np.uint64(0), np.uint64(0)
    for i, bits in enumerate(scores.view(np.uint64)):
        index[count] = i
        count += np.uint64(not scores[i] < thresholds[i])
        mark += bits
    return index[:count], mark
