"""The search for each row's center: exact, or quick and sublinear in the number of centers."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..kernels import bytewise
from ..kernels.compiled import frozen
from ..kernels.simd import VECTOR_SIZE
from ..kernels.vectors import aligned_zeros, padded
from ..rows import is_sparse
from ..threads import in_threads, in_tiles, load_scipy_blas, spans
from . import sparse_rows
from .groups import group_distances, group_means, measure_labelled
from .scan import BLOCK, CHUNK_ROWS, Found, Panels, byte_tile, float_tile, measure_all, scan

# How far a product may be off, as a share of the two squared lengths: in float32, and in bytes.
FLOAT_ERROR = 2.0**-19
BYTE_ERROR = 0.008  # which is 3.5 standard deviations
TOLERANCE = 0.02  # about the least for which bytes alone settle most rows of text embeddings
BYTE_WIDTHS = range(24, 8192)  # fewer columns gain nothing, and more leave too few steps
FEW_CENTERS = 16  # up to so many, rounding a row to bytes takes longer than it saves
# Grouping the centers pays only if a row then meets less than this share of them.
GROUPED_SHARE = 2 / 3
LARGEST_GROUP = 1024  # a chunk's products then stay in a core's cache
PROBES = 3  # enough for a constant-factor solution
# As the number of probes, this lets a quick search try all the centers.
EVERY_GROUP = 2**16
GAP = 1.1  # a second center that is within this factor of the first leaves no gap
# The groups only steer the search, so a few of Lloyd's steps are enough.
GROUPING_STEPS = 3
# A task has at most so many values, which stay in a core's cache, and so many multiplications,
# which take a millisecond or two. No thread then waits long for another's last task.
TASK_VALUES, TASK_PRODUCTS = 2**19, 2**27
ROWS_PER_GROUP = 4 * bytewise.BLOCK_ROWS  # a task has at least so many for each group, on average
DISTANCE_OVERHEAD = 32  # one distance takes as long as if its rows had so many more columns
# With fewer multiplications, laying out the centers, or waking a thread, takes longer than they do.
LEAST_PRODUCTS, THREADED_PRODUCTS = 2**21, 2**22


class Assignment(NamedTuple):
    labels: np.ndarray
    distances: np.ndarray


def nearest(rows: Any, centers: np.ndarray) -> Assignment:
    """For n × d rows and k × d centers, each row's truly nearest center and its distance."""
    return Assignment(*Search(centers).find(rows)[:2])


def near(rows: Any, centers: np.ndarray) -> Assignment:
    """A center that is about the nearest, for d·√k work a row, and the true distance to it."""
    return Assignment(*Search(centers, PROBES, rows.shape[0]).find(rows)[:2])


class Search:
    """Centers made ready for many rows.

    With `probes` the search is quick: wide rows are multiplied as bytes, and a center within 1% of
    the best distance will do. The centers are then put in about √k groups, and a row tries only
    those in its `probes` nearest, unless that would save little for `count` rows.
    """

    def __init__(
        self, centers: np.ndarray, probes: int | None = None, count: float = math.inf
    ) -> None:
        self.centers = np.ascontiguousarray(centers, np.float64)
        k, width = self.centers.shape
        self.probes = 0  # the centers are not grouped
        if probes and count > 2 * k and probes < probes_for(k, GROUPED_SHARE * k):
            self.probes = probes
        # Bytes gain nothing among few centers. But a search that is made for one set of rows uses
        # them even so, or the first seeds of a job would make it import SciPy for its BLAS.
        is_worth_bytes = k > FEW_CENTERS or count < math.inf
        self.bytewise = probes is not None and width in BYTE_WIDTHS and is_worth_bytes

    def find(
        self, rows: Any, known: np.ndarray | None = None, index: np.ndarray | None = None
    ) -> Found:
        """Each row's center.

        Args:
            known: A label for each row that is searched. A search that tries only some centers
                tries that one too.
            index: Only `rows[index]` are searched. They are copied a few at a time.
        """
        if is_sparse(rows):
            chosen = rows if index is None else rows[index]
            return Found(*sparse_rows.two_nearest(chosen, self.centers))
        rows, count = frozen(rows), len(rows if index is None else index)
        found, (k, width) = Found.nothing(count), self.centers.shape

        def rows_at(span: slice) -> np.ndarray:
            return rows[span] if index is None else frozen(rows.take(index[span], axis=0))

        if count * k * (width + DISTANCE_OVERHEAD) < LEAST_PRODUCTS:
            measure_all(rows_at(slice(None)), self.centers, found)
            return found
        if not self.bytewise:
            load_scipy_blas()
        origin, panels, leaders = self._layout
        groups = len(panels.bounds) - 1
        probed = min(self.probes, groups) or groups
        widest = max(np.diff(panels.bounds).max(), len(leaders.labels) if leaders else 0)

        def search(span: slice) -> None:
            some, own = rows_at(span), Found(*(field[span] for field in found))
            tile = (byte_tile if self.bytewise else float_tile)(some, origin, panels.shrink)
            room = np.empty(
                (CHUNK_ROWS, widest + VECTOR_SIZE), np.int16 if self.bytewise else np.float32
            )
            probes = np.tile(np.arange(probed), (len(some), 1))
            if leaders:
                only = np.zeros((len(some), 1), np.int64)
                scan(some, tile, leaders, only, Found.nothing(len(some)), probes, room)
                if known is not None:
                    own.labels[:] = known[span]
                    measure_labelled(some, own.labels, self.centers, own.distances)
            no_shortlist = np.empty((len(some), 0), np.int64)
            scan(some, tile, panels, probes, own, no_shortlist, room)

        in_threads(search, self._tasks(count, groups, probed))
        return found

    def _tasks(self, count: int, groups: int, probed: int) -> list[slice]:
        """The runs of rows that threads take in turn, when each row tries `probed` groups."""
        row_products = self.centers.size * probed // groups
        most = min(TASK_VALUES // max(self.centers.shape[1], 128), TASK_PRODUCTS // row_products)
        step = max(most, CHUNK_ROWS, ROWS_PER_GROUP * groups // probed)
        if count * self.centers.size > THREADED_PRODUCTS:
            tasks = 2 * math.ceil(count / (2 * step))  # an even number, for threads to share
            step = math.ceil(count / tasks)
        return spans(count, step)

    @cached_property
    def _layout(self) -> tuple[np.ndarray, Panels, Panels | None]:
        """The origin of the products, the centers' panels, and those of their groups' leaders."""
        # Products are taken about a point among the centers, which outliers do not move.
        some = self.centers[:: max(1, len(self.centers) // 32)]
        origin = np.sort(some, axis=0)[[len(some) // 2]]
        ends = in_tiles(lambda span: _ends(self.centers[span]), self.centers)
        unit = unit_of(np.concatenate(ends) / 2 - origin / 2) if len(self.centers) > 1 else 1.0
        if not self.probes:
            groups = np.arange(len(self.centers)) // LARGEST_GROUP
            return origin, self._panels(self.centers, groups, origin, 1 / unit), None
        leaders, groups = _grouped(self.centers, origin, unit)
        return (
            origin,
            self._panels(self.centers, groups, origin, 1 / unit),
            self._panels(leaders, np.zeros(len(leaders), np.int64), origin, 1 / unit),
        )

    def _panels(
        self, centers: np.ndarray, groups: np.ndarray, origin: np.ndarray, shrink: float
    ) -> Panels:
        """Packs the centers group by group, with each group padded to a whole number of blocks."""
        sizes, block = np.bincount(groups), BLOCK if self.bytewise else VECTOR_SIZE
        bounds = np.concatenate([[0], np.cumsum(-(-sizes // block) * block)])
        places = np.empty(len(centers), np.int64)
        gaps = np.repeat(bounds[:-1] - (np.cumsum(sizes) - sizes), sizes)
        places[np.argsort(groups, kind="stable")] = np.arange(len(centers)) + gaps
        labels, terms = np.full(bounds[-1], -1), np.zeros((2, bounds[-1]), np.float32)
        labels[places], terms[0] = np.arange(len(centers)), np.inf
        width = padded.py_func(centers.shape[1])
        if self.bytewise:
            packed = aligned_zeros((bounds[-1], width + bytewise.QUAD), np.int8)
        else:
            packed = aligned_zeros((bounds[-1], width), np.float32)

        def pack(span: slice) -> float:
            at = places[span]
            offsets, squares, _ = float_tile(frozen(centers[span]), origin, shrink)
            if self.bytewise:
                steps = bytewise.pack_centers(offsets, at, packed)
            else:
                packed[at], steps = offsets, 1
            terms[0, at], terms[1, at] = squares, -2 * steps
            return squares.max()

        longest = max(in_tiles(pack, centers))
        errors = (BYTE_ERROR, TOLERANCE) if self.bytewise else (FLOAT_ERROR, 0.0)
        return Panels(centers, packed, terms, labels, bounds, longest, shrink, *errors)


def has_no_gaps(rows: Any, centers: np.ndarray) -> bool:
    """Whether most rows are nearly as near to a second center, as they are in many dimensions."""
    found = Search(centers, EVERY_GROUP).find(rows[:: rows.shape[0] // 512 + 1])
    return bool(np.mean(found.seconds < GAP * found.distances) > 0.5)


def probes_for(k: int, comparisons: float) -> int:
    """How many groups a row may probe, if it is to meet about so many of the k centers."""
    probes = max(int(comparisons / (math.sqrt(k) + BLOCK)) - 1, 1)
    return EVERY_GROUP if comparisons > GROUPED_SHARE * k else probes


def unit_of(values: np.ndarray) -> float:
    """A power of two near the largest of the values: dividing by it is exact."""
    largest = max(values.max(initial=0), -values.min(initial=0))
    return float(np.ldexp(1.0, min(max(math.frexp(largest)[1], -1000), 1000)))


def _ends(rows: np.ndarray) -> np.ndarray:
    return np.stack([rows.min(axis=0), rows.max(axis=0)])


def _grouped(centers: np.ndarray, origin: np.ndarray, unit: float) -> tuple[np.ndarray, np.ndarray]:
    """About √k leaders, by a few steps of Lloyd's method, and each center's group.

    Among many columns the mean of a large group lies near the origin, and would draw in all the
    others. So a leader is put as far out as its members are.
    """

    def lengths(rows: np.ndarray) -> np.ndarray:
        return group_distances(rows, np.zeros(len(rows), np.int64), origin) / unit

    leaders, own = centers[:: math.isqrt(len(centers))], lengths(centers)
    for _ in range(GROUPING_STEPS):
        groups = Search(leaders, EVERY_GROUP).find(centers).labels
        means = group_means(centers, np.ones(len(centers)), groups, leaders)
        sums, sizes = (np.bincount(groups, each, len(means)) for each in (own, None))
        with np.errstate(all="ignore"):
            stretch = np.fmax(sums / (sizes * lengths(means)), 1)[:, None]
            leaders = origin + (means - origin) * stretch
        leaders = np.where(np.isfinite(leaders), leaders, means)
    groups = Search(leaders, EVERY_GROUP).find(centers).labels
    used, groups = np.unique(groups, return_inverse=True)
    return leaders[used], groups
