"""What a model holds."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..analysis.assign import Clusters, Naming
from ..analysis.changes.drift import check_same_space
from ..analysis.changes.history import History
from ..clustering.problem import Clustering
from ..format.contents import Window
from ..format.summary import Summary
from ..sample import FINGERPRINT_MODULUS, Sample, Tally


class Cluster(NamedTuple):
    """One of a model's clusters.

    `is_named` says that the user gave the name, so that it is never replaced by one found in rows.
    """

    label: int
    name: str = ""
    is_named: bool = False
    group: int | None = None


class Seen(NamedTuple):
    """The counts of one window and key, as they were when the model last looked at it."""

    start: int
    end: int
    key: str | None
    rows: int
    fingerprint: int

    @property
    def window(self) -> Window:
        return Window(self.start, self.end)


class Event(NamedTuple):
    """A change that was found in a window.

    Attributes:
        start, end: The window's bounds.
        kind: A kind of `Change`. It is None if the cluster has only taken in stray rows of a new
            subject. That is not reported, but later windows are compared with the new state.
        share_before, share: The cluster's share of the rows before the window, and in it.
        shift: For a cluster that moved, the change of its mean, in the user's units.
    """

    start: int
    end: int
    label: int
    kind: str | None
    share_before: float = 0.0
    share: float = 0.0
    shift: Sequence[float] | None = None

    @property
    def window(self) -> Window:
        return Window(self.start, self.end)


@dataclass(frozen=True, eq=False)
class ModelState:
    """A model's centers, clusters and history. It never changes: each step gives a new one.

    Attributes:
        centers: In the coreset's space, one row for each of the `clusters`.
        next_label: A label that no cluster has ever had.
        fitted_until: The end of the windows on which the centers were last fitted.
        history: A sample of the points of all windows seen.
        seen: The counts of each window and key, by which a new or altered one is recognised.
        events: The changes found so far.
        source: The file that it was read from, for messages.
    """

    problem: Clustering
    columns: tuple[str, ...]
    centers: np.ndarray
    clusters: tuple[Cluster, ...]
    next_label: int
    fitted_until: int
    history: History = History()  # noqa: RUF009  (it is frozen)
    seen: tuple[Seen, ...] = ()
    events: tuple[Event, ...] = ()
    source: str = ""

    @property
    def naming(self) -> Naming:
        labels, names, _, groups = zip(*self.clusters, strict=True)
        return Naming(np.array(labels), list(names), list(groups))

    @cached_property
    def summary(self) -> Summary:
        """The history, as a summary of all the windows seen."""
        points = self.history.points
        problem = replace(self.problem, size=max(len(points), self.problem.k), epsilon=None)
        weight = float(points.weights.sum())
        rows = max(sum(one.rows for one in self.seen), len(points))
        sample = Sample(points, Tally(rows, weight))
        anchor = self.centers[: len(points)]
        window = Window.spanning(one.window for one in self.seen) if self.seen else None
        made = Summary.of(problem, self.columns, 0, sample, anchor)
        return replace(made, window=window, source=self.source)

    def clusters_in(self, summary: Summary | None = None) -> Clusters:
        """The model's clusters among a summary's points; by default, among all that it has seen."""
        if summary is not None:
            self.check_suits(summary)
        return Clusters.fixed(summary or self.summary, self.centers, self.naming)

    def check_suits(self, summary: object) -> None:
        """Refuses a summary, or its heading, that has other columns, another metric or scales."""
        check_same_space(self, summary, "the model")

    def has_seen(self, given: Iterable[Seen]) -> bool:
        """Whether the model has already seen all these windows, with the same rows.

        Windows still count as seen if they have since been compacted into longer ones.
        """
        return all(one in self._exactly or self._adds_up(one) for one in given)

    @cached_property
    def _exactly(self) -> frozenset[Seen]:
        return frozenset(self.seen)

    def _adds_up(self, given: Seen) -> bool:
        """Whether the seen windows that overlap the given one account for its rows."""
        known = [
            one for one in self.seen if one.key == given.key and one.window.overlaps(given.window)
        ]
        rows = sum(one.rows for one in known)
        if any(not given.window.holds(one.window) for one in known):
            # The model saw these rows within a longer window, so fingerprints cannot be compared.
            return rows >= given.rows
        fingerprint = sum(one.fingerprint for one in known) % FINGERPRINT_MODULUS
        return rows == given.rows and fingerprint == given.fingerprint
