"""Removes the points that were drawn from some rows, which are found by a kept value."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..format.summary import Summary
from ..kept import cut, records
from ..points import Points
from ..sample import Sample


class Wanted:
    """Recognises the rows that are to be erased, by their kept values.

    Args:
        values: For each of some kept columns, the values to look for, as text. A row matches if
            it has one of them in that column. A text such as "7" also matches the kept number 7.
    """

    def __init__(self, values: Mapping[str, Iterable[str]]) -> None:
        self.texts = {column: {cut(value) for value in own} for column, own in values.items()}
        self.numbers = {
            column: set(map(_number, own)) - {None} for column, own in self.texts.items()
        }
        self.all_texts = set().union(*self.texts.values())

    def matches(self, record: Mapping[str, Any]) -> bool:
        for column, texts in self.texts.items():
            value = record.get(column)
            if isinstance(value, bool):
                value = json.dumps(value)
            sought: set[Any] = texts if isinstance(value, str) else self.numbers[column]
            if value in sought:
                return True
        return False

    def is_in(self, line: str) -> bool:
        """Whether one of the values occurs in a line as a whole word.

        This serves for rejected lines that could not be split into columns.
        """
        found = (value for value in self.all_texts if value and value in line)
        return any(re.search(rf"(?<!\w){re.escape(value)}(?!\w)", line) for value in found)


class Erased(NamedTuple):
    """How many rows' kept values were removed, and how many points went with them."""

    values: int = 0
    points: int = 0


def erased_points(points: Points, wanted: Wanted) -> tuple[Points, np.ndarray, Erased]:
    """Removes the wanted rows from some points.

    Equal rows may share a point. Such a point stays as long as it has the kept values of another
    row, and loses one row's weight for each row that is erased.

    Returns:
        The points that are left, a mask of them among the given points, and what was removed.
    """
    if points.kept is None:
        return points, np.ones(len(points), bool), Erased()
    kept, weights, values = points.kept.copy(), points.weights.copy(), 0
    for index, string in enumerate(points.kept.tolist()):
        own = zip(string.split("\t"), records(string), strict=False)
        is_wanted = [(text, wanted.matches(record)) for text, record in own]
        if count := sum(matches for _, matches in is_wanted):
            values += count
            kept[index] = "\t".join(text for text, matches in is_wanted if not matches)
            # A row is taken to weigh 1, or its equal share of the point's weight if that is less.
            lost = count * min(1, weights[index] / len(is_wanted))
            weights[index] = weights[index] - lost if kept[index] else 0
    stays = weights > 0
    left = replace(points, weights=weights, kept=kept)[stays]
    return left, stays, Erased(values, len(points) - len(left))


def erased_summary(summary: Summary, wanted: Wanted) -> tuple[Summary, Erased]:
    """The summary without the wanted rows, and what was removed.

    Its anchor is fitted again. Its count of rows stays as it was, but its total weight falls by
    the weight that the points lost.
    """
    points, _, erased = erased_points(summary.coreset, wanted)
    if not erased.values:
        return summary, erased
    lost = summary.weights.sum() - points.weights.sum()
    weight = max(summary.tally.weight - lost, 0) if len(points) else 0.0
    if len(points) and not weight:  # the weights of a summary for regression need not add up
        weight = float(points.weights.sum())
    sample = Sample(points, replace(summary.tally, weight=weight))
    solved = Summary.of(summary.problem, summary.columns, summary.seed, sample)
    # The old id is listed among the parts, so that a merge with an old copy of it is refused.
    parts = tuple(sorted((*summary.parts, summary.id)))
    placed = replace(summary, parts=parts, tally=solved.tally)
    return replace(placed, anchor=solved.anchor, shards=solved.shards), erased


def _number(text: str) -> int | float | None:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return None
