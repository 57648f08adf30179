"""Stores each row as its rounded coordinates in the anchor's well-conditioned basis (Alg. 7)."""

from functools import lru_cache

import numpy as np

from ..kernels.steps import step_exponents
from ..problem import Codes
from ..rows import float_type
from .lewis import RANK_TOLERANCE, far_columns, suits_float32, whitener

# A row is rounded in steps of about the root mean square of its coordinates, divided by this. Below
# p = 2 the steps are finer, since there the errors of many rows add up along a direction that few
# rows have.
STEPS_PER_RMS = 512
STEPS_PER_RMS_BELOW_2 = 4096


def coordinates_in(basis: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """The n × r coordinates of the rows in an r × d basis.

    Returns None if some row lies outside the basis's span, since rounding would lose that part.
    """
    if not len(basis) or rows[:, ~basis.any(axis=0)].any():
        return None
    with np.errstate(all="ignore"):
        inverse, is_sound = _inverted(basis.astype(np.float64).tobytes(), len(basis))
        if is_sound:
            coordinates = rows @ inverse.astype(rows.dtype)
            return coordinates if np.isfinite(coordinates).all() else None
        coordinates = rows @ inverse
        slack = (
            np.abs(coordinates).max(axis=1)[:, None] * np.abs(basis).sum(axis=0) * RANK_TOLERANCE
        )
        return coordinates if (np.abs(rows - coordinates @ basis) <= slack).all() else None


@lru_cache(maxsize=1)
def _inverted(data: bytes, rank: int) -> tuple[np.ndarray, bool]:
    """The whitener of a basis that is given as bytes, and whether float32 suits the basis.

    This takes time d³, and is cached because all segments of a summary have the same basis.
    """
    basis = np.frombuffer(data).reshape(rank, -1)
    return whitener(basis), suits_float32(basis)


def round_coordinates(rows: np.ndarray, basis: np.ndarray, p: float) -> Codes | None:
    """The rows' rounded coordinates, or None if the rows must be stored exactly.

    They must if a column has a huge offset, or if some row lies outside the basis's span.
    """
    if far_columns(rows.min(axis=0), rows.max(axis=0)).any():
        return None
    coordinates = coordinates_in(basis, rows)
    if coordinates is None:
        return None
    exponents = _exponents(coordinates, p)
    values = np.rint(np.ldexp(coordinates, -exponents[:, None])).astype(np.int16)
    return Codes(np.zeros(len(rows), np.int8), exponents, values, coordinates.dtype == np.float32)


def rounding_errors(rows: np.ndarray, basis: np.ndarray, p: float, along: np.ndarray) -> np.ndarray:
    """The standard error that rounding gave each row's product with the vector `along`."""
    coordinates = coordinates_in(basis, rows)
    if coordinates is None:
        return np.zeros(len(rows))
    # An error that is uniform over one step has a standard deviation of 1/√12 steps.
    return np.ldexp(np.hypot.reduce(basis @ along) / 12**0.5, _exponents(coordinates, p))


def _exponents(coordinates: np.ndarray, p: float) -> np.ndarray:
    steps = STEPS_PER_RMS_BELOW_2 if p < 2 else STEPS_PER_RMS
    return step_exponents(coordinates, steps, np.iinfo(np.int16).max)


def unround_coordinates(codes: Codes, basis: np.ndarray) -> np.ndarray:
    dtype = float_type(codes.single)
    rows = codes.values.astype(dtype) @ basis.astype(dtype)
    return np.ldexp(rows, codes.exponents[:, None], out=rows)
