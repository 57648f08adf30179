"""Counts the rows that Beam dropped for coming after a cut-off.

A DoFn cannot see the watermark, so it cannot tell which rows will be dropped. Instead, a *ledger*
adds up the rows that were read for each window and key, and subtracts those that reached a coreset.
What is left once the window has expired was dropped. The ledger is kept in the global window, where
nothing is late.
"""

import logging
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.coders import VarIntCoder
from apache_beam.transforms.timeutil import TimeDomain
from apache_beam.transforms.userstate import ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow, GlobalWindows
from apache_beam.utils.timestamp import Duration, Timestamp

from ...coresets.format.contents import Pane, Window
from ...coresets.sample import Sample, Tally
from ...store.chains import Link
from ...store.names import DROPPED_PANE
from .. import counters
from ..coders import StateCoder, coded
from ..windows import MILLISECOND, NEVER, duration
from .filter import Receipt
from .panes import Coreset, unchained

# In a balance, this key counts the accepted rows. The other keys are the reasons of rejects.
ACCEPTED = ""
# The least time between two reports of a window's count, and between two warnings. Each report
# rewrites the same file, which an object store allows only about once a second.
REPORT_SECONDS = 10


@coded("ledger")
@dataclass(frozen=True)
class _Entry:
    """For one window and key: rows read minus rows summarised, by the reason of their rejection.

    Attributes:
        last: The link of the last pane of this window and key.
        position: The number of the last block that was read, by which a local stream resumes.
    """

    window: Window
    key: str | None
    balance: dict[str, int]
    last: Link
    position: int

    def __add__(self, other: "_Entry") -> "_Entry":
        balance = Counter(self.balance)
        balance.update(other.balance)
        last = max(self.last, other.last, key=lambda link: link.stop)
        return _Entry(self.window, self.key, balance, last, max(self.position, other.position))


class CountLate(beam.PTransform):
    """Emits a Coreset without points whenever a window has dropped rows for being late.

    The input is a pair of PCollections: the receipts of `FilterRows`, which must have been given
    `windows`, and the coresets of `CombineCoresets`. Each output counts all the rows that its
    window and key have dropped so far, so it replaces the one before. Windows without a cut-off
    drop nothing, and give nothing here.

    Example:
        `dropped = (filtered.receipts, coresets) | CountLate()`
    """

    @beam.typehints.no_annotations
    def expand(self, inputs: tuple[beam.PCollection, beam.PCollection]) -> beam.PCollection:
        receipts, coresets = inputs
        if coresets.windowing.allowed_lateness == NEVER:
            return receipts | "None" >> beam.FlatMap(lambda _: ()).with_output_types(Coreset)
        hint = tuple[tuple[int, str], _Entry]
        read = receipts | "Read" >> beam.Map(_read).with_output_types(hint)
        kept = unchained(coresets) | "Kept" >> beam.Map(_kept).with_output_types(hint)
        links = coresets | "Links" >> beam.Map(_linked).with_output_types(hint)
        ledger = _LedgerFn(coresets.windowing.allowed_lateness)
        return (
            (
                read | "AllReads" >> _unwindowed(),
                kept | "AllKept" >> _unwindowed(),
                links | "AllLinks" >> _unwindowed(),
            )
            | "All" >> beam.Flatten()
            | "Ledger" >> beam.ParDo(ledger).with_output_types(Coreset)
        )


def _unwindowed() -> beam.WindowInto:
    return beam.WindowInto(GlobalWindows())


def _read(receipt: Receipt) -> Any:
    """The entry that adds a receipt's rows to the ledger."""
    balance = Counter(reject.reason for reject in receipt.rejects)
    balance[ACCEPTED] = receipt.rows
    return _entry(receipt.window, receipt.key, balance, Link(), receipt.position)


def _kept(coreset: Coreset) -> Any:
    """The entry that subtracts a coreset's rows from the ledger."""
    tally = coreset.sample.tally
    balance = Counter({reason: -count for reason, count in tally.rejects.items()})
    balance[ACCEPTED] = -tally.rows
    return _entry(coreset.window, coreset.key, balance, Link(), 0)


def _linked(coreset: Coreset) -> Any:
    """The entry that tells the ledger of a written pane's link, and changes no count."""
    return _entry(coreset.window, coreset.key, {}, coreset.link or Link(), 0)


def _entry(window: Window | None, key: str | None, *rest: Any) -> Any:
    if window is None:
        raise ValueError("CountLate needs the receipts of a FilterRows that was given `windows`")
    return (window.start, key or ""), _Entry(window, key, *rest)


def _warn(count: int, window: Window) -> None:
    logging.getLogger("corestream").warning(
        "warning: rows are being dropped as late, such as %s of the window from %sZ;"
        " without --allowed-lateness all would be kept",
        f"{count:,}",
        np.datetime64(window.start // 10**6, "s"),
    )


class _LedgerFn(beam.DoFn):
    """Adds up the entries of each window and key, and reports the rows that were dropped.

    A report is made by one of three timers. `CLOSING` fires when the window has expired. If the
    last report was less than `REPORT_SECONDS` ago, `PUT_OFF` makes the next one when that time is
    over, and `STREAM_END` makes it if the stream ends first.
    """

    ENTRY = ReadModifyWriteStateSpec("entry", StateCoder())
    REPORTED = ReadModifyWriteStateSpec("reported", VarIntCoder())
    REPORTED_AT = ReadModifyWriteStateSpec("reported_at", VarIntCoder())  # in seconds since 1970
    CLOSING = TimerSpec("closing", TimeDomain.WATERMARK)
    PUT_OFF = TimerSpec("put_off", TimeDomain.REAL_TIME)
    STREAM_END = TimerSpec("stream_end", TimeDomain.WATERMARK)
    STATES = tuple(map(beam.DoFn.StateParam, (ENTRY, REPORTED, REPORTED_AT)))
    TIMERS = tuple(map(beam.DoFn.TimerParam, (CLOSING, PUT_OFF, STREAM_END)))

    def __init__(self, lateness: Duration) -> None:
        self.lateness = lateness
        self.last_warning = 0.0

    def process(
        self,
        element: Any,
        state: Any = STATES[0],
        reported_at: Any = STATES[2],
        closing: Any = TIMERS[0],
        put_off: Any = TIMERS[1],
        stream_end: Any = TIMERS[2],
    ) -> None:
        _, entry = element
        before = state.read()
        state.write(before + entry if before else entry)
        if time.time() < (due := (reported_at.read() or 0) + REPORT_SECONDS):
            put_off.set(Timestamp(due))
            stream_end.set(GlobalWindow().max_timestamp())
        else:  # for a window that has already expired, this fires at once
            closing.set(Timestamp(micros=entry.window.end) + self.lateness + duration(MILLISECOND))

    @on_timer(CLOSING)
    def on_closing(
        self, state: Any = STATES[0], reported: Any = STATES[1], reported_at: Any = STATES[2]
    ) -> Iterator[Coreset]:
        yield from self._report(state, reported, reported_at)

    @on_timer(PUT_OFF)
    def on_put_off(
        self,
        state: Any = STATES[0],
        reported: Any = STATES[1],
        reported_at: Any = STATES[2],
        stream_end: Any = TIMERS[2],
    ) -> Iterator[Coreset]:
        stream_end.clear()
        yield from self._report(state, reported, reported_at)

    @on_timer(STREAM_END)
    def on_stream_end(
        self,
        state: Any = STATES[0],
        reported: Any = STATES[1],
        reported_at: Any = STATES[2],
        put_off: Any = TIMERS[1],
    ) -> Iterator[Coreset]:
        put_off.clear()
        yield from self._report(state, reported, reported_at)

    def _report(self, state: Any, reported: Any, reported_at: Any) -> Iterator[Coreset]:
        if not (entry := state.read()):
            return
        dropped = Counter({reason: count for reason, count in entry.balance.items() if count > 0})
        late = dropped.pop(ACCEPTED, 0)
        more = late - (reported.read() or 0)
        counters.ROWS_LATE.inc(more)
        if more > 0 and time.time() - self.last_warning >= REPORT_SECONDS:
            self.last_warning = time.time()
            _warn(more, entry.window)
        if late or dropped:
            reported.write(late)
            reported_at.write(int(time.time()))
            # The count is linked after the window's last pane. If a replay finds these rows on
            # time, its chain of panes wins (see `store.chains`), and this count is set aside.
            tally = Tally(rejects=dict(dropped), late=late, position=entry.position)
            link = entry.last.followed_by(f"{entry.last.id}+{late + tally.rejected}", tally)
            pane = Pane(DROPPED_PANE, "late")
            yield Coreset(Sample.of_tally(tally), entry.window, pane, entry.key, link)
