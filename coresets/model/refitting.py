"""Fits a model's centers again. A cluster with much the same rows as before keeps its label."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..clustering.nearest import nearest
from ..clustering.solving.solver import fit_centers
from .contents import Cluster, ModelState
from .naming import with_new_names, with_newcomers_grouped

# A new cluster inherits an old one's label only if the rows in both are at least this share of the
# rows in either. A higher share would retire more labels; a lower one would let their meaning slip.
LEAST_OVERLAP = 0.3
# A `Fate` lists the other clusters that took, or gave, at least this share of a cluster's rows.
LEAST_SHOWN = 0.1


class Fate(NamedTuple):
    """What became of a label.

    Attributes:
        outcome: "kept", "retired" or "new".
        staying: For a label that was kept, the part of its rows that still have it.
        others: The labels to which its rows went, or from which a new one's came, with their parts.
    """

    label: int
    name: str
    outcome: str
    staying: float | None
    others: list[tuple[int, float]]


def refitted(
    model: ModelState, k: int | None = None, effort: str = "quick"
) -> tuple[ModelState, list[Fate]]:
    """Fits k centers on the model's sample of all it has seen, starting from its present centers.

    Returns the new model, and what became of each old and new label.
    """
    from scipy.optimize import linear_sum_assignment

    points, problem = model.history.points, model.problem
    centers = fit_centers(
        points,
        k or len(model.centers),
        problem.z,
        np.random.default_rng(0),
        spherical=problem.metric == "cosine",
        start=model.centers,
        thorough=effort == "thorough",
    ).anchor
    shared = np.zeros((len(model.centers), len(centers)))  # the weight in each old and new cluster
    old, new = (nearest(points.rows, some).labels for some in (model.centers, centers))
    np.add.at(shared, (old, new), points.weights)
    joint = shared.sum(axis=1)[:, None] + shared.sum(axis=0) - shared
    overlaps = shared / np.where(joint > 0, joint, 1)
    # `heirs` maps the row of an old center to the row of the new one that inherits its label.
    pairs = zip(*linear_sum_assignment(-overlaps), strict=True)
    heirs = {int(one): int(other) for one, other in pairs if overlaps[one, other] >= LEAST_OVERLAP}

    order = [*heirs.values(), *(row for row in range(len(centers)) if row not in heirs.values())]
    added = range(len(heirs), len(centers))
    labels = range(model.next_label, model.next_label + len(added))
    after = replace(
        model,
        centers=centers[order],
        clusters=(*(model.clusters[one] for one in heirs), *map(Cluster, labels)),
        next_label=labels.stop,
        fitted_until=max(one.end for one in model.seen),
    )
    after = with_newcomers_grouped(with_new_names(after, after.summary, added), added)
    return after, _fates(model, after, shared[:, order])


def _fates(before: ModelState, after: ModelState, shared: np.ndarray) -> list[Fate]:
    """What became of each label. `shared` has the weight in each pair of old and new cluster."""

    def parts(weights: np.ndarray, model: ModelState) -> dict[int, float]:
        """Each label's share of the weights, from the largest down."""
        labels, shares = model.naming.labels.tolist(), weights / (weights.sum() or 1)
        return {labels[index]: float(shares[index]) for index in np.argsort(-shares)}

    def shown(found: dict[int, float]) -> list[tuple[int, float]]:
        """The large shares, and in any case the largest unless it is zero."""
        return [
            (label, share)
            for place, (label, share) in enumerate(found.items())
            if share >= LEAST_SHOWN or (place == 0 and share != 0)
        ]

    fates = []
    for index, cluster in enumerate(before.clusters):
        went = parts(shared[index], after)
        staying = went.pop(cluster.label, None)
        if staying is None:
            outcome, others = "retired", shown(went)
        else:
            outcome = "kept"
            others = [(label, share) for label, share in went.items() if share >= LEAST_SHOWN]
        fates.append(Fate(cluster.label, cluster.name, outcome, staying, others))
    for index, cluster in enumerate(after.clusters):
        if cluster.label >= before.next_label:
            came = shown(parts(shared[:, index], before))
            fates.append(Fate(cluster.label, cluster.name, "new", None, came))
    return fates
