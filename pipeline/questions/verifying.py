"""Measures the error of some summaries against the raw rows that they were made from."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ...coresets import CorestreamError, Summary
from ...coresets.analysis.verify import Verdict, Verifier
from ...coresets.sample import WEIGHT_TOLERANCE
from ...coresets.wording import remark
from ...readers import ReadOptions
from ...readers.inputs import Input
from ...store.selection import Selection
from .raw_rows import by_reason, covered, plan_as_summarised, read_blocks, rejects_of


class Verified(NamedTuple):
    verdict: Verdict
    summary_rows: int
    counts: str  # what became of the rows that were read, in words


def verify(selection: Selection, rows: Input, options: ReadOptions, seed: int = 0) -> Verified:
    summary = selection.merged()
    plan = plan_as_summarised(summary, rows, options)
    keys = selection.keys or ([] if summary.key is None else [summary.key])
    verifier, rejects, outside = Verifier(summary, seed), Counter[str](), 0
    for block in read_blocks(rows, plan):
        inside = covered(block, summary, keys)
        weights = np.ones(len(block)) if block.weights is None else block.weights
        verifier.update(block.rows if inside.all() else block.rows[inside], weights[inside])
        rejects.update(rejects_of(block, keys))
        outside += int(np.count_nonzero(~inside))
    others = f", {outside:,} of other times or keys" if outside else ""
    counts = f"{verifier.rows:,} rows compared{others}, {by_reason(rejects)}"
    if not verifier.weight > 0:
        raise CorestreamError(f"the input has no rows to compare the summary with: {counts}")
    verdict = verifier.result()
    _warn_of_other_rows(verdict, summary)
    return Verified(verdict, summary.rows, counts)


def _warn_of_other_rows(verdict: Verdict, summary: Summary) -> None:
    """Warns if the rows' count or weight shows that they are not the ones that were summarised."""
    if verdict.rows != summary.rows:
        hint = "; --time-column and --key-column pick its rows from a larger input"
        remark(
            f"warning: the summary stands for {summary.rows:,} rows, not these {verdict.rows:,}"
            + (hint if summary.window or summary.key is not None else "")
        )
    elif not math.isclose(verdict.weight, summary.tally.weight, rel_tol=WEIGHT_TOLERANCE):
        remark(
            f"warning: the summary's rows weigh {summary.tally.weight:g}, and these "
            f"{verdict.weight:g}; give the --weight-column that it was made with, unless rows "
            "were erased from it or it was merged with --half-life"
        )
