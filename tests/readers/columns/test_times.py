from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from corestream.coresets.errors import CorestreamError
from corestream.readers.block import NO_TIME
from corestream.readers.columns.times import read_times

MOMENT = 1_706_709_600_000_000  # 2024-01-31 14:00 UTC


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-01-31T14:00:00Z", "2024-01-31 14:00", "2024-01-31T19:30:00+05:30"),
        *("2024-01-31 09:00:00.000000000-0500", "2024-01-31 14:00:00 UTC", "20240131T140000Z"),
        *("2024/01/31 14:00", "31/01/2024 14:00", "1/31/24 2:00 PM", "31.01.2024 14.00.00"),
        *("31 Jan 2024 14:00", "January 31, 2024 2:00pm", "Wed, 31 Jan 2024 14:00:00 GMT"),
        *("1706709600", "1706709600.0", "1706709600000", "1706709600000000", "1706709600000000000"),
    ],
)
def test_a_time_reads_the_same_however_it_is_spelt(save, read, cell):
    found = read(save(f"t;a\n{cell};1\n{cell};2\nsoon;3\n;4\n {cell} ;5\n"), time_column="t")
    assert found.times == [MOMENT] * 3
    assert found.faults == [(4, "unreadable time"), (5, "unreadable time")]


@pytest.mark.parametrize(
    ("cell", "form", "time"),
    [
        ("01/02/2024", "day-first", "2024-02-01"),
        ("01/02/2024", "month-first", "2024-01-02"),
        ("20240131", "%Y%m%d", "2024-01-31"),
        ("45322.5", "excel", "2024-01-31T12"),
        ("2024-W05-3", "%G-W%V-%u", "2024-01-31"),
    ],
)
def test_an_ambiguous_time_is_never_guessed(save, read, cell, form, time):
    path = save(f"t,a\n{cell},1\n")
    with pytest.raises(CorestreamError, match="--time-format"):
        read(path, time_column="t")
    expected = np.datetime64(time, "us").astype(int)
    assert read(path, time_column="t", time_format=form).times == [expected]


def test_one_date_anywhere_in_the_file_settles_the_order(save, read):
    lines = ["01/02/2024,1"] * 100_000
    lines[4000] = "13/02/2024,1"
    found = read(save("\n".join(["t,a", *lines])), time_column="t")
    assert found.times[0] == np.datetime64("2024-02-01", "us").astype(int)
    with pytest.raises(CorestreamError, match="mixes day-first"):
        read(save("t,a\n13/02/2024,1\n02/13/2024,1\n"), time_column="t")


def test_typed_columns():
    for column in (
        pa.array([MOMENT * 1000 + 999], pa.timestamp("ns", "Asia/Tokyo")),
        pa.array([MOMENT // 10**6], pa.timestamp("s")),
        pa.array([MOMENT // 10**6], pa.uint32()),
        pa.array([MOMENT / 1e6]),
    ):
        assert read_times(column, None).tolist() == [MOMENT]
    assert read_times(pa.array([1, None], pa.date32()), None).tolist() == [86_400 * 10**6, NO_TIME]


def test_impossible_times_are_unreadable():
    cells = ["2023-02-29", "2024-13-01", "2024-01-01 25:00", "2024-01-01 10:00 EST", "1e300"]
    assert (read_times(pa.array(cells), None) == NO_TIME).all()


def test_the_date_arithmetic_agrees_with_datetime():
    rng = np.random.default_rng(0)
    micros = rng.integers(-(10**16), 10**17, 500).tolist()
    zones = [timezone(timedelta(minutes=int(m))) for m in rng.integers(-720, 720, 500)]
    epoch = datetime.fromtimestamp(0, UTC)
    cells = [
        (epoch + timedelta(microseconds=count)).astimezone(zone).strftime("%d.%m.%Y %H:%M:%S.%f%z")
        for count, zone in zip(micros, zones, strict=True)
    ]
    assert read_times(pa.array(cells), "day-first").tolist() == micros


def test_periods_are_not_taken_for_seconds(read, parquet):
    path = parquet(pd.DataFrame({"x": [0.5], "t": pd.period_range("2024-01-01", periods=1)}))
    with pytest.raises(CorestreamError, match="to_timestamp"):
        read(path, time_column="t")
