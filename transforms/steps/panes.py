"""Prepares a stream's panes for writing.

The combiner fires as soon as any late rows come, which would make many tiny files. So late rows are
gathered here into a few panes. Each pane also gets a link to the one before it, by which the sink
counts each row once after a replay (see `store.chains`).
"""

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

# A window's first late rows wait this long for others. Each further late pane waits twice as long,
# up to the longest wait. So a few stragglers show soon, and a long trickle makes few files.
FIRST_WAIT_SECONDS, LONGEST_WAIT_SECONDS = 10, 600
LINK_DIGITS = 16  # 64 bits of hash in a link's id, which need only tell one window's panes apart

state.storable("link", Link)


@coded("coreset")
@dataclass(frozen=True)
class Coreset:
    """The coreset of one window, pane and key, not yet encoded.

    In a stream, `link` is the pane's place in its window's chain of panes.
    """

    sample: Sample
    window: Window | None
    pane: Pane
    key: str | None
    link: Link | None = None


@coded("chain")
@dataclass(frozen=True)
class _Tip:
    """The end of a window's chain: its last link, and how many panes and late panes it has.

    This is all the state that is kept about the panes that were already emitted.
    """

    last: Link = field(default_factory=Link)
    panes: int = 0
    late_panes: int = 0


def window_of(window: Any) -> Window | None:
    """A Beam window as corestream's `Window`, or None for one without bounds, as the global one."""
    timed = isinstance(window, IntervalWindow)
    return Window(window.start.micros, window.end.micros) if timed else None


class Chain(beam.PTransform):
    """Gathers late Coresets into a few panes, and links every pane to the one before it.

    Early and on-time Coresets are passed on at once. All stay in their windows.
    """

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
    """Keys a coreset by its key and its window's start.

    A coreset that is too large for one element has its sample replaced by a compacted tree, whose
    points are rounded. `_ChainFn` turns that back into a sample after the shuffle.
    """
    if state.size_of(coreset) > MOST_BYTES:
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
            late_panes = (tip.read() or _Tip()).late_panes
            wait = FIRST_WAIT_SECONDS * 2**late_panes
            due.set(Timestamp.now() + min(wait, LONGEST_WAIT_SECONDS))
            # The rows must be released sooner if their window expires, or the stream ends.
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
    """Emits the late rows that are held, if there are any, as one pane."""
    if found := held.read():
        key, tree = found
        held.clear()
        # The timestamp is set here, because a processing-time timer would give the pane the time
        # on the clock, which may lie after its window.
        yield TimestampedValue(
            _linked(tree.result(), window, "late", key, tip), window.max_timestamp()
        )


def _linked(sample: Sample, window: Any, timing: Timing, key: str | None, tip: Any) -> Coreset:
    """Makes the sample the next pane of its window's chain, and updates the state `tip`."""
    before = tip.read() or _Tip()
    # A replay that gives the same pane gives it the same id, and so starts no branch.
    digest = hashlib.sha256(before.last.id.encode())
    digest.update(state.to_bytes(sample))
    link = before.last.followed_by(digest.hexdigest()[:LINK_DIGITS], sample.tally)
    late_panes = before.late_panes + 1 if timing == "late" else before.late_panes
    tip.write(_Tip(link, before.panes + 1, late_panes))
    return Coreset(sample, window_of(window), Pane(before.panes, timing), key, link)
