"""Brings a model up to date with some summaries, and tells what was new to it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...coresets import CorestreamError, Summary
from ...coresets.analysis.assign import clustering_of
from ...coresets.analysis.changes.change import Change
from ...coresets.model.contents import Event, ModelState, Seen
from ...coresets.model.naming import group_count, with_given_names, with_groups
from ...coresets.model.refitting import Fate, refitted
from ...coresets.model.updating import started, updated
from ...coresets.sample import FINGERPRINT_MODULUS
from ...coresets.wording import remark
from ...readers import ReadOptions
from ...readers.inputs import Input
from ...store.models import ModelFile
from ...store.selection import Selection, Slot, span_of
from ..terminal.printing import progress
from ..terminal.progress_bar import clock
from .changes import Compared, tell_with_model


class Tracked(NamedTuple):
    """What one run of `track` did.

    Attributes:
        is_first: Whether it made the model. It then reports no window.
        windows: The windows that the model had not seen, or whose rows have changed since it did.
        fates: What became of each label, if the centers were fitted again.
    """

    model: ModelState
    is_first: bool
    windows: list[Compared]
    fates: list[Fate]


def track(
    selection: Selection,
    file: ModelFile,
    k: int | None = None,
    effort: str = "quick",
    names: Any = None,
    groups: int | None = None,
    refit: bool = False,
) -> Tracked:
    """Makes the model or brings it up to date, and saves it before anything is returned."""
    given_names = {} if names is None else read_names(names)
    clustering_of(selection.stored[0])
    periods = selection.periods("track")
    windows: list[Compared] = []
    fates: list[Fate] = []
    is_first = file.content is None
    if is_first:
        model = _first_model(selection, periods, k, effort)
    else:
        model = file.load()
        if not refit and k not in (None, model.problem.k):
            raise CorestreamError(f"{file.path} has its centers already; -k needs --refit")
        model, windows = _caught_up(selection, periods, model)
        if refit:
            with clock("solving"):
                model, fates = refitted(model, k, effort)
    if groups is not None and groups != group_count(model):
        if group_count(model):
            remark(f"the clusters were in {group_count(model)} groups, and are grouped afresh")
        model = with_groups(model, groups)
    model = with_given_names(model, given_names)
    file.save(model)
    return Tracked(model, is_first, windows, fates)


def _first_model(
    selection: Selection, periods: list[list[Slot]], k: int | None, effort: str
) -> ModelState:
    """Fits the centers on all the windows together.

    It then goes through the windows in order, so that the model knows each cluster's recent shares.
    """
    if not periods:
        raise CorestreamError("these summaries hold no rows to cluster")
    timed = [slot for slots in periods for slot in slots]
    with clock("solving"):
        model = started(selection.merge(timed), k, effort)
    for slots in progress(periods, " windows"):
        model, _ = updated(model, selection.pooled(slots), _counts(slots), may_add=False)
    return model


def _caught_up(
    selection: Selection, periods: list[list[Slot]], model: ModelState
) -> tuple[ModelState, list[Compared]]:
    """Updates the model with each period that is new to it or has changed, and saves nothing.

    Returns the updated model, and the changes that it found in those periods.
    """
    for stored in selection.stored:
        model.check_suits(stored)
    windows = []
    unseen = [slots for slots in periods if not model.has_seen(_counts(slots))]
    for slots in progress(unseen, " windows"):
        summary = selection.pooled(slots)
        model, changes = updated(model, summary, _counts(slots))
        told = tell_with_model(changes, summary, model)
        windows.append(Compared(span_of(slots), summary.key, summary.rows, told))
    return model, windows


def _counts(slots: Sequence[Slot]) -> list[Seen]:
    """The row count and fingerprint of each slot, by which a model knows what it has seen.

    Both are sums over the slot's summaries, so compacting the summaries does not change them.
    """
    return [
        Seen(
            *slot.window,
            slot.key,
            sum(one.rows for one in slot.distinct),
            sum(one.tally.fingerprint for one in slot.distinct) % FINGERPRINT_MODULUS,
        )
        for slot in slots
    ]


def drift_with_model(selection: Selection, model: ModelState) -> Iterator[Compared]:
    """What the model has found in each window, and would find in those that it has not seen.

    A cluster that the model does not have yet is shown with the label that `track` would give it.
    """
    periods = selection.periods("drift")
    model, _ = _caught_up(selection, periods, model)
    first_seen = min(one.start for one in model.seen)
    for slots in progress(periods, " windows"):
        window = span_of(slots)
        events = [
            one for one in model.events if one.kind and window.start <= one.start < window.end
        ]
        if window.start == first_seen and not events:
            continue  # there was nothing to compare it with
        told = []
        if events:
            summary = selection.pooled(slots)
            told = tell_with_model(_changes_of(events, summary, model), summary, model)
        keys = {slot.key for slot in slots}
        rows = sum(one.rows for one in _counts(slots))
        yield Compared(window, keys.pop() if len(keys) == 1 else None, rows, told)


def _changes_of(events: Sequence[Event], summary: Summary, model: ModelState) -> list[Change]:
    """Rebuilds the changes that a model has recorded as events, so that they can be described.

    An event holds no points. So a cluster's points are taken from the window's summary, or from the
    model's history if the cluster vanished or the summary has no points.
    """
    rows = {cluster.label: index for index, cluster in enumerate(model.clusters)}
    changes = []
    for event in (event for event in events if event.label in rows):
        is_here = event.kind != "vanished" and len(summary.coreset)
        clusters = model.clusters_in(summary.densified() if is_here else None)
        points = clusters.points[clusters.members == rows[event.label]]
        center = model.centers[rows[event.label]]
        if len(points):
            center = np.average(points.rows, axis=0, weights=points.weights)
        shift = None if event.shift is None else np.array(event.shift)
        center = model.problem.restore(center[None])[0]
        shares = event.share_before, event.share
        changes.append(Change(str(event.kind), event.label, *shares, center, points, shift))
    return changes


def read_names(names: Any) -> dict[int, str]:
    """Reads the names that a user gives to clusters, and returns them by label.

    `names` is a mapping from labels to names, or any input with the columns `label` and `name`.
    """
    if isinstance(names, Mapping) and "label" not in names:
        names = {"label": list(names), "name": list(names.values())}
    rows, found = Input(names), dict[int, str]()
    for block in rows.blocks(rows.plan(ReadOptions(("label",), carry=("name",)))):
        labels = block.rows[:, 0]
        if block.rejects or (labels != np.round(labels)).any() or block.carried is None:
            where = "".join(f" (line {one.position} is not)" for one in block.rejects[:1])
            raise CorestreamError(f"each label in the table of names must be a whole number{where}")
        for label, name in zip(labels.tolist(), block.carried[0].to_pylist(), strict=True):
            text = "" if name is None else str(name).strip()
            if text and found.setdefault(int(label), text) != text:
                raise CorestreamError(f"the table of names gives cluster {int(label)} two names")
    return found
