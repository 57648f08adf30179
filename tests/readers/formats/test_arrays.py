import gzip
import pickle

import numpy as np
import pytest
from scipy import sparse

from corestream.coresets.errors import CorestreamError

ROWS = np.random.default_rng(0).integers(0, 100, (50, 6))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(
    ("stored", "held"),
    [("f2", "f2"), ("f4", "f4"), (">f4", "f4"), (">f8", "f8"), ("u1", "f4"), (">i8", "f8")],
)
def test_every_layout_of_an_array(tmp_path, save, read, stored, held, order):
    array = np.asarray(ROWS, stored, order)
    np.save(tmp_path / "a.npy", array)
    np.save(tmp_path / "images.npy", np.asarray(array.reshape(50, 2, 3), order=order))
    np.savez_compressed(tmp_path / "a.npz", rows=array, labels=np.arange(50))
    save(gzip.compress((tmp_path / "a.npy").read_bytes()), "a.npy.gz")
    for name in ("a.npy", "images.npy", "a.npz", "a.npy.gz"):
        found = read(tmp_path / name)
        assert found.rows == ROWS.tolist()
        assert found.array.dtype == held
        assert found.blocks[0].rows.flags.c_contiguous


def test_a_large_array_comes_in_ranges_and_blocks(tmp_path, read):
    array = np.random.default_rng(0).random((600_000, 32), np.float32)
    array[290_000, 3] = np.inf
    np.save(tmp_path / "a.npy", array)
    found = read(tmp_path / "a.npy", shards=2)
    assert (len(found.plan.ranges), len(found.blocks)) == (2, 4)
    assert np.array_equal(found.array, np.delete(array, 290_000, axis=0))
    assert found.faults == [(290_001, "infinite value")]
    assert sum(block.bytes_read for block in found.blocks) == found.plan.size


def test_columns_of_an_array_take_roles(tmp_path, read):
    np.save(tmp_path / "a.npy", ROWS)
    found = read(tmp_path / "a.npy", weight_column="x0", key_column="x1", target="x2")
    assert found.rows == ROWS[:, [3, 4, 5, 2]].tolist()
    assert (found.weights, found.keys) == (ROWS[:, 0].tolist(), list(map(str, ROWS[:, 1])))


def test_records_and_single_columns(tmp_path, read):
    records = np.array([(1, 2.5, "p"), (3, 4.5, "q")], [("a", ">i4"), ("b", "f4"), ("c", "U1")])
    np.save(tmp_path / "records.npy", records)
    np.save(tmp_path / "column.npy", np.array([1.0, 5.0]))
    found = read(tmp_path / "records.npy", key_column="c")
    assert (found.columns, found.rows, found.keys) == (("a", "b"), [[1, 2.5], [3, 4.5]], ["p", "q"])
    assert read(tmp_path / "column.npy").rows == [[1], [5]]


def test_an_archive_of_several_tables_needs_a_choice(tmp_path, read):
    np.savez(tmp_path / "a.npz", train=ROWS, test=ROWS[:3])
    with pytest.raises(CorestreamError, match=r"'train', 'test'.*--table"):
        read(tmp_path / "a.npz")
    assert read(tmp_path / "a.npz", table="test").rows == ROWS[:3].tolist()


def test_nothing_is_unpickled(tmp_path, save, read):
    objects = np.array([[1, None]], object)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects)
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", save(pickle.dumps(ROWS), "b.npy")):
        with pytest.raises(CorestreamError, match="never loaded"):
            read(path)


def test_fvecs(save, read):
    stored = np.column_stack([np.full(50, 6, "<i4").view("<f4"), ROWS.astype("<f4")])
    assert read(save(stored.tobytes(), "a.fvecs")).rows == ROWS.tolist()
    stored[40, 0] = 0
    with pytest.raises(CorestreamError, match="not all of one length"):
        read(save(stored.tobytes(), "a.fvecs"))


@pytest.mark.parametrize("layout", ["csr", "csc", "coo"])
def test_a_sparse_matrix_stays_sparse(tmp_path, read, layout):
    dense = np.where(ROWS > 80, ROWS, 0).astype(np.float32)
    dense[7, 2] = np.nan
    sparse.save_npz(tmp_path / "a.npz", sparse.csr_array(dense).asformat(layout))
    found = read(tmp_path / "a.npz", target="x0")
    assert (found.blocks[0].rows.format, found.array.dtype) == ("csr", np.float32)
    assert found.rows == np.delete(np.roll(dense, -1, axis=1), 7, axis=0).tolist()
    assert found.faults == [(8, "missing value")]


def test_a_large_sparse_matrix_comes_in_blocks(tmp_path, read):
    matrix = sparse.random_array((300_000, 4), density=0.8, format="csr", rng=0)
    sparse.save_npz(tmp_path / "a.npz", matrix, compressed=False)
    found = read(tmp_path / "a.npz")
    assert len(found.blocks) > 2
    assert np.array_equal(found.array, matrix.toarray())


def test_a_sparse_index_past_the_width_is_refused(tmp_path, read):
    parts = {"data": [1.0], "indices": [9], "indptr": [0, 1], "shape": [1, 2], "format": b"csr"}
    np.savez(tmp_path / "a.npz", **parts)
    with pytest.raises(CorestreamError, match=r"cannot read .*a\.npz"):
        read(tmp_path / "a.npz")


def test_svmlight(save, read):
    text = (
        "# made today\n+1 1:0.5 3:2 # first\n-1 qid:4 2:1e1\n2\n\n1 2:x\n1 1:1 1:2\n1 2 3\nword\n"
    )
    path = save(text, "a.svm")
    found = read(path, target="label")
    assert found.columns == ("x1", "x2", "x3", "label")
    assert found.rows == [[0.5, 0, 2, 1], [0, 10, 0, -1], [0, 0, 0, 2]]
    assert found.faults == [
        (6, "non-numeric value"),
        (7, "unreadable record"),
        (8, "unreadable record"),
        (9, "non-numeric value"),
    ]
    assert found.blocks[0].rows.format == "csr"
    assert read(path).columns == ("x1", "x2", "x3")
    assert read(path, columns=["x3", "x1"]).rows[0] == [2, 0.5]


def test_svmlight_files_share_their_width(save, read):
    found = read(save("1 1:1\n", "a.txt"), save("1 0:5 2:7\n", "b"))
    assert (found.columns, found.rows) == (("x0", "x1", "x2"), [[0, 1, 0], [5, 0, 7]])
