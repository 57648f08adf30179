"""Puts the report together. Jinja escapes every value, so the user's names stay text."""

import base64
import hashlib
from functools import partial
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import rc_context

from ...coresets import Summary
from ...coresets.analysis.assign import Clusters
from ...coresets.model.contents import ModelState
from ...coresets.wording import listed
from ...readers.periods import find_zone
from ...store.selection import Selection, describe
from ...store.times import short_time
from ..terminal.printing import percent
from .clustering import clustering_sections
from .regression import regression_sections
from .timeline import Timeline


def render(
    selection: Selection,
    summary: Summary,
    clusters: Clusters | None,
    model: ModelState | None,
    title: str | None,
) -> str:
    """Returns the report's HTML.

    Args:
        summary: The merge of the selected summaries.
        clusters: Its clusters, or None if it is a summary for regression.
    """
    timeline = Timeline(selection, has_windows=summary.window is not None)
    zone = str(find_zone(selection.zone))
    with rc_context({"timezone": zone}):
        if clusters:
            template = "clustering.html"
            sections = clustering_sections(summary, clusters, model, timeline)
        else:
            template = "regression.html"
            sections = regression_sections(summary, timeline.summaries())
    script = files(__package__).joinpath("explore.js").read_text("utf-8")

    keys = sorted({slot.key for slot in timeline.slots if slot.key is not None})
    facts: dict[str, Any] = {
        "title": title,
        "summary": summary,
        "range": describe(summary.window, selection.zone) if summary.window else None,
        "zone": zone,
        "script": script,
        # The page's policy lets this script run, and no other.
        "script_hash": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "keys": listed(keys or ([] if summary.key is None else [summary.key])),
        "windows": len({slot.window for slot in timeline.slots}),
        "periods": len(timeline.periods),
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
    pages.filters.update(percent=percent, time=time, number=_number, whole="{:,.0f}".format)
    return pages.get_template(template).render(facts | sections)


def _number(value: float) -> str:
    """Formats thousands to billions as whole numbers, and others to four significant digits."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value:.4g}"
