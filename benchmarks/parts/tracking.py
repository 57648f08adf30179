"""Whether `track` keeps labels, finds new and rising topics, stays quiet, and counts well."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

import corestream

from ..results import Result
from .examples import Phrases, topic_members, with_texts

NEW_TOPIC = [0, 0, 0, 0.05, 0.05, 0.05, 0.05]  # the topic's share of each week
SLOW_RISE = np.linspace(0, 0.03, 8).tolist()
QUIET_WEEKS = 40


class Followed(NamedTuple):
    """Each week's rows, their summaries, the first week's first labels, and the later changes."""

    weeks: list[np.ndarray]
    summaries: corestream.Summaries
    first_labels: np.ndarray
    changes: pa.Table


class Trial(NamedTuple):
    source: Phrases
    rows: int
    problem: corestream.Clustering
    model: Path

    def follow(self, topic: np.ndarray, shares: Sequence[float], seed: int) -> Followed:
        """The model is made from the first week, and then sees the others."""
        rng = np.random.default_rng(seed)
        others, weeks = np.setdiff1d(np.arange(len(self.source.rows)), topic), []
        for share in shares:
            own = int(share * self.rows)
            drawn = np.r_[rng.choice(topic, own), rng.choice(others, self.rows - own)]
            weeks.append(self.source.rows[rng.permutation(drawn)])
        days = np.repeat(7 * np.arange(len(weeks)), self.rows).astype("datetime64[D]")
        summaries = corestream.summarize(
            np.concatenate(weeks),
            self.problem,
            metadata={"day": days},
            time_column="day",
            window="1w",
        )
        self.model.unlink(missing_ok=True)
        summaries.select(end="1970-01-08").track(self.model)
        first_labels = self.labels(summaries, weeks[0])
        return Followed(weeks, summaries, first_labels, summaries.track(self.model))

    def labels(self, summaries: corestream.Summaries, rows: np.ndarray) -> np.ndarray:
        return summaries.assign(rows, model=self.model)["label"].to_numpy()


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    source = with_texts(data)
    topics = topic_members(source, quick)
    with tempfile.TemporaryDirectory() as scratch:
        model = Path(scratch, "model")
        trials = [
            Trial(source, 7000, corestream.Clustering(30, size=3000, metric="cosine"), model),
            Trial(source, 15_000, corestream.Clustering(50, size=4000), model),
        ]
        if quick:
            trials = [Trial(source, 500, corestream.Clustering(5, size=300), model)]
        for number, trial in enumerate(trials):
            case = f"{trial.rows:,} rows a week, k = {trial.problem.k}, {trial.problem.metric}"
            yield from _topics(trial, topics[number :: len(trials)], case)
            yield from _quiet(trial, 2 if quick else QUIET_WEEKS, case)


def _topics(trial: Trial, topics: list[np.ndarray], case: str) -> Iterator[Result]:
    taken: list[Any] = []
    stayed, alerts, risen = [], [], []
    for seed, topic in enumerate(topics):
        new = trial.follow(topic, NEW_TOPIC, seed)
        stayed.append(float(np.mean(trial.labels(new.summaries, new.weeks[0]) == new.first_labels)))
        taken.append(
            np.mean(trial.labels(new.summaries, trial.source.rows[topic]) >= trial.problem.k)
        )
        alerts.append(len(new.changes))
        # A topic that is found early goes on rising, so it may later be said to have grown.
        kinds = trial.follow(topic, SLOW_RISE, seed).changes["change"].to_pylist()
        risen.append(kinds.count("appeared") == 1 and set(kinds) <= {"appeared", "grew"})

    def each(values: Sequence[float]) -> str:
        return "by topic: " + ", ".join(f"{value:.3g}" for value in values)

    yield Result(
        "first week's rows that keep their label", case, min(stayed), each(stayed), least=0.95
    )
    yield Result(
        "a new 5% topic's rows with the new label", case, min(taken), each(taken), least=0.667
    )
    single = float(np.mean(np.equal(alerts, 1)))
    yield Result("new topics that raise just one alert", case, single, each(alerts), least=1)
    found = float(np.mean(risen))
    yield Result("rises to 3% that appear just once", case, found, each(risen), least=1)


def _quiet(trial: Trial, weeks: int, case: str) -> Iterator[Result]:
    quiet = trial.follow(np.arange(1), [0] * (weeks + 1), 0)
    flagged = len(quiet.changes["window_start"].unique())
    yield Result(f"of {weeks} weeks from one pool, those with a change", case, flagged, most=1)
    counts = quiet.summaries.counts(trial.model)
    rows, errors = counts["rows"].to_numpy(), counts["error"].to_numpy()
    labels = (trial.labels(quiet.summaries, week) for week in quiet.weeks)
    true = np.concatenate([np.bincount(own, minlength=len(rows) // (weeks + 1)) for own in labels])
    within = float(np.mean(np.abs(rows - true) <= 2 * errors))
    yield Result("counts within two errors of assign's", case, within, least=0.85)
    yield Result(
        "median error over its count", case, float(np.median(errors / true.clip(1))), most=0.15
    )
