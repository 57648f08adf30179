"""One summary from many."""

from collections.abc import Iterable, Iterator
from dataclasses import fields, replace
from datetime import timedelta
from itertools import chain
from typing import Any

from ..clustering.cost_keeping import CostKeeper
from ..clustering.problem import Clustering
from ..errors import CorestreamError
from ..format.contents import Window
from ..format.summary import Summary
from ..parameters import check_type
from ..problem import Problem
from ..sample import Sample
from ..wording import remark
from .tree import CoresetTree

SIZING = ("size", "epsilon", "exact", "memory", "effort")  # what may differ within one merge


def merge_summaries(
    summaries: Iterable[Summary],
    size: int | None = None,
    half_life: timedelta | None = None,
    effort: str = "quick",
) -> Summary:
    """Merges summaries, holding only one of them at a time.

    The same summary given twice counts once. One summary alone comes back as it is, unless it
    has more than `size` points.

    Args:
        size: The most points in the result; by default the largest size among the summaries.
        half_life: A window's weight is halved for each such time by which it ends before the last.
        effort: With "thorough", a clustering's centers are searched for longer, and those of one
            summary alone are fitted again.

    Raises:
        CorestreamError: For summaries of other columns or another problem, or that share rows
            because one is a merge of the other.
    """
    check_type("summaries", summaries, Iterable)
    if half_life is not None:
        check_type("half_life", half_life, timedelta)
        if half_life <= timedelta(0):
            raise CorestreamError("the half-life must be positive")
    distinct = _distinct(summaries)
    first, second = next(distinct, None), next(distinct, None)
    if first is None:
        raise CorestreamError("there are no summaries to merge")
    tree = CoresetTree(_resized(first.problem, first.size if size is None else size), first.seed)
    solver = _with_effort(tree.problem, effort)
    if second is None and solver == tree.problem and (size is None or len(first.coreset) <= size):
        return first

    window, key = first.window, first.key
    keeper = None if half_life else _cost_keeper(first)
    parts: list[str] = []
    read_with, kept = set(first.read_with.items()), dict[frozenset[str], str]()
    for summary in chain([first], [second] if second else [], distinct):
        check_mergeable(first, summary.problem, summary.columns, _name(summary))
        largest = size or max(summary.size, tree.problem.size_for(len(first.columns)))
        tree.problem = _resized(tree.problem, largest, summary.problem.exact)
        points, tally = summary.coreset, summary.tally
        if half_life is not None:
            if summary.window is None or window is None:
                raise CorestreamError(f"{_name(summary)} has no window, so it cannot decay")
            age = (window.end - summary.window.end) / (half_life / timedelta(microseconds=1))
            if age < 0:
                tree.fade(2.0**age)
            else:
                points = points.reweighted(0.5**age)
                tally = replace(tally, weight=tally.weight * 0.5**age)
        tree.add(Sample(points, tally))
        tree.start_from(summary.anchor)
        if keeper:
            keeper.add(points)
        window, key = _span(window, summary.window), key if key == summary.key else None
        parts += [summary.id, *summary.parts]
        read_with &= summary.read_with.items()
        if len(points):
            kept.setdefault(frozenset(summary.kept_columns), _name(summary))
    if len(kept) > 1:
        remark(_kept_note(kept))
    sample = tree.result()
    if keeper:
        sample = replace(sample, points=keeper.corrected(sample.points))
    merged = Summary.of(_with_effort(tree.problem, effort), first.columns, first.seed, sample)
    return replace(
        merged, window=window, key=key, parts=tuple(sorted(parts)), read_with=dict(read_with)
    )


def _cost_keeper(first: Summary) -> CostKeeper | None:
    """What corrects the bias that repeated merges would give the cost, or None if there is none.

    For z = 2 a reduce keeps the cost, and exact points have no bias.
    """
    problem = first.problem
    if (
        isinstance(problem, Clustering)
        and problem.z != 2
        and not problem.exact
        and len(first.anchor)
    ):
        return CostKeeper(first.anchor, problem.z)
    return None


def merge_pieces(pieces: Iterable[Summary]) -> Summary:
    """One job's summaries of different rows of one window and key, as one that names no parts."""
    first, *others = pieces
    if not others:
        return first
    # Each is marked, or two with equal rows would be taken for copies.
    marked = (piece.marked_with(str(index)) for index, piece in enumerate(others))
    return replace(merge_summaries(chain([first], marked)), parts=())


def _distinct(summaries: Iterable[Summary]) -> Iterator[Summary]:
    given: set[str] = set()
    holders: dict[str, str] = {}
    for summary in summaries:
        check_type("each of the summaries", summary, Summary)
        if summary.id in given:
            continue
        given.add(summary.id)
        ids = (summary.id, *summary.parts)
        if holder := next((holders[part] for part in ids if part in holders), None):
            raise CorestreamError(
                f"{holder} and {_name(summary)} share rows: a merge cannot be given together "
                "with one of its own parts, or with another merge of that part"
            )
        holders |= dict.fromkeys(ids, _name(summary))
        yield summary


def check_mergeable(first: Any, problem: Problem, columns: tuple[str, ...], name: str) -> None:
    """Refuses, under this name, a summary of that problem and those columns.

    `first` is a summary, or its heading.
    """

    def refusal(what: str, found: str, expected: str) -> CorestreamError:
        difference = f"{what} {found} in the former, but {expected} in the latter"
        return CorestreamError(f"{name} cannot be merged with {_name(first)}: {difference}")

    if problem.name != first.problem.name:
        raise refusal("the problem is", problem.name, first.problem.name)
    if columns != first.columns:
        raise refusal("the columns are", _listed(columns), _listed(first.columns))
    for parameter, expected in vars(first.problem).items():
        found = getattr(problem, parameter)
        if parameter not in SIZING and found != expected:
            raise refusal(f"{parameter} =", _listed(found), _listed(expected))


def _kept_note(holders: dict[frozenset[str], str]) -> str:
    some = (
        f"{name} keeps {', '.join(sorted(columns)) or 'none'}"
        for columns, name in list(holders.items())[:3]
    )
    return f"the summaries keep different columns ({'; '.join(some)}); each row keeps what it had"


def _resized(problem: Any, size: int, exact: bool = True) -> Any:
    """The problem with this size in place of its own sizing. It stays exact only if `exact`."""
    usual = {field.name: field.default for field in fields(problem) if field.name in SIZING}
    return replace(problem, **usual | {"size": size, "exact": problem.exact and exact})


def _with_effort(problem: Any, effort: str) -> Any:
    return replace(problem, effort=effort) if "effort" in vars(problem) else problem


def _span(one: Window | None, other: Window | None) -> Window | None:
    return None if one is None or other is None else Window.spanning([one, other])


def _name(summary: Summary) -> str:
    return summary.source or f"summary {summary.id}"


def _listed(value: object) -> str:
    if not isinstance(value, tuple):
        return repr(value)
    more = f", … {len(value)} in all" if len(value) > 12 else ""
    return f"({', '.join(map(repr, value[:12]))}{more})"
