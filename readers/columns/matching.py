"""Matches the columns that a user names with those that a file has."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import groupby

from ...coresets.errors import CorestreamError
from ..options import ReadOptions
from ..selection import Part, Selection

ITEM = re.compile(r"^(.+)\[(\d{1,9})\]$")  # one item of a vector, such as v[3]
MAX_TIME_PARTS = 6  # from the year to the second
# To stay readable, a message lists only so many names, and cuts each name or cell to this length.
NAMES_SHOWN, CHARACTERS_SHOWN = 8, 60
COLUMNS_OFFERED = 30  # how many of a file's columns are listed when the user names an unknown one
HINT_SIMILARITY = 0.75  # how like an unknown name a column's must be to be suggested


@lru_cache(maxsize=4096)
def loose(name: str) -> str:
    """A name without its letter case, spaces and underscores."""
    return re.sub(r"^#\s|[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


class NoSuchColumn(CorestreamError):
    def __init__(self, message: str, names: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.names = names


class Names:
    """Finds a file's columns by name.

    An exact match comes first. Otherwise letter case, spaces and underscores are ignored, provided
    that only one column then fits. `where` is what error messages call the file.
    """

    def __init__(self, names: Sequence[str], where: str) -> None:
        self.names, self.where = dict.fromkeys(names), where
        self.similar = defaultdict(list)
        for name in names:
            self.similar[loose(name)].append(name)

    def get(self, name: str) -> str | None:
        if name in self.names:
            return name
        similar = self.similar.get(loose(name), [])
        if len(similar) > 1:
            raise CorestreamError(f"{name!r} could be any of {listed(similar)} in {self.where}")
        return similar[0] if similar else None

    def holder(self, name: str) -> str | None:
        """The column that holds a coordinate: the one of that name, or `v` for `v[3]`."""
        item = ITEM.fullmatch(name)
        return self.get(name) or (self.get(item[1]) if item else None)

    def require(self, names: Iterable[str]) -> list[str]:
        """The distinct columns that hold these names. Raises NoSuchColumn if any is unknown."""
        holders = {name: self.holder(name) for name in names}
        if unknown := [name for name, holder in holders.items() if holder is None]:
            close = difflib.get_close_matches(unknown[0], self.names, 1, HINT_SIMILARITY)
            hint = f" (did you mean {close[0]!r}?)" if close and len(unknown) == 1 else ""
            raise NoSuchColumn(
                f"{self.where} has no column {listed(unknown)}{hint}; "
                f"its columns are {listed(list(self.names), COLUMNS_OFFERED)}",
                unknown,
            )
        return list(dict.fromkeys(filter(None, holders.values())))


def listed(names: Sequence[str], most: int = NAMES_SHOWN) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:CHARACTERS_SHOWN]) for name in names[:most]) + more


def distinct(names: Iterable[str]) -> list[str]:
    """Makes the names of a header usable: trimmed, not empty, and all different.

    An empty name becomes `x` and its index, and a second `a` becomes `a_2`.
    """
    found: dict[str, int] = {}
    for index, given in enumerate(names):
        name = stem = " ".join(given.split()) or f"x{index}"
        while name in found:
            found[stem] += 1
            name = f"{stem}_{found[stem]}"
        found[name] = 1
    return list(found)


def time_names(options: ReadOptions, names: Names | None = None) -> list[str]:
    """The columns that `time_column` names: one, or several that are separated by commas.

    If the file has a column of that whole name, commas and all, then that column is meant.
    """
    if (name := options.time_column) is None:
        return []
    parts = [part.strip() for part in name.split(",")]
    if names is not None and names.get(name):
        return [name]
    if all(parts) and 1 < len(parts) <= MAX_TIME_PARTS:
        return parts
    return [name]


def role_names(options: ReadOptions, names: Names | None = None) -> list[str]:
    """The columns that are not coordinates unless `columns` names them."""
    roles = (options.target, options.weight_column, *time_names(options, names), options.key_column)
    return [name for name in (*roles, *options.keep, *options.categorical) if name is not None]


def named_columns(options: ReadOptions, names: Names | None = None) -> list[str]:
    return [*(options.columns or ()), *role_names(options, names), *options.carry]


def select(names: Names, widths: Mapping[str, int], options: ReadOptions) -> Selection:
    """Matches the columns that the options name with a file's columns.

    `options.columns` must be set. `widths` gives the length of each vector column.
    """
    names.require(named_columns(options, names))

    def coordinates(name: str) -> list[tuple[str, int | None]]:
        if column := names.get(name):
            if width := widths.get(column):
                return [(column, item) for item in range(width)]
            return [(column, None)]
        column, item = names.require([name])[0], int(name[name.rindex("[") + 1 : -1])
        if item >= widths.get(column, 0):
            raise CorestreamError(f"{names.where} has no {name!r}: {column!r} is not that long")
        return [(column, item)]

    def scalar(name: str) -> str:
        if (column := names.get(name)) is None or column in widths:
            raise CorestreamError(f"{name!r} of {names.where} must be a column of single values")
        return column

    chosen = [found for name in options.columns or () for found in coordinates(name)]
    if len(set(chosen)) < len(chosen):
        twice = next(a for a, b in zip(sorted(chosen), sorted(chosen)[1:], strict=False) if a == b)
        raise CorestreamError(f"--columns names {twice[0]!r} twice")
    categorical = tuple(dict.fromkeys(map(scalar, options.categorical)))
    chosen = [found for found in chosen if found[0] not in categorical]
    if options.target is not None:
        target = coordinates(options.target)
        if len(target) > 1:
            raise CorestreamError(f"the target {options.target!r} is a vector, not one column")
        if target[0][0] in categorical:
            raise CorestreamError(f"the target {options.target!r} cannot be categorical")
        chosen = [found for found in chosen if found not in target] + target
    parts = tuple(
        Part(column, widths.get(column), tuple(item for _, item in run if item is not None))
        for column, run in groupby(chosen, key=lambda found: found[0])
    )
    weight = None if options.weight_column is None else scalar(options.weight_column)
    key = None if options.key_column is None else scalar(options.key_column)
    time = tuple(map(scalar, time_names(options, names)))
    carry = tuple(names.get(name) or scalar(name) for name in options.carry)
    keep = tuple(dict.fromkeys(names.get(name) or scalar(name) for name in options.keep))
    return Selection(parts, weight, time, key, carry, options.time_format, {}, keep, categorical)
