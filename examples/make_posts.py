"""make_posts.py WEEK...: writes made-up posts with embedding vectors, a file for each week."""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

SUBJECTS = ["billing", "login", "shipping", "refunds", "search", "photos", "outage"]
ROWS, WIDTH = 5000, 48
directions = np.random.default_rng(0).standard_normal((len(SUBJECTS), WIDTH))

Path("posts").mkdir(exist_ok=True)
for week in map(int, sys.argv[1:]):
    rng = np.random.default_rng(week)
    subjects = rng.integers(len(SUBJECTS) - 1, size=ROWS)
    if week >= 3:
        subjects[rng.random(ROWS) < 0.05] = SUBJECTS.index("outage")
    vectors = directions[subjects] + rng.standard_normal((ROWS, WIDTH))
    monday = np.datetime64("2024-04-01T00:00:00") + np.timedelta64(week - 1, "W")
    posts = {
        "id": np.arange(ROWS) + week * ROWS,
        "created": monday + rng.integers(7 * 86_400, size=ROWS),
        "text": [f"a question about {SUBJECTS[subject]}" for subject in subjects],
        "embedding": list(vectors.astype(np.float32)),
    }
    pq.write_table(pa.table(posts), f"posts/week-{week}.parquet")
