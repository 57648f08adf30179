"""Arrow and Parquet files as other tools write them, and zstd."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
import zstandard

from corestream.coresets import CorestreamError

TABLE = pa.table({"text": list("abcde"), "x": [0.5, 1.5, None, 3.5, 4.5], "s": [{"y": 2.5}] * 5})


def write_arrow(path, kind, table=TABLE, rows=2):
    if kind == "feather 1":
        table = table.flatten()
        return pyarrow.feather.write_feather(table, path, version=1)
    opener = pa.ipc.new_file if "file" in kind else pa.ipc.new_stream
    options = pa.ipc.IpcWriteOptions(compression="zstd" if "zstd" in kind else None)
    with (
        pa.output_stream(path, "gzip" if "gzip" in kind else None) as stream,
        opener(stream, table.schema, options=options) as writer,
    ):
        writer.write_table(table, rows)
    return None


@pytest.mark.filterwarnings("ignore:.*[fF]eather")
@pytest.mark.parametrize(
    "kind", ["file", "zstd file", "stream", "zstd stream", "gzip stream", "feather 1"]
)
def test_arrow_files_are_known_by_their_content(read, tmp_path, kind):
    write_arrow(path := tmp_path / "rows", kind)
    found = read(path, keep=["text"])
    assert found.columns == ("x", "s.y")
    assert found.rows == [[x, 2.5] for x in (0.5, 1.5, 3.5, 4.5)]
    assert ([row["text"] for row in found.kept], found.faults) == (
        list("abde"),
        [(3, "missing value")],
    )
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(CorestreamError, match="cannot read"):
        read(path)


def test_an_arrow_file_is_split_and_a_large_batch_is_cut(read, tmp_path):
    values = np.arange(2_400_000, dtype=np.float32)
    values[-1] = np.nan
    table = pa.table({"v": pa.FixedSizeListArray.from_arrays(values, 4)})
    write_arrow(path := tmp_path / "rows.arrow", "file", table, 300_000)
    found = read(path, shards=2)
    assert (len(found.plan.ranges), len(found.blocks)) == (2, 4)
    assert np.array_equal(found.array.ravel(), values[:-4])
    assert found.faults == [(600_000, "missing value")]


def test_int96_times_of_any_year_are_instants(read, parquet):
    times = [datetime(1, 1, 2), datetime(2024, 1, 1, 12), datetime(9999, 12, 31)]
    path = parquet(
        {"x": [1.5] * 3, "t": times}, use_deprecated_int96_timestamps=True, store_schema=False
    )
    found = read(path, time_column="t", timezone="Asia/Tokyo")
    assert found.times == [int(time.replace(tzinfo=UTC).timestamp()) * 10**6 for time in times]


@pytest.mark.parametrize("form", ["parquet", "feather", "csv"])
@pytest.mark.parametrize("names", [["__null_dask_index__"], [None], [None, None], ["id"]])
def test_an_index_is_no_feature(read, tmp_path, form, names):
    index = pd.MultiIndex.from_arrays([[7, 3, 5]] * len(names), names=names)
    frame = pd.DataFrame(
        {"x": [0.5, 9.5, 1.5]}, index if len(names) > 1 else index.get_level_values(0)
    )
    if form == "csv":
        pa.table(frame).to_pandas(ignore_metadata=True).to_csv(tmp_path / "rows")
    elif form == "feather":
        pyarrow.feather.write_feather(frame, tmp_path / "rows")
    else:
        frame.to_parquet(tmp_path / "rows")
    unknowable = form == "csv" and names == ["id"]
    assert read(tmp_path / "rows").columns == (("x", "id") if unknowable else ("x",))


def test_zstd_with_long_windows_and_several_or_skippable_frames(read, save):
    def frame(text):
        parameters = zstandard.ZstdCompressionParameters(window_log=31, write_content_size=False)
        packer = zstandard.ZstdCompressor(compression_params=parameters).compressobj()
        return packer.compress(text) + packer.flush()

    skippable = b"\x50\x2a\x4d\x18\x04\0\0\0abcd"
    data = skippable + frame(b"a,b\n1.5,") + skippable + frame(b"2.5\n3.5,4.5\n")
    assert read(save(data + skippable, "rows.csv.zst")).rows == [[1.5, 2.5], [3.5, 4.5]]
    with pytest.raises(CorestreamError, match="truncated"):
        read(save(data[:-3], "rows.csv.zst"))


def test_a_measurement_that_was_made_the_index_is_still_a_feature(read, parquet):
    frame = pd.DataFrame({"depth": [0.25, 0.75], "x": [0.5, 9.5]}).set_index("depth")
    assert read(parquet(frame)).rows == [[0.5, 0.25], [9.5, 0.75]]
