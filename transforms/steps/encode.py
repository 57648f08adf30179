"""Solves each coreset for its anchor, and encodes each of its segments against that anchor."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec
from apache_beam.transforms.window import GlobalWindows
from apache_beam.typehints import KV

from ...coresets.format.encoding import encode, split
from ...coresets.format.summary import Summary
from ...coresets.problem import Problem, Solved, checked_columns
from ...coresets.sample import Sample
from ...readers import progress
from ...store.names import stem_of
from ..coders import StateCoder, coded
from ..engines import serves_side_inputs
from ..windows import fires_once
from .panes import Coreset

PARTS, ANCHORS = "parts", "anchors"


@coded("part")
@dataclass(frozen=True)
class _Part:
    """The part at `index` among the `count` that make up one whole, which has the `name`."""

    index: int
    count: int
    value: Any
    name: str = ""


KEYED_PART = KV[str, _Part]
Columns = Sequence[str] | Callable[[int], Sequence[str]]  # or a function of the points' width


def _serves_side_input(coresets: beam.PCollection) -> bool:
    """Whether the anchors can be a side input.

    That needs a window that ends and fires only once.
    """
    ends = coresets.is_bounded or not isinstance(coresets.windowing.windowfn, GlobalWindows)
    return fires_once(coresets) and ends and serves_side_inputs(coresets)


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
    """From each Coreset to its Summary. Each segment is an element, encoded against one anchor.

    The anchor comes as a side input where the runner can serve one, and is joined to the segments
    by key elsewhere. Each coreset is solved here, which also labels its points. `anchors`, from
    `Solve`, take the place of that, and serve only windows that fire once.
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
            segments, anchors = self._beside_anchors(coresets)
            step = beam.Map(_with_side_input, *arguments, beam.pvalue.AsDict(anchors))
        else:
            segments, step = self._joined(coresets), beam.Map(_joined_to_anchor, *arguments)
        step.label = "Step"  # or Beam names it after a private function
        encoded = segments | "Shards" >> step.with_outputs(PARTS, main="whole")
        whole, parts = encoded["whole"], encoded[PARTS]
        whole.element_type, parts.element_type = Summary, KEYED_PART
        whole.is_bounded = parts.is_bounded = coresets.is_bounded
        assembled = (
            parts
            | "Collect" >> beam.ParDo(_CollectFn()).with_output_types(list[Summary])
            | "Assemble" >> beam.Map(_assembled).with_output_types(Summary)
        )
        return (whole, assembled) | "All" >> beam.Flatten()

    def _joined(self, coresets: beam.PCollection) -> beam.PCollection:
        """Pairs of a keyed segment and its anchor."""
        if self.anchors is None:
            both = beam.FlatMap(_segments_and_anchors, self.problem, self.seed)
            return (
                coresets
                | "SolveAndSplit" >> both.with_output_types(KEYED_PART)
                | "Join" >> beam.ParDo(_CollectFn())
            )
        by_key = beam.FlatMap(_segments_by_key).with_output_types(KEYED_PART)
        return (
            (coresets | "Split" >> by_key, self.anchors)
            | "Join" >> beam.CoGroupByKey()
            | "Pair" >> beam.FlatMapTuple(_paired)
        )

    def _beside_anchors(self, coresets: beam.PCollection) -> tuple[Any, Any]:
        if self.anchors is not None:
            step = beam.FlatMap(lambda coreset: _segments(coreset, labels=None))
            return coresets | "Split" >> step.with_output_types(KEYED_PART), self.anchors
        step = beam.FlatMap(_segments_beside_anchor, self.problem, self.seed)
        step.label = "Step"
        both = coresets | "SolveAndSplit" >> step.with_outputs(ANCHORS, main=PARTS)
        segments, anchors = both[PARTS], both[ANCHORS]
        segments.element_type, anchors.element_type = KEYED_PART, tuple[str, Any]
        segments.is_bounded = anchors.is_bounded = coresets.is_bounded
        return segments, anchors


def _solved(coreset: Coreset, problem: Problem, seed: int) -> Solved:
    progress.begin("solving")
    return problem.solve(coreset.sample.points, seed)


def _segments(coreset: Coreset, labels: np.ndarray | None) -> list[tuple[str, _Part]]:
    """Each segment as a Coreset of its own.

    All panes of a window share their keys, since a runner keeps a timer for each key until the
    window expires. The parts' name tells the panes apart.
    """
    sample = coreset.sample
    label = repr((coreset.key, coreset.window, coreset.pane, coreset.link, sample.tally))
    name = hashlib.sha256(label.encode()).hexdigest()[:24]
    segments = split(replace(sample.points, labels=labels)) or [sample.points]
    values = (replace(coreset, sample=Sample(points, sample.tally)) for points in segments)
    return [
        (_key_of(coreset), _Part(index, len(segments), value, name))
        for index, value in enumerate(values)
    ]


def _key_of(coreset: Coreset) -> str:
    return stem_of(coreset.window, coreset.key)


def _segments_beside_anchor(coreset: Coreset, problem: Any, seed: int) -> Iterator[Any]:
    anchor, labels = _solved(coreset, problem, seed)
    yield beam.TaggedOutput(ANCHORS, (coreset.key or "", anchor))
    yield from _segments(coreset, labels)


def _segments_and_anchors(coreset: Coreset, problem: Any, seed: int) -> Iterator[Any]:
    anchor, labels = _solved(coreset, problem, seed)
    for key, segment in _segments(coreset, labels):
        yield f"{key}/{segment.index}", _Part(0, 2, (key, segment), segment.name)
        yield f"{key}/{segment.index}", _Part(1, 2, anchor, segment.name)


def _segments_by_key(coreset: Any) -> Iterator[Any]:
    """Under the key that `Solve` gives their anchor."""
    return ((coreset.key or "", segment) for _, segment in _segments(coreset, labels=None))


def _paired(_: Any, found: Any) -> Iterator[Any]:
    segments, (anchor,) = found
    return (((_key_of(segment.value), segment), anchor) for segment in segments)


def _with_side_input(
    element: Any, problem: Any, columns: Any, seed: int, anchors: Mapping[str, Any]
) -> Any:
    return _joined_to_anchor((element, anchors[element[1].value.key or ""]), problem, columns, seed)


def _joined_to_anchor(pair: Any, problem: Any, columns: Any, seed: int) -> Any:
    """Encodes one segment as a Summary.

    If there are more segments, it is sent on to be assembled.
    """
    (key, segment), anchor = pair
    coreset = segment.value
    points, tally = coreset.sample.points, coreset.sample.tally
    if callable(columns):
        columns = checked_columns(problem, columns(points.width))
    progress.begin("encoding")
    encoded = (encode(problem, points, anchor, tally),) if len(points) else ()
    summary = Summary(
        *(problem, columns, seed, tally, anchor[:0] if segment.index else anchor, encoded),
        *(coreset.window, coreset.pane, coreset.key),
        commit=coreset.link.text if coreset.link else "",
    )
    if segment.count == 1:
        return summary
    return beam.TaggedOutput(PARTS, (key, replace(segment, value=summary)))


def _assembled(parts: Sequence[Summary]) -> Summary:
    return replace(parts[0], shards=tuple(segment for part in parts for segment in part.shards))


class _CollectFn(beam.DoFn):
    """Emits the values of the parts that share a name, in order, once all are there.

    A GroupByKey would fire again on the stream's own trigger, with only some of them.
    """

    HELD = BagStateSpec("parts", StateCoder())
    COUNTS = ReadModifyWriteStateSpec("counts", StateCoder())  # of the parts held, by their name

    def process(
        self,
        element: Any,
        held: Any = beam.DoFn.StateParam(HELD),  # noqa: B008
        stored_counts: Any = beam.DoFn.StateParam(COUNTS),  # noqa: B008
    ) -> Iterator[Any]:
        _, part = element
        counts = dict(stored_counts.read() or {})
        counts[part.name] = counts.get(part.name, 0) + 1
        if counts[part.name] < part.count:
            held.add(part)
            stored_counts.write(counts)
            return
        parts = [*held.read(), part]
        held.clear()
        stored_counts.clear()
        del counts[part.name]
        if counts:  # parts of another pane have come meanwhile
            stored_counts.write(counts)
            for other in (other for other in parts if other.name != part.name):
                held.add(other)
        own = sorted((one for one in parts if one.name == part.name), key=lambda one: one.index)
        yield [one.value for one in own]
