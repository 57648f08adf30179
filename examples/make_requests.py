"""Writes a made-up log of requests, in which large ones are slower and vary more."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

ROWS = 200_000
rng = np.random.default_rng(0)
kilobytes = rng.uniform(0, 100, ROWS)
requests = {
    "time": np.datetime64("2024-04-01T00:00:00") + rng.integers(2 * 86_400, size=ROWS),
    "service": rng.choice(["search", "upload"], ROWS),
    "kilobytes": kilobytes,
    "milliseconds": 20 + kilobytes * (0.5 + rng.exponential(size=ROWS)),
}
pq.write_table(pa.table(requests), "requests.parquet")
