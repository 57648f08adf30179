"""Reads times into microseconds since the epoch. A time without a zone is in the one given."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...coresets.errors import CorestreamError
from ..block import NO_TIME
from ..periods import DAY, FIRST, LAST, find_zone, from_wall
from . import cells
from .matching import CHARACTERS_SHOWN

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
# A count below 1e11 is in seconds, and so on: each unit then covers 1973 to 5138.
UNIT_BOUNDS = (1e11, 1e14, 1e17)
# A spreadsheet's number for the day 1970-01-01.
EXCEL_EPOCH = 25_569
DAY_COUNTS = {"days": 0, "excel": EXCEL_EPOCH}  # the number that each gives to 1970-01-01
# The days from 1970 to the years 2000 and 2050. Counts between them may well be days, since as
# seconds they would all fall in one morning.
RECENT_DAYS = (10_957, 29_220)
# Counts between these may be a spreadsheet's day numbers, of the years 1982 to 2050.
EXCEL_DAYS = (30_000, 55_000)
# Fewer seconds than this give a time before March 1973, so the unit is in doubt.
LEAST_USUAL_SECONDS = 1e8
# A year of two digits is in the 1900s from this one on, and else in the 2000s, as for `strptime`.
CENTURY_PIVOT = 69
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_CLOCK = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)"
    r"(?:[.,](?P<fraction>\d{1,6})\d*)?)?)? ?(?P<half>[ap]m)?)?"
    r" ?(?P<utc>z|utc|gmt)?(?:(?P<sign>[+-])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?$"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_UNAMBIGUOUS = (
    r"^(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"^(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    r"^(?:[a-z]+,? )?(?P<day>\d\d?)[ -](?P<month>[a-z]{3})[a-z]*\.?[ -]" + _YEAR,
    r"^(?:[a-z]+,? )?(?P<month>[a-z]{3})[a-z]*\.? (?P<day>\d\d?),? (?P<year>\d{4})",
)
ORDERS = {
    "day-first": r"^(?P<day>\d\d?)[-/.](?P<month>\d\d?)[-/.]" + _YEAR,
    "month-first": r"^(?P<month>\d\d?)[-/.](?P<day>\d\d?)[-/.]" + _YEAR,
}


class UndecidedOrder(CorestreamError):
    """All dates seen so far fit both day-first and month-first."""


def joined_time(parts: Sequence[pa.Array | pa.ChunkedArray]) -> pa.Array:
    """One column from a date and a time of day, or from a year, a month, a day and so on."""
    if len(parts) == 1:
        return cells.plain(parts[0])
    first, *rest = (pc.utf8_trim_whitespace(cells.as_text(_as_clock(part))) for part in parts)
    if len(parts) == 2:
        # A spreadsheet gives a date a time of midnight, and may give a time of day a date.
        date = pc.replace_substring_regex(first, r"[ T]00:00(:00(\.0+)?)?Z?$", "")
        clock = pc.replace_substring_regex(rest[0], r"^(1899|1900|1970)-\d\d-\d\d[ T]", "")
        if cells.matches(date, r"^\d{5}$").any():  # a spreadsheet's day numbers, and parts of a day
            date = _from_serials(date, r"^\d{5}$", DAY * EXCEL_EPOCH, pa.date32())
            clock = _from_serials(clock, r"^0([.,]\d+)?$", 0, pa.time64("us"))
        return pc.binary_join_element_wise(date, clock, " ")
    # The year is followed by -month-day hour:minute:second, as far as there are parts.
    for mark, part in zip("-- ::", rest, strict=False):
        first = pc.binary_join_element_wise(first, pc.utf8_lpad(part, 2, "0"), mark)
    return first


def _from_serials(text: pa.Array, pattern: str, epoch: int, kind: pa.DataType) -> pa.Array:
    """Spells out the cells that a spreadsheet saved as numbers of days."""
    if not (found := cells.matches(text, pattern)).any():
        return text
    days = pc.replace_substring(text.filter(found), ",", ".").cast(pa.float64()).to_numpy()
    times = pa.array(np.round(days * DAY - epoch, -3).astype(np.int64), pa.timestamp("us"))
    return pc.replace_with_mask(text, pa.array(found), times.cast(kind).cast(pa.string()))


def _as_clock(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    """Turns a duration into a time of day, since pandas holds that as the time since midnight."""
    if not pa.types.is_duration(column.type):
        return column
    return column.cast(pa.duration("us"), False).cast(pa.int64()).cast(pa.time64("us"))


def read_times(
    column: pa.Array | pa.ChunkedArray,
    form: str | None,
    missing: Sequence[str] = (),
    zone: str | None = None,
) -> np.ndarray:
    """Microseconds since the epoch, or `NO_TIME`. `form` is `ReadOptions.time_format`."""
    column = cells.plain(column)
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("ms"))
    if pa.types.is_timestamp(column.type):
        times = _from_counts(column.cast(pa.int64()), column.type.unit)
        return times if column.type.tz else _local(times, zone)
    if form and "%" in form:
        codes, texts = cells.categories(column)
        return np.array([*(_by_pattern(text, form, zone) for text in texts), NO_TIME])[codes]
    if cells.is_numeric(column):
        return _from_counts(column, form, zone)
    text = cells.as_text(column)
    for kind in (pa.int64(), pa.timestamp("us", "UTC"), pa.timestamp("us")):
        try:
            text[:1].cast(kind)  # a cast that fails is slow, so try one cell first
            return read_times(text.cast(kind), form, zone=zone)
        except pa.ArrowInvalid:
            pass
    encoded = cells.present(text, missing).dictionary_encode()
    times = np.append(_from_text(encoded.dictionary, form, zone), NO_TIME)
    return times[encoded.indices.fill_null(-1).to_numpy()]


def _local(times: np.ndarray, zone: str | None, chosen: np.ndarray | bool = True) -> np.ndarray:
    """Reinterprets the `chosen` times, which were parsed as if in UTC, as local times in `zone`.

    The array is changed in place.
    """
    if zone is not None:
        at = chosen & (times != NO_TIME)
        times[at] = from_wall(times[at], zone)
    return times


def _from_text(text: pa.Array, form: str | None, zone: str | None) -> np.ndarray:
    text = pc.utf8_lower(text)
    times = np.full(len(text), NO_TIME)
    whole = cells.matches(text, r"^-?(\d{1,18}|[1-8]\d{18})$")
    times[whole] = _from_counts(text.filter(whole).cast(pa.int64()), form, zone)
    real = ~whole & cells.matches(text, r"^-?\d+([.,]\d*)?(e[+-]?\d+)?$")
    counts = pc.replace_substring(text.filter(real), ",", ".").cast(pa.float64())
    times[real] = _from_counts(counts, form, zone)
    for date in (*_UNAMBIGUOUS, *([ORDERS[form]] if form in ORDERS else [])):
        left = (times == NO_TIME) & ~whole & ~real
        if left.any():
            times[left] = _from_dates(text.filter(left), date, zone)
    return times


def _from_counts(column: pa.Array, form: str | None, zone: str | None = None) -> np.ndarray:
    """Converts numbers of days, seconds or smaller units into times.

    If `form` names no unit, each number's magnitude decides its unit, by `UNIT_BOUNDS`.
    """
    counts = cells.numbers(column)[0].astype(np.float64)
    micros: np.ndarray
    with np.errstate(all="ignore"):
        if form in DAY_COUNTS:
            micros = np.round((counts - DAY_COUNTS[form]) * DAY, -3)
        else:
            unit: Any
            if form in NANOSECONDS:
                unit = NANOSECONDS[form]
            else:
                units = np.array(list(NANOSECONDS.values()))
                unit = units[np.digitize(abs(counts), UNIT_BOUNDS)]
            micros = np.round(counts * (unit / 1000))
        known = (micros >= FIRST) & (micros <= LAST)
        if pa.types.is_integer(column.type) and form not in DAY_COUNTS:
            # Floats would round large counts, so these are converted again as integers.
            exact = column.fill_null(0).to_numpy().astype(np.int64)
            known &= (exact < 0) == (counts < 0)  # a uint64 may have overflowed
            micros = np.where(unit == 1, exact // 1000, exact * (unit // 1000))
        times = np.where(known, micros.astype(np.int64), NO_TIME)
    return _local(times, zone) if form in DAY_COUNTS else times


def _from_dates(text: pa.Array, date: str, zone: str | None = None) -> np.ndarray:
    """Parses cells that match the pattern `date`, with an optional time of day and offset."""
    found = pc.extract_regex(text, date + _CLOCK)
    parts = {
        field.name: values.fill_null("")
        for field, values in zip(found.type, found.flatten(), strict=True)
    }
    parts["fraction"] = pc.utf8_rpad(parts["fraction"], 6, "0")

    def number(name: str) -> np.ndarray:
        return pc.utf8_lpad(parts[name], 1, "0").cast(pa.int64()).to_numpy()

    year, day, hour, minute, second = map(number, ("year", "day", "hour", "minute", "second"))
    short = pc.binary_length(parts["year"]).to_numpy() == 2
    year = np.where(short, year + np.where(year < CENTURY_PIVOT, 2000, 1900), year)
    if "[a-z]{3}" in date:
        month = pc.index_in(parts["month"], pa.array(MONTHS)).fill_null(-1).to_numpy() + 1
    else:
        month = number("month")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    am, pm = cells.matches(parts["half"], "am"), cells.matches(parts["half"], "pm")
    known = (
        cells.valid(found) & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
    )
    known &= (hour <= np.where(am | pm, 12, 23)) | ((hour == 24) & (minute + second == 0))
    known &= (minute < 60) & (second <= 60) & (number("zone_hour") < 24)
    hour = np.where(am | pm, hour % 12, hour)
    hour = np.where(pm, hour + 12, hour)
    ahead = number("zone_hour") * 60 + number("zone_minute")
    minutes = hour * 60 + minute - np.where(cells.matches(parts["sign"], "-"), -ahead, ahead)
    micros = days.astype(np.int64) * DAY + (minutes * 60 + second) * 10**6 + number("fraction")
    times = np.where(known & (micros >= FIRST) & (micros <= LAST), micros, NO_TIME)
    states_zone = cells.matches(parts["sign"], ".") | cells.matches(parts["utc"], ".")
    return _local(times, zone, ~states_zone)


def _by_pattern(text: str, pattern: str, zone: str | None) -> int:
    try:
        time = datetime.strptime(text, pattern)
    except ValueError:
        return NO_TIME
    time = time if time.tzinfo else time.replace(tzinfo=find_zone(zone))
    return (time - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1)


def detect_time_format(column: pa.Array, where: str, warnings: list[str]) -> str | None:
    """The `time_format` that a sample of a column needs. Refuses to guess between two."""
    if pa.types.is_temporal(column.type):
        return None
    text = cells.present(cells.as_text(column)).drop_null()
    counts = cells.numbers(text)[0]
    counts = counts[np.isfinite(counts)]
    if 2 * len(counts) > len(text):
        return _detect_unit(text, counts, where, warnings)
    ordered = cells.matches(text, ORDERS["day-first"])
    if not ordered.any():
        if len(text) and (read_times(text, None) == NO_TIME).all():
            clock = cells.matches(text, r"(?i)^\d\d?[:.]\d\d([:.][\d.]+)? ?([ap]m)?$").all()
            if clock:
                advice = "name the date too, as --time-column DATE,TIME"
            else:
                advice = "--time-format can give a pattern"
            raise CorestreamError(
                f"{where} has no time that can be read, but values such as "
                f"{text[0].as_py()[:CHARACTERS_SHOWN]!r}: {advice}"
            )
        return None
    text = text.filter(ordered)
    day, month = (_from_dates(pc.utf8_lower(text), date) for date in ORDERS.values())
    only_day = np.count_nonzero((day != NO_TIME) & (month == NO_TIME))
    only_month = np.count_nonzero((month != NO_TIME) & (day == NO_TIME))
    if only_day and not only_month:
        return "day-first"
    if only_month and not only_day:
        return "month-first"
    if only_day and only_month:
        one, other = (
            text[int(np.argmax((read != NO_TIME) & (unread == NO_TIME)))].as_py()
            for read, unread in ((day, month), (month, day))
        )
        raise CorestreamError(
            f"{where} mixes day-first dates, such as {one!r}, with month-first ones, such as "
            f"{other!r}; save them in one order"
        )
    example = text[int(np.argmax(day != month))].as_py()
    raise UndecidedOrder(
        f"{where} has dates such as {example!r} that may be day-first or month-first: "
        "give --time-format day-first or --time-format month-first"
    )


def check_one_form(column: pa.Array, form: str, where: str) -> None:
    """Refuses times that another form reads better, as when files differ in their unit."""
    column = column.unique()
    other = next(order for order in ORDERS if order != form) if form in ORDERS else None
    ours, theirs = read_times(column, form), read_times(column, other)
    differs = (ours != theirs) & (theirs != NO_TIME)
    if other is not None:  # a date that fits both orders is no sign of the other one
        differs &= ours == NO_TIME
    if differs.any():
        raise CorestreamError(f"the times of {where} are not all in one form")


def _detect_unit(text: pa.Array, counts: np.ndarray, where: str, warnings: list[str]) -> str:
    """The unit of times that are numbers. Refuses numbers that may also be dates, like 20240131."""

    def refuse(what: str, form: str) -> CorestreamError:
        return CorestreamError(
            f"{where} has times such as {text[0].as_py()!r} that may be {what} or counts since "
            f"1970: give --time-format {form}, or s, ms, us or ns"
        )

    date = r"^(19[5-9]|20\d)\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"
    for digits, pattern in ((0, ""), (2, "%H"), (4, "%H%M"), (6, "%H%M%S")):
        if cells.matches(text, rf"{date}\d{{{digits}}}$").sum() == len(counts):
            raise refuse("dates", f"%Y%m%d{pattern}")
    if counts.min() > EXCEL_DAYS[0] and counts.max() < EXCEL_DAYS[1]:
        raise refuse("a spreadsheet's day numbers", "excel")
    middle = np.median(abs(counts))
    if RECENT_DAYS[0] <= counts.min() and counts.max() < RECENT_DAYS[1]:
        warnings.append(f"{where} is read as seconds since 1970; for days, give --time-format days")
    elif middle < LEAST_USUAL_SECONDS:
        warnings.append(f"{where} is read as seconds since 1970; --time-format sets another unit")
    return list(NANOSECONDS)[int(np.digitize(middle, UNIT_BOUNDS))]
