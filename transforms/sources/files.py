"""Files as a source of blocks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam

from ...readers import Block, FileRange, InputPlan, read_range
from ...readers.groups import Group
from ...readers.plan import read_unchecked
from ..handover import handover


@dataclass(frozen=True)
class FileBlocks:
    """The blocks of some file ranges, read by whoever iterates. Only the ranges travel."""

    plan: InputPlan

    def __iter__(self) -> Iterator[Block]:
        for part in self.plan.ranges:
            yield from read_range(self.plan, part)

    def unchecked(self) -> Iterator[Block]:
        for part in self.plan.ranges:
            yield from read_unchecked(part)


class HandedGroups:
    """Stands for the groups of rows that the launching process has given to `handover`."""

    position = 0

    @property
    def groups(self) -> Iterator[Group]:
        return handover.input


class ReadRound(beam.PTransform):
    """Emits one round of a local job (see `readers.rounds`), as the share of a single shard."""

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        emit = beam.Map(lambda _: (0, HandedGroups())).with_output_types(tuple[int, Any])
        return begin | beam.Impulse() | "Deal" >> emit


class ReadFiles(beam.PTransform):
    """Deals planned files out to shards, as (shard, iterable of Blocks).

    The rows are read by the step that iterates, so no runner ever shuffles them.
    """

    def __init__(self, plan: InputPlan, shards: int = 1) -> None:
        super().__init__()
        self.shares = [
            (shard, FileBlocks(replace(plan, ranges=tuple(share))))
            for shard, share in enumerate(_deal(plan.ranges, shards))
        ]

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        shares = self.shares
        emit = beam.FlatMap(lambda _: shares).with_output_types(tuple[int, Any])
        return begin | beam.Impulse() | "Deal" >> emit


def _deal(ranges: Sequence[FileRange], shards: int) -> list[list[FileRange]]:
    """Runs of neighbouring ranges, of about equal bytes: a shard then meets few windows."""
    total = sum(part.size for part in ranges) + 1
    shares: dict[int, list[FileRange]] = {}
    before = 0
    for part in ranges:
        shares.setdefault((before + part.size // 2) * shards // total, []).append(part)
        before += part.size
    return list(shares.values())
