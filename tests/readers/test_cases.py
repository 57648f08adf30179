"""Files as services, databases and careless writers make them. Each holds the rows of ROWS."""

import base64
import csv
import hashlib
import io
import json
import re
import shlex
import struct
from pathlib import Path

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corestream.coresets import CorestreamError
from corestream.readers import ReadOptions, plan_input, read_range

ROWS = np.random.default_rng(0).standard_normal((60, 16)).astype("<f4")
LISTS, TOKENS = ROWS.astype(float).tolist(), [5 + at * 7 % 9 for at in range(60)]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path, **options):
    """The rows, the number of rejects, and the plan."""
    plan = plan_input([str(path)], ReadOptions(**options))
    blocks = [block for part in plan.ranges for block in read_range(plan, part)]
    rows = np.concatenate([block.rows for block in blocks])
    return rows, sum(len(block.rejects) for block in blocks), plan


def advised(message):
    """The options that the first flag in a message stands for."""
    flag, value = shlex.split(re.search(r"--[\w-]+ \S+", message)[0].rstrip(",;"))
    return {flag[2:].replace("-", "_"): value}


def write(name, lines):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(
        "".join(f"{one if isinstance(one, str) else json.dumps(one)}\n" for one in lines)
    )
    return name


def beside_tokens(suffix, vectors):
    name = f"rows.{suffix}"
    if suffix == "parquet":
        pq.write_table(pa.table({"tokens": TOKENS, "v": vectors}), name)
    elif suffix == "jsonl":
        write(name, ({"tokens": n, "v": v} for n, v in zip(TOKENS, vectors, strict=True)))
    else:
        with open(name, "w", newline="") as file:
            csv.writer(file).writerows([("tokens", "v"), *zip(TOKENS, vectors, strict=True)])
    return name


def in_base64(row):
    return base64.b64encode(np.array(row, "<f4").tobytes()).decode()


TEXT_FORMS = {
    "base64": in_base64,
    "braces": lambda row: f"{{{','.join(map(str, row))}}}",
    "parentheses": lambda row: str(tuple(row)),
    "bare": lambda row: " ".join(map(str, row)),
}
NESTED_FORMS = {
    "list.element": lambda row: {"list": [{"element": value} for value in row]},
    "records": lambda row: {"body": {"data": [{"index": 0, "embedding": row}]}},
}


@pytest.mark.parametrize(
    ("suffix", "form"),
    [
        *((suffix, form) for suffix in ("csv", "jsonl", "parquet") for form in TEXT_FORMS),
        *((suffix, form) for suffix in ("jsonl", "parquet") for form in NESTED_FORMS),
    ],
)
def test_a_vector_is_found_in_each_form(suffix, form):
    vectors = list(map((TEXT_FORMS | NESTED_FORMS)[form], LISTS))
    assert np.allclose(read(beside_tokens(suffix, vectors))[0], ROWS)


def test_vectors_as_bytes_and_as_base64_within_records():
    assert np.array_equal(read(beside_tokens("parquet", [row.tobytes() for row in ROWS]))[0], ROWS)
    answers = [{"data": [{"embedding": in_base64(row)}]} for row in LISTS]
    for suffix in ("jsonl", "parquet"):
        assert np.array_equal(read(beside_tokens(suffix, answers))[0], ROWS)


@pytest.mark.parametrize(
    "cell",
    [
        lambda at: hashlib.sha256(bytes([at])).hexdigest(),
        lambda at: base64.b64encode(hashlib.sha512(bytes([at])).digest()).decode(),
        lambda at: f"({at}.5, 7.25)",
        lambda at: f"{{{at},2,3,4,5,6,7,8,9}}",
    ],
    ids=["hex", "a hash in base64", "a position", "ids"],
)
def test_what_is_not_plainly_a_vector_leaves_the_numbers_in_use(cell):
    assert read(beside_tokens("csv", list(map(cell, range(60)))))[2].columns == ("tokens",)


def test_a_short_tuple_is_read_when_it_is_named():
    rows, _, _ = read(beside_tokens("csv", ["(1.5, 7)"] * 60), columns=["v"])
    assert rows.tolist() == [[1.5, 7]] * 60


@pytest.mark.parametrize("sizes", [[20, 20, 20], [5, 30, 10, 15]])
@pytest.mark.parametrize("in_records", [False, True])
def test_the_advice_for_several_vectors_on_a_line_works(sizes, in_records):
    parts = [part.tolist() for part in np.split(np.arange(60), np.cumsum(sizes)[:-1])]
    wrapped = (lambda row: {"embedding": row}) if in_records else list
    write(
        "b.jsonl",
        ({"n": 3, "ids": ids, "data": [wrapped(LISTS[at]) for at in ids]} for ids in parts),
    )
    try:
        message = " ".join(read("b.jsonl", keep=["ids"])[2].warnings)
    except CorestreamError as error:
        message = str(error)
    assert np.allclose(read("b.jsonl", **advised(message))[0], ROWS)


def test_the_binary_formats():
    small = (ROWS * 20).astype("i1")
    for suffix, rows in {"fbin": ROWS, "i8bin": small, "u8bin": small.view("u1")}.items():
        Path(f"r.{suffix}").write_bytes(struct.pack("<II", *rows.shape) + rows.tobytes())
        assert np.array_equal(read(f"r.{suffix}")[0], rows)
    Path("r.bvecs").write_bytes(b"".join(struct.pack("<i", 16) + row.tobytes() for row in small))
    assert np.array_equal(read("r.bvecs")[0], small.view("u1"))
    Path("r.fbin").write_bytes(Path("r.fbin").read_bytes()[:-1])
    with pytest.raises(CorestreamError, match="truncated"):
        read("r.fbin")


def test_bfloat16_and_packed_bits():
    halves = (ROWS.view("<u4") >> 16).astype("<u2")
    np.save("b.npy", halves.view("V2"))
    with pytest.raises(CorestreamError) as refusal:
        read("b.npy")
    for path in ("b.npy", beside_tokens("parquet", halves.tolist())):
        assert np.allclose(read(path, **advised(str(refusal.value)))[0], ROWS, rtol=0.01)
    packed = np.packbits(ROWS > 0, axis=1)
    np.save("bits.npy", packed)
    as_bytes = beside_tokens("parquet", [row.tobytes() for row in packed])
    for path in ("bits.npy", beside_tokens("jsonl", packed.tolist()), as_bytes):
        assert np.array_equal(read(path, vector_type="bits")[0], ROWS > 0)


def test_a_column_that_is_not_used_cannot_fail_a_file():
    kinds = pa.DictionaryArray.from_arrays(
        pa.array([0] * 60, pa.uint32()), pa.array(["a"], pa.string_view())
    )
    broken = pa.array([b"\xff"] * 60).view(pa.string())
    table = pa.table({"v": LISTS, "kind": kinds, "broken": broken})
    with pa.ipc.new_file("r.arrow", table.schema) as file:
        file.write_table(table)
    assert np.allclose(read("r.arrow")[0], ROWS)

    fields = {"x": "double", "t": "long", "id": "string"}
    schema = {
        "type": "record",
        "name": "R",
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }
    fastavro.schemaless_writer(record := io.BytesIO(), schema, {"x": 1.5, "t": 2**63 - 1, "id": ""})
    schema["fields"][1]["type"] = {"type": "long", "logicalType": "timestamp-millis"}
    schema["fields"][2]["type"] = {"type": "string", "logicalType": "uuid"}
    with open("r.avro", "wb") as file:
        fastavro.writer(file, schema, [], sync_marker=b"s" * 16)
        file.write(bytes([2, 2 * len(record.getvalue())]) + record.getvalue() + b"s" * 16)
    assert read("r.avro")[0].tolist() == [[1.5]]


def test_null_vectors_under_a_schema_of_fixed_size_are_rejects():
    table = pa.table({"v": pa.array([None, *LISTS[1:]], pa.list_(pa.float32()))})
    with pq.ParquetWriter("r.parquet", table.schema, store_schema=False) as file:
        file.write_table(table)
        stored = pa.schema([("v", pa.list_(pa.float32(), 16))]).serialize().to_pybytes()
        file.add_key_value_metadata({"ARROW:schema": base64.b64encode(stored)})
    rows, rejected, _ = read("r.parquet")
    assert np.array_equal(rows, ROWS[1:]) and rejected == 1


def test_a_parquet_footer_that_counts_no_rows():
    pq.write_table(pa.table({"x": np.arange(6.0)}), "r.parquet")
    content = Path("r.parquet").read_bytes()
    Path("r.parquet").write_bytes(content.replace(b"\x16\x0c\x19\x1c", b"\x16\x00\x19\x1c", 1))
    assert pq.read_metadata("r.parquet").num_rows == 0 and len(read("r.parquet")[0]) == 6


def test_days_since_1970():
    write("d.csv", ["day,x", "19800,1", "19801,2"])
    plan = read("d.csv", time_column="day")[2]
    plan = read("d.csv", time_column="day", **advised(plan.warnings[0]))[2]
    times = next(read_range(plan, plan.ranges[0])).times
    assert times.astype("datetime64[us]").tolist()[0].isoformat() == "2024-03-18T00:00:00"


def test_a_table_is_read_whatever_its_name_and_a_hidden_one_is_named():
    for name in (
        "license-usage.csv",
        "license=mit/a.csv",
        "readme_stats.csv",
        "_old.csv",
        "LICENSE.txt",
    ):
        write(f"in/{name}", ["x", "1.5"])
    rows, _, plan = read("in")
    assert len(rows) == 3 and "_old.csv" in plan.warnings[0] and len(plan.warnings) == 1


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize(("first", "second"), [(8, 28), (8, 9), (0, 59), (30, None)])
def test_stray_quotes_swallow_no_line(delimiter, first, second):
    words = {first: '"', second: 'inch"'}
    write(
        "w.txt",
        (delimiter.join([words.get(at, f"w{at}"), *map(str, row)]) for at, row in enumerate(LISTS)),
    )
    is_cut_short = delimiter == "," and second is None
    rows, rejected, _ = read("w.txt")
    assert np.allclose(rows, np.delete(ROWS, [first] * is_cut_short, axis=0))
    assert rejected == is_cut_short


def test_a_long_table_within_a_cell_reads_both_ways_and_a_flag_settles_it():
    write("t.csv", ["text,x", "a,1", '"see', *["b,2"] * 30, 'end",3', *["c,4"] * 5])
    with pytest.raises(CorestreamError) as refusal:
        read("t.csv")
    assert len(read("t.csv", **advised(str(refusal.value)))[0]) == 7
    assert len(read("t.csv", quotes="none")[0]) == 37


AWKWARD = st.lists(
    st.sampled_from(['"', '""', "a", "b c", " ", ",", "\t", ";", "\n", "'", "\\", "é"]), max_size=4
)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    texts=st.lists(AWKWARD.map("".join), min_size=1, max_size=8),
    form=st.sampled_from([",", "\t", ";", "json"]),
    is_quoted=st.booleans(),
    place=st.integers(0, 2),
)
def test_every_row_that_is_written_is_counted(tmp_path_factory, texts, form, is_quoted, place):
    def cells(text, x, y):
        return [*[x, y][:place], text, *[x, y][place:]]

    texts = ["plain", *(one for text in texts for one in (text, "plain", "plain"))]
    rows = [
        cells("text", "x", "y"),
        *(cells(text, at + 0.5, 2.25) for at, text in enumerate(texts)),
    ]
    path = tmp_path_factory.mktemp("awkward") / "rows.txt"
    if form == "json":
        write(path, (dict(zip(rows[0], row, strict=True)) for row in rows[1:]))
    elif is_quoted:
        with open(path, "w", newline="") as file:
            csv.writer(file, delimiter=form).writerows(rows)
    else:
        write(path, (form.join(map(str, row)).replace("\n", " ") for row in rows))
    try:
        found, rejected, _ = read(path, columns=["x", "y"])
    except CorestreamError:
        assert not is_quoted and form != "json"
    else:
        assert len(found) + rejected == len(texts) and not (is_quoted and rejected)
