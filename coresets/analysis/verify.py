"""Measures a summary's error in one pass over the raw rows.

A *probe* is a set of centers, or a direction. Those drawn from the summary are known before the
pass, so their cost on the rows is summed exactly. Those aimed at the rows that the summary covers
worst are known only after it, so their cost comes from a sample in which such rows are certain.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..clustering.nearest import nearest
from ..clustering.seeding import seed_centers
from ..clustering.solving.solver import fit_centers
from ..embedding.indicators import Indicators
from ..embedding.problem import Embedding
from ..errors import CorestreamError
from ..format.summary import Summary
from ..parameters import checked_seed
from ..points import Points
from ..rows import dense
from .assign import Clusters, dense_chunks

# The most rows, and the most values, in the sample by which the aimed probes are judged.
SAMPLE_ROWS = 2**16
SAMPLE_NUMBERS = 2**23
# How many directions each kind of probe has.
DIRECTIONS = 32
# A direction this much smaller than the largest is only the rounding of float32.
RANK_TOLERANCE = 1e-7
# A distance below this share of the centers' largest coordinate is only the rounding of float64.
DISTANCE_TOLERANCE = 1e-12
# How many k-means++ seedings are probed. Each costs one more search for every row.
SEEDINGS = 3
# A row's importance is its length to the power p, but to no higher power than this, so that the
# sample is not taken up by a few long rows.
MOST_IMPORTANCE_POWER = 4
# Importances are clipped to this range, so that priorities and chances stay positive and finite.
LEAST_IMPORTANCE, MOST_IMPORTANCE = 1e-250, 1e250
# The sample may grow to this multiple of its capacity before it is cut back, which needs a sort.
SAMPLE_SLACK = 1.5
# A cost from the sample is taken to be within this many standard errors of the true cost.
NOISE_ERRORS = 3

# A name, and the center sets or directions of that kind.
Probes = dict[str, list[np.ndarray]]


@dataclass(frozen=True)
class Verdict:
    """The worst error of each kind of probe, and the number and weight of the rows read."""

    errors: dict[str, float]
    rows: int
    weight: float

    @property
    def error(self) -> float:
        return max(self.errors.values())


def _dense_coreset(summary: Summary) -> Points:
    return replace(summary.coreset, rows=dense(summary.coreset.rows))


class CenterSets:
    """Probes of a clustering summary. The error is the distortion of the cost, minus one."""

    def __init__(self, summary: Summary, rng: np.random.Generator) -> None:
        self.clusters, self.points, self.rng = Clusters(summary), _dense_coreset(summary), rng
        self.problem, self.centers = self.clusters.problem, self.clusters.centers
        # Distances are measured in this unit, so that their powers do not overflow.
        self.unit = np.ptp(self.points.rows, axis=0).max() or 1.0
        least_distance = DISTANCE_TOLERANCE * np.abs(self.centers).max()
        self.rounding = (least_distance / self.unit) ** self.problem.z

    def drawn(self) -> Probes:
        k, z = len(self.centers), self.problem.z
        seedings = [seed_centers(self.points, k, z, self.rng)[0] for _ in range(SEEDINGS)]
        half = self.rng.permutation(self.centers)[: max(1, k // 2)]
        return {
            "the summary's centers": [self.centers],
            "half of its centers": [half],
            "k-means++ seedings": seedings,
        }

    def aimed(self, sample: Points) -> Probes:
        spherical = self.problem.metric == "cosine"
        refit = fit_centers(sample, self.problem.k, self.problem.z, self.rng, spherical).anchor
        gaps = nearest(sample.rows, self.points.rows).distances
        worst = sample.rows[np.argsort(-gaps)]
        kept = self.centers[np.argsort(-self.clusters.shares)]
        swaps = {1, max(1, len(kept) // 4)}
        return {
            "centers fitted on the rows": [refit],
            "centers on the worst-covered rows": [np.vstack([worst[:n], kept[:-n]]) for n in swaps],
        }

    def importance(self, rows: np.ndarray) -> np.ndarray:
        return self.clusters.sensitivity(*nearest(rows, self.centers))

    def costs(self, rows: np.ndarray, probes: list[np.ndarray]) -> np.ndarray:
        distances = np.array([nearest(rows, centers).distances for centers in probes], float)
        return (distances / self.unit) ** self.problem.z

    def error(self, ours: np.ndarray, true: np.ndarray, probes: list[np.ndarray]) -> np.ndarray:
        floor = max(self.rounding * self.points.weights.sum(), np.finfo(float).tiny)
        return (np.maximum(ours, true) + floor) / (np.minimum(ours, true) + floor) - 1


class Directions:
    """Probes of a summary for regression. The error is the relative error of ‖Ax‖_p."""

    def __init__(self, points: Points, p: float, rng: np.random.Generator) -> None:
        self.points, self.p, self.rng = points, p, rng
        self.peaks = np.abs(self.points.rows).max(axis=0)
        self.scales = np.where(self.peaks > 0, self.peaks, 1)
        _, values, axes = np.linalg.svd(self._factor(self.points) / self.scales)
        values = np.pad(values, (0, len(axes) - len(values)))
        # The floor keeps the directions that the summary lacks, and makes rows in them stand out.
        floor = RANK_TOLERANCE * values[0] or 1.0
        self.whitener = (axes / self.scales).T / np.maximum(values, floor)

    def _factor(self, points: Points) -> np.ndarray:
        """R with RᵀR the weighted Gram matrix, which is not formed: it would square the range."""
        return np.asarray(np.linalg.qr(points.rows * np.sqrt(points.weights)[:, None], mode="r"))

    def _towards_heaviest(self, rows: np.ndarray) -> np.ndarray:
        heaviest = rows[np.argsort(-self.importance(rows))[:DIRECTIONS]]
        return heaviest @ self.whitener @ self.whitener.T

    def _scaled(self, directions: np.ndarray) -> list[np.ndarray]:
        """Scales each direction so that its largest product with a point is near 1.

        The p-th powers of such products neither overflow nor vanish.
        """
        reach = np.abs(self.points.rows @ directions.T).max(axis=0)
        reach = np.maximum(reach, RANK_TOLERANCE * np.abs(directions) @ self.scales)
        return list(directions / np.where(reach > 0, reach, 1)[:, None])

    def drawn(self) -> Probes:
        width = len(self.whitener)
        random = self.rng.standard_normal((DIRECTIONS, width)) @ self.whitener.T
        mixed = self.rng.standard_normal((DIRECTIONS, width)) / self.scales
        return {
            "random directions": self._scaled(np.vstack([random, mixed])),
            "columns": self._scaled(np.eye(width)),
            "singular directions": self._scaled(self.whitener.T),
            "the summary's heaviest rows": self._scaled(self._towards_heaviest(self.points.rows)),
        }

    def aimed(self, sample: Points) -> Probes:
        _, _, axes = np.linalg.svd(self._factor(sample) @ self.whitener)
        return {
            "the most distorted directions": self._scaled(axes @ self.whitener.T),
            "the worst-covered rows": self._scaled(self._towards_heaviest(sample.rows)),
        }

    def importance(self, rows: np.ndarray) -> np.ndarray:
        return np.linalg.norm(rows @ self.whitener, axis=1) ** min(self.p, MOST_IMPORTANCE_POWER)

    def costs(self, rows: np.ndarray, probes: list[np.ndarray]) -> np.ndarray:
        return np.abs(np.array(probes) @ rows.T) ** self.p

    def error(self, ours: np.ndarray, true: np.ndarray, probes: list[np.ndarray]) -> np.ndarray:
        ours, true = ours ** (1 / self.p), true ** (1 / self.p)
        # Where collinear columns cancel, both norms are only the rounding of the input.
        columns = self.points.weights @ np.abs(self.points.rows / self.scales) ** self.p
        rounding = 2 * RANK_TOLERANCE * np.abs(probes) @ (columns ** (1 / self.p) * self.scales)
        excess = np.maximum(np.abs(ours - true) - rounding, 0)
        return excess / np.maximum(true, np.maximum(rounding, np.finfo(float).tiny))


class PrioritySample:
    """Keeps the rows of highest importance ÷ a uniform number (Duffield, Lund and Thorup)."""

    def __init__(self, capacity: int, rng: np.random.Generator) -> None:
        self.capacity, self.rng, self.threshold = capacity, rng, 0.0
        self.held: list[tuple[np.ndarray, ...]] = []

    def add(self, points: Points, importance: np.ndarray) -> None:
        importance = np.clip(importance * points.weights, LEAST_IMPORTANCE, MOST_IMPORTANCE)
        priority = importance / (1 - self.rng.random(len(points)))
        keep = (priority > self.threshold) & (points.weights > 0)
        if keep.any():
            offered = (points.rows, points.weights, importance, priority)
            self.held.append(tuple(column[keep] for column in offered))
        if sum(len(part[0]) for part in self.held) > SAMPLE_SLACK * self.capacity:
            columns = self._joined()
            self.threshold = np.sort(columns[-1])[-self.capacity - 1]
            self.held = [tuple(column[columns[-1] > self.threshold] for column in columns)]

    def _joined(self) -> tuple[np.ndarray, ...]:
        return tuple(map(np.concatenate, zip(*self.held, strict=True)))

    def result(self) -> tuple[Points, np.ndarray]:
        """Points whose weighted sums are unbiased, and the chance that each had to be kept."""
        rows, weights, importance, _ = self._joined()
        chance = importance / np.maximum(importance, self.threshold)
        return Points(rows.astype(float), weights / chance), chance


class Verifier:
    """Give it every raw row of `summary` through `update`, then ask for the `result`."""

    def __init__(self, summary: Summary, seed: int = 0) -> None:
        self.problem, self.points = summary.problem, _dense_coreset(summary)
        if not len(self.points):
            raise CorestreamError(f"{summary.source or 'the summary'} holds no rows to verify")
        rng = np.random.default_rng(checked_seed(seed))
        self.indicators = Indicators()
        self.kind: CenterSets | Directions
        if isinstance(self.problem, Embedding):
            self.indicators = Indicators.of(self.points, self.problem.categorical)
            self.points = self.indicators.expanded(self.points)
            self.kind = Directions(self.points, self.problem.p, rng)
        else:
            self.kind = CenterSets(summary, rng)
        self.drawn = self.kind.drawn()
        self.totals = {name: np.zeros(len(probes)) for name, probes in self.drawn.items()}
        capacity = min(SAMPLE_ROWS, SAMPLE_NUMBERS // self.points.rows.shape[1])
        self.sample = PrioritySample(max(capacity, 2 * len(self.points)), rng)
        self.rows, self.weight = 0, 0.0

    @np.errstate(over="ignore", invalid="ignore")
    def update(self, rows: Any, weights: np.ndarray | None = None) -> None:
        """Takes finite rows in the user's units, dense or CSR."""
        weights = np.ones(rows.shape[0]) if weights is None else weights
        for part, chunk in dense_chunks(rows, 2 * DIRECTIONS):
            points = Points(self.indicators.expand(self.problem.prepare(chunk)), weights[part])
            for name, probes in self.drawn.items():
                self.totals[name] += self.kind.costs(points.rows, probes) @ points.weights
            self.sample.add(points, self.kind.importance(points.rows))
        self.rows += rows.shape[0]
        self.weight += float(weights.sum())

    @np.errstate(over="ignore", invalid="ignore")
    def result(self) -> Verdict:
        if not self.weight > 0:
            raise CorestreamError("the input has no rows to compare the summary with")
        errors = {}
        for name, probes, ours, true in self._costs():
            worst = self.kind.error(ours, true, probes).max()
            # A cost that overflowed belongs to a row that is absurdly far from the summary.
            errors[name] = float(np.nan_to_num(worst, nan=np.finfo(float).max))
        return Verdict(errors, self.rows, self.weight)

    def _costs(self) -> Iterator[tuple[str, list[np.ndarray], np.ndarray, np.ndarray]]:
        """Each kind of probe, with its costs on the summary and on the rows."""
        sample, chance = self.sample.result()
        for name, probes in (self.drawn | self.kind.aimed(sample)).items():
            ours = self.kind.costs(self.points.rows, probes) @ self.points.weights
            if name in self.totals:
                yield name, probes, ours, self.totals[name]
                continue
            terms = self.kind.costs(sample.rows, probes) * sample.weights
            # The sample's own noise must not be blamed on the summary.
            estimate = terms.sum(axis=1)
            margin = NOISE_ERRORS * np.sqrt(terms**2 @ (1 - chance))
            yield name, probes, ours, np.clip(ours, estimate - margin, estimate + margin)
