import json
import struct
import sys
from datetime import date

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from corestream.coresets import CorestreamError
from corestream.readers import ReadOptions
from corestream.readers.appending import plan_new_input

DAY = 86_400_000_000
Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"


@pytest.fixture
def delta(tmp_path):
    """A table that was overwritten, and then had a row deleted."""
    root = tmp_path / "the table"
    sites = ["a/b c", "100%", None, "a/b c", "é"]
    for first, mode in ((500.5, "error"), (0.5, "overwrite")):
        table = pa.table({"x": [first + row for row in range(5)], "site": sites})
        write_deltalake(root, table, mode=mode, partition_by=["site"])
    DeltaTable(root).delete("x = 3.5")
    return root


def commit(root, *actions):
    version = DeltaTable(root).version() + 1
    (root / f"_delta_log/{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def protocol(*features):
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    return {"protocol": versions | {"readerFeatures": features, "writerFeatures": features}}


@pytest.mark.parametrize("way", ["", "/", "/*", "/**", "/*/*.parquet", "/.."])
def test_a_delta_table_is_read_at_its_current_version(read, delta, way):
    found = read(f"{delta}{way}", keep=["site"])
    pairs = sorted(zip(found.rows, [row["site"] for row in found.kept], strict=True))
    assert pairs == [([0.5], "a/b c"), ([1.5], "100%"), ([2.5], None), ([4.5], "é")]


def test_a_shell_s_glob_and_a_checkpoint_change_nothing(read, delta):
    DeltaTable(delta).create_checkpoint()
    for named in (delta.iterdir(), delta.glob("site*/*.parquet")):
        found = read(*named)
        assert sorted(found.rows) == [[0.5], [1.5], [2.5], [4.5]]
        assert "no longer part of their table" in found.warnings


def test_a_column_that_older_files_lack_is_null_there(read, tmp_path):
    write_deltalake(tmp_path, pa.table({"x": [1.5]}))
    later = pa.table({"x": [2.5], "v": [[1.5, 2.5]], "text": ["new"]})
    write_deltalake(tmp_path, later, mode="append", schema_mode="merge")
    found = read(tmp_path)
    assert (found.rows, found.faults) == ([[1.5, 2.5]], [(1, "missing value")])
    assert sorted(map(str, read(tmp_path, columns=["x"], keep=["text"]).kept)) == [
        "{'text': 'new'}",
        "{'text': None}",
    ]


@pytest.fixture
def marked(tmp_path):
    """A table of 20 rows, of which a deletion vector marks the rows 1 and 9."""
    write_deltalake(tmp_path, pa.table({"x": [row + 0.5 for row in range(20)]}))
    log = (tmp_path / f"_delta_log/{0:020}.json").read_text().splitlines()
    added = next(action["add"] for action in map(json.loads, log) if "add" in action)
    # Delta's magic number, then a 64-bit roaring bitmap with one container, of the rows 1 and 9.
    bitmap = struct.pack("<IQI", 1681511377, 1, 0) + struct.pack(
        "<IIHHIHH", 12346, 1, 0, 1, 16, 1, 9
    )
    words = struct.unpack(f">{len(bitmap) // 4}I", bitmap)
    text = "".join(Z85[word // 85**power % 85] for word in words for power in range(4, -1, -1))
    vector = {
        "storageType": "i",
        "pathOrInlineDv": text,
        "sizeInBytes": len(bitmap),
        "cardinality": 2,
    }
    removed = {"remove": {"path": added["path"], "dataChange": True}}
    commit(
        tmp_path, protocol("deletionVectors"), removed, {"add": added | {"deletionVector": vector}}
    )
    return tmp_path


def test_rows_that_a_deletion_vector_marks_are_not_read(read, marked):
    assert read(marked).rows == [[row + 0.5] for row in range(20) if row not in (1, 9)]


def test_a_new_file_beside_a_deletion_vector_of_any_age_is_refused(marked, parquet):
    records = plan_new_input([str(marked)], ReadOptions(), 1, ()).records
    assert plan_new_input([str(marked)], ReadOptions(), 1, records).plan is None
    path = parquet({"x": [20.5]}, "new.parquet")
    added = {"path": path.name, "size": path.stat().st_size, "partitionValues": {}}
    commit(marked, {"add": added | {"modificationTime": 0, "dataChange": True}})
    with pytest.raises(CorestreamError, match=r"has a deletion vector.* purge"):
        plan_new_input([str(marked)], ReadOptions(), 1, records)


def test_a_newer_delta_feature_is_refused_by_name(read, delta):
    commit(delta, protocol("rowShredding"))
    with pytest.raises(CorestreamError, match="Delta table with the feature rowShredding"):
        read(delta)


def test_delta_names_its_extra(read, delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(CorestreamError, match=r"corestream\[delta\]"):
        read(delta)


@pytest.mark.parametrize("way", ["", "/data", "/**/*.parquet", "/.."])
@pytest.mark.parametrize(
    ("marker", "kind"),
    [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/hoodie.properties", "Hudi")],
)
def test_other_table_formats_are_refused_by_name(read, save, parquet, marker, kind, way):
    save("{}", f"table/{marker}")
    root = parquet({"x": [1.5]}, "table/data/part.parquet").parents[1]
    with pytest.raises(CorestreamError, match=f"table is an? {kind} table"):
        read(f"{root}{way}")


@pytest.fixture
def hive(parquet, save, tmp_path):
    parquet({"x": [0.5]}, "hive/day=2024-01-01/n=7/zip=01234/site=a%2Fb+c/part.parquet")
    parquet(
        {"x": [1.5]}, "hive/day=2024-01-02/n=12/zip=9/site=__HIVE_DEFAULT_PARTITION__/p.parquet"
    )
    parquet({"x": [9.5]}, "hive/_temporary/0/part.parquet")
    for name in ("_SUCCESS", "._SUCCESS.crc", "_common_metadata", "day=2024-01-01/part.crc"):
        save(b"\0\1\2", f"hive/{name}")
    return tmp_path / "hive"


def test_partitions_are_typed_columns_and_no_features(read, hive):
    found = read(hive, keep=["day", "zip", "site"])
    assert (found.columns, found.plan.left_out) == (("x",), ("n (partition)",))
    assert found.kept == [
        {"day": date(2024, 1, 1), "zip": "01234", "site": "a/b+c"},
        {"day": date(2024, 1, 2), "zip": "9", "site": None},
    ]
    found = read(hive, columns=["n", "x"], time_column="day", key_column="zip")
    assert found.rows == [[7, 0.5], [12, 1.5]]
    assert (found.times, found.keys) == ([19723 * DAY, 19724 * DAY], ["01234", "9"])


@pytest.mark.parametrize("way", ["/*", "/**", "/**/*.parquet", None])
def test_what_writers_leave_is_skipped_through_a_glob_too(read, hive, way):
    found = read(f"{hive}{way}") if way else read(*sorted(hive.iterdir()))
    assert (found.rows, found.warnings) == ([[0.5], [1.5]], "")


def test_a_time_may_be_spread_over_partitions_of_any_format(read, save, tmp_path):
    save("x\n1.5\n", "t/year=2024/month=1/day=2/hour=3/a.csv")
    assert read(tmp_path / "t", time_column="year,month,day,hour").times == [19724 * DAY + DAY // 8]


def test_only_the_committed_files_of_a_spark_stream_are_read(read, save, parquet, tmp_path):
    parquet({"x": [0.5]}, "t/part-a.parquet")
    parquet({"x": [9.5]}, "t/part-b.parquet")
    save('v1\n{"path":"file:///moved/t/part-a.parquet","action":"add"}', "t/_spark_metadata/0")
    assert read(tmp_path / "t").rows == [[0.5]]


@pytest.mark.parametrize("way", ["", "/*", "/*/*"])
def test_a_saved_hugging_face_dataset(read, save, tmp_path, way):
    save('{"splits": ["train", "test"]}', "d/dataset_dict.json")
    for split, first in (("train", 0.5), ("test", 8.5), ("former", 4.5)):
        state = {"_data_files": [{"filename": "data-00000-of-00001.arrow"}]}
        folder = save(json.dumps(state), f"d/{split}/state.json").parent
        save('{"description": ""}', f"d/{split}/dataset_info.json")
        table = pa.table({"emb": [[first, 1.5]], "label": [3]})
        for name in ("data-00000-of-00001.arrow", "cache-0123456789abcdef.arrow"):
            with pa.ipc.new_stream(folder / name, table.schema) as shard:
                shard.write_table(table)
    found = read(f"{tmp_path}/d{way}", key_column="split")
    assert (found.rows, found.keys) == ([[8.5, 1.5], [0.5, 1.5]], ["test", "train"])
    assert read(tmp_path / "d/train").rows == [[0.5, 1.5]]


def test_a_table_without_rows_is_said_to_be_one(read, delta):
    DeltaTable(delta).delete()
    with pytest.raises(CorestreamError, match="has no rows"):
        read(delta)
