"""The readers beside pyarrow and NumPy only reading the same files, and jobs of many parts."""

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.feather
import pyarrow.json
import pyarrow.parquet

from corestream.readers import ReadOptions, plan_input, read_range

from ..processes import peak_memory
from ..results import Result, best_times


def write_files(folder: Path, rows: np.ndarray) -> dict[Path, Callable[[Path], object]]:
    """Each file, and the plainest fast way to read it."""
    table = pa.table({f"c{index}": column for index, column in enumerate(rows.T)})
    vectors = pa.table({"v": pa.FixedSizeListArray.from_arrays(rows.reshape(-1), rows.shape[1])})
    np.save(folder / "rows.npy", rows)
    pyarrow.parquet.write_table(table, folder / "columns.parquet")
    pyarrow.parquet.write_table(vectors, folder / "vector.parquet")
    pyarrow.csv.write_csv(table, folder / "rows.csv")
    with pa.output_stream(folder / "rows.csv.gz") as packed:
        pyarrow.csv.write_csv(table[: len(table) // 8], packed)
    with (folder / "rows.jsonl").open("w") as text:
        text.writelines(json.dumps(row) + "\n" for row in table[: len(table) // 8].to_pylist())
    return {
        folder / "rows.npy": lambda path: np.load(path, mmap_mode="r").max(),
        folder / "columns.parquet": pyarrow.parquet.read_table,
        folder / "vector.parquet": pyarrow.parquet.read_table,
        folder / "rows.csv": pyarrow.csv.read_csv,
        folder / "rows.csv.gz": pyarrow.csv.read_csv,
        folder / "rows.jsonl": pyarrow.json.read_json,
    }


def compare(path: Path, baseline: Callable[[Path], object], turns: int) -> Result:
    plan = plan_input([str(path)], ReadOptions())
    planning, ours, theirs = best_times(
        [
            lambda: plan_input([str(path)], ReadOptions()),
            lambda: sum(len(block) for part in plan.ranges for block in read_range(plan, part)),
            lambda: baseline(path),
        ],
        turns,
    )
    size = path.stat().st_size / 2**20
    detail = f"{size:.0f} MiB in {ours:.2f} s, after {planning:.2f} s of detection"
    return Result("checked blocks against only reading, time", path.name, ours / theirs, detail)


def many_files(folder: Path, count: int, turns: int) -> Iterator[Result]:
    """Whole processes, on the same rows in one file and in `count` files of 200 rows."""
    rows = np.random.default_rng(0).standard_normal((200 * count, 6))
    table = pa.table(list(rows.T), list("abcdef"))
    writers = {
        "csv": pyarrow.csv.write_csv,
        "parquet": pyarrow.parquet.write_table,
        "feather": pyarrow.feather.write_feather,
    }
    for form, write in writers.items():
        (parts := folder / form).mkdir()
        write(table, whole := folder / f"whole.{form}")
        for index in range(count):
            write(table.slice(200 * index, 200), parts / f"part-{index:05}.{form}")
        one, many = best_times([partial(_job, whole), partial(_job, parts)], turns)
        case, detail = f"{count:,} files, {form}", f"{many:.1f} s against {one:.1f} s"
        yield Result("a job on small files over one file, time", case, many / one, detail, most=2)


def many_keys(folder: Path, count: int, turns: int) -> Result:
    """Whole processes, on the same rows with `count` keys of 100 rows and without."""
    rng, path = np.random.default_rng(0), folder / "keyed.parquet"
    columns = [*rng.standard_normal((6, 100 * count)), rng.permutation(100 * count) % count]
    pyarrow.parquet.write_table(pa.table(columns, [*"abcdef", "key"]), path)
    job = partial(_job, path, "--columns=a,b,c,d,e,f")
    one, many = best_times([job, partial(job, "--key-column=key")], turns)
    case, detail = f"{count:,} keys", f"{many:.1f} s against {one:.1f} s"
    return Result("a job with keys over one without, time", case, many / one, detail, most=5)


def _job(path: Path, *flags: str) -> None:
    with tempfile.TemporaryDirectory() as out:
        peak_memory(["cluster", str(path), "-k10", "-o", out, *flags])


def measure(data: Path | None, quick: bool) -> Iterator[Result]:
    shape = (8_000 if quick else 1_000_000, 32)
    rows = np.random.default_rng(0).standard_normal(shape, np.float32)
    with tempfile.TemporaryDirectory() as folder:
        for path, baseline in write_files(Path(folder), rows).items():
            yield compare(path, baseline, 1 if quick else 5)
        if not quick:
            yield from many_files(Path(folder), 1500, 3)
            yield many_keys(Path(folder), 3000, 3)
    if data:
        for name in ("flights.csv.gz", "kddcup99.csv.gz"):
            yield compare(data / name, pyarrow.csv.read_csv, 5)
