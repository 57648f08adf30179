"""What the report says of a clustering summary."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from ...coresets import Summary
from ...coresets.analysis.assign import Clusters
from ...coresets.analysis.drift import DriftTracker
from ...coresets.analysis.examples import Examples, Vocabulary
from ...coresets.clustering.nearest import nearest
from ...coresets.format.contents import Window
from ..terminal.centers import is_anonymous
from ..terminal.changes import Told, tell
from . import plots
from .cards import cards, parts
from .maps import lay_out

MOST_COLUMNS = 16
TABLE_COLUMNS = 8  # more go on in a table below, so that none is cut off
MOST_CLUSTERS = 200  # in the profiles, and for a cost curve
MOST_CHANGES = 300
MOST_NEWS = 30
FEW_CARDS = 30  # more go last, or they would bury the sections after them
CURVE_POINTS = 12
HOVER_CHARACTERS = 280


def clustering_sections(
    summary: Summary, clusters: Clusters, series: Iterable[tuple[Window, Summary]]
) -> dict[str, Any]:
    kept, vocabulary = Examples(clusters), Vocabulary(summary.kept)
    words = vocabulary.by_cluster(clusters.members, len(clusters))
    sizes, changes, history = _history(clusters, series)
    anonymous = is_anonymous(summary)
    carded = anonymous or bool(summary.kept_columns)
    news = [pair for pair in changes if pair[1].change.kind == "appeared" and pair[1].examples]
    return {
        "clusters": len(clusters),
        "curve": len(clusters) <= MOST_CLUSTERS and _cost_curve(summary, clusters),
        "cards": cards(kept, words, sizes, changes) if carded else [],
        "few_cards": FEW_CARDS,
        "news": news[:MOST_NEWS],
        "changes": changes[:MOST_CHANGES],
        "outliers": kept.outliers(),
        "parts": partial(parts, prose=vocabulary.columns),
        **_map(summary, clusters, words, vocabulary.columns),
        **({"profiles": []} if anonymous else _profiles(summary.densified(), clusters)),
        **history,
    }


def _map(summary: Summary, clusters: Clusters, words: list[list[str]], prose: list[str]) -> dict:
    layout = lay_out(summary, clusters)
    labels = clusters.members[layout.shown]
    largest = np.argsort(-clusters.shares).tolist()
    titles = {label: " ".join([str(label), *words[label][:1]]) for label in largest}
    image, places = plots.point_map(layout, summary.weights[layout.shown], labels, titles)
    hovered = [
        [*place, label, *(text[:HOVER_CHARACTERS] for text in texts)]
        for place, label, point in zip(
            places.round(4).tolist(), labels.tolist(), layout.shown, strict=True
        )
        for texts in [parts(summary.kept[point], prose) if summary.kept[point] else ("", "")]
    ]
    return {"map": image, "discs": not layout.names, "hovered": hovered}


def _cost_curve(summary: Summary, clusters: Clusters) -> str:
    most = max(min(clusters.problem.k, MOST_CLUSTERS), len(clusters))
    counts = np.unique([*np.linspace(1, most, CURVE_POINTS).round(), len(clusters)]).astype(int)
    fits = [clusters if k == len(clusters) else Clusters(summary, int(k)) for k in counts]
    ratios = np.array([fit.typical_distance for fit in fits]) / (fits[0].typical_distance or 1)
    return plots.cost_curve(counts, ratios**clusters.problem.z, len(clusters))


def _profiles(summary: Summary, clusters: Clusters) -> dict[str, Any]:
    """Each center, shaded by its distance from the mean in the columns that separate most."""
    shares = summary.weights / summary.weights.sum()
    mean = shares @ summary.coreset.rows
    offsets = summary.coreset.rows - mean
    reach = np.abs(offsets).max(axis=0)
    reach[reach <= 1e-12 * np.abs(mean)] = np.inf  # a constant column
    spread = np.sqrt(shares @ (offsets / reach) ** 2)
    deviations = (clusters.centers - mean) / reach / np.where(spread > 0, spread, 1)
    separation = np.sqrt(clusters.shares @ deviations**2) * spread * np.nan_to_num(reach, posinf=0)
    shown = np.sort(np.argsort(-separation)[:MOST_COLUMNS])
    centers = clusters.readable_centers()
    return {
        "profile_columns": [summary.columns[index] for index in shown],
        "profile_tables": np.array_split(range(len(shown)), -(-len(shown) // TABLE_COLUMNS)),
        "profiles": [
            {
                "label": label,
                "share": clusters.shares[label],
                "cost_share": clusters.cost_shares[label],
                "cells": [(centers[label, i], plots.shade(deviations[label, i])) for i in shown],
            }
            for label in np.argsort(-clusters.shares)[:MOST_CLUSTERS]
        ],
    }


def _history(
    clusters: Clusters, series: Iterable[tuple[Window, Summary]]
) -> tuple[np.ndarray, list[tuple[int, Told]], dict[str, Any]]:
    """Each period's weight in the clusters of the whole range; its changes from the last period,
    with its start, latest first; and the page's facts about both."""
    tracker, windows, weights, counts = DriftTracker(), [], [], []
    changes: list[tuple[int, Told]] = []
    for window, part in series:
        labels = nearest(part.coreset.rows, clusters.centers).labels
        windows.append(window)
        weights.append(np.bincount(labels, part.coreset.weights, len(clusters)))
        found = tracker.update(part)
        counts.append(Counter(change.kind for change in found))
        changes[:0] = [(window.start, told) for told in tell(found, part, clusters)]
        del changes[MOST_CHANGES + 2 * len(clusters) :]
    sizes = np.reshape(weights, (len(windows), len(clusters)))
    facts = {
        "sizes": len(windows) > 1 and plots.sizes_over_time(windows, sizes),
        "drift": bool(changes) and plots.changes_over_time(windows, counts),
        "change_count": sum(count.total() for count in counts),
        "flagged": sum(map(bool, counts)),
        "compared": max(len(windows) - 1, 0),
    }
    return sizes, changes, facts
