import hashlib
import io
import zlib
from dataclasses import replace
from pathlib import Path

import fastavro
import numpy as np
import pytest
import zstandard
from scipy import sparse

from benchmarks.data import mixture
from corestream.coresets import Clustering, CorestreamError, Embedding, Summarizer, Summary
from corestream.coresets.format.contents import Pane, Window
from corestream.coresets.format.encoding import decode, encode, split
from corestream.coresets.format.storage import SCHEMAS
from corestream.coresets.kernels.packing import pack, unpack
from corestream.coresets.points import Points
from corestream.coresets.sample import Sample, Tally

FIXTURES = [
    path
    for path in sorted((Path(__file__).parents[2] / "promises/summaries").glob("*.avro"))
    if "counts-only" not in path.name
]


def summarize(problem, rows):
    core = Summarizer(problem)
    core.update(rows)
    return core.result()


def unpacked(data):
    return (zstandard if data[1:5] == zstandard.FRAME_HEADER else zlib).decompress(data[1:])


def record_of(data):
    return next(fastavro.reader(io.BytesIO(data), return_record_name=True))


def forged(record, version=None):
    """A file with a checksum that matches, as another program could write it."""
    body, file = io.BytesIO(), io.BytesIO()
    written = 2 if record["format_version"] == 2 else 1
    schema, version = SCHEMAS[written], version or str(written)
    fastavro.schemaless_writer(body, schema, record)
    checksum = hashlib.sha256(body.getvalue()).hexdigest()
    metadata = {"corestream.format_version": version, "corestream.sha256": checksum}
    fastavro.writer(file, schema, [record], metadata=metadata)
    return file.getvalue()


@pytest.fixture(params=FIXTURES, ids=lambda path: path.stem)
def released(request):
    return request.param


def test_the_format_page_is_enough_to_read_a_summary(released):
    def array(data, *shape):
        dtype = np.dtype(["i1", "<i2", "<i4", "<f4", "<f8"][data[0]])
        planes = np.frombuffer(unpacked(data), np.uint8).reshape(dtype.itemsize, -1)
        return planes.T.copy().view(dtype).reshape(shape)

    record = next(fastavro.reader(io.BytesIO(released.read_bytes())))
    width = len(record["columns"]) + bool(record["problem"].get("target"))
    anchor = array(record["anchor"], record["anchor_rows"], width)
    (shard,) = record["shards"]
    if shard.get("lengths"):
        points = np.zeros((shard["count"], width))
        rows = np.arange(shard["count"]).repeat(array(shard["lengths"], -1))
        points[rows, array(shard["indices"], -1)] = array(shard["values"], -1)
    else:
        points = values = array(shard["values"], shard["count"], -1)
    if shard["exponents"] is not None:
        step = 2.0 ** array(shard["exponents"], -1, 1)
        if "k" in record["problem"]:
            center = anchor[array(shard["labels"], -1)]
            nodes = np.where(values > 0, np.floor(center / step), np.ceil(center / step))
            points = np.where(values == 0, center, (nodes + values) * step)
        else:
            points = values * step @ anchor
    summary = Summary.load(released)
    np.testing.assert_allclose(points, summary.densified().coreset.rows, rtol=1e-5, atol=1e-5)
    np.testing.assert_array_equal(array(shard["weights"], -1), summary.weights)


def test_every_field_comes_back(tmp_path):
    made = summarize(
        Clustering(2, 1.5, size=20, metric="cosine", scales=[1, 9]), mixture(500, 2, 2)
    )
    tally = made.tally + Tally(rejects={"missing value": 3}, late=2)
    made = replace(made, tally=tally, window=Window(-5, 7), pane=Pane(2, "late"), key="é/\n")
    made.save(tmp_path / "one.avro")
    found = Summary.load(tmp_path / "one.avro")
    for name in ("id", "problem", "columns", "seed", "tally", "window", "pane", "key", "shards"):
        assert getattr(found, name) == getattr(made, name)
    np.testing.assert_array_equal(found.centers, made.centers)
    assert [path.name for path in tmp_path.iterdir()] == ["one.avro"]


@pytest.mark.parametrize("problem", [Clustering(2), Embedding(1, "b")])
def test_a_summary_may_hold_only_counts(problem):
    empty = Summary.of(problem, ("a", "b"), 0, Sample.of_tally(Tally(late=4)))
    found = Summary.from_bytes(empty.to_bytes())
    assert (found.tally.late, found.points.shape) == (4, (0, len(found.point_columns)))


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "one.avro").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*one\.avro"):
        Summary.load(FIXTURES[0]).save(tmp_path / "one.avro")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_wide_points_take_a_quarter_of_float32():
    summary = summarize(Clustering(50, size=4000), mixture(20_000, 64, 50))
    assert len(summary.to_bytes()) < 4000 * 64 * 4 / 4


def test_every_cut_and_every_changed_byte_is_refused():
    data = FIXTURES[0].read_bytes()
    changed = [
        data[:at] + bytes([data[at] ^ 1 << at % 8]) + data[at + 1 :] for at in range(len(data))
    ]
    for damaged in [
        *(data[:at] for at in range(0, len(data), 3)),
        *changed,
        data + b"\0",
        data * 2,
    ]:
        with pytest.raises(CorestreamError, match=r"^one\.avro [^\n]*$"):
            Summary.from_bytes(damaged, "one.avro")


def test_foreign_and_newer_files_are_told_apart():
    foreign = io.BytesIO()
    fastavro.writer(foreign, "int", [1])
    newer = forged(record_of(FIXTURES[0].read_bytes()), version="3")
    for data, message in [
        (b"a,b", "not an Avro"),
        (foreign.getvalue(), "not a corestream"),
        (newer, "version 3"),
    ]:
        with pytest.raises(CorestreamError, match=message):
            Summary.from_bytes(data)


def test_nonsense_under_a_good_checksum_is_refused_or_harmless(released):
    rng, refused = np.random.default_rng(0), 0
    numbers = [-1, 0, 1, 2**31 - 1]
    for _ in range(150):
        record = record_of(released.read_bytes())
        fields = [record, record["shards"][0], record["problem"][1]][rng.integers(3)]
        names = [name for name, old in fields.items() if type(old) in (int, float, bytes)]
        name = rng.choice([name for name in names if name != "kept"])
        if isinstance(fields[name], bytes):
            count = (
                len(unpacked(fields[name])) >> [0, 1, 2, 2, 3][fields[name][0]]
            ) + rng.integers(2)
            fields[name] = pack(np.full(count, [np.nan, -3, 2**30, -1.5][rng.integers(4)]))
        else:
            fields[name] = numbers[rng.integers(4)]
        try:
            summary = Summary.from_bytes(forged(record))
        except CorestreamError:
            refused += 1
        else:
            assert np.isfinite(summary.points).all()
            assert (summary.weights > 0).all()
    assert refused > 60


def test_a_new_file_is_plain_avro_with_the_id_that_the_format_page_defines(monkeypatch):
    monkeypatch.setattr("corestream.coresets.format.encoding.SEGMENT_VALUES", 64)
    rows = mixture(300, 4, 3)
    summarizer = Summarizer(Clustering(3))
    summarizer.update(rows, keep={"id": range(300)})
    made = summarizer.result()
    record = record_of(made.to_bytes())
    assert len(record["shards"]) == 19
    body = io.BytesIO()
    fastavro.schemaless_writer(body, SCHEMAS[2], record | {"id": ""})
    assert record["id"] == hashlib.sha256(body.getvalue()).hexdigest()[:32]
    found = Summary.from_bytes(forged(record))
    np.testing.assert_array_equal(found.points, rows[[kept["id"] for kept in found.kept]])

    for lines in ["{}", "1\n" * 15 + "1", '{"a":\n' + "\n" * 14 + "1}"]:
        record["shards"][0]["kept"] = zstandard.compress(lines.encode())
        with pytest.raises(CorestreamError, match="damaged: its kept values"):
            Summary.from_bytes(forged(record))


def test_sparse_points_are_stored_sparse_and_unrounded(monkeypatch):
    monkeypatch.setattr("corestream.coresets.format.encoding.SEGMENT_VALUES", 300)
    rows = sparse.random_array((200, 40_000), density=1e-4, format="csr", dtype="f4", rng=0)
    problem, anchor = Clustering(1, size=200), np.zeros((1, 40_000))
    sample = Sample(Points(rows, np.full(200, 5.0)), Tally(1000, 1000.0))
    shards = [encode(problem, part, anchor, sample.tally) for part in split(sample.points)]
    assert len(shards) == 4
    assert sum(len(shard.values) + len(shard.indices) for shard in shards) < 7 * rows.nnz
    found = sparse.vstack([decode(problem, shard, anchor).rows for shard in shards])
    assert (found != rows).nnz == 0
    assert found.dtype == np.float32


def test_an_array_is_never_unpacked_beyond_its_shape():
    with pytest.raises(ValueError, match="wrong length"):
        unpack(pack(np.zeros(10**7)), 10)
