"""Passes groups of rows through the crude filter of their window and key."""

import zlib
from collections import Counter
from dataclasses import replace

from ..coresets.errors import CorestreamError
from ..coresets.kept import Kept
from ..coresets.problem import Problem
from ..coresets.sample import Sample, Tally
from ..coresets.stream.filter import CrudeFilter
from .groups import Group, Place

Filters = dict[Place, CrudeFilter]  # the one that was used last comes last


def filtered(
    group: Group, filters: Filters, problem: Problem, seed: int, shard: int = 0, position: int = 0
) -> Sample:
    """The rows that pass, with the counts of all the group's rows and rejects."""
    try:
        return _filtered(group, filters, problem, seed, shard, position)
    except CorestreamError:  # which leaves the filter as it was
        if not group.checked:
            raise
    group.reject_bad_rows()
    return _filtered(group, filters, problem, seed, shard, position)


def _filtered(
    group: Group, filters: Filters, problem: Problem, seed: int, shard: int, position: int
) -> Sample:
    counts = Tally(
        rejects=dict(Counter(reject.reason for reject in group.rejects)),
        fingerprint=group.fingerprint,
        levels=tuple(sorted(group.levels)),
        position=position,
    )
    if group.rows is None:
        return Sample.of_tally(counts)
    crude = filters.pop(group.place, None)
    if crude is None:
        # Filters draw apart, so that their errors cancel when their summaries are merged.
        label = f"{group.window.start if group.window else ''}{group.key or ''}"
        crude = CrudeFilter(problem, seed, zlib.crc32(label.encode(errors="replace")) + shard)
    filters[group.place] = crude
    kept = None if group.kept is None else Kept(group.kept)
    sample = crude.update(group.rows, group.weights, kept, group.expected_rows)
    return replace(sample, tally=sample.tally + counts)


def fitting_in(most_bytes: int, filters: Filters) -> Filters:
    """The filters that were used last, as far as they fit.

    To lose a filter loses no row. A new one takes its place, and passes more rows for a while.
    """
    fitting: Filters = {}
    room = most_bytes
    for place, crude in reversed(filters.items()):
        if crude.nbytes > most_bytes:
            crude.shrink()
        if (size := crude.nbytes) <= room:
            fitting[place], room = crude, room - size
    return dict(reversed(fitting.items()))
