"""A card for each cluster: its examples, its words, its share over time, and what is new in it."""

from collections import defaultdict
from typing import Any

import numpy as np

from ...coresets.analysis.examples import Examples
from ...coresets.kept import Record
from ..terminal.changes import Told

CHANGES_ON_A_CARD = 2


def cards(
    kept: Examples, words: list[list[str]], sizes: np.ndarray, changes: list[tuple[int, Told]]
) -> list[dict[str, Any]]:
    """Largest first. `sizes` is periods × clusters; `changes` has each one's time, latest first."""
    clusters = kept.clusters
    shares = sizes / sizes.sum(axis=1, keepdims=True)
    news = defaultdict(list)
    for start, told in sorted(changes, key=lambda pair: pair[1].change.kind != "appeared"):
        if told.label_fits or told.change.kind == "appeared":
            news[told.label].append((start, told))
    examples = kept.typical()
    return [
        {
            "label": label,
            "share": clusters.shares[label],
            "cost_share": clusters.cost_shares[label],
            "words": words[label],
            "examples": examples[label],
            "news": news[label][:CHANGES_ON_A_CARD],
            "appeared": max(
                (start for start, told in news[label] if told.change.kind == "appeared"),
                default=None,
            ),
            **_trend(shares[:, label]),
        }
        for label in np.argsort(-clusters.shares, kind="stable").tolist()
    ]


def _trend(shares: np.ndarray) -> dict[str, Any]:
    """The line is drawn in a box of 100 × 20, whose foot is a share of zero."""
    if len(shares) < 2:
        return {"line": "", "growth": 0}
    xs, ys = np.linspace(0, 100, len(shares)), 20 - 20 * shares / (shares.max() or 1)
    return {
        "line": " ".join(f"{x:.3g},{y:.2g}" for x, y in zip(xs, ys, strict=True)),
        "first": shares[0],
        "last": shares[-1],
        "growth": shares[-1] - shares[:-1].mean(),
    }


def parts(row: Record, prose: list[str]) -> tuple[str, str]:
    """A row as its text, and its other values by name."""
    filled = {name: value for name, value in row.items() if value not in (None, "")}
    text = " — ".join(str(filled.pop(name)) for name in prose if name in filled)
    rest = " · ".join(f"{name} {value}" for name, value in filled.items())
    return (text, rest) if text else (rest or "(empty)", "")
