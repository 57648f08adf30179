"""Summarises readings by day in one pipeline, and labels new readings in another."""

import random

import apache_beam as beam

from corestream import Clustering
from corestream.transforms import Assign, Summarize, WriteSummaries

random.seed(0)
readings = [
    {"day": f"2024-04-0{1 + number % 2}", "heat": random.gauss(heat, 1), "load": random.random()}
    for number, heat in enumerate(random.choices([20, 80], [9, 1], k=2000))
]
readings.append({"day": "2024-04-01", "heat": None, "load": 0.5})

# The runner is named, since DirectRunner would first try to download Prism.
with beam.Pipeline("FnApiRunner") as pipeline:
    summarize = Summarize(Clustering(k=2), ["heat", "load"], windows="1d", time_column="day")
    summaries, bad = pipeline | beam.Create(readings) | summarize.with_exception_handling()
    summaries | WriteSummaries("days")
    bad | beam.MapTuple(lambda reading, reason: print(reason, reading))

with beam.Pipeline("FnApiRunner") as pipeline:
    labelled = pipeline | beam.Create([{"heat": 79.0, "load": 0.2}]) | Assign("days")
    labelled | beam.Map(print)
