"""The commit rule: which of the panes written for one window and key count.

Each pane names the pane before it, so the panes of one history form a chain that holds no row
twice. A replay from a checkpoint may start another branch. The chain with the most rows counts:
the job's true history ends up with all of them, whatever was written before, after or meanwhile.
"""

import json
from collections.abc import Mapping
from typing import NamedTuple

from ..coresets.format.summary import Summary
from ..coresets.sample import Tally


class Link(NamedTuple):
    """A pane's place: it holds the records of its window and key from `start` up to `stop`."""

    id: str = ""
    parent: str = ""
    start: int = 0
    stop: int = 0

    def followed_by(self, id: str, tally: Tally) -> "Link":
        return Link(id, self.id, self.stop, self.stop + tally.rows + tally.rejected + tally.late)

    @property
    def text(self) -> str:
        return json.dumps(self._asdict())

    @staticmethod
    def of(summary: Summary) -> "Link | None":
        return Link(**json.loads(summary.commit)) if summary.commit else None

    def may_follow(self, other: "Link") -> bool:
        """Whether this pane can come after the other in one chain: as its child, or after a gap.

        The panes in a gap may still be on their way, or their owner may have moved them away.
        """
        return self.parent == other.id or self.start > other.stop


class Merit(NamedTuple):
    """What decides between chains that hold as many records. Each field counts panes."""

    drops: int = 0  # that only count dropped rows
    new: int = 0  # that were just written
    shown: int = 0  # that are in sight already


def longest_chain(merits: Mapping[Link, Merit]) -> list[Link]:
    """The chain with the most records that can be made of these links, from its start.

    Of equal chains, one that summarised its rows beats one that dropped them. After that the one
    with the new pane wins, and last the one that needs the fewest files moved.
    """
    scores: dict[Link, tuple[int, int, int, int]] = {}  # of the best chain that ends in each link
    before: dict[Link, Link | None] = {}
    for link in sorted(merits, key=lambda one: one.start):
        best = max(filter(link.may_follow, scores), key=scores.__getitem__, default=None)
        before[link] = best
        records, minus_drops, new, shown = scores[best] if best else (0, 0, 0, 0)
        merit = merits[link]
        scores[link] = (
            records + link.stop - link.start,
            minus_drops - merit.drops,
            new + merit.new,
            shown + merit.shown,
        )
    chain, tip = [], max(scores, key=scores.__getitem__, default=None)
    while tip:
        chain.append(tip)
        tip = before[tip]
    return chain[::-1]
