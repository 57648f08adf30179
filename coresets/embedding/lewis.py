"""Lewis weights, which say how far each row can pull an L_p regression.

They are found by *whitening* the rows: changing to coordinates in which the rows spread equally in
every direction. In the right such coordinates, a row's Lewis weight is its weight times its length
to the power p.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..kernels.compiled import frozen, kernel
from ..points import Points
from ..threads import in_threads, in_tiles, spans

# A direction counts as absent from the rows if its singular value is below this share of the
# largest, after the columns are scaled.
RANK_TOLERANCE = 1e-11
# A column takes part in a collinearity if its row of `null_space` is longer than this. Anything
# shorter is rounding error.
NULL_TOLERANCE = 1e-6
# The `tolerance` of `lewis_basis` for callers that need only well-conditioned coordinates, and not
# accurate Lewis weights. It saves steps.
ROUGH_TOLERANCE = 0.5
GRAM_RESOLUTION = 1e-12  # a Gram matrix does not resolve eigenvalues below this share
# Up to this condition number, float32 resolves a Gram matrix to about a percent.
FLOAT32_CONDITION = 300
# Columns whose sizes lie in this range can be squared in float32 without overflow or underflow.
FLOAT32_SMALLEST, FLOAT32_LARGEST = 1e-15, 1e15
# A Gram matrix counts as resolved only if its least eigenvalue is this many times the limit, since
# one that is near the limit is itself inaccurate.
RESOLVED_MARGIN = 4
# This only ends an iteration that does not settle.
MOST_STEPS = 60
# A column whose values are this many times their range, as times since 1970 are, is nearly a
# multiple of the intercept. What tells the two apart is then lost unless the offset is taken off.
FAR_OFFSET = 1e5
# A quadratic form is summed in up to this many shares for the threads, none too small to be worth a
# thread. Each share is multiplied in tiles of so many rows, which keeps the scaled copy small.
FORM_SHARES, LEAST_SHARE_ROWS = 8, 4096
FORM_TILE_ROWS = 2048
# A basis has full rank already, so its pseudo-inverse must cut off no direction, however small.
NO_CUTOFF = 1e-30


@dataclass(frozen=True, eq=False)
class Whitened:
    """Rows in whitened coordinates: rows = coordinates @ basis.

    Attributes:
        coordinates: n × r, where r is the rank of the rows.
        basis: r × d.
        resolved: Whether the last step of whitening could measure every direction. If not, some
            direction is still smaller than the others, and another step is needed.
    """

    coordinates: np.ndarray
    basis: np.ndarray
    resolved: bool = False

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.sqrt(np.einsum("ij,ij->i", self.coordinates, self.coordinates), dtype=np.float64)


def lewis_weights(points: Points, p: float) -> np.ndarray:
    """The Lewis weight of each point. They sum to the rank of the rows."""
    return powers(points.weights, lewis_basis(points, p).lengths, p)


def powers(weights: np.ndarray, lengths: np.ndarray, p: float) -> np.ndarray:
    """weight·length^p, without overflow on the way."""
    return (weights ** (1 / p) * lengths) ** p


def lewis_basis(points: Points, p: float, tolerance: float = 0.01) -> Whitened:
    """Whitens the rows to coordinates y in which Σ weight·|y|^(p−2)·yyᵀ is the identity.

    Each step whitens the rows with a factor for each, and then moves that factor towards
    weight·|y|^(p−2). The iteration stops once the logarithms of the factors are within `tolerance`
    of that, apart from a common shift.

    Moving the whole way diverges for p ≥ 4. Moving 4/(p + 2) of the way, in the logarithms, shrinks
    the error near the solution by |p − 2|/(p + 2), for every p.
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
        share = 1 if step == 0 and p <= 2 else 4 / (p + 2)
        factors = factors + (wanted - factors) * share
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
    """`_first_step`, made accurate for columns with a huge offset.

    If some column is all ones, each such offset is subtracted before whitening, and is then put
    back into the basis as a multiple of that column.
    """
    lowest, highest = rows.min(axis=0, initial=np.inf), rows.max(axis=0, initial=-np.inf)
    ones = np.flatnonzero((lowest == 1) & (highest == 1))
    offsets = np.where(far_columns(lowest, highest), lowest, 0)
    if not (len(ones) and offsets.any()):
        return _first_step(rows, factors, np.maximum(highest, -lowest).clip(min=0))
    sizes = np.maximum(highest - offsets, offsets - lowest)
    white = _first_step(rows - offsets, factors, sizes)
    return replace(white, basis=white.basis + np.outer(white.basis[:, ones[0]], offsets))


def _first_step(rows: np.ndarray, factors: np.ndarray, scales: np.ndarray) -> Whitened:
    """Finds the rank of the rows, and whitens them once. `factors` are the logarithms of weights.

    It first tries in the rows' own type, which may be float32. If they prove ill conditioned, it
    starts again in float64. `scales` has the largest absolute value in each column.
    """
    used = np.flatnonzero(scales)
    if not len(used):
        return Whitened(rows[:, used], np.empty((0, len(scales))))
    columns = rows if len(used) == len(scales) else rows[:, used]
    plain = Whitened(columns, np.eye(len(scales))[used])
    white = _whitened(plain, factors, scales[used])
    if white.resolved:
        return white

    # The rank is judged without the weights. One Gram matrix cannot tell a very small direction
    # from none. So the rows are whitened by it, which magnifies such directions, and a second Gram
    # matrix decides.
    white = _whitened(plain, np.zeros_like(factors), scales[used].astype(np.float64))
    values, axes = np.linalg.eigh(white.coordinates.T @ white.coordinates)
    real = axes[:, values > RANK_TOLERANCE**2 / GRAM_RESOLUTION]
    spreads = np.sqrt(values[-real.shape[1] :])
    spanned = Whitened(white.coordinates @ (real / spreads), (real * spreads).T @ white.basis)
    return _whitened(spanned, factors)


def _whitened(white: Whitened, factors: np.ndarray, scales: np.ndarray | None = None) -> Whitened:
    """One step of whitening: coordinates y in which Σ exp(factor)·yyᵀ is a multiple of I.

    A direction too small for the arithmetic is magnified only in part, and the result is then not
    `resolved`. The work is done in the type of `scales`, after dividing the columns by them.
    """
    rows = white.coordinates
    if scales is None:
        scales = np.ones(rows.shape[1], rows.dtype)
    values, axes = np.linalg.eigh(quadratic_form(rows, np.exp(factors - factors.max()), scales))
    least = values[-1] * (FLOAT32_CONDITION**-2 if scales.dtype == np.float32 else GRAM_RESOLUTION)
    spreads = np.sqrt(np.maximum(values, least))
    turn, turned = (axes / spreads).astype(scales.dtype), np.empty(rows.shape, scales.dtype)
    in_tiles(lambda span: np.matmul(rows[span] / scales, turn, out=turned[span]), rows)
    resolved = values[0] > RESOLVED_MARGIN * least
    return Whitened(turned, (axes * spreads).T * scales @ white.basis, resolved)


def quadratic_form(
    rows: np.ndarray, masses: np.ndarray, scales: np.ndarray | float = 1
) -> np.ndarray:
    """The d × d matrix Σ mass·yyᵀ, for y = row/scales. Masses may be negative."""
    dtype = np.result_type(rows, scales)
    rows, roots = frozen(rows), np.sqrt(np.abs(masses)).astype(dtype)
    divisors = np.full(rows.shape[1], scales, dtype)

    def add_up(span: slice) -> np.ndarray:
        total = np.zeros((rows.shape[1],) * 2)
        # A matrix times its own transpose takes half the work of another product. To have that
        # form, rows are scaled by the roots of their masses, and each sign is summed by itself.
        for sign in (1, -1):
            members = span.start + np.flatnonzero(sign * masses[span] > 0)
            for part in spans(len(members), FORM_TILE_ROWS):
                tile = _scaled(rows, members[part], roots, divisors)
                total += sign * (tile.T @ tile)
        return total

    shares = spans(len(rows), max(LEAST_SHARE_ROWS, len(rows) // FORM_SHARES + 1))
    return sum(in_threads(add_up, shares), np.zeros(1))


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
    """The d × r matrix that takes rows in the span of `basis` to their coordinates."""
    scales = column_scales(basis)
    return np.linalg.pinv(basis / scales, rtol=NO_CUTOFF) / scales[:, None]


def null_space(basis: np.ndarray) -> np.ndarray:
    """The directions that no row has, as the orthonormal columns of a d × (d − r) matrix.

    They apply to rows whose columns have been divided by `column_scales`.
    """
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
        and FLOAT32_SMALLEST < scales[used].min() <= scales.max() < FLOAT32_LARGEST
        and np.linalg.cond(basis[:, used] / scales[used]) < FLOAT32_CONDITION
    )
