"""Time as people count it: durations, time zones, and windows of a fixed or a calendar length.

Instants are microseconds since 1970 in UTC. A *wall* time is the same count on a local clock.
"""

import difflib
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache, lru_cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from ..coresets.errors import CorestreamError
from ..coresets.format.contents import Window

BEFORE_ALL = -9_223_372_036_854_775_000  # Beam's least timestamp, at which a watermark starts
MICROSECOND = timedelta(microseconds=1)
MINUTE = 60_000_000
HOUR, DAY, WEEK = 60 * MINUTE, 1440 * MINUTE, 10_080 * MINUTE
FIRST, LAST = -719_162 * DAY, 2_932_897 * DAY - 1  # the years 1 to 9999
MONDAY = -3 * DAY  # the last Monday before 1970, which began on a Thursday
SECONDS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
MONTHS = {"mo": 1, "y": 12}
# Windows of an hour or less are aligned to a zone's offset on this day, in October 2024. That
# matters in zones that are not a whole number of hours from UTC, such as India's.
RECENT = 20_000 * DAY
MAX_DURATION_SECONDS = 1e11  # about 3,000 years; a far longer one would overflow a `timedelta`
ZONE_HINT_SIMILARITY = 0.8  # how like an unknown zone's name another must be to be suggested
# If times span fewer windows than this, all of those windows are looked up. Otherwise the times are
# sorted to find which ones occur, so that one stray time does not cost millions of look-ups.
MAX_SPANNED_WINDOWS = 1000


def parse_duration(text: str, examples: str = "30s, 15m, 12h, 7d or 2w") -> timedelta:
    """Reads numbers with units, such as 90s, 1.5h, 1h30m or 7d."""
    part = rf"(\d{{1,12}}(?:\.\d+)?) ?({'|'.join(SECONDS)})(?![a-z]) ?"
    seconds = sum(float(number) * SECONDS[unit] for number, unit in re.findall(part, text))
    if not re.fullmatch(f"(?:{part})+", text.strip()) or seconds > MAX_DURATION_SECONDS:
        raise CorestreamError(f"{text!r} is not a duration such as {examples}")
    return timedelta(seconds=seconds)


@cache
def find_zone(name: str | None) -> tzinfo:
    """The zone with this name in the IANA database, in any letter case. None is UTC."""
    if name is None or name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {zone.lower(): zone for zone in sorted(available_timezones())}
    wanted = name.strip().lower().replace(" ", "_")
    if wanted in known:
        return ZoneInfo(known[wanted])
    close = [zone for zone in known if zone.endswith(f"/{wanted}")]
    close = close or difflib.get_close_matches(wanted, known, 1, ZONE_HINT_SIMILARITY)
    hint = f"did you mean {known[close[0]]}?" if close else "give a name such as America/New_York"
    raise CorestreamError(f"unknown time zone {name!r}; {hint}")


@lru_cache(maxsize=2**16)
def _offset(wall: int, zone: str | None) -> int:
    """The zone's offset at a wall time.

    A time that the clocks skip, or show twice, has the offset from before they changed.
    """
    time = datetime(1970, 1, 1) + min(max(wall, FIRST), LAST) * MICROSECOND
    return (find_zone(zone).utcoffset(time) or timedelta(0)) // MICROSECOND


def _to_wall(time: int, zone: str | None) -> int:
    near = min(max(time, FIRST + DAY), LAST - DAY)
    local = (datetime(1970, 1, 1, tzinfo=UTC) + near * MICROSECOND).astimezone(find_zone(zone))
    return time + (local.utcoffset() or timedelta(0)) // MICROSECOND


def from_wall(walls: np.ndarray, zone: str | None) -> np.ndarray:
    """Converts wall times in a zone to instants.

    Looking up an offset is slow, so it is done only for the two ends of each day that occurs. On a
    day when the clocks change, it is done for each minute that occurs.
    """
    if find_zone(zone) is UTC:
        return walls

    def offsets(times: np.ndarray) -> np.ndarray:
        return np.array([_offset(time, zone) for time in times.tolist()], np.int64)

    days, day_of = np.unique(walls // DAY * DAY, return_inverse=True)
    first, last = offsets(days), offsets(days + DAY - 1)
    found, changing = first[day_of], (first != last)[day_of]
    minutes, minute_of = np.unique(walls[changing] // MINUTE * MINUTE, return_inverse=True)
    found[changing] = offsets(minutes)[minute_of]
    return walls - found


@dataclass(frozen=True)
class Period:
    """Windows that tile time, numbered from the one that begins 1970.

    Without a zone, windows of a fixed length are aligned to the Unix epoch. With one, they follow
    its clocks: a day may have 23 or 25 hours, and whole weeks start on Monday. Only windows of an
    hour or less keep their length when the clocks change.

    Attributes:
        micros, months: The length; one of them is 0.
        zone: A name such as America/New_York. Months without a zone are those of UTC.
    """

    micros: int = 0
    months: int = 0
    zone: str | None = None

    @classmethod
    def of(cls, length: "timedelta | str | Period", zone: str | None = None) -> "Period":
        """From a timedelta, or from text such as 15m, 1d, 1w, 3mo or 1y."""
        if isinstance(length, Period):
            return length
        if isinstance(length, str):
            if found := re.fullmatch(rf"(\d{{1,3}}) ?({'|'.join(MONTHS)})", length.strip()):
                return cls(months=int(found[1]) * MONTHS[found[2]], zone=zone)
            length = parse_duration(length, "30s, 15m, 12h, 7d, 2w, 3mo or 1y")
        return cls(length // MICROSECOND, zone=zone)

    def __post_init__(self) -> None:
        find_zone(self.zone)
        if not self.months and self.micros <= 0:
            raise CorestreamError("a window must last a whole number of milliseconds, at least 1")

    @property
    def is_fixed(self) -> bool:
        """Whether all windows last `micros`; they then start at `origin` plus its multiples."""
        return not self.months and (find_zone(self.zone) is UTC or self.micros <= HOUR)

    @property
    def origin(self) -> int:
        """Where window 0 starts: an instant if the period `is_fixed`, and otherwise a wall time."""
        if self.zone is None or self.months:
            return 0
        if self.micros <= HOUR:
            return -_offset(RECENT, self.zone) % self.micros
        return 0 if self.micros % WEEK else MONDAY

    @property
    def longest(self) -> timedelta:
        """About how long the longest window lasts, allowing for long months and clock changes."""
        clock_change = 0 if self.is_fixed else HOUR
        return (self.micros + self.months * 31 * DAY + clock_change) * MICROSECOND

    def numbers(self, times: np.ndarray) -> np.ndarray:
        """The number of the window that holds each instant."""
        if self.months:
            rough = times.astype("M8[us]").astype("M8[M]").astype(np.int64) // self.months
        else:
            rough = (times - self.origin) // self.micros
        if self.is_fixed or not len(times):
            return rough
        # No zone is a day away from UTC, so a window's number is near the one that UTC gives.
        reach = DAY // (self.micros or DAY) + 1
        low, high = int(rough.min()), int(rough.max())
        met = np.arange(low, high + 1) if high - low < MAX_SPANNED_WINDOWS else np.unique(rough)
        near = np.unique(met[:, None] + np.arange(-reach, reach + 1))
        return near[np.searchsorted(self._starts(near), times, "right") - 1]

    def window(self, number: int) -> Window:
        return _window(self, number)

    def window_at(self, time: int) -> Window:
        if self.is_fixed:
            return self.window((time - self.origin) // self.micros)
        return self.window(int(self.numbers(np.array([time]))[0]))

    def covering(self, time: int, length: "Period") -> list[Window]:
        """The sliding windows that hold the instant `time`, latest first.

        A sliding window starts wherever a window of this period does, and lasts for `length`.
        """
        number, found = int(self.numbers(np.array([time]))[0]), []
        while (window := self._sliding(number, length)).end > time:
            found.append(window)
            number -= 1
        return found

    def _sliding(self, number: int, length: "Period") -> Window:
        start = self.window(number).start
        if length.is_fixed:
            return Window(start, start + length.micros)
        wall = self._walls(np.array([number]))
        wall = np.array([_to_wall(start, self.zone)]) if self.is_fixed else wall
        month = wall.astype("M8[us]").astype("M8[M]")
        wall += _micros(month + length.months) - _micros(month) + length.micros
        return Window(start, int(from_wall(wall, self.zone)[0]))

    def _walls(self, numbers: np.ndarray) -> np.ndarray:
        if self.months:
            return _micros((numbers * self.months).astype("M8[M]"))
        return numbers * self.micros + self.origin

    def _starts(self, numbers: np.ndarray) -> np.ndarray:
        return from_wall(self._walls(numbers), None if self.is_fixed else self.zone)


@lru_cache(maxsize=4096)
def _window(period: Period, number: int) -> Window:
    return Window(*period._starts(np.array([number, number + 1])).tolist())


def _micros(dates: Any) -> np.ndarray:
    return dates.astype("M8[us]").astype(np.int64)
