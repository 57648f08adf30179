"""`corestream.summarize`: the whole job in this process, without Beam."""

import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import timedelta
from functools import partial
from typing import Any

from ...coresets import Clustering, CorestreamError, Embedding, Summary
from ...coresets.parameters import checked_seed
from ...coresets.problem import Problem, checked_columns
from ...coresets.stream.merging import merge_pieces
from ...coresets.stream.tree import CoresetTree
from ...coresets.wording import counted, remark
from ...readers import InputPlan
from ...readers.appending import NewInput, plan_new_input
from ...readers.filtering import Filters, filtered
from ...readers.groups import Group, Place, expecting, split_blocks
from ...readers.inputs import Input
from ...readers.periods import Period
from ...readers.problems import matched_to, options_for
from ...readers.rounds import Rounds
from ...store.selection import Selection
from ...store.stored import Stored
from ..questions.raw_rows import read_blocks
from .arguments import read_options
from .rejects import RejectsFile, rejects_among
from .summaries import Summaries


def summarize(
    data: Any,
    problem: Clustering | Embedding,
    columns: Sequence[str] | str | None = None,
    *,
    time_column: str | None = None,
    window: str | timedelta | None = None,
    timezone: str | None = None,
    key_column: str | None = None,
    weight_column: str | None = None,
    keep: Sequence[str] | str = (),
    metadata: Any = None,
    seed: int = 0,
    **reading: Any,
) -> Summaries:
    """Reads rows once, and makes a summary for each window and key.

    This does in the calling process what `corestream cluster` or `corestream embed` does. A row
    that cannot be used, such as one with a missing value, is counted and listed in `rejects()`.

    >>> import corestream
    >>> rows = {"day": ["2024-01-01", "2024-01-01", "2024-01-02"], "x": [1.0, None, 5.0]}
    >>> problem = corestream.Clustering(k=1)
    >>> days = corestream.summarize(rows, problem, time_column="day", window="1d")
    >>> len(days), days.rows, days.rejected
    (2, 2, 1)

    Args:
        data: A path or glob; an n × d array or sparse matrix; a pandas, Polars, DuckDB or Arrow
            table; a Hugging Face dataset; a dict of columns; or an iterable of any of these.
        problem: A `Clustering`, also for rows that are embedding vectors; or an `Embedding`, which
            makes summaries for regression.
        columns: The columns that make a row. One may hold a vector. By default they are the one
            vector column, or else all the numeric columns that have no other role.
        time_column: The column of times by which rows go into windows.
        window: The length of a window, such as "1d", "1w" or "3mo".
        timezone: The zone whose clocks the windows follow. Without one, weeks start on Thursday.
        key_column: Each value of this column gets summaries of its own.
        weight_column: The column of the rows' weights.
        keep: Columns whose values are stored with the points, to serve as examples.
        metadata: For an array, a table or file of more columns, with one row for each of its rows.
        seed: The same rows and seed give the same summaries.
        **reading: The other flags for reading, such as `missing=["-200"]` or `time_format="ms"`.

    Returns:
        The summaries, held in memory. `Summaries.save` writes them to a folder.

    Raises:
        CorestreamError: If the input cannot be read, or has no good row.
    """
    if not isinstance(problem, Clustering | Embedding):
        raise CorestreamError(f"problem must be a Clustering or an Embedding, not {problem!r}")
    if window is not None and time_column is None:
        raise CorestreamError("window needs time_column")
    period = None if window is None else Period.of(window, timezone)
    is_file = isinstance(metadata, str | os.PathLike)
    given = read_options(
        columns=columns,
        time_column=time_column,
        timezone=timezone,
        key_column=key_column,
        weight_column=weight_column,
        keep=keep,
        metadata=metadata if is_file else None,
        **reading,
    )
    rows, options = Input(data, None if is_file else metadata), options_for(problem, given)
    files = plan_new_input(rows.paths, options, 1, ()) if rows.is_files else NewInput(None)
    plan = files.plan or rows.plan(options)
    for warning in plan.warnings:
        remark(warning)
    matched = matched_to(problem, plan)
    checked_columns(matched, plan.columns)

    rejects = RejectsFile()
    groups = split_blocks(read_blocks(rows, plan, for_filter=True), period)
    if period is None:
        groups = expecting(plan.alike_records, groups)
    summaries = _summaries(_noting_rejects(groups, rejects), matched, plan, checked_seed(seed))
    summaries = [one.marked_with(files.origin) for one in summaries] if files.records else summaries
    stored = list(map(Stored.of, summaries))
    rejects_of = partial(rejects_among, rejects, stored)
    found = Summaries(Selection(stored, zone=timezone), rejects_of, files)
    if not found.rows:
        cause = "it has none"
        if first := next(iter(rejects), None):
            cause = f"the first was rejected for: {first.reason} {first.detail}"
        raise CorestreamError(f"no row of the input was accepted; {cause.strip()}")
    if found.rejected:
        remark(f"rejected {counted(found.rejected, 'row')}; rejects() lists them")
    return found


def _noting_rejects(groups: Iterable[Group], rejects: RejectsFile) -> Iterator[Group]:
    """Passes the groups on, and adds each one's rejects to `rejects` once it has been used."""
    for group in groups:
        yield group
        rejects.add(group.rejects)  # only now, since the filter may have found more


def _summaries(
    groups: Iterable[Group], problem: Problem, plan: InputPlan, seed: int
) -> list[Summary]:
    """Summarises the rows of each window and key, and returns the summaries in order of time.

    If the windows and keys are too many to hold in memory at once, they are worked through in
    rounds. One that has rows in several rounds gets a piece from each, and the pieces are merged.
    """
    pieces: dict[Place, list[Summary]] = defaultdict(list)
    for some_groups in Rounds(groups, problem):
        filters: Filters = {}
        trees: dict[Place, CoresetTree] = defaultdict(lambda: CoresetTree(problem, seed))
        for group in some_groups:
            trees[group.place].add(filtered(group, filters, problem, seed))
        filters.clear()
        for window, key in list(trees):
            summary = Summary.of(problem, plan.columns, seed, trees.pop((window, key)).result())
            placed = replace(summary, window=window, key=key, read_with=plan.options.remembered)
            pieces[window, key].append(placed)
    order = sorted(pieces, key=lambda place: (place[0] or (), place[1] or ""))
    return [merge_pieces(pieces[place]) for place in order]
