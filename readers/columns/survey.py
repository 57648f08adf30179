"""Judges a file's columns by a sample of their cells."""

import math
import re
import shlex
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...coresets.errors import CorestreamError, first_line
from ..block import NO_TIME
from ..limits import PastLimit, check_columns
from ..options import ReadOptions
from ..periods import DAY
from ..selection import Selection
from ..source import Source
from . import cells, vectors
from .convert import missing_numbers
from .matching import ITEM, Names, loose, named_columns, time_names
from .times import (
    ORDERS,
    UndecidedOrder,
    check_one_form,
    detect_time_format,
    joined_time,
    read_times,
)
from .vector_forms import LEAST_PLAIN_ITEMS, Form, form_of, split_items

NUMBER, VECTOR, TEXT, EMPTY = "number", "vector", "text", "empty"
CUT, UNEVEN_VECTORS = "vectors cut short", "vectors of uneven lengths"
# If a column is empty in the sample, so many more batches are searched for its first value.
SEARCHED_BATCHES = 16
# Of a wide table whose columns are all numbers, or were named, only so many are judged.
JUDGED_COLUMNS = 32
# Vectors in text are slow to parse, so only so many cells are judged.
JUDGED_VECTORS = 256
# So many items of a column of lists are enough to tell whether they are numbers.
JUDGED_ITEMS = 1024
# Lists are vectors only if at least this share of them have the most common shape.
LEAST_USUAL_SHARE = 0.5
# A cast that fails is slow, so it is tried on this many cells before it is tried on all.
TRIAL_CELLS = 16
# So many first cells are searched for a sure decimal point, or for values that count up by one.
LEADING_CELLS = 64
# A decimal mark is proved only if fewer than this many doubtful cells speak against it for each
# cell that proves it. So one stray 1,5 among many cells like 1.234 proves nothing.
DOUBTS_PER_PROOF = 20
# A few whole numbers may rise by chance. So many that all rise look like an id.
LEAST_RISING_VALUES = 20
# A column's lowest value, such as -999, may be a code for a missing one. The user is warned if it
# is at most this high, fills more than one cell in so many, and is over so many times as far below
# zero as any other value.
HIGHEST_CODE, CELLS_PER_CODE, CODE_DISTANCE = -99, 200, 4
# The start of a number whose point cannot be a thousands separator: 0.123, 1.5 or 1.2345.
SURE_POINT = r"^-?(0\.|\d+\.(\d\d?|\d{4,})$)"
WITH_UNIT = r"^-?([$€£¥] ?-?\d[\d.,]*|\d[\d.,]*( ?[%$€£¥]| [\pL°/]{1,4}))$"  # $5, 5% or 12 kg
ID_NAME = re.compile(r"(?i:(^|[\W_])(id|uid|idx|index|rowid|row_?(no|num|number))$)|[a-z]I[dD]$")


@dataclass(frozen=True)
class Column:
    """What a sample shows of a column.

    Attributes:
        kind: `NUMBER`, `VECTOR`, or why it is neither.
        shape: A vector's length, or a tensor's.
        decimal: The decimal mark that its cells prove.
        doubtful: A cell such as 1,234, whose value depends on the decimal mark.
        mixed: Whether some of its numbers have neither a point nor a comma.
        remark: The warning to give if the column is chosen without the user naming it.
        with_unit: A cell such as `12 kg`, if most are like it.
    """

    kind: str
    shape: tuple[int, ...] = ()
    decimal: str | None = None
    doubtful: str | None = None
    mixed: bool = False
    remark: str | None = None
    with_unit: str | None = None


@dataclass
class Survey:
    """What a sample shows of one source's columns, as far as the options need to know.

    Attributes:
        typed: The columns whose values are stored as numbers, and not as text.
        undecided: If its dates fit both orders of day and month, the error to raise unless another
            file shows the order.
    """

    source: Source
    names: Names
    columns: dict[str, Column] = field(default_factory=dict)
    time_format: str | None = None
    is_empty: bool = False
    typed: set[str] = field(default_factory=set)
    undecided: UndecidedOrder | None = None

    def holds_numbers(self, name: str) -> bool:
        """Whether a column is numeric, as opposed to text that happens to look like numbers.

        A text table has no types, so there the look of the cells decides.
        """
        return self.columns[name].kind == NUMBER and (
            name in self.typed or bool(self.source.delimiter)
        )

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: column.shape for name, column in self.columns.items() if column.shape}

    def decimals(self, used: Sequence[str]) -> dict[str, str | None]:
        """Each column's decimal mark: as given, else its own, else that of the other columns."""
        if given := self.source.options.decimal:
            return dict.fromkeys(used, given)
        proved = {column.decimal for column in self.columns.values()} - {None}
        common = proved.pop() if len(proved) == 1 else None
        marks = {name: self.columns[name].decimal or common for name in used}
        for name, mark in marks.items():
            cell, delimiter = self.columns[name].doubtful, self.source.delimiter
            if mark or not cell:
                continue
            where = f"{cell!r} in column {name!r} of {self.names.where}"
            # Countries that write 1234 as 1.234 save tables with semicolons, or sometimes tabs.
            # So only with those delimiters is a point in doubt.
            if "," in cell or (self.columns[name].mixed and delimiter == ";"):
                raise CorestreamError(
                    f"{where} may have a decimal mark or a thousands separator: "
                    "give --decimal . or --decimal ,"
                )
            if delimiter in (";", "\t"):
                self.source.warnings.append(f"{where} is read with a decimal point; see --decimal")
        return marks


def survey(source: Source) -> Survey:
    """Judges the columns of one source, and works out the format of its times."""
    options, path = source.options, source.file.path
    found = Survey(source, Names(source.names, path), time_format=options.time_format)
    check_columns(len(source.names), path)
    if options.explode and source.names and not source.can_explode:
        raise CorestreamError(f"--explode is for JSON, and {path} is of another format")
    if not source.names:
        return replace(found, is_empty=True)
    needed = found.names.require(named_columns(options, found.names))
    time = found.names.require(time_names(options, found.names))
    if source.all_numeric:
        found.columns = dict.fromkeys(source.names, Column(NUMBER))
        judged = [
            *source.names[:JUDGED_COLUMNS],
            *time,
            *(name for name in needed if name in source.aside),
        ]
    else:
        # A few columns that are not used are judged too: they may prove the decimal mark.
        judged = [*(source.names[:JUDGED_COLUMNS] if options.columns else source.names), *needed]
    sample, unreadable = _readable_sample(source, list(dict.fromkeys(judged)), needed)
    for name, cause in unreadable.items():
        found.columns[name] = Column("unreadable")
        if not options.columns:
            source.warnings.append(f"column {name!r} of {path} is left out as unreadable: {cause}")
    if not sample.num_rows:
        return replace(found, is_empty=True)
    for name, column in zip(sample.column_names, sample.columns, strict=True):
        try:
            found.columns[name] = _judge(name, cells.plain(column), source)
        except (pa.ArrowException, PastLimit, CorestreamError):
            if name in needed or not options.columns:
                raise
            found.columns[name] = Column("unreadable")
        if cells.is_numeric(column):
            found.typed.add(name)
    wanted = set(needed if options.columns else source.names) - {source.padding}
    if empty := [n for n, column in found.columns.items() if column.kind == EMPTY and n in wanted]:
        _search(empty, found)
    for name in time:
        if _is_period(sample.field(name)):
            raise CorestreamError(
                f"column {name!r} of {path} holds pandas' periods, which are stored as counts of "
                "their own unit; save it after .dt.to_timestamp()"
            )
    if time and not options.time_format:
        try:
            found.time_format = _time_format(time, sample, source)
        except UndecidedOrder as error:
            return replace(found, undecided=error)
        _check_time(time, sample, found.time_format, source)
    return found


def _readable_sample(
    source: Source, names: list[str], needed: list[str]
) -> tuple[pa.Table, dict[str, str]]:
    """Samples the columns, leaving out any that Arrow cannot read.

    Returns the sample, and the error for each column that was left out. The error is raised instead
    if the column is `needed`, or if the user named no columns and this one may hold the vectors.
    """
    try:
        return source.sample(names), {}
    except (pa.ArrowException, PastLimit):
        unreadable = {}
        for name in (name for name in names if name not in needed):
            try:
                source.sample([name])
            except (pa.ArrowException, PastLimit) as error:
                if not source.options.columns and source.may_be_vector(name):
                    raise
                unreadable[name] = first_line(error)
        if len(unreadable) == len(names):
            raise
    return source.sample([name for name in names if name not in unreadable]), unreadable


def settle_day_order(surveys: Sequence[Survey], earlier: str | None) -> str | None:
    """Settles the order of day and month for files whose own dates fit both, and returns it.

    They take the order that the other files agree on, or `earlier` if none of those shows one.
    Raises UndecidedOrder if a file needs an order and there is none.
    """
    shown = {found.time_format for found in surveys if found.time_format in ORDERS}
    if not shown:
        order = earlier
    elif len(shown) == 1:
        order = shown.pop()
    else:
        order = None
    for found in surveys:
        if found.undecided:
            if order is None:
                raise found.undecided
            found.time_format = order
    return order


def _is_period(column: pa.Field) -> bool:
    """Whether a column holds pandas' periods.

    Arrow knows that type only once pandas has been imported, so the stored name is read too.
    """
    stored = (column.metadata or {}).get(b"ARROW:extension:name", b"").decode(errors="replace")
    return getattr(column.type, "extension_name", stored) == "pandas.period"


def _tables(source: Source, names: Sequence[str]) -> Iterator[pa.Table]:
    for start, stop, _ in source.ranges(1):
        for batch in source.batches(start, stop, Selection.of_text(names)):
            yield source.table(batch, names)


def _search(empty: list[str], found: Survey) -> None:
    """Looks past the sample for values of the columns that were empty in it, and judges those."""
    for table in islice(_tables(found.source, empty), SEARCHED_BATCHES):
        for name in empty:
            if found.columns[name].kind == EMPTY:
                column = cells.plain(table[name]).drop_null()
                found.columns[name] = _judge(name, column, found.source)
        if all(found.columns[name].kind != EMPTY for name in empty):
            return


def _time_format(names: list[str], sample: pa.Table, source: Source) -> str | None:
    """The format of the times. If the sample's dates fit both orders, the file is searched."""
    where = f"column {','.join(names)!r} of {source.file.path}"
    try:
        return detect_time_format(joined_time(sample.select(names).columns), where, source.warnings)
    except UndecidedOrder:
        for table in _tables(source, names):
            try:
                if form := detect_time_format(joined_time(table.columns).unique(), where, []):
                    return form
            except UndecidedOrder:
                pass
        raise


def _check_time(names: list[str], sample: pa.Table, form: str | None, source: Source) -> None:
    """Refuses files whose times differ in form, and warns if a column of clock times is unused."""
    if form and len(source.all_paths) > 1:
        for table in _tables(source, names):
            check_one_form(joined_time(table.columns), form, source.file.path)
    clocks = [name for name in source.names if loose(name) in ("time", "clock", "timeofday")]
    if len(names) == 1 and clocks and clocks != names:
        times = read_times(sample[names[0]], form)
        if not (times[times != NO_TIME] % DAY).any():
            both = shlex.quote(f"{names[0]},{clocks[0]}")
            source.warnings.append(
                f"{names[0]!r} holds only dates; --time-column {both} adds the time of day"
            )


def _judge(name: str, column: pa.Array, source: Source) -> Column:
    found = Column(NUMBER)
    if cells.is_text(column):
        column = cells.present(column, source.options.missing)
    if column.null_count == len(column):
        return Column(EMPTY)
    filled = column.drop_null()
    if cells.is_text(column) and 2 * cells.matches(filled, vectors.CUT_SHORT).sum() > len(filled):
        return Column(CUT)
    if vector := _as_vector(name, filled, source.options):
        return vector
    if cells.is_text(column):
        found = _judge_text(filled)
    elif not cells.is_numeric(column):
        if pa.types.is_temporal(column.type):
            return Column("time")
        if pa.types.is_boolean(column.type):
            return Column("true or false")
        return Column("not numeric")
    if found.kind != NUMBER:
        return found
    values = cells.numbers(column, found.decimal or ".")[0]
    values = np.where(np.isin(values, missing_numbers(source.options)), np.nan, values)
    if np.isnan(values).all():
        return Column(EMPTY)
    with np.errstate(all="ignore"):
        return replace(found, remark=found.remark or _remark(name, values))


def _as_vector(name: str, column: pa.Array, options: ReadOptions) -> Column | None:
    """The column as a vector column, or None if it is not one.

    It is one if it plainly holds vectors, or if it could and the user has named it.
    """
    if not (form := form_of(column)):
        return None
    if cells.is_text(column):
        column = column[:JUDGED_VECTORS]
        if cells.matches(column, cells.PLAIN).any():  # a long number is also base64
            return None
    lists = vectors.as_vectors(column, (), options.vector_type)
    is_typed = options.vector_type == "bits" and form.to_lists is not split_items
    if is_typed or _is_named_as_vector(name, column, form, options) or form.is_plain(lists):
        return _judge_vectors(name, lists)
    return None


def _is_named_as_vector(name: str, column: pa.Array, form: Form, options: ReadOptions) -> bool:
    """Whether `options.columns` asks for a column that could hold vectors to be read as such.

    Naming an item, as in `v[0]`, always does. Naming the whole column does too, unless it is
    categorical or its cells are single numbers, such as `1,5`.
    """
    name, named = loose(name), options.columns or ()
    if any(loose(item[1]) == name for item in map(ITEM.fullmatch, named) if item):
        return True
    if name not in map(loose, named) or name in map(loose, options.categorical):
        return False
    return not (form.may_be_number and _judge_text(column).kind == NUMBER)


def _judge_vectors(name: str, lists: pa.Array) -> Column:
    shape, share, items = vectors.usual_shape(lists)
    words = cells.numbers(items[:JUDGED_ITEMS])[1]
    if not math.prod(shape) or (words is not None and 2 * words.sum() > len(words)):
        return Column("lists of text")
    check_columns(math.prod(shape), f"the vector {name!r}")
    if share >= LEAST_USUAL_SHARE:
        return Column(VECTOR, shape)
    values = cells.numbers(items[:JUDGED_ITEMS])[0]
    is_plain = shape[-1] >= LEAST_PLAIN_ITEMS and (values % 1 > 0).any()
    return Column(UNEVEN_VECTORS if is_plain else "uneven lists", shape)


def _judge_text(text: pa.Array) -> Column:
    """Whether a column of text holds numbers, and what its cells show of the decimal mark."""
    with suppress(pa.ArrowInvalid):  # the usual case, and a quick one
        text[:TRIAL_CELLS].cast(pa.float64())
        if cells.matches(text[:LEADING_CELLS], SURE_POINT).any():
            text.cast(pa.float64())
            return Column(NUMBER, decimal=".")
    if cells.matches(text, r"^-?\d+$").all():
        return Column(NUMBER)
    text = cells.signed(text)
    point, comma = (cells.matches(text, cells.GRAMMARS[mark]) for mark in ".,")
    numbers = (point | comma).sum()
    if 2 * numbers < len(text):
        units = cells.matches(text, WITH_UNIT)
        if 2 * units.sum() > len(text):
            return Column(TEXT, with_unit=text.filter(units)[0].as_py())
        over_a_tenth_numeric = 10 * numbers > len(text)
        return Column("mostly text" if over_a_tenth_numeric else TEXT)
    # A cell proves a decimal mark if it is a number only under that one. It is doubtful if it has a
    # mark and is a number under both, like 1,234.
    points, commas = (point & ~comma).sum(), (comma & ~point).sum()
    marked = cells.matches(text, "[.,]")
    doubtful = text.filter(point & comma & marked)
    against = cells.matches(doubtful, r"\." if commas > points else ",").sum()
    decimal = None
    if points != commas and DOUBTS_PER_PROOF * max(points, commas) > against:
        decimal = "." if points > commas else ","
    over_a_tenth_text = 10 * (len(text) - numbers) > len(text)
    wordy = "often holds text, and such a row is rejected; --columns can leave it out"
    return Column(
        NUMBER,
        decimal=decimal,
        doubtful=pc.max(doubtful).as_py() if len(doubtful) else None,
        mixed=bool((point & ~marked).any()),
        remark=wordy if over_a_tenth_text else None,
    )


def _remark(name: str, values: np.ndarray) -> str | None:
    """A warning about a numeric column that the user probably does not want clustered."""
    known = values[np.isfinite(values)]
    if not len(known):
        return None
    whole = (known == np.round(known)).all()
    counts_up = len(values) > 2 and (np.diff(values[:LEADING_CELLS]) == 1).all()
    rising = len(known) >= LEAST_RISING_VALUES and (np.diff(known) > 0).all()
    if whole and (counts_up or rising or ID_NAME.search(name)):
        return "looks like a row number or an id; --columns can leave it out"
    if 2 * len(known) < len(values):
        return "is mostly missing, and a row without it is rejected; --columns can leave it out"
    lowest = known.min()
    others = known[known > lowest]
    repeated = len(known) - len(others) > max(2, len(known) / CELLS_PER_CODE)
    stands_apart = len(others) > 0 and others.min() > lowest / CODE_DISTANCE
    if lowest <= HIGHEST_CODE and repeated and stands_apart:
        mark = str(lowest).removesuffix(".0")  # all its digits, or the flag would not match it
        return f"often holds {mark}; if that marks a missing value, give --missing={mark}"
    return None
