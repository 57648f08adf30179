"""Finds what changed from window to window, and describes each change in words and in tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...coresets import CorestreamError, Summary
from ...coresets.analysis.assign import Clusters, clustering_of
from ...coresets.analysis.changes.change import Change
from ...coresets.analysis.changes.drift import DriftTracker
from ...coresets.analysis.examples import Vocabulary, is_anonymous
from ...coresets.clustering.nearest import nearest
from ...coresets.format.contents import Window
from ...coresets.kept import Record, first_records
from ...coresets.model.contents import ModelState
from ...coresets.wording import remark
from ...store.selection import Selection
from ..terminal.printing import progress
from .clusters import clusters_of, examples_column, times_column

# A change's description names at most this many columns. It leaves out a column whose difference is
# less than the given fraction of the largest.
COLUMNS_NAMED, LEAST_FRACTION_NAMED = 3, 0.25
# So many of a window's texts are read, to learn which words are usual in it.
TEXTS_READ = 10_000
# A change is taken to concern its whole cluster if its shares and the cluster's differ by no more
# than this fraction of the largest of them.
SAME_SHARE = 0.1


@dataclass(frozen=True)
class Told:
    """A change, with all that is needed to describe it to a user.

    Without a model, `drift` divides the rows into groups of its own and finds changes in those. A
    group may be only a part of the cluster that users know by `label`. So there are two pairs of
    shares: those in `change` are the group's, and `shares` are the whole cluster's.

    Attributes:
        change: The change itself. Its points are dropped once it is described, to save memory.
        label: The label that `assign` gives to most of its rows; None if there are no labels.
        shares: The share of that label's cluster, before and in the window.
        name: The cluster's name in a model.
        examples: The kept values of some of its typical rows.
        words: The words that set its kept texts apart from the window's others.
        detail: One line: those words for vectors, or else the columns that stand out.
    """

    change: Change
    label: int | None
    shares: tuple[float, float]
    name: str | None
    examples: list[Record]
    words: list[str]
    detail: str

    @property
    def is_part(self) -> bool:
        """Whether the change's own shares differ noticeably from those of its labelled cluster."""
        own = self.change.share_before, self.change.share
        return np.abs(np.subtract(own, self.shares)).max() > SAME_SHARE * max(*own, *self.shares)


class Compared(NamedTuple):
    """One window, and its changes: the new clusters first, then by size."""

    window: Window
    key: str | None
    rows: int
    changes: list[Told]


def drift(selection: Selection, k: int | None = None) -> Iterator[Compared]:
    """Compares each window with the one before it of the same key, and yields the changes.

    A key's first window has nothing to be compared with, and is left out. The labels are those of
    the clusters of all the windows together, with `k` centers if that is given.
    """
    clustering_of(selection.stored[0])
    series = selection.series("drift")
    if all(len(slots) < 2 for slots in series):
        raise CorestreamError("drift needs at least two windows of the same key")
    # The labels need a merge of all the windows, which is put off until a change is found.
    labeller = cache(lambda: _common_clusters(selection, k))
    for first, *others in series:
        tracker = DriftTracker()
        tracker.update(selection.merge([first]))
        for slot in progress(others, " windows"):
            summary, previous = selection.merge([slot]), tracker.previous
            found = tracker.update(summary)
            told = tell(found, previous, summary, labeller()) if found and previous else []
            yield Compared(slot.window, slot.key, summary.rows, told)


def _common_clusters(selection: Selection, k: int | None) -> Clusters | None:
    """The clusters by which `assign` labels rows, given the same summaries."""
    try:
        merged = selection.merged()
    except CorestreamError as error:  # windows of different k can be compared, but not merged
        remark(f"warning: there are no labels, so tracked ids are shown: {error}")
        return None
    return clusters_of(merged, k)


def tell(
    changes: Sequence[Change], previous: Summary, summary: Summary, clusters: Clusters | None
) -> list[Told]:
    """Describes the changes from `previous` to `summary`, with the labels that `clusters` give."""
    told = _described(changes, summary)
    if clusters is None or not told:
        return [replace(one, change=one.change.without_points()) for one in told]
    before, after = (shares_among(one, clusters.centers) for one in (previous, summary))
    labelled = []
    for one in told:
        label, examples, _ = one.change.explained(clusters)
        shares = float(before[label]), float(after[label])
        change = one.change.without_points()
        labelled.append(replace(one, change=change, label=label, shares=shares, examples=examples))
    return labelled


def tell_with_model(changes: Sequence[Change], summary: Summary, model: ModelState) -> list[Told]:
    """Describes changes that a model found, with the labels and names of its clusters."""
    names = {cluster.label: cluster.name for cluster in model.clusters}
    return [
        replace(one, change=one.change.without_points(), label=label, name=names[label])
        for one in _described(changes, summary)
        if (label := one.change.cluster) in names
    ]


def shares_among(summary: Summary, centers: np.ndarray) -> np.ndarray:
    """For each center, the share of the summary's weight that is nearest to it."""
    labels, weights = nearest(summary.coreset.rows, centers).labels, summary.weights
    return np.bincount(labels, weights / weights.sum(), len(centers))


def _described(changes: Sequence[Change], summary: Summary) -> list[Told]:
    """Gives each change its words and examples, but no label. New clusters come first."""
    if not changes:
        return []
    vocabulary = Vocabulary(summary.kept[:: len(summary.kept) // TEXTS_READ + 1])
    told = []
    for change in sorted(
        changes, key=lambda one: (one.kind != "appeared", -max(one.share, one.share_before))
    ):
        kept = change.points.kept
        rows = [] if kept is None else first_records(kept)
        words = vocabulary.distinctive(list(map(vocabulary.words_of, rows)))
        examples = change.explained(None).examples if len(change.points) else []
        detail = ", ".join(words) if is_anonymous(summary.columns) else _columns(change, summary)
        shares = float(change.share_before), float(change.share)
        told.append(Told(change, None, shares, None, examples, words, detail))
    return told


def changes_table(windows: Sequence[Compared], zone: str | None, has_model: bool) -> pa.Table:
    rows = [(window, told) for window in windows for told in window.changes]
    all_told = [told for _, told in rows]

    def numbers(values: Iterator[Any]) -> pa.Array:
        return pa.array(list(values), pa.float64())

    columns: dict[str, Any] = {
        "window_start": times_column((window.window.start for window, _ in rows), zone),
        "window_end": times_column((window.window.end for window, _ in rows), zone),
        "key": pa.array([window.key for window, _ in rows], pa.string()),
        "label": pa.array([told.label for told in all_told], pa.int64()),
        "change": pa.array([told.change.kind for told in all_told], pa.string()),
        "share_before": numbers(told.shares[0] for told in all_told),
        "share": numbers(told.shares[1] for told in all_told),
    }
    if has_model:
        columns["name"] = pa.array([told.name for told in all_told], pa.string())
    else:
        columns["part_share_before"] = numbers(told.change.share_before for told in all_told)
        columns["part_share"] = numbers(told.change.share for told in all_told)
    for name in ("center", "shift"):
        values = [getattr(told.change, name) for told in all_told]
        columns[name] = pa.array(values, pa.list_(pa.float64()))
    columns["words"] = pa.array([told.words for told in all_told], pa.list_(pa.string()))
    return pa.table(columns | {"examples": examples_column([told.examples for told in all_told])})


def _columns(change: Change, summary: Summary) -> str:
    """Names the columns in which the cluster moved most, or else in which it stands out most."""
    if change.shift is None:
        mean = summary.weights @ summary.coreset.rows / summary.weights.sum()
        offset = change.center - summary.problem.restore(mean[None])[0]
    else:
        offset = change.shift
    sizes = np.abs(offset / (clustering_of(summary).scales or 1))
    least = LEAST_FRACTION_NAMED * sizes.max()
    chosen = [i for i in np.argsort(-sizes)[:COLUMNS_NAMED] if sizes[i] >= least]
    if change.shift is None:
        return "at " + ", ".join(f"{summary.columns[i]} {change.center[i]:.5g}" for i in chosen)
    return ", ".join(f"{summary.columns[i]} {change.shift[i]:+.4g}" for i in chosen)
