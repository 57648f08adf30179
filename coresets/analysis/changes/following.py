"""Compares a window with all that a model has seen, and finds centers for its new subjects."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ...clustering.nearest import nearest
from ...clustering.solving.local_search import on_sphere
from ...points import Points
from .cells import ABSENT, Cells, cell_changes, is_only_a_change_of
from .change import Change
from .cones import ALIKE, CONTRAST, TRACE, Cone, find_cones
from .drift import cells_touched, centers_on, main_cell
from .history import History
from .isolated import find_new_groups, outside
from .population import Population

# The mean of a new subject is improved so many times. It hardly moves after that.
CENTER_STEPS = 6
# A point is far out in a direction beyond so many of the history's standard deviations, with an
# edge that is blurred by so many. On eight topics of text, the center then took nearly as many
# of a topic's rows as the topic's true mean did.
FAR_OUT, FAR_OUT_BLUR = 2.0, 0.3
# A slow rise is looked for in the window and a few before it, against the earlier half of all.
LEAST_WINDOWS_FOR_A_RISE, RECENT_WINDOWS = 3, 3
LEAST_POINTS_SEEN = 5  # so many points of one past window show that a subject was in it
# A cluster has returned, and is not new, if a past window had this part of its share. That is well
# above what counts as absent.
EVER_SEEN = 4 * ABSENT
# The cosine above which two cones are sides of one subject. Among a dictionary's phrases the sides
# of a subject had 0.22 to 0.5, and different subjects had less than 0.
RELATED = 0.2
# A new center is also tried at these parts of its distance from the mean of all rows.
WIDENINGS = (1.0, 0.85, 0.7, 0.55)

STRAIGHT = 0.85  # the cosine with a cone's axis above which a center was fitted to that subject


class Found(NamedTuple):
    """What a window has brought.

    Attributes:
        centers: The model's, and after them those of new subjects.
        changes: Each names its cluster by its row of `centers`.
        disturbed: Clusters that hold stray rows of a new subject. They have a new usual share and
            mean from now on, which is no news of its own.
    """

    centers: np.ndarray
    changes: list[Change]
    disturbed: set[int]


@dataclass(frozen=True, eq=False)
class Past:
    """What a model knows when it looks at a window.

    Attributes:
        since: For each center, the start of the last earlier window in which its cluster changed.
        born: For each center, the start of the window in which it appeared, if it did.
        fitted_until: The end of the windows on which the centers were fitted.
        appeared, disturbed: If this window was looked at before, the centers of the subjects that
            were then found in it, and of the clusters that hold their strays.
    """

    history: History
    centers: np.ndarray
    spherical: bool
    since: np.ndarray
    born: dict[int, int]
    fitted_until: int
    appeared: list[int]
    disturbed: list[int]


def look_at(window: Population, start: int, past: Past, may_add: bool = True) -> Found:
    """Finds the window's changes against the model's past.

    Unless it `may_add` centers, only the clusters that have one are tested.
    """
    if not len(past.history):
        return Found(past.centers, [], set())
    seen = past.history.population(past.centers, window.z)
    centers, new, disturbed = past.centers, [*past.appeared], set[int]()
    groups = find_new_groups(seen, window)
    for group in groups:
        if (own := centers_on(group, centers)).size:
            if group.certain:
                new += own.tolist()
        elif may_add and nearest(group.center[None], centers).labels[0] not in past.appeared:
            center = on_sphere(group.center[None]) if past.spherical else group.center[None]
            centers, new = np.vstack([centers, center]), [*new, len(centers)]
    subjects: dict[int, Cone] = {}  # by the row of the center that each was given
    cones = _new_cones(seen, outside(window, groups), start, past) if may_add else ()
    for cone in cones:
        before, after = Cells(seen, centers), Cells(window, centers)
        if not _is_a_new_subject(cone, before, after, past):
            continue
        disturbed.update(cells_touched(cone, after))
        # A subject may have two sides, such as ships and sailors. They share one center.
        sides = (row for row, one in subjects.items() if one.direction @ cone.direction > RELATED)
        row = next(sides, len(centers))
        if row in subjects:
            cone = replace(cone, points=Points.concatenate([subjects[row].points, cone.points]))
        elif any(cone.cosines(centers[new]) > ALIKE):
            continue
        others, subjects[row] = np.delete(centers, slice(row, row + 1), axis=0), cone
        center = _center_for(cone, window, seen, others, past.spherical)
        centers, new = np.insert(others, row, center, axis=0), [*new, row]

    # With the centers settled, the new ones are reported, and the others are tested for change.
    ever, after = Cells(seen, centers), Cells(window, centers)
    is_added = np.arange(len(centers)) >= len(past.centers)
    is_unseen = ever.shares < ABSENT * after.shares
    new = [
        cell for cell in dict.fromkeys(new) if after.shares[cell] and (is_added | is_unseen)[cell]
    ]
    changes = [
        Change(
            "appeared", cell, ever.shares[cell], after.shares[cell], after.means[cell], after[cell]
        )
        for cell in new
    ]
    earlier = past.history.starts < start
    if earlier.any():
        since = np.append(past.since, np.full(len(centers) - len(past.centers), earliest_time()))
        usual = _usual(past.history.only(earlier), ever.labels[earlier], since, centers, window.z)
        settled = {*new, *disturbed, *past.appeared, *past.disturbed}
        for change in cell_changes(Cells(usual, centers), after, settled):
            was_seen = change.cluster in past.born or _was_ever_seen(change, ever, past.history)
            has_returned = change.kind == "appeared" and was_seen
            changes.append(replace(change, kind="grew") if has_returned else change)
    return Found(centers, changes, disturbed - set(new))


def _new_cones(seen: Population, window: Population, start: int, past: Past) -> Iterator[Cone]:
    """The cones that the window fills, and then those that have filled over the last few windows.

    A slow rise is a small step from the history's mean, but a plain one from its earlier half.
    """
    yield from (cone for cone in find_cones(seen.by_share, window.by_share) if cone.is_new)
    starts = np.unique(past.history.starts[past.history.starts < start])
    if len(starts) < LEAST_WINDOWS_FOR_A_RISE:
        return
    middle, lately = starts[(len(starts) + 1) // 2], starts[-min(len(starts) // 3, RECENT_WINDOWS)]
    early = seen.only(past.history.starts < middle).by_share
    recent = seen.only((past.history.starts >= lately) & (past.history.starts < start)).by_share
    recent = _with_total(recent, int((starts >= lately).sum()))
    together = _with_total(Points.concatenate([recent, window.by_share]), 1)
    for cone in find_cones(_with_total(early, 1), together):
        now = replace(cone, points=window.by_share[cone.holds(window.points.rows)])
        cosines = cone.cosines(past.centers)
        is_told = any(cosines[center] > RELATED for center in past.born)
        if cone.is_new and now.share > CONTRAST * cone.other_share and not is_told:
            yield now


def _with_total(points: Points, total: float) -> Points:
    return replace(points, weights=points.weights * (total / points.weights.sum()))


def earliest_time() -> int:
    return int(np.iinfo(np.int64).min)


def _was_ever_seen(change: Change, ever: Cells, history: History) -> bool:
    """Whether some past window had a good part of the share with which a cluster has appeared."""
    _, shares, _ = history.shares_by_window(ever.labels == change.cluster)
    return bool(shares.max() >= EVER_SEEN * change.share)


def _usual(
    history: History, labels: np.ndarray, since: np.ndarray, centers: np.ndarray, z: float
) -> Population:
    """Each cluster as it has been since its last change, so that a change is reported only once.

    A cluster that changed lately has the share that it has had since. The others divide the rest
    among them, in the same way.
    """
    weights, shares = history.points.weights, np.zeros(len(history))
    is_open, left = np.ones(len(history), bool), 1.0
    for start in np.unique(since)[::-1]:
        recent = is_open & (history.starts >= min(start, history.starts.max()))
        own = recent & (since[labels] == start)
        if own.any():
            shares[own] = left * weights[own] / weights[recent].sum()
            left -= shares[own].sum()
        is_open &= since[labels] != start
    usual = history.only(shares > 0).population(centers, z)
    return replace(usual, shares=shares[shares > 0] / shares.sum())


def _is_a_new_subject(cone: Cone, before: Cells, after: Cells, past: Past) -> bool:
    """Whether a cone needs a center of its own. It does not if the model has known its subject."""
    cell, is_its_own = main_cell(cone, after)
    if is_its_own and before.shares[cell] < after.shares[cell] / 2 and _has_had(cone, cell, past):
        return False
    if is_only_a_change_of(cell, cone, after, before):
        return False
    starts, shares, counts = past.history.shares_by_window(cone.holds(past.history.points.rows))
    cosines = cone.cosines(past.centers)
    if any(cosines[center] > ALIKE for center in past.born):
        return False
    # It is known if it was there when the centers were fitted, or when a related subject appeared.
    births = [start for center, start in past.born.items() if cosines[center] > RELATED]
    is_explained = (starts < past.fitted_until) | np.isin(starts, births)
    if (is_explained & (shares > cone.share / 2) & (counts >= LEAST_POINTS_SEEN)).any():
        return False
    at_first = shares[: len(shares) // 4 + 1].mean()  # before a slow rise began
    return cone.is_absent or at_first < TRACE


def _has_had(cone: Cone, cell: int, past: Past) -> bool:
    """Whether a center points so straight along the cone that it was fitted to this subject."""
    return cell < len(past.centers) and cone.cosines(past.centers[[cell]])[0] > STRAIGHT


def _center_for(
    cone: Cone, window: Population, seen: Population, centers: np.ndarray, spherical: bool
) -> np.ndarray:
    """A center that takes many of the subject's rows and few others."""
    origin = seen.shares @ seen.points.rows
    mean = _mean_of_subject(cone, window, seen, origin)
    # Nearer to the mean of all rows, a center takes more of the subject but also more strays.
    tried = origin + np.array(WIDENINGS)[:, None] * (mean - origin)
    tried = on_sphere(tried) if spherical else tried

    def shares_taken(side: Population) -> np.ndarray:
        rows = side.points.rows
        own = nearest(rows, centers).distances
        return np.array([side.shares @ (nearest(rows, one[None]).distances < own) for one in tried])

    # What a center would take from the history shows how many strays it takes from the window.
    strays = shares_taken(seen)
    of_subject = shares_taken(window) - strays
    return tried[[int(np.argmax(of_subject - strays))]]


def _mean_of_subject(
    cone: Cone, window: Population, seen: Population, origin: np.ndarray
) -> np.ndarray:
    """The mean of all the subject's rows, of which the cone holds only the densest part.

    It is the mean of the window's points that lie far out in the subject's direction, less the
    history's points that do. Each such mean gives a better direction for the next. Directions
    start at `origin`, the history's mean.
    """
    mean, offsets = cone.center, [side.points.rows - origin for side in (window, seen)]
    for _ in range(CENTER_STEPS):
        now, before = (each @ (mean - origin) for each in offsets)
        deviation = np.sqrt(seen.shares @ before**2)
        if not deviation:
            break
        gained = window.shares * expit((now / deviation - FAR_OUT) / FAR_OUT_BLUR)
        usual = seen.shares * expit((before / deviation - FAR_OUT) / FAR_OUT_BLUR)
        excess = gained.sum() - usual.sum()
        if excess < (cone.share - cone.other_share) / 2:  # the subject does not lie so far out
            break
        better = (gained @ window.points.rows - usual @ seen.points.rows) / excess
        if cone.cosines(better[None])[0] < ALIKE:  # another change has drawn it away
            break
        mean = better
    return mean
