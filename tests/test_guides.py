"""The guides that need no server. tests/runners/real has those for Kafka and for Dataflow."""

import re

import pandas as pd
import pytest

from tests.guides import GUIDES, ROOT, follow, scripts_in


def test_the_examples_are_the_scripts_in_the_guides():
    printed = {
        path: text for page in GUIDES.glob("*.md") for path, text in scripts_in(page).items()
    }
    files = (path for path in (ROOT / "examples").iterdir() if path.is_file())
    assert printed == {f"examples/{path.name}": path.read_text("utf-8") for path in files}


def test_the_topic_monitor(tmp_path):
    assert "alert, with status 1" in follow("topic-monitor", tmp_path)
    assert (pd.read_csv(tmp_path / "labels.csv").name == "Service outage").mean() == pytest.approx(
        0.05, abs=0.015
    )
    assert pd.read_csv(tmp_path / "counts.csv").rows.sum() == 15_000


def test_the_notebook(tmp_path):
    assert "outage  appeared" in follow("notebook", tmp_path)


def test_the_beam_pipeline(tmp_path):
    printed = follow("beam-pipeline", tmp_path)
    assert "missing value {'day'" in printed and "'label': 1" in printed


def test_the_faiss_index(tmp_path):
    assert re.search(r"row 0: \[ *0 ", follow("faiss-index", tmp_path))


def test_the_balanced_sample(tmp_path):
    follow("balanced-sample", tmp_path)
    sample = pd.read_csv(tmp_path / "sample.csv")
    assert (len(sample), round(sample.weight.sum())) == (140, 5000)


def test_the_latency_quantiles(tmp_path):
    follow("latency-quantiles", tmp_path)
    requests, slow = (
        pd.read_parquet(tmp_path / f"{name}.parquet") for name in ("requests", "slow")
    )
    assert (requests.milliseconds > slow.prediction).mean() == pytest.approx(0.01, abs=0.004)
