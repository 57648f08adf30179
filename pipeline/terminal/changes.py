"""Drift in words, for the terminal and the report."""

from dataclasses import dataclass

import numpy as np

from ...coresets import Summary
from ...coresets.analysis.assign import Clusters, clustering_of
from ...coresets.analysis.drift import Change
from ...coresets.analysis.examples import Vocabulary
from ...coresets.kept import Record, first_records
from .centers import is_anonymous

COLUMNS_NAMED = 3


@dataclass(frozen=True)
class Told:
    """A change, without its points, and what can be said of it."""

    change: Change
    label: int | None
    label_fits: bool
    examples: list[Record]
    words: list[str]
    detail: str


def tell(changes: list[Change], summary: Summary, clusters: Clusters | None) -> list[Told]:
    """The new ones first, then by size. `summary` is the later window; `clusters` give labels."""
    if not changes:
        return []
    vocabulary = Vocabulary(summary.kept[:: len(summary.kept) // 10_000 + 1])
    told = []
    for change in sorted(
        changes, key=lambda one: (one.kind != "appeared", -max(one.share, one.share_before))
    ):
        kept = change.points.kept
        rows = [] if kept is None else first_records(kept)
        words = vocabulary.distinctive(list(map(vocabulary.words_of, rows)))
        label, examples, fits = change.explained(clusters)
        anonymous = is_anonymous(summary) and bool(examples)
        detail = ", ".join(words) if anonymous else _columns(change, summary)
        told.append(Told(change.without_points(), label, fits, examples, words, detail))
    return told


def _columns(change: Change, summary: Summary) -> str:
    """Names the columns in which the cluster moved most, or else in which it stands out most."""
    if change.shift is None:
        mean = summary.weights @ summary.coreset.rows / summary.weights.sum()
        offset = change.center - summary.problem.restore(mean[None])[0]
    else:
        offset = change.shift
    sizes = np.abs(offset / (clustering_of(summary).scales or 1))
    chosen = [i for i in np.argsort(-sizes)[:COLUMNS_NAMED] if sizes[i] >= sizes.max() / 4]
    if change.shift is None:
        return "at " + ", ".join(f"{summary.columns[i]} {change.center[i]:.5g}" for i in chosen)
    return ", ".join(f"{summary.columns[i]} {change.shift[i]:+.4g}" for i in chosen)
