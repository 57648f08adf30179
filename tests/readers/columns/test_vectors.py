import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from corestream.coresets import CorestreamError

SPARK = [
    {"type": 0, "size": 9, "indices": [0, 4], "values": [1.5, 2.5]},
    {"type": 1, "size": None, "indices": None, "values": [0.5] * 9},
    {"type": 0, "size": 9, "indices": [], "values": []},
    None,
    {"type": 0, "size": 9, "indices": [9], "values": [1.5]},
    {"type": 0, "size": 8, "indices": [1], "values": [1.5]},
]
SPARK_TEXT = [
    "(9,[0,4],[1.5,2.5])",
    str([0.5] * 9),
    "(9,[],[])",
    "",
    "(9,[9],[1.5])",
    "(8,[1],[1.5])",
]
ROWS = np.random.default_rng(0).normal(size=(40, 384)).astype(np.float32)


@pytest.mark.parametrize("form", ["parquet", "values", "jsonl", "csv"])
def test_spark_s_sparse_and_dense_vectors_in_one_column(read, save, parquet, form):
    ids, options = list(range(6)), {}
    if form == "jsonl":
        lines = (
            json.dumps({"n": n, "v": v and {k: x for k, x in v.items() if x is not None}})
            for n, v in enumerate(SPARK)
        )
        path = save("\n".join(lines), "v.jsonl")
    elif form == "csv":
        path = save(pd.DataFrame({"n": ids, "v": SPARK_TEXT}).to_csv(index=False))
    else:
        path = parquet({"n": ids, "v": SPARK})
        options = {"columns": ["v.values"]} if form == "values" else {}
    found = read(path, **options)
    assert found.rows == [[1.5, 0, 0, 0, 2.5, 0, 0, 0, 0], [0.5] * 9, [0] * 9]
    assert [why for _, why in found.faults] == ["missing value", "wrong length", "wrong length"]
    assert sparse.issparse(found.blocks[0].rows)
    assert options or found.plan.left_out == ("n (beside a vector column)",)


def test_tensors_and_nested_lists_are_flattened(read, save, parquet):
    values = np.arange(24.0).reshape(4, 2, 3)
    tensors = pa.FixedShapeTensorArray.from_numpy_ndarray(values)
    turned = pa.FixedShapeTensorArray.from_numpy_ndarray(values.transpose(0, 2, 1))
    shaped = [{"data": row.ravel(), "shape": [2, 3]} for row in values]
    for column in (tensors, values.tolist(), shaped):
        assert read(parquet({"n": range(4), "v": column})).rows == values.reshape(4, 6).tolist()
    assert read(parquet({"v": turned})).rows == values.transpose(0, 2, 1).reshape(4, 6).tolist()
    lines = "".join(json.dumps({"v": row}) + "\n" for row in values.tolist())
    assert read(save(lines, "v.jsonl")).rows == values.reshape(4, 6).tolist()


def test_a_nested_list_of_another_shape_is_rejected(read, parquet):
    good = [[1.0, 2.0], [3.0, 4.0]]
    found = read(parquet({"v": [good, [[1.0], [2.0, 3.0, 4.0]], None, good, [[1.0, 2.0]], good]}))
    assert found.rows == [[1, 2, 3, 4]] * 3
    assert found.faults == [(2, "wrong length"), (3, "missing value"), (5, "wrong length")]


@pytest.mark.parametrize(
    "spell",
    [
        str,
        repr,
        lambda row: str(list(row)),
        lambda row: str(row[None]),
        lambda row: f"tensor({row.tolist()}, device='cuda:0')",
    ],
    ids=["str", "repr", "scalars", "nested", "torch"],
)
@pytest.mark.parametrize(
    ("others", "saving"),
    [
        ({"text": "hello"}, {"index": False}),
        ({"text": 'two "words",\n\nand 3 more', "n": 7}, {"sep": ";", "lineterminator": "\r\n"}),
        ({}, {"index": False}),
        ({}, {"index": False, "header": False}),
    ],
)
def test_arrays_as_numpy_prints_them_into_csv(read, save, spell, others, saving):
    found = read(save(pd.DataFrame(others | {"emb": list(map(spell, ROWS))}).to_csv(**saving)))
    assert not found.rejects
    np.testing.assert_allclose(found.array, ROWS, atol=1e-6)


def test_a_bad_vector_over_several_lines_is_named_by_its_first(read, save):
    found = read(save('v\n"[1. 2.\n 3.]"\n"[1. nan\n 3.]"\n"[1.\n 3.]"\n"[4. 5.\n 6.]"\n'))
    assert found.rows == [[1, 2, 3], [4, 5, 6]]
    assert found.faults == [(4, "missing value"), (6, "wrong length")]


@pytest.mark.parametrize("spell", [str, repr])
@pytest.mark.parametrize("options", [{}, {"columns": ["emb"]}])
def test_vectors_that_were_cut_short_are_refused_for_that(read, save, spell, options):
    cells = [spell(np.tile(row, 4)) for row in ROWS]
    path = save(pd.DataFrame({"n": np.arange(40) % 7, "emb": cells}).to_csv(index=False))
    with pytest.raises(CorestreamError, match=r"'emb' .* cut short"):
        read(path, **options)
    assert len(read(path, columns=["n"]).rows) == 40


def test_half_floats_are_not_widened(read, parquet):
    rows = np.array([[1, -2], [np.inf, 0], [3, -np.inf], [np.nan, 1], [65504, -65504]], np.float16)
    found = read(parquet({"v": pa.FixedSizeListArray.from_arrays(rows.ravel(), 2)}))
    assert found.array.dtype == np.float16
    assert found.rows == [[1, -2], [65504, -65504]]


@pytest.mark.parametrize("mark", [" ", ",", ", ", ";", "|"])
@pytest.mark.parametrize("width", [2, 3, 7])
def test_short_bare_vectors_are_used_only_if_named(read, save, parquet, mark, width):
    rows = ROWS[:, :width].tolist()
    table = {"n": np.arange(40) % 7, "v": [mark.join(map(str, row)) for row in rows]}
    for path in (save(pd.DataFrame(table).to_csv(index=False)), parquet(table)):
        assert read(path, columns=["v"]).rows == rows
        assert read(path, columns=["v[1]"]).rows == [row[1:2] for row in rows]
        assert read(path).columns == ("n",)


@pytest.mark.parametrize(
    ("cell", "number", "items"),
    [("1,5", 1.5, [1, 5]), ("1,234.5", 1234.5, [1, 234.5]), ("12 345", 12345, [12, 345])],
)
def test_a_cell_that_could_be_one_number_is_split_only_if_its_items_are_named(
    read, parquet, cell, number, items
):
    path = parquet({"v": [cell] * 3})
    assert read(path, columns=["v"]).rows == [[number]] * 3
    assert read(path, columns=["v[0]", "v[1]"]).rows == [items] * 3


@pytest.mark.parametrize("cell", ["0,1 0,2", "0,1;0,2"])
def test_a_short_vector_is_not_split_at_its_decimal_commas(read, parquet, cell):
    assert not read(parquet({"v": [cell] * 3}), columns=["v"]).rows


@pytest.mark.parametrize("levels", [["1|2", "1|3"], ["(1,2)", "(1,3)"]])
def test_a_categorical_column_is_no_vector_for_being_named(read, parquet, levels):
    path = parquet({"x": [0.5, 1.5], "c": levels})
    found = read(path, columns=["x", "c"], categorical=["c"])
    assert found.rows == read(path, columns=["x"], categorical=["c"]).rows
