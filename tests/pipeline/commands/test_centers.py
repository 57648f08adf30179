import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from corestream.coresets import Clustering, Embedding, Summarizer, Summary, merge_summaries


def test_centers_and_shares_of_a_range(cli, days):
    found = cli("centers days --from 1970-01-03 --json").json
    assert np.allclose(found["centers"], [[0, 0], [40, 0], [0, 40]], atol=0.15)
    assert np.allclose(found["row_shares"], [0.5, 0.3, 0.2], atol=0.01)
    assert np.allclose(found["cost_shares"], [0.5, 0.3, 0.2], atol=0.03)
    assert (found["rows"], found["cost"]) == (7000, pytest.approx(2 * 7000, rel=0.05))


def test_one_summary_gives_its_stored_centers_in_the_users_units(cli, store, blobs):
    summary = store("s.avro", blobs(900, 500), Clustering(2, scales=(4, 2)))
    centers = cli("centers s.avro --json").json["centers"]
    assert centers == summary.centers.tolist()
    assert np.allclose(centers, [[0, 0], [40, 0]], atol=0.2)


def test_a_smaller_k_is_fitted_and_a_larger_one_warns(cli, days):
    one = cli("centers days -k 1 --json")
    assert np.allclose(one.json["centers"], [[12, 8]], atol=0.3) and not one.err
    five = cli("centers days -k 5 --json")
    assert len(five.json["centers"]) == 5 and "k = 3" in five.err


def test_the_cost_of_each_k(cli, days):
    curve = cli("centers days -k 1..3 --json").json
    assert curve["k"] == [1, 2, 3]
    assert np.allclose(curve["cost"], np.array([594, 1600 / 7 + 2, 2]) * 10_000, rtol=0.03)
    assert len(cli("centers days -k 2..3").out.splitlines()) == 3


def test_the_table_on_screen_and_in_a_file(cli, store):
    store("s.avro", [[1.0, 2], [1, 2], [1, 2], [5, 6]], columns=["cluster", "b"])
    shown = cli("centers s.avro -k 3 -o c.csv")
    assert shown.out.splitlines()[1].split() == ["0", "75.0%", "0.0%", "1", "2"]
    assert "too few distinct" in shown.err
    table = pd.read_csv("c.csv")
    assert table.input_cluster.tolist() == [1, 5] and table.row_share.tolist() == [0.75, 0.25]


@pytest.mark.parametrize("k", ["0", "two", "5..2", "2..", "1..99999999"])
def test_an_impossible_k(cli, days, k):
    assert cli(f"centers days -k {k}").refused("-k")


def test_an_embedding_is_refused(cli, store, blobs):
    store("line.avro", blobs(9), Embedding(2))
    assert cli("centers line.avro").refused("line.avro", "regression")


@pytest.mark.parametrize("flags", ["", "-k 2"])
def test_examples_are_rows_that_assign_gives_that_label(cli, topics, flags):
    found = cli(f"centers topics --json {flags}").json
    np.save("rows.npy", topics)
    cli(f"assign topics rows.npy -o labels.csv {flags}")
    labels = pd.read_csv("labels.csv").label
    for label, examples in enumerate(found["examples"]):
        assert [labels[row["id"]] for row in examples] == [label] * 5
        assert len({row["id"] for row in examples}) == 5 and list(examples[0]) == ["id", "text"]


def test_examples_stand_beside_each_cluster_as_text_in_place_of_coordinates(cli, topics):
    lines = cli("centers topics -o c.csv").out.splitlines()
    assert len(lines) == 1 + 4 * 3 and "x0" not in lines[0] and "\x1b" not in "".join(lines)
    table = pd.read_csv("c.csv")
    assert f"{table.example1_id[0]} | {table.example1_text[0][:20]}" in lines[1]


def test_rare_repeated_and_outlying_rows_are_still_named_after_merges(cli, store, blobs):
    for day in range(6):
        special = {1: [[0.0, 900.0]] * 3, 4: [[20.0, -30.0]]}.get(day, [])
        rows = np.vstack([blobs(3000, 3000), *special])
        keep = {"id": [f"{day}-{row}" for row in range(len(rows))]}
        store(f"in/{day}.avro", rows, Clustering(3, size=150), day=day, keep=keep)
    found = cli("centers in --json").json
    assert found["examples"][2] == [{"id": f"1-{row}"} for row in (6000, 6001, 6002)]
    assert {"id": "4-6000"} in [outlier["example"] for outlier in found["outliers"][:2]]


def test_centers_for_an_index_builder(cli, days):
    centers = cli("centers days -k 2 --json -o c.npy").json["centers"]
    array = np.load("c.npy")
    assert array.dtype == np.float32 and array.flags.c_contiguous
    np.testing.assert_array_equal(array, np.float32(centers))
    assert cli("centers days -k 1..2 -o c.npy").refused(".csv")


def test_a_thorough_fit_improves_on_poor_stored_centers(cli, store, blobs):
    poor = Summarizer(Clustering(3))
    poor.update(blobs(90, 90, 90))
    Summary.of(Clustering(3), ("a", "b"), 0, poor.sample(), np.eye(3, 2)).save("s.avro")
    assert cli("centers s.avro --json").json["cost"] > 100_000
    assert cli("centers s.avro --json --effort thorough").json["cost"] < 2.5 * 270
    again = merge_summaries([Summary.load("s.avro")], effort="thorough")
    assert np.allclose(np.sort(again.centers.sum(axis=1)), [0, 40, 40], atol=0.5)


def test_every_command_reads_a_sparse_summary(cli, store):
    rng = np.random.default_rng(0)
    for day, subjects in enumerate([3, 4]):
        subject = rng.integers(subjects, size=900)
        rows = sparse.csr_array((np.arange(200) // 50 == subject[:, None]) * rng.random((900, 200)))
        rows = rows.multiply(rng.random((900, 200)) < 0.3).tocsr()
        made = store(f"in/{day}.avro", rows, Clustering(4), None, day=day, keep={"s": subject})
    assert sparse.issparse(made.coreset.rows)
    examples = cli("centers in --json").json["examples"]
    assert sorted(row["s"] for some in examples for row in some) == sorted([0, 1, 2, 3] * 5)
    new = cli("drift in --json").json["changes"][0]
    assert (new["change"], new["examples"]) == ("appeared", [{"s": 3}] * 5)
    assert [cli(line).status for line in ("export in -o e.csv", "report in -o r.html")] == [0, 0]


def test_an_empty_kept_value_keeps_its_place(cli, store):
    store("one.avro", [[0.0, 1.0]], Clustering(1), keep={"id": [7], "text": [None], "n": [3]})
    assert "7 |  | 3" in cli("centers one.avro").out
