"""Alg. 1: a row as a near center and a rounded offset.

Rows are rounded to multiples of a power of two, counted from the origin and not from the center.
So rounding again, against other centers, finds a row already on the lattice and adds no error.
"""

import math

import numpy as np

from ..kernels.compiled import frozen, inlined, kernel
from ..kernels.vectors import distance
from ..problem import Codes
from ..rows import float_type
from ..threads import in_tiles
from .nearest import PROBES, Search

# For rows of at least so many columns: the steps in a typical offset, and the type of the codes.
# Rounding adds 1/(6·steps²) to the cost. Narrow rows are cheap, so they get finer steps.
PRECISIONS = ((32, 12, np.int8), (16, 32, np.int8), (0, 256, np.int16))


def round_offsets(rows: np.ndarray, centers: np.ndarray, labels: np.ndarray | None = None) -> Codes:
    """The rows rounded against the centers that `labels` names, or else against near ones."""
    width, rows = rows.shape[1], frozen(rows)
    _, steps, dtype = next(precision for precision in PRECISIONS if width >= precision[0])
    if labels is None:
        labels = Search(centers, PROBES).find(rows).labels
    labels = labels.astype(np.int64)
    exponents, values = np.empty(len(rows), np.int32), np.empty(rows.shape, np.int16)
    own, largest = frozen(np.asarray(centers, np.float64)), np.iinfo(dtype).max

    def round_some(span: slice) -> None:
        some = rows[span], labels[span], exponents[span], values[span]
        _round(*some, own, steps, largest, span.start)

    in_tiles(round_some, rows)
    return Codes(labels, exponents, values.astype(dtype, copy=False), rows.dtype == np.float32)


def unround_offsets(codes: Codes, centers: np.ndarray) -> np.ndarray:
    """A code of zero stands for the center's own coordinate, which keeps constant columns exact."""
    if ((codes.labels < 0) | (codes.labels >= len(centers))).any():
        raise ValueError("a point names no center")
    rows = np.empty(codes.values.shape, float_type(codes.single))
    own, labels = frozen(np.asarray(centers, np.float64)), codes.labels.astype(np.int64)

    def unround_some(span: slice) -> None:
        sizes, values = np.ldexp(1.0, codes.exponents[span]), codes.values[span].astype(np.int32)
        _unround(values, labels[span], sizes, own, rows[span])

    in_tiles(unround_some, rows)
    return rows


@inlined
def _last_node(center: float, upwards: bool) -> float:
    """Codes count the lattice's nodes beyond the center, in either direction."""
    return np.floor(center) if upwards else np.ceil(center)


@kernel
def _round(
    rows: np.ndarray,
    labels: np.ndarray,
    exponents: np.ndarray,
    values: np.ndarray,
    centers: np.ndarray,
    steps: int,
    largest_code: int,
    first: int,
) -> None:
    """Rounds each value up or down at random, so that it is right on average.

    Rounding to the nearest step would move all equal values one way, which changes the cost of
    rows with few distinct values by several percent.
    """
    width = rows.shape[1]
    for i, label in enumerate(labels):
        largest = remotest = np.int64(0)  # floats of one sign are ordered as their bits are
        for j in range(width):
            largest = max(largest, np.float64(abs(rows[i, j] - centers[label, j])).view(np.int64))
            remotest = max(remotest, np.float64(abs(centers[label, j])).view(np.int64))
        # The step is within √2 of rms/steps, unless the largest code would then not fit, or the
        # steps could not be counted from the origin without overflow.
        step = max(
            distance(rows, i, centers, label) / (np.sqrt(2 * width) * steps),
            np.int64(largest).view(np.float64) / (largest_code - 1),
            np.int64(remotest).view(np.float64) * 2.0**-900,
            2.0**-1023,
        )
        exponents[i] = math.frexp(step)[1]
        scale, counter = math.ldexp(1.0, -exponents[i]), np.uint32((first + i) * width)
        for j in range(width):
            place, center = rows[i, j] * scale, centers[label, j] * scale
            node = _last_node(center, place > center)
            beyond, zero = np.float32(place - node), np.float32(center - node)
            # Code 0 stands for the center itself, so the two steps beside it are shorter.
            beside = (beyond - zero) / max(np.float32(1) - abs(zero), np.float32(1e-30))
            count = beside if abs(beyond) < 1 else beyond
            whole = np.floor(count)
            draw = _uniform(np.uint32(counter + np.uint32(j)))
            values[i, j] = np.int32(whole) + np.int32(draw < count - whole)


@inlined
def _uniform(bits: np.uint32) -> np.float32:
    """A hash of the position, in 32 bits so that it vectorises."""
    bits = np.uint32(np.uint32(bits + np.uint32(0x2545F491)) * np.uint32(0x9E3779B1))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(15))) * np.uint32(0x85EBCA6B))
    bits = np.uint32(np.uint32(bits ^ (bits >> np.uint32(13))) * np.uint32(0xC2B2AE35))
    return np.float32(np.int32(bits >> np.uint32(8))) * np.float32(2.0**-24)


@kernel
def _unround(
    values: np.ndarray, labels: np.ndarray, sizes: np.ndarray, centers: np.ndarray, rows: np.ndarray
) -> None:
    for i, label in enumerate(labels):
        size, scale = sizes[i], 1 / sizes[i]  # exactly, since it is a power of two
        for j in range(rows.shape[1]):
            own, value = centers[label, j], values[i, j]
            rows[i, j] = (_last_node(own * scale, value > 0) + value) * size if value else own
