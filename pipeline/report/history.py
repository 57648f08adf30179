"""What the report learns of the clusters from one pass over the periods."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from ...coresets import Summary
from ...coresets.analysis.assign import Clusters
from ...coresets.analysis.changes.drift import DriftTracker
from ...coresets.clustering.nearest import nearest
from ...coresets.format.contents import Window
from ...coresets.kept import Record, first_records
from ...coresets.model.contents import ModelState
from ..questions.changes import Told, tell
from ..questions.clusters import estimated_sizes
from ..questions.tracking import drift_with_model
from .timeline import Timeline

MOST_SEARCHED = 24_000  # the kept rows that the page's search gets, which add about 2 MB to it


@dataclass
class History:
    """The clusters' sizes and changes over time.

    The lists `sizes`, `errors` and `kinds` each have an item for each of the `windows`.

    Attributes:
        sizes: The weight in each cluster, which is its number of rows unless they have weights.
        errors: The standard errors of those sizes.
        kinds: How many changes there were of each kind.
        changes: Every change with the start of its window, the latest first.
        searched: Some kept rows of each window, each with the index of its cluster.
    """

    windows: list[Window] = field(default_factory=list)
    sizes: list[np.ndarray] = field(default_factory=list)
    errors: list[np.ndarray] = field(default_factory=list)
    kinds: list[Counter[str]] = field(default_factory=list)
    changes: list[tuple[int, Told]] = field(default_factory=list)
    searched: list[tuple[int, Record]] = field(default_factory=list)


def history_of(clusters: Clusters, model: ModelState | None, timeline: Timeline) -> History:
    """Goes through the periods once, and gathers the clusters' sizes and changes.

    With a model, the changes are those that the model finds. Without one, each period is compared
    with the one before.
    """
    history, tracker = History(), DriftTracker()
    for window, part in timeline.summaries():
        sizes, errors = estimated_sizes(part, clusters.centers, part.rows)
        per_row = part.tally.weight / part.rows
        history.windows.append(window)
        history.sizes.append(sizes * per_row)
        history.errors.append(errors * per_row)
        history.searched += _some_rows(part, clusters, MOST_SEARCHED // len(timeline.periods))
        if not model:
            previous, found = tracker.previous, tracker.update(part)
            if previous and found:
                told = tell(found, previous, part, clusters)
                history.changes[:0] = [(window.start, one) for one in told]
    if model and timeline.periods:
        for compared in drift_with_model(timeline.selection, model):
            history.changes[:0] = [(compared.window.start, one) for one in compared.changes]
    history.kinds = [
        Counter(told.change.kind for at, told in history.changes if window.start <= at < window.end)
        for window in history.windows
    ]
    return history


def _some_rows(summary: Summary, clusters: Clusters, most: int) -> list[tuple[int, Record]]:
    points = summary.coreset[:: len(summary.coreset) // most + 1]
    if points.kept is None:
        return []
    indices = nearest(points.rows, clusters.centers).labels.tolist()
    return list(zip(indices, first_records(points.kept), strict=True))
