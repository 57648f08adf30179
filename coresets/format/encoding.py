"""Points in few bytes: rounded against an anchor (Alg. 1 and 7), then packed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..kept import pack_strings, unpack_strings
from ..kernels.packing import pack, unpack
from ..points import NO_POINTS, Points
from ..problem import Codes, Rounding
from ..rows import float_type, is_sparse
from ..sample import Tally
from ..threads import in_threads, spans

# A segment is one element of a pipeline. Even as float64 it then takes only 16 MB.
SEGMENT_VALUES = 2**21
SMALL_VALUES = 2**17  # rows that all fit the summary and fill less than this are not worth rounding
# A sampled weight is stored to so many bits, far more than its sampling error leaves.
WEIGHT_BITS = 24


@dataclass(frozen=True)
class Encoded:
    """A segment: `count` points, each field packed.

    Without `exponents`, `values` are the rows themselves.
    Sparse rows have `lengths`, the number of values in each, and `indices`, each value's column.
    The fields have the names of the stored record, in which `doubts` holds `Points.variances`.
    """

    count: int
    single: bool  # whether the rows are float32
    weights: bytes
    values: bytes
    labels: bytes | None = None
    exponents: bytes | None = None
    lengths: bytes | None = None
    indices: bytes | None = None
    kept: bytes | None = None
    doubts: bytes | None = None

    def reweighted(self, factor: float) -> "Encoded":
        return replace(self, weights=pack(unpack(self.weights, self.count) * factor))


def split(points: Points) -> list[Points]:
    """The coreset in segments, each small enough to be one element of a pipeline."""
    if not is_sparse(points.rows):
        return [points[span] for span in spans(len(points), SEGMENT_VALUES // max(points.width, 1))]
    rows: Any = points.rows
    values_before = rows.indptr[:-1] + np.arange(len(points))  # an empty row counts as one value
    segments = values_before // SEGMENT_VALUES
    starts = np.flatnonzero(np.diff(segments, prepend=-1)).tolist()
    return [points[start:end] for start, end in pairwise([*starts, len(points)])]


def encode(problem: Rounding, points: Points, anchor: np.ndarray, tally: Tally) -> Encoded:
    """One segment of the summary of the rows that `tally` counts. Any labels name this anchor's."""
    if tally.rows <= problem.size_for(points.width - problem.added_columns):
        small = tally.rows * points.width < SMALL_VALUES
        return _unrounded(points) if small else rounded(problem, points, anchor)
    fractions, exponents = np.frexp(points.weights)
    weights = np.ldexp(np.rint(np.ldexp(fractions, WEIGHT_BITS)), exponents - WEIGHT_BITS)
    weights[np.argmax(weights)] += (points.weights - weights).sum()
    return rounded(problem, replace(points, weights=weights), anchor)


def rounded(problem: Rounding, points: Points, anchor: np.ndarray) -> Encoded:
    as_they_are = problem.exact or is_sparse(points.rows)
    codes = None if as_they_are else problem.round_rows(points.rows, anchor, points.labels)
    if codes is None:
        return _unrounded(points)
    labels, exponents, values = map(pack, codes[:3])
    return _encoded(points, codes.single, values, labels=labels, exponents=exponents)


def _unrounded(points: Points) -> Encoded:
    rows: Any = points.rows
    single = rows.dtype == np.float32
    if not is_sparse(rows):
        return _encoded(points, single, pack(rows))
    lengths, indices = pack(np.diff(rows.indptr)), pack(rows.indices)
    return _encoded(points, single, pack(rows.data), lengths=lengths, indices=indices)


def _encoded(points: Points, single: bool, values: bytes, **more: bytes) -> Encoded:
    variances = None if points.variances is None else pack(points.variances)
    weights, kept = pack(points.weights), pack_strings(points.kept)
    return Encoded(len(points), single, weights, values, kept=kept, doubts=variances, **more)


def decode(problem: Rounding, encoded: Encoded, anchor: np.ndarray) -> Points:
    return _points(_rows(problem, encoded, anchor), encoded).reweighted(1)


def decode_labelled(problem: Rounding, encoded: Encoded, anchor: np.ndarray) -> Points:
    """As `decode`. Rounded points are also labelled with the row that they were rounded against."""
    points = _points(_rows(problem, encoded, anchor), encoded)
    if encoded.labels is not None:
        points = replace(points, labels=unpack(encoded.labels, encoded.count).astype(np.int64))
    return points.reweighted(1)


def decode_all(problem: Rounding, segments: Sequence[Encoded], anchor: np.ndarray) -> Points:
    """The points of all the segments, decoded in threads straight into their places."""
    if not segments:
        return NO_POINTS
    if len(segments) == 1 or any(segment.lengths for segment in segments):
        return Points.concatenate(in_threads(lambda one: decode(problem, one, anchor), segments))
    ends = np.cumsum([segment.count for segment in segments])
    rows = np.empty((ends[-1], anchor.shape[1]), float_type(all(one.single for one in segments)))
    places = list(zip(np.split(rows, ends[:-1]), segments, strict=True))
    in_threads(lambda pair: np.copyto(pair[0], _rows(problem, pair[1], anchor)), places)
    rowless = Points.concatenate([_points(np.empty((one.count, 0)), one) for one in segments])
    return replace(rowless, rows=rows).reweighted(1)


def _points(rows: np.ndarray, encoded: Encoded) -> Points:
    count, kept, variances = encoded.count, encoded.kept, encoded.doubts
    return Points(
        rows,
        unpack(encoded.weights, count).astype(np.float64),
        kept=None if kept is None else unpack_strings(kept, count),
        variances=None if variances is None else unpack(variances, count, 2).astype(np.float32),
    )


def _rows(problem: Rounding, encoded: Encoded, anchor: np.ndarray) -> np.ndarray:
    count, width, single = encoded.count, anchor.shape[1], encoded.single
    if encoded.lengths is not None and encoded.indices is not None:
        from scipy.sparse import csr_array

        starts = np.concatenate([[0], np.cumsum(unpack(encoded.lengths, count))])
        values = unpack(encoded.values, int(starts[-1])).astype(float_type(single), copy=False)
        indices = unpack(encoded.indices, len(values)).astype(np.int32, casting="safe")
        rows = csr_array((values, indices, starts.astype(np.int32)), (count, width))
        rows.check_format()
        return rows
    if encoded.labels is None or encoded.exponents is None:
        return unpack(encoded.values, count, width).astype(float_type(single), copy=False)
    labels, exponents = unpack(encoded.labels, count), unpack(encoded.exponents, count)
    values = unpack(encoded.values, count, problem.code_width(anchor))
    return problem.unround_rows(Codes(labels, exponents, values, single), anchor)
