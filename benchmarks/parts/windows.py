"""Memory as a stream passes, a watched folder's pace, and the cost of a batch's windows."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from corestream.store.names import parse_name

from ..data import mixture
from ..processes import peak_memory
from ..results import Result

WIDTH, K = 8, 5
STREAM_ROWS, BATCH_ROWS = 2000, 100  # in each window
SMALL_ROWS, STRAGGLERS = 50, 10
START = 1_700_000_040  # a whole minute


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    few, many = (2, 6) if quick else (100, 1000)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (small, _), (large, _) = (_stream(folder / f"stream{n}", n) for n in (few, many))
        yield Result(
            "peak memory of a stream at ten times the windows",
            f"{many:,} windows of {STREAM_ROWS:,} rows, with stragglers",
            large / small,
            f"{small:.0f} MB, then {large:.0f} MB",
            most=1.25,
        )
        count = 40 if quick else 3000
        first, all_files = (_small_files(folder / f"files{n}", n) for n in (20, 20 + count))
        yield Result(
            "small files a second in a watched folder",
            f"{count:,} CSV files of {SMALL_ROWS} rows",
            count / max(all_files - first, 1e-3),
            "start-up aside",
            least=100,
        )
        base = _batch(folder / "few", few, "--window 1m")
        for kind, flags in [("window", "--window 1m"), ("key", "--key-column key")]:
            cost = _batch(folder / kind, few + many, flags)
            megabytes, seconds = np.subtract(cost, base) / many
            yield Result(
                "kB for each open window or key of a batch job",
                f"{many:,} more {kind}s of {BATCH_ROWS} rows",
                1000 * megabytes,
                f"its rows are {BATCH_ROWS * WIDTH * 4 / 1000} kB; {1000 * seconds:.0f} ms each",
            )


def _stream(folder: Path, windows: int) -> tuple[float, float]:
    """A watched folder with a file for each window, which also has rows of an earlier one."""
    (folder / "in").mkdir(parents=True)
    rows = mixture(windows * STREAM_ROWS, WIDTH, K)
    rng = np.random.default_rng(0)
    for minute, part in enumerate(np.split(rows, windows)):
        minutes = np.full(len(part), minute)
        minutes[:STRAGGLERS] = rng.integers(minute + 1)
        path = folder / "in" / f"{minute:06}.parquet"
        _save(path, part, minutes)
        os.utime(path, (START, START))
    return _run(folder, "--window 1m --watch --stop-when-idle 0s", windows)


def _small_files(folder: Path, count: int) -> float:
    """The seconds of a whole job on this many files, of one window."""
    (folder / "in").mkdir(parents=True)
    header = ",".join([*(f"x{index}" for index in range(WIDTH)), "t"])
    rows = np.c_[mixture(count * SMALL_ROWS, WIDTH, K), np.full(count * SMALL_ROWS, START)]
    for number, part in enumerate(np.split(rows, count)):
        path = folder / "in" / f"{number:06}.csv"
        np.savetxt(path, part, ["%.5f"] * WIDTH + ["%d"], ",", header=header, comments="")
        os.utime(path, (START, START))
    return _run(folder, "--window 1m --time-format s --watch --stop-when-idle 0s", 1)[1]


def _batch(folder: Path, groups: int, flags: str) -> tuple[float, float]:
    """The rows are shuffled, so every window or key is open until the end."""
    (folder / "in").mkdir(parents=True)
    rows = mixture(groups * BATCH_ROWS, WIDTH, K)
    minutes = np.random.default_rng(0).permutation(len(rows)) % groups
    _save(folder / "in" / "rows.parquet", rows, minutes)
    return _run(folder, flags, groups)


def _save(path: Path, rows: np.ndarray, minutes: np.ndarray) -> None:
    columns = {f"x{index}": column for index, column in enumerate(rows.T)}
    times = pa.array(START + 60 * minutes, pa.timestamp("s"))
    pyarrow.parquet.write_table(pa.table({**columns, "t": times, "key": minutes}), path)


def _run(folder: Path, flags: str, expected: int) -> tuple[float, float]:
    """The peak MB and the seconds of a whole job."""
    paths = [str(folder / "in"), "-o", str(folder / "out")]
    flags += f" -k {K} --columns x0..x{WIDTH - 1} --time-column t"
    start = time.perf_counter()
    peak = peak_memory(["cluster", *paths, *flags.split()])
    if (
        written := len({parse_name(path.name).stem for path in folder.glob("out/*.avro")})
    ) != expected:
        raise RuntimeError(f"{written} windows or keys were written, not {expected}")
    return peak, time.perf_counter() - start
