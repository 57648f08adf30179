"""The table that ends a job, which holds only a few of a large summary's points."""

import numpy as np

from corestream.coresets import Clustering, Summarizer
from corestream.coresets.analysis import overview
from corestream.coresets.analysis.assign import Clusters
from corestream.coresets.analysis.examples import Examples


def test_its_shares_are_those_of_all_points_and_a_rare_cluster_has_an_example(monkeypatch):
    rng = np.random.default_rng(0)
    subjects = np.r_[rng.choice(4, 60_000, p=[0.6, 0.2, 0.1, 0.1]), 4, 4]
    spreads = 1 + subjects[:, None]
    rows = 1000 * np.eye(512)[subjects] + spreads * rng.standard_normal((len(subjects), 512))
    summarizer = Summarizer(Clustering(5, size=6000))
    summarizer.update(rows.astype(np.float32), keep={"subject": subjects})
    summary = summarizer.result()
    assert len(summary.shards) > 1

    monkeypatch.setattr(overview, "EXACT_WORK", 0)
    quick, whole = overview.overview(summary), Clusters(summary)
    assert len(quick.points) < len(whole.points) / 4
    np.testing.assert_allclose(quick.shares, whole.shares)
    np.testing.assert_allclose(quick.cost_shares, whole.cost_shares)
    np.testing.assert_allclose(quick.points.weights.sum(), len(rows))
    shown = [examples[0]["subject"] for examples in Examples(quick).typical()]
    assert shown == summary.centers.argmax(axis=1).tolist()
