"""A card for each cluster, with its name, examples, counts and changes; and the groups of cards."""

from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...coresets.analysis.assign import Clusters
from ...coresets.analysis.examples import Examples
from ...coresets.kept import Record
from ...coresets.model.naming import alike_groups
from ..questions.changes import Told
from .history import History
from .plots import PALETTE

CHANGES_ON_A_CARD = 2
MOST_UNGROUPED = 20  # the colours run out here, so more clusters are grouped for the page
GROUPS_FOR_THE_PAGE = 10
NAMES_IN_A_GROUPS_TITLE = 3
# All cards together list at most this many counts by date, which take 1.5 MB of the page. Beyond
# that, the earliest periods are left out.
MOST_COUNTS = 30_000


class Count(NamedTuple):
    start: int
    size: float
    error: float


@dataclass(frozen=True)
class Card:
    """What the page shows of one cluster.

    Attributes:
        index: The cluster's row among the centers.
        shares: Its share in each period.
        changes: A few of its changes, each with the start of its window. Its appearance comes
            first, and then the latest changes.
    """

    index: int
    label: int
    name: str
    words: list[str]
    group: int | None
    color: str
    share: float
    cost_share: float
    examples: list[Record]
    shares: np.ndarray
    counts: list[Count]
    changes: list[tuple[int, Told]]

    @property
    def appeared(self) -> int | None:
        """The start of the window in which the cluster appeared, or None if no change says so."""
        return next((at for at, told in self.changes if told.change.kind == "appeared"), None)

    @property
    def growth(self) -> float:
        """The cluster's share in the last period, minus its mean share in the earlier ones."""
        return self.shares[-1] - self.shares[:-1].mean() if len(self.shares) > 1 else 0

    @property
    def line(self) -> str:
        """The points of a small SVG chart of the cluster's shares over time.

        The chart's box is 100 wide and 20 high, and its bottom edge is a share of zero.
        """
        if len(self.shares) < 2:
            return ""
        xs = np.linspace(0, 100, len(self.shares))
        ys = 20 - 20 * self.shares / (self.shares.max() or 1)
        return " ".join(f"{x:.3g},{y:.2g}" for x, y in zip(xs, ys, strict=True))


class Group(NamedTuple):
    """The cards of one group of clusters, the largest first.

    If the clusters are not grouped, a single group with the number None holds all the cards.
    """

    number: int | None
    cards: list[Card]

    @property
    def share(self) -> float:
        return sum(card.share for card in self.cards)

    @property
    def title(self) -> str:
        return "; ".join(card.name for card in self.cards[:NAMES_IN_A_GROUPS_TITLE])


def cards_of(clusters: Clusters, history: History, by_merge: bool) -> list[Card]:
    """Makes a card for each cluster, in the order of the centers.

    Args:
        by_merge: Take each share from the merged summary. Otherwise it is the weighted mean of the
            periods' shares, which is more accurate and agrees with them.
    """
    sizes = np.reshape(history.sizes, (len(history.windows), len(clusters)))
    over_time = sizes / sizes.sum(axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    shares = clusters.shares if by_merge or not sizes.any() else sizes.sum(axis=0) / sizes.sum()
    changes = defaultdict(list)
    for start, told in sorted(history.changes, key=lambda pair: pair[1].change.kind != "appeared"):
        changes[told.label].append((start, told))
    kept = Examples(clusters)
    examples, words = kept.typical(), kept.words()
    names = clusters.naming.names if clusters.naming else kept.names(words)
    groups = _groups(clusters, shares)
    latest = range(len(sizes))[::-1][: max(2, MOST_COUNTS // len(clusters))]
    return [
        Card(
            index=index,
            label=label,
            name=names[index],
            words=[word for word in words[index] if word not in names[index].split(", ")],
            group=group,
            color=PALETTE[(label if group is None else group) % len(PALETTE)],
            share=shares[index],
            cost_share=clusters.cost_shares[index],
            examples=examples[index],
            shares=over_time[:, index],
            counts=[
                Count(history.windows[at].start, sizes[at, index], history.errors[at][index])
                for at in latest
            ],
            changes=changes[label][:CHANGES_ON_A_CARD],
        )
        for index, (label, group) in enumerate(zip(clusters.labels.tolist(), groups, strict=True))
    ]


def has_lasting_groups(clusters: Clusters) -> bool:
    """Whether the clusters have groups from a model, and not ones made up for this page."""
    return clusters.naming is not None and None not in clusters.naming.groups


def _groups(clusters: Clusters, shares: np.ndarray) -> list[int | None]:
    if clusters.naming and has_lasting_groups(clusters):
        return clusters.naming.groups
    if len(clusters) <= MOST_UNGROUPED:
        return [None] * len(clusters)
    return alike_groups(clusters.centers, shares, GROUPS_FOR_THE_PAGE).tolist()


def grouped(cards: list[Card]) -> list[Group]:
    members = defaultdict(list)
    for card in sorted(cards, key=lambda card: (card.group or 0, -card.share)):
        members[card.group].append(card)
    return [Group(*item) for item in members.items()]


def parts(row: Record, prose: list[str]) -> tuple[str, str]:
    """Splits a row's kept values into two strings: its text, and its other values by name.

    `prose` names the columns that hold text. A row with no text shows its other values instead.
    """
    filled = {name: value for name, value in row.items() if value not in (None, "")}
    text = " — ".join(str(filled.pop(name)) for name in prose if name in filled)
    rest = " · ".join(f"{name} {value}" for name, value in filled.items())
    return (text, rest) if text else (rest or "(empty)", "")
