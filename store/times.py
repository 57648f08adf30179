"""Converts between times as people write them and as they are stored: microseconds since 1970."""

import re
from datetime import UTC, datetime

from ..coresets.errors import CorestreamError
from ..readers.periods import MICROSECOND, find_zone

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_time(text: str, zone: str | None = None) -> int:
    """Reads an ISO 8601 time, a day, a month or a year. If it names no zone, it is in `zone`."""
    full = text.strip()
    if re.fullmatch(r"\d{4}(-\d\d)?", full):
        full = f"{full}-01-01"[: len("YYYY-MM-DD")]  # the first day of that year or month
    try:
        time = datetime.fromisoformat(full)
    except ValueError:
        raise CorestreamError(
            f"{text!r} is not a time such as 2013-04-01 or 2013-04-01T12:00:00Z"
        ) from None
    return (time.replace(tzinfo=time.tzinfo or find_zone(zone)) - EPOCH) // MICROSECOND


def to_datetime(time: int, zone: str | None = None) -> datetime:
    return (EPOCH + time * MICROSECOND).astimezone(find_zone(zone))


def format_time(time: int, zone: str | None = None) -> str:
    try:
        return to_datetime(time, zone).isoformat().replace("+00:00", "Z")
    except OverflowError:  # such as the end of the window that holds 9999-12-31
        import numpy as np

        return f"{np.datetime64(time, 'us')}Z".replace(".000000", "")


def short_time(time: int, zone: str | None = None) -> str:
    """As `format_time`, but a time at midnight is shown as just its date."""
    return re.sub(r"T00:00:00(Z|[-+][\d:]+)$", "", format_time(time, zone))
