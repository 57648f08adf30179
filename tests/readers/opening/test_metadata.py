import gzip

import numpy as np
import pytest

from corestream.coresets import CorestreamError


@pytest.fixture
def arrays(tmp_path):
    np.save(tmp_path / "a.npy", [[0.5, 1.5], [np.nan, 1.5]])
    np.save(tmp_path / "b.npy", [[2.5, 1.5], [3.5, 1.5]])
    return tmp_path / "a.npy", tmp_path / "b.npy"


def test_each_line_of_a_text_file_goes_with_its_row(read, save, arrays):
    path = save('one, "1"\r\ntwo\r\n\r\n# four\r\n \r\n', "lines.txt")
    found = read(*arrays, metadata=str(path), keep=["text"])
    assert [row["text"] for row in found.kept] == ['one, "1"', "", "# four"]


def test_a_table_s_columns_take_any_role_but_are_no_features(read, parquet, arrays):
    days = [f"1970-01-0{day}" for day in range(1, 5)]
    path = parquet({"id": [1, 2, 3, 4], "day": days, "n": [5, 6, 7, 9]})
    found = read(*arrays, metadata=str(path), keep=["id"], time_column="day")
    assert (found.columns, found.plan.left_out) == (("x0", "x1"), ("n (metadata)",))
    assert found.kept == [{"id": 1}, {"id": 3}, {"id": 4}]
    assert found.times == [day * 86_400_000_000 for day in (0, 2, 3)]


def test_ranges_and_blocks_stay_in_step(read, parquet, tmp_path):
    ids = np.arange(600_000)
    np.save(tmp_path / "a.npy", np.repeat(ids, 4).reshape(-1, 4).astype("f4"))
    path = parquet({"id": ids}, row_group_size=70_001)
    found = read(tmp_path / "a.npy", shards=2, metadata=str(path), weight_column="id")
    assert len(found.plan.ranges) == 2
    assert found.weights == found.array[:, 0].tolist() == ids.tolist()


def test_another_number_of_rows_is_refused(read, save, arrays):
    with pytest.raises(CorestreamError, match=r"has 3 rows, but .* has 4"):
        read(*arrays, metadata=str(save("a\nb\nc\n", "lines.txt")))


@pytest.mark.parametrize("name", ["m.txt.csv", "m.txt.tsv", "m.txt.csv.gz", "all.txt/m"])
def test_a_table_with_txt_earlier_in_its_path_is_still_a_table(read, save, arrays, name):
    content = b"id,text\n1,a\n2,b\n3,c\n4,d\n"
    path = save(gzip.compress(content) if name.endswith(".gz") else content, name)
    found = read(*arrays, metadata=str(path), keep=["text"])
    assert [row["text"] for row in found.kept] == ["a", "c", "d"]


@pytest.mark.parametrize("name", ["m.TXT", "m.csv.txt", "m.txt.gz", "m.txt.gzip", "m.txt.1"])
def test_lines_are_known_by_the_last_suffix_that_names_a_format(read, save, arrays, name):
    content = b"1,a\n2,b\n3,c\n4,d\n"
    path = save(gzip.compress(content) if ".gz" in name else content, name)
    found = read(*arrays, metadata=str(path), keep=["text"])
    assert [row["text"] for row in found.kept] == ["1,a", "3,c", "4,d"]


def test_partitions_are_columns_too_unless_the_table_has_their_name(read, parquet, tmp_path):
    for day in (1, 2):
        (folder := tmp_path / f"in/day=1970-01-0{day}/n={day}/site=folder").mkdir(parents=True)
        np.save(folder / "a.npy", [[day + 0.25], [day + 0.5]])
    path = str(parquet({"id": [5, 6, 7, 8], "site": list("abcd")}))
    found = read(tmp_path / "in", metadata=path, keep=["site"], time_column="day")
    assert (found.columns, found.plan.left_out) == (("x0",), ("id (metadata)", "n (partition)"))
    assert [row["site"] for row in found.kept] == list("abcd")
    assert found.times == [0, 0, 86_400_000_000, 86_400_000_000]
    found = read(tmp_path / "in", metadata=path, columns=["n", "x0", "id"])
    assert found.rows == [[1, 1.25, 5], [1, 1.5, 6], [2, 2.25, 7], [2, 2.5, 8]]
