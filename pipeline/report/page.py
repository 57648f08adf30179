"""Puts the report together. Jinja escapes every value, so the user's names stay text."""

import base64
import hashlib
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.resources import files
from itertools import pairwise
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context

from ...coresets import Summary
from ...coresets.analysis.assign import Clusters
from ...coresets.format.contents import Window
from ...coresets.wording import listed
from ...readers.periods import find_zone
from ...store.selection import Selection, Slot, describe
from ...store.times import short_time
from ..terminal.printing import percent, progress
from . import plots
from .clustering import clustering_sections
from .embedding import embedding_sections

MOST_PERIODS = 120


def render(
    selection: Selection, summary: Summary, clusters: Clusters | None, title: str | None
) -> str:
    slots = []
    if summary.window:
        exact = replace(selection, start=summary.window.start, end=summary.window.end)
        slots = exact.slots("a report over time")
    periods = _periods(slots)
    series = _merged(selection, periods if len(periods) > 1 else [])
    zone = str(find_zone(selection.zone))
    with rc_context({"timezone": zone}):
        if clusters:
            template, sections = "clustering.html", clustering_sections(summary, clusters, series)
        else:
            template, sections = "embedding.html", embedding_sections(summary, series)
    script = files(__package__).joinpath("explore.js").read_text("utf-8")

    keys = sorted({slot.key for slot in slots if slot.key is not None})
    windows = len({slot.window for slot in slots})
    facts: dict[str, Any] = {
        "title": title,
        "summary": summary,
        "range": summary.window and describe(summary.window, selection.zone),
        "zone": zone,
        "script": script,
        # The page's policy lets this script run, and no other.
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "keys": listed(keys or ([] if summary.key is None else [summary.key])),
        "windows": windows,
        "periods": len(periods),
        "rejects": sorted(summary.tally.rejects.items(), key=lambda item: -item[1]),
    }
    pages = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    time = partial(short_time, zone=selection.zone)
    pages.filters.update(
        percent=percent, time=time, number=_number, whole="{:,}".format, color=plots.color
    )
    return pages.get_template(template).render(facts | sections)


def _periods(slots: list[Slot]) -> list[list[Slot]]:
    """All keys of a window together, and neighbouring windows too if there are too many to draw."""
    by_window = defaultdict(list)
    for slot in slots:
        by_window[slot.window.start, slot.window.end].append(slot)
    order = sorted(by_window)
    if any(later[0] < earlier[1] for earlier, later in pairwise(order)):
        return []  # windows that overlap make no time line
    step = max(1, -(-len(order) // MOST_PERIODS))
    return [
        [slot for window in order[first : first + step] for slot in by_window[window]]
        for first in range(0, len(order), step)
    ]


def _merged(selection: Selection, periods: list[list[Slot]]) -> Iterator[tuple[Window, Summary]]:
    for slots in progress(periods, " windows"):
        if len((summary := selection.merge(slots)).coreset):
            yield Window(slots[0].window.start, slots[-1].window.end), summary


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
