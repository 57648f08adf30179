"""Looks at the input files before any work starts, and cuts them into ranges to read."""

import math
from collections import deque
from collections.abc import Generator, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import TypeVar

import numpy as np

from ..coresets.errors import CorestreamError, named_errors
from .block import Block
from .columns.choice import check_whole, default_columns, joined_vectors, unused_columns
from .columns.convert import to_block
from .columns.matching import select
from .columns.survey import EMPTY, Survey, settle_day_order, survey
from .folders.entry import Entry
from .folders.finding import find_files
from .limits import check_columns
from .opening.sources import open_sources
from .options import ReadOptions
from .selection import Selection
from .source import Batch, Source

# A folder of thousands of files may give a warning for each, which would bury the rest.
MAX_WARNINGS = 20

Item = TypeVar("Item")


class NoRows(CorestreamError):
    """Every file of the input is empty, or has only a header."""


@dataclass(frozen=True)
class FileRange:
    """A piece of the input that can be read by itself: a part of one file, or many small files.

    `path` is its first file, and `size` is the number of bytes that it takes as stored.
    """

    path: str
    start: int
    stop: int
    size: int
    _source: Source = field(repr=False, compare=False)
    _selection: Selection = field(repr=False, compare=False)

    @property
    def paths(self) -> Sequence[str]:
        return self._source.paths(self.start, self.stop)

    @property
    def carried(self) -> Sequence[str]:
        """The carried columns, as its file spells them."""
        return self._selection.carry

    def for_alike(self, source: Source) -> "FileRange":
        """A range over the whole of another source, which has the same columns as this one's."""
        return FileRange(source.file.path, *source.ranges(1)[0], source, self._selection)


@dataclass(frozen=True)
class InputPlan:
    """What will be read.

    Attributes:
        options: The options given, with `columns` filled in. Planning another file with them, as
            a watched folder does, gives rows of the same columns.
        columns: The name of each coordinate of a row; a target is the last.
        unused: The name of each column that is neither used nor has a role, and the reason.
        warnings: Lines to show the user.
        ranges: In input order.
        day_order: "day-first" or "month-first", if these or earlier files have shown it.
        carried_numbers: The carried columns that seem to hold numbers.
    """

    options: ReadOptions
    columns: tuple[str, ...]
    unused: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    ranges: tuple[FileRange, ...]
    day_order: str | None = None
    carried_numbers: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return sum(part.size for part in self.ranges)

    @property
    def alike_records(self) -> int:
        """The number of records that the input is known to have before it is read.

        The filter uses it to tell how much of a summary's weight is still to come. Only sources
        that state their number of rows are counted. With a weight or a key column it is 0, since a
        count of rows then does not give any summary's weight.
        """
        if self.options.weight_column or self.options.key_column:
            return 0
        return sum(part.stop - part.start for part in self.ranges if part._source.ranges_count_rows)

    @property
    def left_out(self) -> tuple[str, ...]:
        """The unused columns as text for people to read, such as "city (text)"."""
        return tuple(f"{name} ({reason})" for name, reason in self.unused)


def plan_input(patterns: Sequence[str], options: ReadOptions, shards: int = 1) -> InputPlan:
    """Finds the files, folders and globs, and settles their columns.

    Files that can be split are cut so that `shards` readers can share them. Raises
    CorestreamError for a missing, damaged or ambiguous file, or an unknown column.
    """
    warnings: list[str] = []
    entries = find_files(patterns, warnings)
    return plan_entries(entries, options, shards, warnings)


def plan_entries(
    entries: Sequence[Entry],
    options: ReadOptions,
    shards: int = 1,
    warnings: Sequence[str] = (),
    day_order: str | None = None,
) -> InputPlan:
    """As `plan_input`, for files that have been found.

    Args:
        day_order: How earlier files wrote their dates, for a file whose own fit both orders.
    """
    surveys = [
        found for source in open_sources(entries, options) for found in _surveys(source, entries)
    ]
    return _plan(surveys, options, shards, list(warnings), day_order)


def plan_source(source: Source) -> InputPlan:
    """As `plan_input`, for one source that is already open, such as a table in memory."""
    return _plan(_surveys(source, ()), source.options, 1, [], None)


def _plan(
    surveys: list[Survey],
    options: ReadOptions,
    shards: int,
    warnings: list[str],
    day_order: str | None,
) -> InputPlan:
    sources = [found.source for found in surveys]
    empty = [found.names.where for found in surveys if found.is_empty]
    if len(empty) == len(surveys):
        raise NoRows(f"{empty[0] if empty else 'the input'} has no rows")
    warnings += [f"{path} has no rows" for path in empty]
    surveys = [found for found in surveys if not found.is_empty]

    day_order = settle_day_order(surveys, day_order)
    by_default = options.columns is None
    if by_default:
        options = replace(options, columns=default_columns(surveys, warnings))
    shapes = {name: shape for found in reversed(surveys) for name, shape in found.shapes.items()}
    selections = [_select(found, options, shapes) for found in surveys]
    columns = tuple(selections[0].coordinates)
    check_columns(len(columns), "a row")
    _check_alike(surveys, selections, by_default)
    warnings += [warning for source in sources for warning in source.warnings]
    warnings += joined_vectors(surveys[0], selections[0])
    ranges = []
    for found, selection in zip(surveys, selections, strict=True):
        source = found.source
        with named_errors(source.file.path):
            spans = source.ranges(shards)
        ranges += [
            FileRange(source.paths(*span[:2])[0], *span, source, selection) for span in spans
        ]
    warnings = list(dict.fromkeys(warnings))
    if len(warnings) > MAX_WARNINGS:
        warnings[MAX_WARNINGS:] = [f"and {len(warnings) - MAX_WARNINGS:,} more warnings"]
    unused = tuple(unused_columns(surveys, selections, by_default).items())
    options = replace(options, columns=columns)
    numbers = tuple(filter(surveys[0].holds_numbers, selections[0].carry))
    return InputPlan(options, columns, unused, tuple(warnings), tuple(ranges), day_order, numbers)


def _surveys(source: Source, entries: Sequence[Entry]) -> list[Survey]:
    """Judges the columns of a source.

    If a bundle of small files is refused, its files are judged one by one. They may then all be
    usable, and otherwise the error names the file at fault.
    """
    with named_errors(source.file.path):
        paths = set(source.all_paths)
        try:
            return [survey(source)]
        except CorestreamError:
            if len(paths) == 1:
                raise
    singles = open_sources([one for one in entries if one.path in paths], source.options, False)
    return [found for single in singles for found in _surveys(single, entries)]


def _select(
    found: Survey, options: ReadOptions, shapes: Mapping[str, tuple[int, ...]]
) -> Selection:
    """Resolves the options into the columns to read from one source.

    `shapes` are the shapes of the vector columns in all the files. They are used for a column that
    is empty in this source, and so shows no shape of its own.
    """
    empty = (name for name, column in found.columns.items() if column.kind == EMPTY)
    shapes = {name: shapes[name] for name in empty if name in shapes} | found.shapes
    selection = select(found.names, {n: math.prod(shape) for n, shape in shapes.items()}, options)
    check_whole(found, selection)
    numeric = [part.name for part in selection.parts if not part.width]
    decimals = found.decimals([*numeric, *filter(None, [selection.weight])])
    return replace(selection, time_format=found.time_format, decimals=decimals, shapes=shapes)


def _check_alike(surveys: list[Survey], selections: list[Selection], by_default: bool) -> None:
    """Refuses files whose rows differ in length.

    Columns without a header can be matched only by position. So unless the user chose some, such
    files must also have the same number of columns.
    """
    first, width = surveys[0], len(selections[0].coordinates)
    for other, selection in zip(surveys[1:], selections[1:], strict=True):
        counts = width, len(selection.coordinates)
        if by_default and other.source.names[0] == first.source.names[0] == "x0":
            counts = len(first.source.names), len(other.source.names)
        if counts[0] != counts[1]:
            raise CorestreamError(
                f"the rows of {first.names.where} have {counts[0]} values, "
                f"but those of {other.names.where} have {counts[1]}"
            )


def read_range(plan: InputPlan, part: FileRange) -> Iterator[Block]:
    """Reads one range as blocks, in order. The range holds all that is needed: `plan` is unused."""
    return _ahead(_blocks(part))


def read_unchecked(part: FileRange) -> Iterator[Block]:
    """As `read_range`, but may skip the search for NaN and infinity in a plain array.

    This saves a pass over the rows for the filter, which notices such values in its own pass. If it
    does, it must call `Block.checked` to get the block with those rows rejected.
    """
    return _ahead(_blocks(part, may_put_off=True))


def _ahead(items: Iterator[Item], count: int = 1) -> Iterator[Item]:
    """Makes the next few items on another thread while the caller works on this one."""
    try:
        with ThreadPoolExecutor(1, "corestream-reader") as reader:
            coming = deque(reader.submit(next, items, None) for _ in range(count))
            while (item := coming.popleft().result()) is not None:
                coming.append(reader.submit(next, items, None))
                yield item
    finally:
        if isinstance(items, Generator):
            items.close()


def _blocks(part: FileRange, may_put_off: bool = False) -> Iterator[Block]:
    source, selection, counted = part._source, part._selection, 0
    before = cache(lambda: source.records_before(part.start))
    has_roles = selection.weight or selection.time or selection.key or source.options.missing

    def checked(batch: Batch) -> Block:
        block = to_block(batch, source, selection)
        rejects = block.rejects
        if rejects and before():
            rejects = tuple(replace(r, position=r.position + before()) for r in rejects)
        if rejects and batch.owners is not None:
            paths, owners = source.all_paths, batch.owners[~block.accepted].tolist()
            rejects = tuple(
                replace(r, source=paths[at]) for r, at in zip(rejects, owners, strict=True)
            )
        return replace(block, rejects=rejects)

    def unchecked(batch: Batch) -> Block:
        block = to_block(batch, source, selection, checks_rows=False)
        return checked(batch) if block.rejects else replace(block, checked=partial(checked, batch))

    with named_errors(part.path):
        for batch in _ahead(source.batches(part.start, part.stop, selection), source.ahead):
            puts_off = may_put_off and not has_roles and isinstance(batch.values, np.ndarray)
            done = round(batch.done * part.size)
            block = unchecked(batch) if puts_off else checked(batch)
            yield replace(block, bytes_read=done - counted)
            counted = done
