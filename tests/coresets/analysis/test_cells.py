"""The test of each cell's share, when other findings have settled most of the cells."""

import numpy as np
import pytest

from corestream.coresets import Clustering, Summarizer
from corestream.coresets.analysis.changes.cells import Cells, cell_changes
from corestream.coresets.analysis.changes.population import Population

CENTERS = 100 * np.eye(3)
SETTLED = 2


def cells(counts, rng):
    summarizer = Summarizer(Clustering(3, size=5000))
    summarizer.update(rng.normal(np.repeat(CENTERS, counts, axis=0)))
    return Cells(Population.of(summarizer.result()), CENTERS)


@pytest.mark.parametrize("grown", [0, 1])
@pytest.mark.parametrize("steady_rows", [100, 500, 1500])
def test_a_cell_that_has_not_changed_does_not_hide_one_that_has(grown, steady_rows):
    rng = np.random.default_rng(0)

    def window(grown_rows):
        counts = [steady_rows, steady_rows, 4000 - steady_rows - grown_rows]
        counts[grown] = grown_rows
        return cells(counts, rng)

    changes = cell_changes(window(200), window(900), {SETTLED})
    assert [(one.kind, one.cluster) for one in changes if one.kind != "moved"] == [("grew", grown)]
