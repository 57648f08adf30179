from datetime import timedelta

import pytest

from corestream.coresets import CorestreamError
from corestream.readers.periods import parse_duration
from corestream.store.times import format_time, parse_time


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("250ms", 0.25), ("90s", 90), ("5m", 300), ("5 min", 300), ("1h30m", 5400), ("1.5d", 129_600)],
)
def test_durations(text, seconds):
    assert parse_duration(text) == timedelta(seconds=seconds)


@pytest.mark.parametrize("text", ["", "7", "-1d", "1M", "1mo", "d", "999999999999w"])
def test_what_is_not_a_duration(text):
    with pytest.raises(CorestreamError, match="not a duration"):
        parse_duration(text)


@pytest.mark.parametrize("text", ["2013", "2013-01", "2013-01-01", "2012-12-31 19:00-05:00"])
def test_times_are_utc(text):
    assert parse_time(text) == 1_356_998_400_000_000
    assert format_time(parse_time(text)) == "2013-01-01T00:00:00Z"
