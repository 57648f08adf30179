"""Reads raw rows in the same columns as a summary, for the questions that need both."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...coresets import CorestreamError, Summary
from ...coresets.wording import listed, listed_columns, remark
from ...readers import Block, InputPlan, ReadOptions
from ...readers.columns.matching import NoSuchColumn
from ...readers.inputs import Input
from ..terminal.progress_bar import progress_bar

COLUMNS_HELP = "the input's names for the summary's columns, in the summary's order"
ROLE_COLUMNS = ("weight_column", "time_column", "key_column")


def plan_for(summary: Summary, rows: Input, options: ReadOptions) -> InputPlan:
    """Plans how to read an input so that its rows have the summary's columns, in the same order.

    Columns are matched by name. They are matched by position if `options` lists other names for
    them, or if the summary's or the input's columns are only numbered.
    """
    categorical = getattr(summary.problem, "categorical", ())
    options = replace(
        options, nonzero=not summary.problem.accepts_zero_rows, categorical=categorical
    )
    if options.columns is None:
        plan = _matched(summary.columns, rows, options)
    else:
        plan = rows.plan(options)
        if len(plan.columns) != len(summary.columns):
            raise _mismatch(summary.columns, plan.columns)
        if sorted(plan.columns) == sorted(summary.columns):  # the same names, in another order
            plan = rows.plan(replace(options, columns=summary.columns))
    for warning in plan.warnings:
        remark(f"warning: {warning}")
    return plan


def plan_as_summarised(summary: Summary, rows: Input, options: ReadOptions) -> InputPlan:
    """As `plan_for`, but also reads the weight, time and key columns that the summary names.

    A column given in `options` takes precedence over the one that the summary remembers. If the
    input lacks a remembered column, the rows are read without it, and the user is warned.
    """
    recalled = options.recalling(summary.read_with)
    roles = [role for role in ROLE_COLUMNS if getattr(recalled, role) != getattr(options, role)]
    while True:
        try:
            return plan_for(summary, rows, recalled)
        except NoSuchColumn as error:
            columns = {role: getattr(recalled, role) for role in roles}
            lacking = [
                role
                for role, name in columns.items()
                if {name, *name.split(",")} & set(error.names)
            ]
            if not lacking:
                raise
            names = listed([getattr(recalled, role) for role in lacking])
            remark(
                f"warning: the summary was made with the column(s) {names}, which the input lacks"
            )
            unset: dict[str, Any] = dict.fromkeys(lacking)
            recalled = replace(recalled, **unset)
            roles = [role for role in roles if role not in lacking]


def _matched(wanted: tuple[str, ...], rows: Input, options: ReadOptions) -> InputPlan:
    """Plans to read the `wanted` columns by name, or by position if one side has no real names."""
    try:
        plan = rows.plan(replace(options, columns=wanted))
    except CorestreamError as error:
        try:
            plan = rows.plan(options)
        except CorestreamError:
            raise error from None
        if set(wanted) <= set(plan.columns):
            raise
        if len(plan.columns) != len(wanted) or not (_unnamed(wanted) or _unnamed(plan.columns)):
            raise _mismatch(wanted, plan.columns) from None
        taken = (
            f"the input's {listed_columns(plan.columns)} as the summary's {listed_columns(wanted)}"
        )
        remark(f"warning: taking {taken}")
        return plan
    if _unnamed(wanted):
        # Longer vectors have the same first few names, but are not the same columns.
        found = rows.plan(options).columns
        if len(found) > len(wanted) and found[: len(wanted)] == wanted and _unnamed(found):
            raise _mismatch(wanted, found)
    return plan


def _unnamed(columns: Sequence[str]) -> bool:
    """Whether the columns are only numbered, as `x0`, `x1`… or `vector[0]`, `vector[1]`… are."""
    return all(re.fullmatch(r"x\d+|.*\[\d+\]", name) for name in columns)


def _mismatch(wanted: Sequence[str], found: Sequence[str]) -> CorestreamError:
    present = set(found)
    absent = [name for name in wanted if name not in present]
    if absent:
        detail = f", of which the input lacks {listed(absent)}"
    else:
        detail = f" ({listed_columns(wanted)})"
    return CorestreamError(
        f"the summary has {len(wanted)} columns{detail}; "
        f"the input has {len(found)} ({listed(found)}); --columns lists the ones to take, in order"
    )


def read_blocks(rows: Input, plan: InputPlan, for_filter: bool = False) -> Iterator[Block]:
    """Yields the input's blocks, and shows a progress bar meanwhile."""
    with progress_bar("reading", rows.size(plan), "B" if rows.is_files else " rows") as advance:
        for block in rows.blocks(plan, for_filter):
            yield block
            advance(block)


def rejects_of(block: Block, keys: Collection[str]) -> Iterator[str]:
    """The reason for each of the block's rejects.

    If `keys` is not empty, a reject that is known to have some other key is left out.
    """
    return (one.reason for one in block.rejects if not keys or one.key is None or one.key in keys)


def covered(block: Block, summary: Summary, keys: Collection[str]) -> np.ndarray:
    """Which rows belong to the summary's time range and keys, as far as the block can tell."""
    inside = np.ones(len(block), bool)
    if summary.window and block.times is not None:
        inside &= (summary.window.start <= block.times) & (block.times < summary.window.end)
    if keys and block.keys is not None:
        inside &= np.array([name in keys for name in block.key_names], bool)[block.keys]
    return inside


def by_reason(rejects: Counter[str]) -> str:
    """Counts of rejects as text, such as "3 rejected (3 missing value)"."""
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in rejects.most_common())
    return f"{rejects.total():,} rejected" + (f" ({reasons})" if reasons else "")
