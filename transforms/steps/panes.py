"""A stream's panes: late ones are gathered, and each is linked to the one before."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow, IntervalWindow, TimestampedValue
from apache_beam.utils.timestamp import Duration, Timestamp

from ...coresets.format.contents import Pane, Timing, Window
from ...coresets.problem import Problem
from ...coresets.sample import Sample
from ...coresets.stream import storing as state
from ...coresets.stream.tree import CoresetTree
from ...store.chains import Link
from ..coders import MOST_BYTES, StateCoder, coded

# A window's first late rows wait this long for others, and each further pane twice as long.
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 10, 600

state.storable("link", Link)


@coded("coreset")
@dataclass(frozen=True)
class Coreset:
    """The coreset of one window, pane and key, not yet encoded. A stream's has a `link`."""

    sample: Sample
    window: Window | None
    pane: Pane
    key: str | None
    link: Link | None = None


@coded("chain")
@dataclass(frozen=True)
class _Tip:
    """The end of a window's chain of panes. It is all the state that is kept of written panes."""

    last: Link = field(default_factory=Link)
    panes: int = 0
    late_panes: int = 0


def window_of(window: Any) -> Window | None:
    timed = isinstance(window, IntervalWindow)
    return Window(window.start.micros, window.end.micros) if timed else None


class Chain(beam.PTransform):
    """From the Coresets that the combiner fires to those that are written, in the same windows."""

    def __init__(self, problem: Problem, seed: int) -> None:
        super().__init__()
        self.problem, self.seed = problem, seed

    def expand(self, coresets: beam.PCollection) -> beam.PCollection:
        step = _ChainFn(self.problem, self.seed, coresets.windowing.allowed_lateness)
        return (
            coresets
            | "Key"
            >> beam.Map(_keyed, self.problem, self.seed).with_output_types(
                tuple[tuple[str, int], Coreset]
            )
            | "Link" >> beam.ParDo(step).with_output_types(Coreset)
        )


def unchained(coresets: beam.PCollection) -> beam.PCollection:
    """The coresets as the combiner fired them, before `Chain` held back the late ones."""
    whole: Any = coresets.producer and coresets.producer.parent
    return whole.inputs[0] if whole and isinstance(whole.transform, Chain) else coresets


def _keyed(coreset: Coreset, problem: Any, seed: int) -> Any:
    if state.size_of(coreset) > MOST_BYTES:  # so it crosses the shuffle rounded, as a tree
        tree: Any = CoresetTree(problem, seed)
        tree.add(coreset.sample)
        tree = state.compacted(tree, 0)
        coreset = replace(coreset, sample=tree)
    return (coreset.key or "", coreset.window.start if coreset.window else 0), coreset


class _ChainFn(beam.DoFn):
    TIP = ReadModifyWriteStateSpec("tip", StateCoder())
    HELD = ReadModifyWriteStateSpec("held", StateCoder())  # the key, and a tree of late rows
    DUE = TimerSpec("due", TimeDomain.REAL_TIME)
    LAST_CALL = TimerSpec("last_call", TimeDomain.WATERMARK)
    STATES = beam.DoFn.StateParam(TIP), beam.DoFn.StateParam(HELD)
    TIMERS = beam.DoFn.TimerParam(DUE), beam.DoFn.TimerParam(LAST_CALL)

    def __init__(self, problem: Problem, seed: int, lateness: Duration) -> None:
        self.problem, self.seed, self.lateness = problem, seed, lateness

    def process(
        self,
        element: Any,
        window: Any = beam.DoFn.WindowParam,
        tip: Any = STATES[0],
        held: Any = STATES[1],
        due: Any = TIMERS[0],
        last_call: Any = TIMERS[1],
    ) -> Iterator[Coreset]:
        _, coreset = element
        sample = coreset.sample if isinstance(coreset.sample, Sample) else coreset.sample.result()
        if coreset.pane.timing != "late":
            yield _linked(sample, window, coreset.pane.timing, coreset.key, tip)
            return
        _, tree = held.read() or (None, None)
        if tree is None:
            tree = CoresetTree(self.problem, self.seed)
            wait = FIRST_WAIT_SECONDS << (tip.read() or _Tip()).late_panes
            due.set(Timestamp.now() + min(wait, LONGEST_WAIT_SECONDS))
            # The window expires then, or the stream has ended.
            lateness = 0 if isinstance(window, GlobalWindow) else self.lateness
            last_call.set(window.max_timestamp() + lateness)
        tree.add(sample)
        held.write((coreset.key, state.compacted(tree, MOST_BYTES)))

    @on_timer(DUE)
    def on_due(
        self,
        window: Any = beam.DoFn.WindowParam,
        tip: Any = STATES[0],
        held: Any = STATES[1],
        last_call: Any = TIMERS[1],
    ) -> Iterator[Coreset]:
        last_call.clear()
        yield from _released(window, tip, held)

    @on_timer(LAST_CALL)
    def on_last_call(
        self,
        window: Any = beam.DoFn.WindowParam,
        tip: Any = STATES[0],
        held: Any = STATES[1],
        due: Any = TIMERS[0],
    ) -> Iterator[Coreset]:
        due.clear()
        yield from _released(window, tip, held)


def _released(window: Any, tip: Any, held: Any) -> Iterator[Any]:
    if found := held.read():
        key, tree = found
        held.clear()
        # A timer of processing time would stamp it with the clock, which may be past its window.
        yield TimestampedValue(
            _linked(tree.result(), window, "late", key, tip), window.max_timestamp()
        )


def _linked(sample: Sample, window: Any, timing: Timing, key: str | None, tip: Any) -> Coreset:
    before = tip.read() or _Tip()
    # A replay that gives the same pane gives it the same id, and so starts no branch.
    digest = hashlib.sha256(before.last.id.encode())
    digest.update(state.to_bytes(sample))
    link = before.last.followed_by(digest.hexdigest()[:16], sample.tally)
    tip.write(_Tip(link, before.panes + 1, before.late_panes + (timing == "late")))
    return Coreset(sample, window_of(window), Pane(before.panes, timing), key, link)
