"""The crude filter: a stateful step that drops most rows, per shard, window and key."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow
from apache_beam.typehints import KV
from apache_beam.utils.timestamp import Duration

from ...coresets.format.contents import Window
from ...coresets.problem import Problem
from ...coresets.sample import Sample
from ...readers import Block, Reject
from ...readers.filtering import Filters, filtered, fitting_in
from ...readers.groups import Group, GroupBatch, expecting, split_blocks
from ...readers.periods import Period
from ...readers.progress import observed
from .. import counters
from ..coders import MOST_BYTES, StateCoder, coded
from ..sources.files import FileBlocks, HandedGroups
from ..windows import NEVER, Windows, duration, stamped, window_into

RECEIPTS = "receipts"


class Filtered(NamedTuple):
    """What `FilterRows` gives."""

    samples: beam.PCollection  # (key, Sample) in their windows; the key is "" if rows have none
    rejects: beam.PCollection  # Reject
    receipts: beam.PCollection  # what was read for each window and key, for `CountLate`


@coded("receipt")
@dataclass(frozen=True)
class Receipt:
    """How many rows were read for one window and key, and which were rejected."""

    window: Window | None
    key: str | None
    rows: int
    rejects: list[Reject]
    position: int = 0

    @staticmethod
    def of(group: Group, position: int) -> "Receipt":
        return Receipt(group.window, group.key, group.count, group.rejects, position)


class FilterRows(beam.PTransform):
    """Splits blocks by window and key, and keeps a weighted few of each shard's rows.

    The input is (shard, Block) or (shard, iterable of Blocks). Without `windows`, each element
    stays in the Beam window that it came in.
    """

    def __init__(self, problem: Problem, windows: Windows | None = None, seed: int = 0) -> None:
        super().__init__()
        self.problem, self.windows, self.seed = problem, windows, seed

    @beam.typehints.no_annotations
    def expand(self, blocks: beam.PCollection) -> Filtered:
        period = self.windows.period if self.windows else None
        if blocks.is_bounded:
            # Runners shuffle whatever enters a stateful step. So files enter it unread, a shard
            # holds the filters of all its windows, and only the survivors are windowed.
            shares = blocks | "KeyByShard" >> beam.MapTuple(
                lambda shard, share: (
                    ("", shard),
                    _in_groups(share, period, may_put_off_checks=True),
                )
            ).with_output_types(KV[KV[str, int], Any])
            samples, receipts = self._filter(shares)
        else:
            # A stream's filter has its window in its key. In the window itself, Flink would hold
            # the watermark back until the allowed lateness was over, and no window would close.
            groups, receipts = _with_receipts(
                blocks, "Split", beam.FlatMap(_split, period), KV[KV[str, int], GroupBatch]
            )
            samples, _ = self._filter(groups)
        if self.windows:
            samples |= "Window" >> window_into(self.windows, blocks.is_bounded)
        rejects = receipts | "Count" >> beam.FlatMap(_count).with_output_types(Reject)
        return Filtered(samples, rejects, receipts)

    def _filter(self, groups: beam.PCollection) -> tuple[beam.PCollection, beam.PCollection]:
        lateness = groups.windowing.allowed_lateness
        if self.windows:
            lateness = duration(self.windows.allowed_lateness or timedelta(0))
        step = beam.ParDo(_FilterFn(self.problem, self.seed, lateness))
        return _with_receipts(groups, "CrudeFilter", step, KV[str, Sample])


def _with_receipts(
    inputs: beam.PCollection, label: str, step: beam.ParDo, main_type: Any
) -> tuple[beam.PCollection, beam.PCollection]:
    step.label = "Step"  # or Beam names it after a private function
    outputs = inputs | label >> step.with_outputs(RECEIPTS, main="main")
    main, receipts = outputs["main"], outputs[RECEIPTS]
    main.element_type, receipts.element_type = main_type, Receipt
    main.is_bounded = receipts.is_bounded = inputs.is_bounded
    return main, receipts


@dataclass(frozen=True)
class _Unread:
    """The groups of a shard's blocks, read when they are asked for."""

    blocks: Block | Iterable[Block]
    period: Period | None
    may_put_off_checks: bool
    position = 0

    @property
    def groups(self) -> Iterator[Group]:
        blocks = [self.blocks] if isinstance(self.blocks, Block) else self.blocks
        records = 0
        if self.may_put_off_checks and isinstance(blocks, FileBlocks):
            records, blocks = blocks.plan.alike_records, blocks.unchecked()
        groups = split_blocks(observed(blocks), self.period)
        return groups if self.period else expecting(records, groups)


def _in_groups(share: Any, period: Period | None, may_put_off_checks: bool = False) -> Any:
    """A shard's input as something with `groups`.

    A local job's sources have split theirs already.
    """
    return (
        share
        if isinstance(share, GroupBatch | HandedGroups)
        else _Unread(share, period, may_put_off_checks)
    )


def _split(element: Any, period: Any) -> Iterator[Any]:
    shard, blocks = element
    batch = _in_groups(blocks, period)
    for group in batch.groups:
        yield beam.TaggedOutput(RECEIPTS, Receipt.of(group, batch.position))
        place = f"{group.window.start if group.window else ''}/{group.key or ''}"
        yield stamped(((place, shard), GroupBatch([group], batch.position)), group.window)


def _count(receipt: Receipt) -> list[Reject]:
    counters.ROWS_READ.inc(receipt.rows + len(receipt.rejects))
    counters.ROWS_REJECTED.inc(len(receipt.rejects))
    return receipt.rejects


class _FilterFn(beam.DoFn):
    """Emits each group's survivors at once: no row ever waits for a timer."""

    FILTERS = ReadModifyWriteStateSpec("filters", StateCoder())
    EXPIRY = TimerSpec("expiry", TimeDomain.WATERMARK)

    def __init__(self, problem: Problem, seed: int, lateness: Duration) -> None:
        self.problem, self.seed = problem, seed
        # Without a cut-off, a filter goes when its window closes. Stragglers get a new one.
        self.lateness = Duration(0) if lateness == NEVER else lateness

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        stamp: Any = beam.DoFn.TimestampParam,
        state: Any = beam.DoFn.StateParam(FILTERS),  # noqa: B008
        expiry: Any = beam.DoFn.TimerParam(EXPIRY),  # noqa: B008
    ) -> Iterator[Any]:
        (_, shard), batch = element
        filters: Filters = state.read() or {}
        if not filters and not isinstance(window, GlobalWindow):
            expiry.set(window.max_timestamp() + self.lateness)
        elif not filters and isinstance(batch, GroupBatch) and batch.groups[0].window:
            expiry.set(stamp + self.lateness)  # its window's last moment
        for group in batch.groups:
            sample = filtered(group, filters, self.problem, self.seed, shard, batch.position)
            counters.ROWS_PASSED.inc(len(sample.points))
            yield beam.TaggedOutput(RECEIPTS, Receipt.of(group, batch.position))
            yield stamped((group.key or "", sample), group.window)
        state.write(fitting_in(MOST_BYTES, filters))

    @on_timer(EXPIRY)
    def release(self, state: Any = beam.DoFn.StateParam(FILTERS)) -> None:  # noqa: B008
        state.clear()
