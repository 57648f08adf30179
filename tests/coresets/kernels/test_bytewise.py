"""The integer products and float16 loads, by the processor's instructions and without them."""

import numba
import numpy as np
import pytest

from corestream.coresets.kernels import bytewise, halves, simd


@numba.njit
def pack_row(values, square, tile, row):
    return bytewise.pack_row(values, square, tile, row)


@pytest.fixture(params=["avx2 f16c avx512bw avx512vnni", "avx2 f16c avx512bw", "avx2 f16c", ""])
def compiled(request, monkeypatch):
    """Compiles with those of these instructions that the processor has."""
    has = simd.has_feature
    for module in (bytewise, simd):
        monkeypatch.setattr(
            module, "has_feature", lambda at, name: name in request.param.split() and has(at, name)
        )
    return numba.njit


def test_products_are_the_integers_own_though_sums_wrap(compiled):
    rng = np.random.default_rng(0)
    centers = rng.standard_normal((32, 200), np.float32)
    centers[1], centers[2, 1:] = 1, 0
    rows, tile, out = centers[:6] + 0, np.empty((6, 200), np.uint8), np.empty((6, 32), np.int16)
    steps = [pack_row(rows[[i]], float(rows[i] @ rows[i]), tile, i) for i in range(6)]
    panels = np.zeros((32, 204), np.int8)
    center_steps = bytewise.pack_centers(centers, np.arange(32), panels)
    block = bytewise._block
    compiled(lambda t, m, p, o: block(t, m, 0, p, 0, o, 0))(tile, np.arange(6), panels, out)

    codes = tile.astype(int) - bytewise.BIAS
    center_codes = panels.reshape(51, 32, 4)[:50].transpose(1, 0, 2).reshape(32, 200)
    np.testing.assert_array_equal(out, codes @ center_codes.T)
    lengths = np.linalg.norm(centers, axis=1)
    errors = (out * np.outer(steps, center_steps) - rows @ centers.T) / np.outer(
        lengths[:6], lengths
    )
    assert np.median(abs(errors)) < 1 / 400


def test_every_float16_is_widened_as_numpy_does(compiled):
    values = np.arange(2**16, dtype=np.uint16).view(np.float16).reshape(-1, 8)
    into, load, store = np.empty(values.shape, np.float32), simd.load, simd.store

    def widen(bits, into):
        for row in range(len(bits)):
            store(into, row, 0, load(bits, row, 0))

    compiled(widen)(halves.as_bits(values), into)
    np.testing.assert_array_equal(into, values.astype(np.float32))
