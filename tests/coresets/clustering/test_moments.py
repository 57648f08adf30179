import numpy as np
import pytest

from corestream.coresets.clustering.moments import with_moments
from corestream.coresets.kernels.sampling import stratified_draw
from corestream.coresets.points import Points


def moments(points, z):
    mean = np.average(points.rows, axis=0, weights=points.weights)
    spread = points.weights @ np.linalg.norm(points.rows - mean, axis=1) ** z
    return [points.weights.sum(), *mean, spread]


@pytest.mark.parametrize("in_place", [False, True])
def test_each_cell_keeps_its_mass_mean_and_spread(in_place):
    rng = np.random.default_rng(0)
    points = Points(rng.lognormal(size=(3000, 11)), rng.random(3000))
    draw = stratified_draw(points.rows, np.zeros(3000, int), points.weights, 100, 7, rng)
    given = Points(points.rows.copy(), points.weights)
    sample, start = with_moments(given, draw, 1.0, np.dtype(float), in_place), 0
    for cell in np.split(draw.order, draw.bounds[1:-1]):
        stop = start + np.count_nonzero(draw.factors[cell])
        np.testing.assert_allclose(moments(sample[start:stop], 2), moments(points[cell], 2))
        start = stop
    assert start == len(sample) == 100
