"""Lewis weights, and the basis in which they are the rows' lengths to the power p."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels.compiled import frozen, kernel
from ..points import Points
from ..threads import in_threads, in_tiles, spans

RANK_TOLERANCE = 1e-11  # of the largest singular value, after the columns are scaled
GRAM_RESOLUTION = 1e-12  # a Gram matrix does not resolve eigenvalues below this share
# Up to this condition number, float32 resolves a Gram matrix to about a percent.
FLOAT32_CONDITION = 300
# This only ends an iteration that does not settle.
MOST_STEPS = 60
# A column whose values are this many times their range, as times since 1970 are, is nearly a
# multiple of the intercept. What tells the two apart is then lost unless the offset is taken off.
FAR_OFFSET = 1e5


@dataclass(frozen=True, eq=False)
class Whitened:
    """rows = coordinates @ basis, for n × r coordinates and r the rank of the rows.

    `resolved` is False while the last step left some direction smaller than the others.
    """

    coordinates: np.ndarray
    basis: np.ndarray
    resolved: bool = False

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.coordinates, self.coordinates), dtype=np.float64)


def lewis_weights(points: Points, p: float) -> np.ndarray:
    """One for each point. They sum to the rank."""
    return powers(points.weights, lewis_basis(points, p).lengths, p)


def powers(weights: np.ndarray, lengths: np.ndarray, p: float) -> np.ndarray:
    """weight·length^p, without overflow on the way."""
    return (weights ** (1 / p) * lengths) ** p


def lewis_basis(points: Points, p: float, tolerance: float = 0.01) -> Whitened:
    """Coordinates y in which Σ weight·|y|^(p−2)·yyᵀ is the identity.

    The plain iteration diverges for p ≥ 4. Taking 4/(p + 2) of its step in the logarithms of the
    row factors shrinks the error near the solution by |p − 2|/(p + 2), for every p.
    """
    log_weights = factors = np.log(points.weights)
    white = _first_step_without_offsets(points.rows, factors)
    if not len(white.basis):
        return white
    for step in range(MOST_STEPS):
        lengths = white.lengths
        wanted = log_weights + (p - 2) * np.log(np.where(lengths > 0, lengths, 1))
        change = (wanted - factors)[lengths > 0]
        if white.resolved and np.ptp(change) < 2 * tolerance:
            break
        # From the plain weights, a whole step is the better guess for p < 2.
        factors = factors + (wanted - factors) * (4 / (p + 2) if step or p > 2 else 1)
        factors[lengths == 0] = factors[lengths > 0].min()
        white = _whitened(white, factors)
    lengths = white.lengths
    # So far the scale was free. Fix it so that the Lewis weights sum to the rank.
    sizes = points.weights ** (1 / p) * lengths
    scale = sizes.max() * (((sizes / sizes.max()) ** p).sum() / len(white.basis)) ** (1 / p)
    np.divide(white.coordinates, float(scale), out=white.coordinates)
    return Whitened(white.coordinates, white.basis * scale, white.resolved)


def far_columns(lowest: np.ndarray, highest: np.ndarray) -> np.ndarray:
    """A mask of the columns whose offset is far beyond their range.

    A constant one counts as having a range of 1.
    """
    ranges = np.where(highest > lowest, highest.astype(np.float64) - lowest, 1)
    return np.abs(lowest) / FAR_OFFSET > ranges


def _first_step_without_offsets(rows: np.ndarray, factors: np.ndarray) -> Whitened:
    """If some column is all ones, the far columns are measured from their lowest value."""
    lowest, highest = rows.min(axis=0, initial=np.inf), rows.max(axis=0, initial=-np.inf)
    ones = np.flatnonzero((lowest == 1) & (highest == 1))
    offsets = np.where(far_columns(lowest, highest), lowest, 0)
    if not (len(ones) and offsets.any()):
        return _first_step(rows, factors, np.maximum(highest, -lowest).clip(min=0))
    sizes = np.maximum(highest - offsets, offsets - lowest)
    white = _first_step(rows - offsets, factors, sizes)
    return replace(white, basis=white.basis + np.outer(white.basis[:, ones[0]], offsets))


def _first_step(rows: np.ndarray, factors: np.ndarray, scales: np.ndarray) -> Whitened:
    """Whitens in the rows' own type if that shows them to be well conditioned.

    `scales` has the largest size of a value in each column.
    """
    used = np.flatnonzero(scales)
    if not len(used):
        return Whitened(rows[:, used], np.empty((0, len(scales))))
    columns = rows if len(used) == len(scales) else rows[:, used]
    plain = Whitened(columns, np.eye(len(scales))[used])
    white = _whitened(plain, factors, scales[used])
    if white.resolved:
        return white

    # The rank is judged without the weights. A second Gram matrix, in coordinates mended by the
    # first, tells small directions from none.
    white = _whitened(plain, 0 * factors, scales[used].astype(np.float64))
    values, axes = np.linalg.eigh(white.coordinates.T @ white.coordinates)
    real = axes[:, values > RANK_TOLERANCE**2 / GRAM_RESOLUTION]
    spreads = np.sqrt(values[-real.shape[1] :])
    spanned = Whitened(white.coordinates @ (real / spreads), (real * spreads).T @ white.basis)
    return _whitened(spanned, factors)


def _whitened(white: Whitened, factors: np.ndarray, scales: np.ndarray | None = None) -> Whitened:
    """Coordinates in which Σ exp(factor)·yyᵀ is a multiple of the identity, if it resolves.

    The work is done in the type of `scales`, after dividing the columns by them.
    """
    rows = white.coordinates
    if scales is None:
        scales = np.ones(rows.shape[1], rows.dtype)
    values, axes = np.linalg.eigh(quadratic_form(rows, np.exp(factors - factors.max()), scales))
    least = values[-1] * (FLOAT32_CONDITION**-2 if scales.dtype == np.float32 else GRAM_RESOLUTION)
    spreads = np.sqrt(np.maximum(values, least))
    turn, turned = (axes / spreads).astype(scales.dtype), np.empty(rows.shape, scales.dtype)
    in_tiles(lambda span: np.matmul(rows[span] / scales, turn, out=turned[span]), rows)
    return Whitened(turned, (axes * spreads).T * scales @ white.basis, values[0] > 4 * least)


def quadratic_form(
    rows: np.ndarray, masses: np.ndarray, scales: np.ndarray | float = 1
) -> np.ndarray:
    """Σ mass·yyᵀ, for y = row/scales."""
    dtype = np.result_type(rows, scales)
    rows, roots = frozen(rows), np.sqrt(np.abs(masses)).astype(dtype)
    divisors = np.full(rows.shape[1], scales, dtype)

    def add_up(span: slice) -> np.ndarray:
        total = np.zeros((rows.shape[1],) * 2)
        # A matrix times its own transpose is half the work, so the two signs go apart.
        for sign in (1, -1):
            members = span.start + np.flatnonzero(sign * masses[span] > 0)
            for part in spans(len(members), 2048):
                tile = _scaled(rows, members[part], roots, divisors)
                total += sign * (tile.T @ tile)
        return total

    return sum(in_threads(add_up, spans(len(rows), max(4096, len(rows) // 8 + 1))), np.zeros(1))


@kernel
def _scaled(
    rows: np.ndarray, members: np.ndarray, roots: np.ndarray, divisors: np.ndarray
) -> np.ndarray:
    tile = np.empty((len(members), len(divisors)), divisors.dtype)
    for place, i in enumerate(members):
        for column in range(len(divisors)):
            tile[place, column] = rows[i, column] / divisors[column] * roots[i]
    return tile


def whitener(basis: np.ndarray) -> np.ndarray:
    """d × r: takes rows in the span of `basis` to their coordinates."""
    scales = column_scales(basis)
    return np.linalg.pinv(basis / scales, rtol=1e-30) / scales[:, None]


def null_space(basis: np.ndarray) -> np.ndarray:
    """d × (d − r) orthonormal directions that no row has, for columns over `column_scales`."""
    scaled = basis / column_scales(basis)
    scaled = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    return np.linalg.qr(scaled.T, mode="complete")[0][:, len(basis) :]


def column_scales(basis: np.ndarray) -> np.ndarray:
    scales = np.abs(basis).max(axis=0, initial=0)
    return np.where(scales > 0, scales, 1)


def suits_float32(basis: np.ndarray) -> bool:
    """Whether float32 arithmetic in this basis neither blurs a direction nor invents one."""
    scales = np.abs(basis).max(axis=0, initial=0)
    used = scales > 0
    return bool(
        0 < len(basis) == used.sum()
        and 1e-15 < scales[used].min() <= scales.max() < 1e15
        and np.linalg.cond(basis[:, used] / scales[used]) < FLOAT32_CONDITION
    )
