"""Decides which of the panes written for one window and key count, so that no row counts twice.

A stream that goes back to a checkpoint writes its latest panes again, and may divide the rows
among them differently. Two sets of panes then cover the same rows. To tell the sets apart, each
pane names the pane before it, so the panes of one attempt form a chain that holds no row twice.

The chain with the most rows is the one that counts. The attempt that survives ends up with all of
the window's rows, so its chain replaces any partial one, in whatever order they were written.
"""

import json
from collections.abc import Mapping
from typing import NamedTuple

from ..coresets.format.summary import Summary
from ..coresets.sample import Tally


class Link(NamedTuple):
    """A pane's place in a chain.

    Attributes:
        parent: The id of the pane before it. It is empty for the first pane.
        start, stop: How many records the chain holds before this pane, and with it. Records are
            rows of any kind: summarised, rejected or late.
    """

    id: str = ""
    parent: str = ""
    start: int = 0
    stop: int = 0

    def followed_by(self, id: str, tally: Tally) -> "Link":
        """The link of the next pane in the chain, which has the given id and counts."""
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
    """What decides between chains that hold equally many records.

    Each field is 1 or 0 for a pane, and is summed over the panes of a chain.
    """

    drops: int = 0  # the pane only counts rows that were dropped as late
    new: int = 0  # the pane has just been written
    shown: int = 0  # the pane is already visible in the folder


def longest_chain(merits: Mapping[Link, Merit]) -> list[Link]:
    """The chain with the most records that can be made of these links, from its start.

    Of equal chains, one that summarised its rows beats one that dropped them. After that the one
    with the new pane wins, and last the one that needs the fewest files moved.
    """
    # For each link: the score of the best chain that ends in it, and the link before it there.
    scores: dict[Link, tuple[int, int, int, int]] = {}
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
