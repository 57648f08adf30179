"""The steps from blocks to summaries, joined.

source → blocks of rows → windows → key by shard
  → CrudeFilter     stateful, per shard and window
  → Combine         refined sampler, then merge-and-reduce
       ├→ Solve → the anchor ═══════════════╗ side input, or joined by key
       └→ coreset, in shards ───→ Encode ◄══╝

Runners match saved state by the names of the steps, so those must not change.
"""

from typing import NamedTuple

import apache_beam as beam

from ...coresets.problem import Problem
from ..windows import Windows
from .combine import CombineCoresets
from .encode import Columns, Encode
from .filter import FilterRows
from .late import CountLate

# The default number of parallel filters on a cluster. The engines in this process use one,
# since one shard already uses all cores.
DEFAULT_SHARDS = 8


class Summarized(NamedTuple):
    """The outputs of `summarize_blocks`.

    Attributes:
        summaries: The Summaries, each in its window.
        rejects: The rows that could not be used.
        late: For a stream with a cut-off, Summaries without points that count the rows dropped as
            late. They are in the global window. None for any other input.
    """

    summaries: beam.PCollection
    rejects: beam.PCollection
    late: beam.PCollection | None


def summarize_blocks(
    blocks: beam.PCollection,
    problem: Problem,
    columns: Columns,
    windows: Windows | None,
    seed: int,
    keyed: bool,
) -> Summarized:
    combine = CombineCoresets.PerKey if keyed else CombineCoresets.Globally
    samples, rejects, receipts = blocks | "FilterRows" >> FilterRows(problem, windows, seed)
    coresets = samples | "Combine" >> combine(problem, seed)
    summaries = coresets | "Encode" >> Encode(problem, columns, seed)
    if blocks.is_bounded or windows is None or windows.allowed_lateness is None:
        return Summarized(summaries, rejects, None)
    dropped = (receipts, coresets) | "CountLate" >> CountLate()
    return Summarized(summaries, rejects, dropped | "EncodeLate" >> Encode(problem, columns, seed))
