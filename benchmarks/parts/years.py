"""Living with a folder: a year of days in little memory, a weekly `track`, and `summarize`."""

import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import corestream
from corestream.coresets import Clustering, Summarizer
from corestream.coresets.format.contents import Window

from ..data import phrases
from ..processes import peak_memory
from ..results import Result, best_times, timed

DAY = 86_400 * 10**6
WEEK_ROWS = 7000
WEEKLY = Clustering(30, size=3000, metric="cosine")
BLOCK_ROWS = 16_384
# Its arguments are a .npy file, and how many copies of its rows a generator is to give.
FROM_A_GENERATOR = """
import sys, numpy, corestream
block = numpy.load(sys.argv[1])
corestream.summarize((block.copy() for _ in range(int(sys.argv[2]))), corestream.Clustering(100))
print(open('/proc/self/status').read())
"""


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    rows = phrases(data)
    yield _summarize(rows, 20 if quick else 100)
    with tempfile.TemporaryDirectory() as scratch:
        yield _generator(rows, Path(scratch), *((2, 4) if quick else (100, 1000)))
        yield _adding_a_week(rows, Path(scratch), *((2, 4) if quick else (10, 500)))
        yield from _year_of_days(rows, Path(scratch), *((5, 100) if quick else (365, 1500)))


def _summarize(rows: np.ndarray, k: int) -> Result:
    def bare() -> None:
        summarizer = Summarizer(Clustering(k))
        for start in range(0, len(rows), BLOCK_ROWS):
            summarizer.update(rows[start : start + BLOCK_ROWS])
        summarizer.result()

    ours, theirs = best_times([lambda: corestream.summarize(rows, Clustering(k)), bare], 3)
    case, detail = f"{len(rows):,} phrases, k = {k}", f"{ours:.2f} s against {theirs:.2f}"
    return Result("time of summarize over a Summarizer's", case, ours / theirs, detail, most=1.2)


def _generator(rows: np.ndarray, folder: Path, few: int, many: int) -> Result:
    block, path = rows[:: len(rows) // BLOCK_ROWS + 1], str(folder / "block.npy")
    np.save(path, block)
    short, long = (peak_memory([path, str(count)], FROM_A_GENERATOR) for count in (few, many))
    case = f"{many * len(block):,} rows over {few * len(block):,}"
    detail = f"{long:.0f} MB against {short:.0f}"
    return Result("peak memory of summarize on a generator", case, long / short, detail, most=1.1)


def _adding_a_week(rows: np.ndarray, folder: Path, few: int, many: int) -> Result:
    rng, weeks, model, seconds = np.random.default_rng(0), folder / "weeks", folder / "model", []
    weeks.mkdir()
    track = ["track", str(weeks), "--model", str(model)]
    for week in range(many + 1):
        if week in (few, many):
            model.unlink(missing_ok=True)
            peak_memory(track)
        summarizer = Summarizer(WEEKLY)
        summarizer.update(rows[np.sort(rng.integers(len(rows), size=WEEK_ROWS))])
        window = Window(7 * DAY * week, 7 * DAY * (week + 1))
        replace(summarizer.result(), window=window).save(weeks / f"{week}.avro")
        if week in (few, many):
            saved, times = shutil.copy(model, folder / "before"), []
            for _ in range(2):
                shutil.copy(saved, model)
                times.append(timed(lambda: peak_memory(track))[0])
            seconds.append(min(times))
    title, detail = "time for track to add a week", f"{seconds[1]:.1f} s against {seconds[0]:.1f}"
    return Result(title, f"{many} weeks stored over {few}", seconds[1] / seconds[0], detail, most=2)


def _year_of_days(rows: np.ndarray, folder: Path, days: int, each: int) -> Iterator[Result]:
    rng, path = np.random.default_rng(0), folder / "year.parquet"
    in_order = np.repeat(np.arange(days), each)
    for order, numbers in (("sorted", in_order), ("shuffled", rng.permutation(in_order))):
        wide = rows[rng.integers(len(rows), size=(len(numbers), 3))].reshape(len(numbers), -1)
        vectors = pa.FixedSizeListArray.from_arrays(wide.ravel(), wide.shape[1])
        table = pa.table({"t": pa.array(numbers * DAY, pa.timestamp("us")), "v": vectors})
        pq.write_table(table, path, row_group_size=20_000, use_dictionary=False, compression=None)
        flags = "-k 5 --size 200 --time-column t --window 1d --memory 1GB --overwrite -o"
        job = ["cluster", str(path), *flags.split(), str(folder / "days")]
        seconds, peak = timed(partial(peak_memory, job))
        case = f"{days} days × {each:,} rows × {wide.shape[1]}, {order}"
        yield Result("peak MB under --memory 1GB", case, peak, f"{seconds:.1f} s", most=1250)
