"""A summary's centers as Rows, for any of Beam's sinks."""

import json
import logging
from collections.abc import Iterator, Sequence
from typing import Any, Optional

import apache_beam as beam
import numpy as np
from apache_beam.typehints.row_type import RowTypeConstraint

from ..coresets.analysis.assign import Clusters
from ..coresets.format.summary import Summary

LOG = logging.getLogger("corestream")
TEXT = Optional[str]  # noqa: UP045
# Times and examples are text, which every sink can write.
FIELDS: list[tuple[str, Any]] = [
    ("window_start", TEXT),
    ("window_end", TEXT),
    ("key", TEXT),
    ("pane", int),
    ("label", int),
    ("weight", float),
    ("share", float),
    ("center", Sequence[float]),
    ("examples", Sequence[str]),
]


class Centers(beam.PTransform):
    """Turns each clustering Summary into one Row for each of its centers.

    A Row has these fields:

    - `window_start`, `window_end`, `key` and `pane` say which summary the center is from. The
      times are ISO 8601 text, or None if the summary has no window.
    - `label` is the number that `Assign` gives to the cluster's rows with that summary.
    - `weight` estimates the number of the cluster's rows, or their weight if rows have weights.
      `share` is the cluster's part of the total.
    - `center` is a list of d floats, in the units of the input.
    - `examples` has the kept columns of some typical rows, each row as the text of a JSON object.

    A summary that only counts rejected or late rows gives no Row.

    Example:
        `summaries | Centers() | beam.io.WriteToParquet("out/centers")`
    """

    def expand(self, summaries: beam.PCollection) -> beam.PCollection:
        rows = beam.FlatMap(_centers).with_output_types(RowTypeConstraint.from_fields(FIELDS))
        return summaries | "Rows" >> rows


def _centers(summary: Summary) -> Iterator[beam.Row]:
    if not len(summary.weights):  # it only counts rejected or late rows
        if summary.tally.rejected:
            reasons = ", ".join(f"{n:,} {reason}" for reason, n in summary.tally.rejects.items())
            LOG.warning("a summary has no centers, since its rows were rejected: %s", reasons)
        return
    clusters, total = Clusters(summary), float(summary.weights.sum())
    start, end = map(_text, summary.window) if summary.window else (None, None)
    found = zip(summary.centers.tolist(), clusters.shares.tolist(), summary.examples, strict=True)
    for label, (center, share, examples) in enumerate(found):
        yield beam.Row(
            window_start=start,
            window_end=end,
            key=summary.key,
            pane=summary.pane.index,
            label=label,
            weight=share * total,
            share=share,
            center=center,
            examples=[json.dumps(example, ensure_ascii=False) for example in examples],
        )


def _text(micros: int) -> str:
    return np.datetime_as_string(np.datetime64(micros, "us")).removesuffix(".000000") + "Z"
