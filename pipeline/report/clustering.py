"""What the report says of a clustering summary."""

from functools import partial
from math import ceil
from typing import Any

import numpy as np

from ...coresets import Summary
from ...coresets.analysis.assign import Clusters
from ...coresets.analysis.examples import Examples, is_anonymous, text_columns
from ...coresets.model.contents import ModelState
from . import plots
from .cards import Card, Group, cards_of, grouped, has_lasting_groups, parts
from .history import History, history_of
from .map_picture import draw_map
from .maps import lay_out
from .timeline import Timeline

# These limits keep the page quick to load and short enough to read.
MOST_COLUMNS = 16
TABLE_COLUMNS = 8  # further columns of the profiles go into another table, so that none is cut off
MOST_CLUSTERS = 200  # the most that get a profile; with more clusters there is no cost curve either
MOST_CHANGES = 300
MOST_NEWS = 30
MOST_OPEN_CARDS = 60  # with more, each group starts folded, or they would bury the rest of the page
CURVE_POINTS = 12
ROW_CHARACTERS = 280  # a row's text is cut to this length for the search and the map
# A column that varies by no more than this fraction of its mean is constant, but for rounding.
ROUNDING = 1e-12


def clustering_sections(
    summary: Summary, clusters: Clusters, model: ModelState | None, timeline: Timeline
) -> dict[str, Any]:
    """The values with which the template `clustering.html` is filled."""
    history = history_of(clusters, model, timeline)
    cards = cards_of(clusters, history, by_merge=timeline.selection.half_life is not None)
    groups, prose = grouped(cards), text_columns(summary.kept)
    news = [pair for pair in history.changes if pair[1].change.kind == "appeared"]
    has_curve = len(clusters) <= MOST_CLUSTERS and not model
    sections = {
        "clusters": len(clusters),
        "has_model": model is not None,
        "unit": "rows" if summary.tally.weight == summary.rows else "weight",
        "curve": has_curve and _cost_curve(summary, clusters),
        "cards": {card.label: card for card in cards},
        "groups": groups,
        "groups_last": has_lasting_groups(clusters),
        "groups_open": len(cards) <= MOST_OPEN_CARDS or len(groups) == 1,
        "news": [pair for pair in news if pair[1].examples][:MOST_NEWS],
        "changes": history.changes[:MOST_CHANGES],
        "change_count": len(history.changes),
        "flagged": sum(map(bool, history.kinds)),
        "compared": max(len(history.windows) - 1, 0),
        "sizes": len(history.windows) > 1 and _sizes(history, groups),
        "drift": any(history.kinds) and plots.changes_over_time(history.windows, history.kinds),
        "outliers": Examples(clusters).outliers(),
        "parts": partial(parts, prose=prose),
        "profiles": [],
    }
    if not is_anonymous(summary.columns):
        sections |= _profiles(summary.densified(), clusters, cards)
    return sections | _map(summary, clusters, cards, history, prose)


def _sizes(history: History, groups: list[Group]) -> plots.Picture:
    """The chart of sizes over time, with a band for each group, or else for each cluster."""
    sizes = np.array(history.sizes)
    if groups[0].number is None:
        bands = [plots.Band(card.color, sizes[:, card.index]) for card in groups[0].cards]
    else:
        bands = [
            plots.Band(cards[0].color, sizes[:, [card.index for card in cards]].sum(axis=1))
            for _, cards in groups
        ]
    return plots.sizes_over_time(history.windows, bands)


def _map(
    summary: Summary, clusters: Clusters, cards: list[Card], history: History, prose: list[str]
) -> dict[str, Any]:
    """Draws the map, and gathers the data for the page's script, which `explore.js` describes."""
    layout = lay_out(summary, clusters)
    members = clusters.members[layout.shown]
    picture, points, centers = draw_map(layout, summary.weights[layout.shown], members, cards)

    def described(index: int, row: dict[str, Any]) -> tuple[Any, ...]:
        texts = parts(row, prose) if row else ("", "")
        return cards[index].label, *(text[:ROW_CHARACTERS] for text in texts)

    shown = [described(i, summary.kept[at]) for i, at in zip(members, layout.shown, strict=True)]
    others = {described(index, row) for index, row in history.searched if row} - {*shown}
    rows = [*shown, *sorted(others)]
    explored = {
        "rows": rows,
        "places": points,
        "centers": dict(zip((card.label for card in cards), centers, strict=True)),
    }
    searched = len({row for row in rows if row[1]})
    return {"map": picture, "discs": not layout.names, "explored": explored, "searched": searched}


def _cost_curve(summary: Summary, clusters: Clusters) -> plots.Picture:
    """Fits centers for several k, and charts each cost as a share of the cost of one center."""
    most = max(min(clusters.problem.k, MOST_CLUSTERS), len(clusters))
    counts = np.unique([*np.linspace(1, most, CURVE_POINTS).round(), len(clusters)]).astype(int)
    fits = [clusters if k == len(clusters) else Clusters(summary, int(k)) for k in counts]
    ratios = np.array([fit.typical_distance for fit in fits]) / (fits[0].typical_distance or 1)
    return plots.cost_curve(counts, ratios**clusters.problem.z, len(clusters))


def _profiles(summary: Summary, clusters: Clusters, cards: list[Card]) -> dict[str, Any]:
    """The table of profiles: each center, in the columns that best separate the clusters.

    A cell is shaded by how many standard deviations the center lies from the column's mean.
    """
    shares = summary.weights / summary.weights.sum()
    mean = shares @ summary.coreset.rows
    offsets = summary.coreset.rows - mean
    reach = np.abs(offsets).max(axis=0)
    reach[reach <= ROUNDING * np.abs(mean)] = np.inf  # so a constant column's deviations are zero
    spread = np.sqrt(shares @ (offsets / reach) ** 2)
    deviations = (clusters.centers - mean) / reach / np.where(spread > 0, spread, 1)
    separation = np.sqrt(clusters.shares @ deviations**2) * spread * np.nan_to_num(reach, posinf=0)
    shown = np.sort(np.argsort(-separation)[:MOST_COLUMNS])
    centers = clusters.readable_centers()
    largest = sorted(cards, key=lambda card: -card.share)[:MOST_CLUSTERS]
    return {
        "profile_columns": [summary.columns[index] for index in shown],
        "profile_tables": np.array_split(range(len(shown)), ceil(len(shown) / TABLE_COLUMNS)),
        "profiles": [
            (
                card,
                [(centers[card.index, i], plots.shade(deviations[card.index, i])) for i in shown],
            )
            for card in sorted(largest, key=lambda card: card.group or 0)
        ],
    }
