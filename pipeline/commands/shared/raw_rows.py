"""Reads raw rows in the columns of a summary, for the commands that take both."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ....coresets import CorestreamError, Summary
from ....coresets.wording import listed
from ....readers import Block, InputPlan, ReadOptions, plan_input, read_range
from ....readers.columns.matching import NoSuchColumn
from ...terminal.printing import warn
from ...terminal.progress_bar import progress_bar

COLUMNS_HELP = "the input's names for the summary's columns, in the summary's order"
ROLE_COLUMNS = ("weight_column", "time_column", "key_column")


def plan_for(summary: Summary, inputs: Sequence[str], options: ReadOptions) -> InputPlan:
    """Matches columns by name; by position if `options` lists them, or one side has no names."""
    categorical = getattr(summary.problem, "categorical", ())
    options = replace(
        options, nonzero=not summary.problem.accepts_zero_rows, categorical=categorical
    )
    if options.columns is None:
        plan = _matched(summary.columns, inputs, options)
    else:
        plan = plan_input(inputs, options)
        if len(plan.columns) != len(summary.columns):
            raise _mismatch(summary.columns, plan.columns)
        if sorted(plan.columns) == sorted(summary.columns):  # the same names, in another order
            plan = plan_input(inputs, replace(options, columns=summary.columns))
    for warning in plan.warnings:
        warn(warning)
    return plan


def plan_as_summarised(summary: Summary, inputs: Sequence[str], options: ReadOptions) -> InputPlan:
    """As `plan_for`, with the weights, times and keys that the summary was made with.

    A flag that is given holds, and a remembered column that the input lacks is done without.
    """
    recalled = options.recalling(summary.read_with)
    roles = [role for role in ROLE_COLUMNS if getattr(recalled, role) != getattr(options, role)]
    while True:
        try:
            return plan_for(summary, inputs, recalled)
        except NoSuchColumn as error:
            lacking = [
                r
                for r in roles
                if set(error.names) & set(getattr(recalled, r).split(","))
                or getattr(recalled, r) in error.names
            ]
            if not lacking:
                raise
            names = listed([getattr(recalled, role) for role in lacking])
            warn(f"the summary was made with the column(s) {names}, which the input lacks")
            unset: dict[str, Any] = dict.fromkeys(lacking)
            recalled = replace(recalled, **unset)
            roles = [role for role in roles if role not in lacking]


def _matched(wanted: tuple[str, ...], inputs: Sequence[str], options: ReadOptions) -> InputPlan:
    try:
        plan = plan_input(inputs, replace(options, columns=wanted))
    except CorestreamError as error:
        try:
            plan = plan_input(inputs, options)
        except CorestreamError:
            raise error from None
        if set(wanted) <= set(plan.columns):
            raise
        if len(plan.columns) != len(wanted) or not (_unnamed(wanted) or _unnamed(plan.columns)):
            raise _mismatch(wanted, plan.columns) from None
        warn(f"taking the input's {listed(plan.columns)} as the summary's {listed(wanted)}")
        return plan
    if _unnamed(wanted):
        # Longer vectors have the same first few names, but are not the same columns.
        found = plan_input(inputs, options).columns
        if len(found) > len(wanted) and found[: len(wanted)] == wanted and _unnamed(found):
            raise _mismatch(wanted, found)
    return plan


def _unnamed(columns: Sequence[str]) -> bool:
    return all(re.fullmatch(r"x\d+|.*\[\d+\]", name) for name in columns)


def _mismatch(wanted: Sequence[str], found: Sequence[str]) -> CorestreamError:
    present = set(found)
    absent = [name for name in wanted if name not in present]
    return CorestreamError(
        f"the summary has {len(wanted)} columns"
        + (f", of which the input lacks {listed(absent)}" if absent else f" ({listed(wanted)})")
        + f"; the input has {len(found)} ({listed(found)}); "
        + "--columns lists the ones to take, in order"
    )


def read_blocks(plan: InputPlan) -> Iterator[Block]:
    with progress_bar("reading", plan.size) as advance:
        for part in plan.ranges:
            for block in read_range(plan, part):
                yield block
                advance(block)


def covered(block: Block, summary: Summary, keys: Collection[str]) -> np.ndarray:
    """Which rows belong to the summary's time range and keys, as far as the block can tell."""
    inside = np.ones(len(block), bool)
    if summary.window and block.times is not None:
        inside &= (summary.window.start <= block.times) & (block.times < summary.window.end)
    if keys and block.keys is not None:
        inside &= np.array([name in keys for name in block.key_names], bool)[block.keys]
    return inside


def by_reason(rejects: Counter[str]) -> str:
    reasons = ", ".join(f"{count:,} {reason}" for reason, count in rejects.most_common())
    return f"{rejects.total():,} rejected" + (f" ({reasons})" if reasons else "")
