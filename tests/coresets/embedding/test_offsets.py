"""A feature whose values are huge beside their range, as times since 1970 are."""

import numpy as np
import pytest

from corestream.coresets import Embedding, Summarizer, regress


@pytest.mark.parametrize("p", [1, 2])
@pytest.mark.parametrize("offset", [1.7e9, 1.7e12, -1.7e14])
def test_the_slope_is_right_and_its_error_honest(p, offset):
    since = np.arange(20_000) / 20
    target = 0.01 * since + 0.1 * np.random.default_rng(1).standard_normal(len(since))
    fits = []
    for shift in (0, offset):
        summarizer = Summarizer(Embedding(p, "y"), ["ms", "y"])
        for block in np.split(np.column_stack([shift + since, target]), 20):
            summarizer.update(block)
        fits.append(regress(summarizer.result()))
    near, far = fits
    assert far.coefficients["ms"] == pytest.approx(0.01, abs=5 * far.errors["ms"] + 1.5e-5)
    assert not far.collinear and far.errors["ms"] < 4 * near.errors["ms"] + 1e-6
    assert p == 2 or far.errors["ms"] > near.errors["ms"] / 4
