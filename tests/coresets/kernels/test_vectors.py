"""The vector kernels against their NumPy twins, at every width around a vector's own."""

import numba
import numpy as np
import pytest

from corestream.coresets.kernels.duplicates import distinct
from corestream.coresets.kernels.vectors import copy_offset, project, squared_distance
from corestream.coresets.points import Points


@numba.njit
def all_products(rows, origin, matrix):
    offsets = np.full((len(rows), rows.shape[1] + 8), 0, rows.dtype)
    images, squares = np.empty((len(rows) + 8, 8), rows.dtype), np.empty((2, len(rows)))
    project(rows, 0, len(rows), matrix, 0, images)
    for i in range(len(rows)):
        squares[0, i] = squared_distance(rows, i, origin, 0, 0.5)
        squares[1, i] = copy_offset(rows, i, origin, 0.5, offsets, i)
    return images[: len(rows)], squares, offsets


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_match_numpy(dtype):
    rng = np.random.default_rng(0)
    for width in [*range(1, 19), 67]:
        rows, matrix = rng.random((width + 3, width), dtype), rng.random((width, 8), dtype)
        origin = rng.random((1, width))
        images, squares, offsets = all_products(rows, origin, matrix)
        np.testing.assert_allclose(images, rows @ matrix, rtol=1e-5)
        np.testing.assert_allclose(squares, [((rows - origin) ** 2).sum(axis=1) / 4] * 2)
        np.testing.assert_allclose(offsets[:, :width], (rows - origin) / 2, atol=1e-7)
        assert not offsets[:, width:].any()


def test_equal_rows_become_one_with_their_total_weight():
    rng = np.random.default_rng(0)
    rows, weights = rng.integers(4, size=(3000, 5)).astype(np.float32), rng.random(3000)
    found = distinct(Points(rows, weights))
    expected, groups = np.unique(rows, axis=0, return_inverse=True)
    order = np.lexsort(found.rows.T[::-1])
    np.testing.assert_array_equal(found.rows[order], expected)
    np.testing.assert_allclose(found.weights[order], np.bincount(groups, weights))
