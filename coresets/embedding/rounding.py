"""Alg. 7: a row as its rounded coordinates in the anchor's well-conditioned basis."""

from functools import lru_cache

import numpy as np

from ..kernels.steps import step_exponents
from ..problem import Codes
from ..rows import float_type
from .lewis import RANK_TOLERANCE, far_columns, suits_float32, whitener


def coordinates_in(basis: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
    """None if some row lies outside the basis's span, so that rounding would lose a direction."""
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


@lru_cache(maxsize=1)  # the segments of a summary share their basis, and this takes d³
def _inverted(data: bytes, rank: int) -> tuple[np.ndarray, bool]:
    basis = np.frombuffer(data).reshape(rank, -1)
    return whitener(basis), suits_float32(basis)


def round_coordinates(rows: np.ndarray, basis: np.ndarray, p: float) -> Codes | None:
    """None if the rows must be stored exactly, as those with a huge offset in a column must."""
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
    return np.ldexp(np.hypot.reduce(basis @ along) / 12**0.5, _exponents(coordinates, p))


def _exponents(coordinates: np.ndarray, p: float) -> np.ndarray:
    # Below p = 2 the errors of many rows add up along a direction that few rows have.
    return step_exponents(coordinates, 4096 if p < 2 else 512, np.iinfo(np.int16).max)


def unround_coordinates(codes: Codes, basis: np.ndarray) -> np.ndarray:
    dtype = float_type(codes.single)
    rows = codes.values.astype(dtype) @ basis.astype(dtype)
    return np.ldexp(rows, codes.exponents[:, None], out=rows)
