"""Turns each coreset into a Summary: finds its anchor, and encodes its points against that anchor.

A large coreset is split into *segments*, so that no element is too large for a runner. Each segment
is encoded by itself, and the results are then assembled into one Summary.
"""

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

PARTS, ANCHORS = "parts", "anchors"  # the tags of the outputs of steps that have two
NAME_DIGITS = 24  # 96 bits of hash in a part's name, so that no two panes share a name by chance


@coded("part")
@dataclass(frozen=True)
class _Part:
    """One of several values that `_CollectFn` is to bring together.

    Attributes:
        index: Its place among them.
        count: How many there are.
        name: The same for all parts that belong together.
    """

    index: int
    count: int
    value: Any
    name: str = ""


KEYED_PART = KV[str, _Part]
# The names of the input's columns, or a function that gives them from the width of the points.
Columns = Sequence[str] | Callable[[int], Sequence[str]]


def _serves_side_input(coresets: beam.PCollection) -> bool:
    """Whether the anchors of these coresets can be passed as a side input.

    That needs windows that end and fire only once, and a runner that serves side inputs.
    """
    ends = coresets.is_bounded or not isinstance(coresets.windowing.windowfn, GlobalWindows)
    return fires_once(coresets) and ends and serves_side_inputs(coresets)


class Solve(beam.PTransform):
    """Turns each Coreset into (key, anchor). The key is "" if the rows have none.

    The anchor is the k × d centers of a clustering, or the basis of a summary for regression.
    """

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        super().__init__()
        self.problem, self.seed = problem, seed

    def expand(self, coresets: beam.PCollection) -> beam.PCollection:
        problem, seed = self.problem, self.seed
        return coresets | "Anchor" >> beam.Map(
            lambda coreset: (coreset.key or "", _solved(coreset, problem, seed).anchor)
        ).with_output_types(tuple[str, Any])


class Encode(beam.PTransform):
    """Turns each Coreset into its Summary, whose points are encoded against the coreset's anchor.

    The anchor reaches the coreset's segments as a side input where the runner can serve one, and
    is joined to them by key elsewhere.

    Example:
        `summaries = coresets | Encode(problem, plan.columns)`

    Args:
        problem: The `Clustering` or `Embedding` that the coresets were made for.
        columns: The names of the input's columns, or a function that gives them from the width
            of the points.
        seed: The seed for solving, which is also stored in each summary.
        anchors: The output of `Solve`, which serves only windows that fire once. By default each
            coreset is solved here. That is faster, since solving also finds each point's center.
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
        """Joins each segment to its anchor without a side input. Gives ((key, segment), anchor)."""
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
        """Two PCollections: (key, segment), and the (key, anchor) pairs for a side input."""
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
    """Splits a coreset into (key, part) pairs. Each part holds one segment, as a Coreset.

    All panes of a window get the same key, since a runner keeps a timer for each key until the
    window expires. The parts' name tells the panes apart.
    """
    sample = coreset.sample
    label = repr((coreset.key, coreset.window, coreset.pane, coreset.link, sample.tally))
    name = hashlib.sha256(label.encode()).hexdigest()[:NAME_DIGITS]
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
    """Emits each segment and a copy of its anchor as two parts, for `_CollectFn` to pair."""
    anchor, labels = _solved(coreset, problem, seed)
    for key, segment in _segments(coreset, labels):
        yield f"{key}/{segment.index}", _Part(0, 2, (key, segment), segment.name)
        yield f"{key}/{segment.index}", _Part(1, 2, anchor, segment.name)


def _segments_by_key(coreset: Any) -> Iterator[Any]:
    """A coreset's segments, under the key that `Solve` gives to its anchor."""
    return ((coreset.key or "", segment) for _, segment in _segments(coreset, labels=None))


def _paired(_: Any, found: Any) -> Iterator[Any]:
    segments, (anchor,) = found
    return (((_key_of(segment.value), segment), anchor) for segment in segments)


def _with_side_input(
    element: Any, problem: Any, columns: Any, seed: int, anchors: Mapping[str, Any]
) -> Any:
    _, segment = element
    anchor = anchors[segment.value.key or ""]
    return _joined_to_anchor((element, anchor), problem, columns, seed)


def _joined_to_anchor(pair: Any, problem: Any, columns: Any, seed: int) -> Any:
    """Encodes one segment as a Summary.

    If its coreset has other segments, the Summary goes to the output `PARTS`, to be assembled with
    theirs. Only the first of them holds the anchor.
    """
    (key, segment), anchor = pair
    coreset = segment.value
    points, tally = coreset.sample.points, coreset.sample.tally
    if callable(columns):
        columns = checked_columns(problem, columns(points.width))
    progress.begin("encoding")
    encoded = (encode(problem, points, anchor, tally),) if len(points) else ()
    summary = Summary(
        problem,
        columns,
        seed,
        tally,
        anchor=anchor if segment.index == 0 else anchor[:0],
        shards=encoded,
        window=coreset.window,
        pane=coreset.pane,
        key=coreset.key,
        commit=coreset.link.text if coreset.link else "",
    )
    if segment.count == 1:
        return summary
    return beam.TaggedOutput(PARTS, (key, replace(segment, value=summary)))


def _assembled(parts: Sequence[Summary]) -> Summary:
    return replace(parts[0], shards=tuple(segment for part in parts for segment in part.shards))


class _CollectFn(beam.DoFn):
    """Holds parts until all of one name have come, and then emits their values as a list, in order.

    A GroupByKey would not do. In a stream it would fire on the windows' own trigger, when it had
    only some of the parts.
    """

    HELD = BagStateSpec("parts", StateCoder())
    COUNTS = ReadModifyWriteStateSpec("counts", StateCoder())  # how many of each name are held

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
            for other in parts:
                if other.name != part.name:
                    held.add(other)
        own = sorted((one for one in parts if one.name == part.name), key=lambda one: one.index)
        yield [one.value for one in own]
