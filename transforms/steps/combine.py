"""The refined sampler and merge-and-reduce, as one CombineFn."""

from collections.abc import Iterable, Iterator
from typing import Any

import apache_beam as beam
from apache_beam.coders import Coder
from apache_beam.transforms.trigger import AccumulationMode
from apache_beam.utils.windowed_value import PaneInfoTiming

from ...coresets.errors import CorestreamError
from ...coresets.format.contents import Pane
from ...coresets.problem import Problem
from ...coresets.sample import Sample
from ...coresets.stream.tree import CoresetTree
from ...readers import progress
from ..coders import StateCoder
from ..windows import fires_once
from .panes import Chain, Coreset, window_of

TIMINGS: dict[int, Any] = {PaneInfoTiming.EARLY: "early", PaneInfoTiming.LATE: "late"}


# Without this type, Beam would pickle the whole coreset just to estimate its size.
@beam.typehints.with_output_types(Sample)
class CoresetCombineFn(beam.CombineFn):
    """Reduces Samples to one Sample of the problem's size."""

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        self.problem, self.seed = problem, seed

    def create_accumulator(self) -> CoresetTree:
        return CoresetTree(self.problem, self.seed)

    def add_input(self, tree: CoresetTree, sample: Sample) -> CoresetTree:
        tree.add(sample)
        return tree

    def merge_accumulators(self, trees: Iterable[CoresetTree]) -> CoresetTree:
        trees = iter(trees)
        merged = next(trees, None) or self.create_accumulator()
        for tree in trees:
            merged.merge(tree)
        return merged

    def extract_output(self, tree: CoresetTree) -> Sample:
        progress.begin("reducing")
        return tree.result()

    def get_accumulator_coder(self) -> Coder:
        return StateCoder()


class _Combine(beam.PTransform):
    keyed: bool

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        super().__init__()
        self.combine = CoresetCombineFn(problem, seed)

    def expand(self, samples: beam.PCollection) -> beam.PCollection:
        windowing = samples.windowing
        if windowing.accumulation_mode == AccumulationMode.ACCUMULATING and not fires_once(samples):
            raise CorestreamError(
                "accumulating panes would count rows again in each summary: give WindowInto"
                " accumulation_mode=AccumulationMode.DISCARDING, and merge a window's panes"
            )
        if self.keyed or (samples.is_bounded and not windowing.is_default()):
            coresets = _combine_each(samples, self.combine, self.keyed)
        else:
            coresets = (
                samples
                | "Values" >> beam.Values().with_output_types(Sample)
                | "Globally" >> beam.CombineGlobally(self.combine).without_defaults()
                | "Label" >> beam.FlatMap(_labelled).with_output_types(Coreset)
            )
        if samples.is_bounded:
            return coresets
        return coresets | "Chain" >> Chain(self.combine.problem, self.combine.seed)


class CombineCoresets:
    """From the (key, Sample) pairs of `FilterRows` to one Coreset per window and pane.

    In a stream, the rows that come after their window has closed are gathered into a few panes.
    """

    class Globally(_Combine):
        """One coreset for the rows of all keys."""

        keyed = False

    class PerKey(_Combine):
        """One coreset for each key."""

        keyed = True


def _combine_each(
    samples: beam.PCollection, combine: CoresetCombineFn, keyed: bool
) -> beam.PCollection:
    """One coreset for each window and key.

    The window is made part of the key. Otherwise Beam gives all of a key's windows to one worker,
    and its in-process engines take a time that grows with the square of their number.
    """

    def by_window(pair: Any, window: Any = beam.DoFn.WindowParam) -> Any:
        return (pair[0] if keyed else "", window.max_timestamp().micros), pair[1]

    def labelled(
        pair: Any, window: Any = beam.DoFn.WindowParam, pane: Any = beam.DoFn.PaneInfoParam
    ) -> Iterator[Coreset]:
        (key, _), sample = pair
        yield from _labelled(sample, window, pane, key if keyed else None)

    return (
        samples
        | "KeyByWindow" >> beam.Map(by_window).with_output_types(tuple[tuple[str, int], Sample])
        | "PerKey" >> beam.CombinePerKey(combine)
        | "Label" >> beam.FlatMap(labelled).with_output_types(Coreset)
    )


def _labelled(
    sample: Any,
    window: Any = beam.DoFn.WindowParam,
    pane: Any = beam.DoFn.PaneInfoParam,
    key: Any = None,
) -> Iterator[Coreset]:
    # After early panes, the on-time pane fires even if it has nothing new.
    if sample.tally.rows or sample.tally.rejected:
        timing = TIMINGS.get(pane.timing, "on_time")
        yield Coreset(sample, window_of(window), Pane(pane.index, timing), key)
