"""Uses each dependency once, through an installed corestream. `make test-oldest` runs it."""

import os
import tempfile

import numpy as np
import pyarrow as pa
from deltalake import write_deltalake

import corestream
from corestream.coresets.estimators import CoresetKMeans
from corestream.pipeline.cli import main
from corestream.readers.live.kafka.source import KafkaSource  # noqa: F401

os.chdir(tempfile.mkdtemp())
rows = np.random.default_rng(0).standard_normal((20_000, 32)).astype(np.float32)
days = np.repeat(["2024-01-01", "2024-01-02"], 10_000)
write_deltalake(
    "table", pa.table({"day": days, "v": list(rows), "y": rows[:, 0]}), partition_by=["day"]
)
for line in (
    "cluster table -k 50 --size 1000 --time-column day --window 1d -o days",
    "cluster table -k 1 --columns y --time-column day --window 1d -o watched"
    " --watch --stop-when-idle 0s",
    "track days --model m -o counts.parquet",
    "report days --model m -o report.html",
    "embed table -p 1 --target y --columns v[1]..v[4] -o fits",
    "regress fits --quantile 0.9",
):
    assert main(line.split()) == 0, line
assert corestream.open("days").rows == corestream.open("watched").rows == len(rows)
assert CoresetKMeans(2).fit(rows[:100]).cluster_centers_.shape == (2, 32)
