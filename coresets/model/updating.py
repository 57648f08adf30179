"""Makes a model, and brings it up to date one window at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..analysis.assign import Clusters, clustering_of
from ..analysis.changes.change import Change
from ..analysis.changes.following import Past, earliest_time, look_at
from ..analysis.changes.population import Population
from ..analysis.erasing import Erased, Wanted, erased_points
from ..format.contents import Window
from ..format.summary import Summary
from .contents import Cluster, Event, ModelState, Seen
from .naming import with_new_names, with_newcomers_grouped

# An event's shift has a number for each column, and is stored as JSON text. It is rounded to this
# many significant digits, to keep the model's file small.
SHIFT_DIGITS = 5


def started(everything: Summary, k: int | None = None, effort: str = "quick") -> ModelState:
    """A new model, with centers fitted on `everything`, the merge of the first windows.

    Its history is empty: each of those windows must still be given to `updated`.
    """
    assert everything.window
    clusters = Clusters(everything, k, effort)
    problem = replace(
        clustering_of(everything), k=len(clusters), size=None, epsilon=None, memory=None
    )
    unnamed = tuple(map(Cluster, range(len(clusters))))
    next_label = max(len(clusters), k or clustering_of(everything).k)
    centers = np.array(clusters.centers, float)
    model = ModelState(
        problem, everything.columns, centers, unnamed, next_label, everything.window.end
    )
    return with_new_names(model, everything, range(len(clusters)))


def updated(
    model: ModelState, summary: Summary, counts: Sequence[Seen], may_add: bool = True
) -> tuple[ModelState, list[Change]]:
    """The model after one window, and the changes in that window that were not reported before.

    If the model has seen the window already, the new summary replaces what it saw then.

    Args:
        summary: The window's summary, merged over all its keys.
        counts: The row count and fingerprint of each of the window's keys.
        may_add: Whether a new subject gets a center.
    """
    span = Window.spanning(one.window for one in counts)
    keys = {one.key for one in counts}
    others = (one for one in model.seen if not (one.key in keys and one.window.overlaps(span)))
    model = replace(model, seen=(*others, *counts))
    if not len(summary.coreset):
        return model, []
    window, history = Population.of(summary), model.history.without(span)
    found = look_at(window, span.start, _past(replace(model, history=history), span), may_add)

    added = range(len(model.centers), len(found.centers))
    labels = range(model.next_label, model.next_label + len(added))
    model = replace(
        model,
        centers=found.centers,
        clusters=(*model.clusters, *map(Cluster, labels)),
        next_label=labels.stop,
        history=history.with_window(span.start, window, found.centers),
    )
    if added:
        model = with_newcomers_grouped(with_new_names(model, summary, added), added)

    reported = {(one.label, one.kind) for one in model.events if one.window.overlaps(span)}
    changes = [
        replace(change.in_user_units(model.problem), cluster=model.clusters[change.cluster].label)
        for change in found.changes
    ]
    changes = [change for change in changes if (change.cluster, change.kind) not in reported]
    events = [_event(change, span) for change in changes]
    events += [Event(*span, model.clusters[index].label, None) for index in sorted(found.disturbed)]
    return replace(model, events=(*model.events, *events)), changes


def erased_model(model: ModelState, wanted: Wanted) -> tuple[ModelState, Erased]:
    """The model without the wanted rows in its history, and what was removed.

    The centers stay, so that labels keep their meaning. A cluster that lost rows is named afresh,
    unless the user named it, since its name may have come from their words.
    """
    points, stays, erased = erased_points(model.history.points, wanted)
    if not erased.values:
        return model, erased
    before = model.clusters_in()
    is_changed = ~stays
    is_changed[stays] = points.kept != model.history.points[stays].kept
    model = replace(model, history=replace(model.history.only(stays), points=points))
    if not len(points):
        blank = (
            one if one.is_named else one._replace(name=f"cluster {one.label}")
            for one in model.clusters
        )
        return replace(model, clusters=tuple(blank)), erased
    # Only a cluster that lost rows can have a name which came from them.
    changed_clusters = np.unique(before.members[is_changed]).tolist()
    return with_new_names(model, model.summary, changed_clusters), erased


def _past(model: ModelState, window: Window) -> Past:
    """What the model knows that bears on this window, with clusters by their rows in `centers`."""
    rows = {cluster.label: index for index, cluster in enumerate(model.clusters)}
    since, born = np.full(len(rows), earliest_time()), {}
    events = [event for event in model.events if event.label in rows]
    for event in events:
        if event.end <= window.start:
            since[rows[event.label]] = max(since[rows[event.label]], event.start)
        if event.kind == "appeared" and not event.window.overlaps(window):
            born[rows[event.label]] = event.start
    spherical = model.problem.metric == "cosine"
    own = [event for event in events if event.window.overlaps(window)]
    appeared = [rows[event.label] for event in own if event.kind == "appeared"]
    disturbed = [rows[event.label] for event in own if event.kind is None]
    return Past(
        model.history,
        model.centers,
        spherical,
        since,
        born,
        model.fitted_until,
        appeared,
        disturbed,
    )


def _event(change: Change, window: Window) -> Event:
    shift = None
    if change.shift is not None:
        shift = [float(f"{value:.{SHIFT_DIGITS}g}") for value in change.shift]
    shares = float(change.share_before), float(change.share)
    return Event(*window, change.cluster, change.kind, *shares, shift)
