"""Solves each coreset for its anchor, and encodes each of its shards against that anchor."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.coders import VarIntCoder
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec
from apache_beam.transforms.window import GlobalWindows
from apache_beam.typehints import KV

from ...coresets.format.encoding import encode, split
from ...coresets.format.summary import Summary
from ...coresets.problem import Problem, Solved, checked_columns
from ...coresets.sample import Sample
from ...readers import progress
from ..coders import StateCoder, coded
from ..windows import fires_once
from .panes import Coreset

PARTS, ANCHORS = "parts", "anchors"


@coded("part")
@dataclass(frozen=True)
class _Part:
    """The part at `index` among the `count` that share a key."""

    index: int
    count: int
    value: Any


KEYED_PART = KV[str, _Part]
Columns = Sequence[str] | Callable[[int], Sequence[str]]  # or a function of the points' width


def _serves_side_input(coresets: beam.PCollection) -> bool:
    """Whether the runner can be trusted to give these coresets their anchors as a side input.

    One serves a single pane, of a window that ends. Flink cannot checkpoint it, and Prism may run
    a step before it is there; a runner of another name may turn out to be Prism.
    """
    runner = type(coresets.pipeline.runner).__name__
    batch = coresets.is_bounded and runner in ("FnApiRunner", "FlinkRunner")
    ends = coresets.is_bounded or not isinstance(coresets.windowing.windowfn, GlobalWindows)
    return fires_once(coresets) and ends and (batch or runner == "DataflowRunner")


class Solve(beam.PTransform):
    """From each Coreset to (key, anchor): its centers, or its preconditioner."""

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        super().__init__()
        self.problem, self.seed = problem, seed

    def expand(self, coresets: beam.PCollection) -> beam.PCollection:
        problem, seed = self.problem, self.seed
        return coresets | "Anchor" >> beam.Map(
            lambda coreset: (coreset.key or "", _solved(coreset, problem, seed).anchor)
        ).with_output_types(tuple[str, Any])


class Encode(beam.PTransform):
    """From each Coreset to its Summary. Each shard is an element, encoded against the one anchor.

    The anchor comes as a side input where the runner can serve one, and is joined to the shards
    by key elsewhere. Each coreset is solved here, which also labels its points; `anchors`, from
    `Solve`, takes the place of that as a side input, and so only for windows that fire once.
    """

    def __init__(
        self,
        problem: Problem,
        columns: Columns,
        seed: int = 0,
        anchors: beam.PCollection | None = None,
    ) -> None:
        super().__init__()
        if anchors is not None and not fires_once(anchors):
            raise ValueError("a side input cannot serve several panes: leave out `anchors`")
        self.problem, self.seed = problem, seed
        self.columns = columns if callable(columns) else checked_columns(problem, columns)
        self.anchors = anchors

    def expand(self, coresets: beam.PCollection) -> beam.PCollection:
        arguments = self.problem, self.columns, self.seed
        if _serves_side_input(coresets):
            shards, anchors = self._beside_anchors(coresets)
            step = beam.Map(_with_side_input, *arguments, beam.pvalue.AsDict(anchors))
        else:
            both = beam.FlatMap(_shards_and_anchors, self.problem, self.seed)
            shards = (
                coresets
                | "SolveAndSplit" >> both.with_output_types(KEYED_PART)
                | "Join" >> beam.ParDo(_CollectFn())
            )
            step = beam.Map(_joined_to_anchor, *arguments)
        step.label = "Step"  # or Beam names it after a private function
        encoded = shards | "Shards" >> step.with_outputs(PARTS, main="whole")
        whole, parts = encoded["whole"], encoded[PARTS]
        whole.element_type, parts.element_type = Summary, KEYED_PART
        whole.is_bounded = parts.is_bounded = coresets.is_bounded
        assembled = (
            parts
            | "Collect" >> beam.ParDo(_CollectFn())
            | "Assemble" >> beam.Map(_assembled).with_output_types(Summary)
        )
        return (whole, assembled) | "All" >> beam.Flatten()

    def _beside_anchors(self, coresets: beam.PCollection) -> tuple[Any, Any]:
        if self.anchors is not None:
            step = beam.FlatMap(lambda coreset: _shards(coreset, labels=None))
            return coresets | "Split" >> step.with_output_types(KEYED_PART), self.anchors
        step = beam.FlatMap(_shards_beside_anchor, self.problem, self.seed)
        step.label = "Step"
        both = coresets | "SolveAndSplit" >> step.with_outputs(ANCHORS, main=PARTS)
        shards, anchors = both[PARTS], both[ANCHORS]
        shards.element_type, anchors.element_type = KEYED_PART, tuple[str, Any]
        shards.is_bounded = anchors.is_bounded = coresets.is_bounded
        return shards, anchors


def _solved(coreset: Coreset, problem: Problem, seed: int) -> Solved:
    progress.begin("solving")
    return problem.solve(coreset.sample.points, seed)


def _shards(coreset: Coreset, labels: np.ndarray | None) -> list[tuple[str, _Part]]:
    """Each shard as a Coreset of its own, under a key that only this coreset's shards have."""
    sample = coreset.sample
    label = repr((coreset.key, coreset.window, coreset.pane, coreset.link, sample.tally))
    name = hashlib.sha256(label.encode()).hexdigest()[:24]
    shards = split(replace(sample.points, labels=labels)) or [sample.points]
    return [
        (name, _Part(index, len(shards), replace(coreset, sample=Sample(points, sample.tally))))
        for index, points in enumerate(shards)
    ]


def _shards_beside_anchor(coreset: Coreset, problem: Any, seed: int) -> Iterator[Any]:
    anchor, labels = _solved(coreset, problem, seed)
    yield beam.TaggedOutput(ANCHORS, (coreset.key or "", anchor))
    yield from _shards(coreset, labels)


def _shards_and_anchors(coreset: Coreset, problem: Any, seed: int) -> Iterator[Any]:
    anchor, labels = _solved(coreset, problem, seed)
    for name, shard in _shards(coreset, labels):
        yield f"{name}/{shard.index}", _Part(0, 2, (name, shard))
        yield f"{name}/{shard.index}", _Part(1, 2, anchor)


def _with_side_input(
    element: Any, problem: Any, columns: Any, seed: int, anchors: Mapping[str, Any]
) -> Any:
    return _joined_to_anchor((element, anchors[element[1].value.key or ""]), problem, columns, seed)


def _joined_to_anchor(pair: Any, problem: Any, columns: Any, seed: int) -> Any:
    """A Summary of one shard. Unless that is all of them, it goes to be assembled."""
    (name, shard), anchor = pair
    coreset = shard.value
    points, tally = coreset.sample.points, coreset.sample.tally
    if callable(columns):
        columns = checked_columns(problem, columns(points.width))
    progress.begin("encoding")
    encoded = (encode(problem, points, anchor, tally),) if len(points) else ()
    summary = Summary(
        *(problem, columns, seed, tally, anchor[:0] if shard.index else anchor, encoded),
        *(coreset.window, coreset.pane, coreset.key),
        commit=coreset.link.text if coreset.link else "",
    )
    if shard.count == 1:
        return summary
    return beam.TaggedOutput(PARTS, (name, replace(shard, value=summary)))


def _assembled(parts: Sequence[Summary]) -> Summary:
    return replace(parts[0], shards=tuple(shard for part in parts for shard in part.shards))


class _CollectFn(beam.DoFn):
    """Emits the values of a key's parts, in order, once all are there.

    A GroupByKey would fire again on the stream's own trigger, with only some of them.
    """

    HELD = BagStateSpec("parts", StateCoder())
    COUNT = ReadModifyWriteStateSpec("count", VarIntCoder())

    def process(
        self,
        element: Any,
        held: Any = beam.DoFn.StateParam(HELD),  # noqa: B008
        count: Any = beam.DoFn.StateParam(COUNT),  # noqa: B008
    ) -> Iterator[Any]:
        _, part = element
        if (come := (count.read() or 0) + 1) < part.count:
            held.add(part)
            count.write(come)
            return
        parts = sorted([*held.read(), part], key=lambda one: one.index)
        held.clear()
        count.clear()
        yield [one.value for one in parts]
