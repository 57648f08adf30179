"""`corestream track`, on embeddings whose subjects overlap and on a table of two columns."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from corestream.coresets import Clustering

SUBJECTS, WIDTH, K, ROWS = 12, 64, 8, 3000
NEW = SUBJECTS  # the subject that the first days lack
LEANINGS = 0.7 * np.random.default_rng(1).standard_normal((SUBJECTS + 1, WIDTH))


@pytest.fixture
def add_day(store):
    """Stores a day in `days`, with a share of the new subject. Gives its rows and subjects."""
    rng = np.random.default_rng(0)

    def add(day, share=0.0, name=None):
        subjects = np.where(rng.random(ROWS) < share, NEW, rng.integers(SUBJECTS, size=ROWS))
        rows = LEANINGS[subjects] + rng.standard_normal((ROWS, WIDTH))
        texts = [f"all about topic{chr(97 + subject)}" for subject in subjects]
        keep = {"id": np.arange(ROWS) + day * ROWS, "text": texts}
        problem = Clustering(K, size=1500, metric="cosine")
        store(f"days/{name or day}.avro", rows, problem, columns=None, day=day, keep=keep)
        return rows, subjects

    return add


def labelled(cli, rows):
    np.save("rows.npy", rows)
    assert cli("assign days rows.npy --model m -o labels.csv").status == 0
    return pd.read_csv("labels.csv")


def alerts(outcome):
    lines = [line for line in outcome.json_lines if "changes" in line]
    return [(one["change"], one["label"]) for line in lines for one in line["changes"]]


def test_labels_last_and_a_new_subject_raises_one_alert(cli, add_day):
    first, _ = add_day(0)
    assert cli("track days --model m --fail-on any --groups 3").status == 0
    before = labelled(cli, first)
    statuses = []
    for day, share in enumerate([0, 0.05, 0.05, 0, 0.05], 1):
        rows, subjects = add_day(day, share)
        statuses.append(cli("track days --model m --fail-on appeared").status)
    assert statuses == [0, 1, 0, 0, 0]
    after, latest = labelled(cli, first), labelled(cli, rows)[subjects == NEW]
    assert (after.label == before.label).mean() > 0.95
    assert (after.group == before.group)[after.label < K].all()
    assert (latest.label == K).mean() > 2 / 3
    assert set(latest.name[latest.label == K]) == {"topicm"} and latest.group.between(0, 2).all()
    assert [one for one in alerts(cli("drift days --model m --json")) if one[0] == "appeared"] == [
        ("appeared", K)
    ]


def test_a_slow_rise_is_found(cli, add_day):
    add_day(0)
    cli("track days --model m")
    for day in range(1, 8):
        add_day(day, 0.03 * day / 7)
    lines = cli("track days --model m --json").json_lines
    changes = [change for line in lines for change in line["changes"]]
    # About one draw in thirty also has a false alarm, whose rate another test bounds.
    assert [one["change"] for one in changes if "topicm" in one["name"]].count("appeared") == 1


def test_a_window_that_gains_rows_or_is_compacted_repeats_no_alert(cli, add_day):
    add_day(0)
    cli("track days --model m")
    add_day(1, 0.05)
    assert ("appeared", K) in alerts(cli("track days --model m --json"))
    assert cli("track days --model m --json").json_lines == []
    add_day(1, 0.05, name="late")
    again = cli("track days --model m --json --fail-on appeared")
    assert [line["rows"] for line in again.json_lines] == [2 * ROWS]
    assert cli("compact days --window 7d").status == 0
    assert cli("track days --model m --json").json_lines == []


def test_counts_add_up_and_have_honest_errors(cli, add_day):
    days = [add_day(day)[0] for day in range(5)]
    cli("track days --model m -o counts.parquet")
    counts = pd.read_parquet("counts.parquet")
    assert list(counts) == ["window_start", "key", "label", "name", "group", "rows", "error"]
    assert counts.groupby("window_start").rows.sum().tolist() == [ROWS] * 5
    true = np.concatenate([np.bincount(labelled(cli, rows).label, minlength=K) for rows in days])
    assert (abs(counts.rows - true) <= 2 * counts.error).mean() >= 0.8
    assert (counts.error / true).median() < 0.15


def test_names_stay_and_are_text(cli, days):
    Path("names.csv").write_text("label,name\n0,=1+1\n1,\x1b[2Jwiped\n")
    cli("track days --model m --names names.csv")
    assert cli("track days --model m --refit -o counts.csv").status == 0
    assert "\x1b" not in cli("centers days --model m").out
    names = cli("centers days --model m --json").json["names"]
    assert names[0] == "=1+1"
    assert not pd.read_csv("counts.csv").name.str.startswith("=").any()
    Path("names.csv").write_text("label,name\n99,nobody\n")
    assert cli("track days --model m --names names.csv").refused("99")


def test_a_refit_never_gives_a_retired_label_again(cli, days):
    def labels():
        return set(cli("centers days --model m --json").json["labels"])

    cli("track days --model m")
    assert "retired" in cli("track days --model m --refit -k 2").out
    left = labels()
    cli("track days --model m --refit -k 3")
    assert len(left) == 2 and labels() == {*left, 3}


def test_in_a_table_a_cluster_that_returns_is_not_new(cli, store, blobs):
    found = []
    for day, rare in enumerate([0, 0, 100, 0, 100]):
        store(f"days/{day}.avro", blobs(1000, 1000, rare), Clustering(2), day=day)
        found.append(alerts(cli("track days --model m --json")))
    assert found == [[], [], [("appeared", 2)], [("vanished", 2)], [("grew", 2)]]


def test_a_model_of_another_space_or_a_damaged_one_is_refused(cli, days, store):
    cli("track days --model m")
    store("other/0.avro", days[0], columns="xy", day=9)
    store("scaled/0.avro", days[0], Clustering(3, scales=(1, 2)), day=9)
    assert cli("track other --model m").refused("columns")
    assert cli("centers scaled --model m").refused("scales")
    content = bytearray(Path("m").read_bytes())
    content[len(content) // 2] ^= 1
    Path("m").write_bytes(content)
    assert cli("track days --model m").refused("m") and Path("m").read_bytes() == content


def test_erase_works_on_a_model(cli, add_day):
    rows, _ = add_day(0)
    cli("track days --model m")
    before = labelled(cli, rows)
    assert "topica" in " ".join(before.name.unique())
    assert cli("erase m --where", "text=all about topica").status == 0
    after = labelled(cli, rows)
    assert (after.label == before.label).all() and "topica" not in " ".join(after.name.unique())


def test_a_new_subject_with_several_sides_gets_one_center_for_all(cli, store):
    """Its densest side alone would give a center that misses most of the others."""
    rng = np.random.default_rng(0)
    sides = LEANINGS[NEW] + 0.6 * rng.standard_normal((4, WIDTH))
    for day, count in enumerate([0, 0, 400]):
        old = LEANINGS[rng.integers(SUBJECTS, size=8000 - count)]
        rows = np.vstack([sides[rng.integers(4, size=count)], old])
        rows += rng.standard_normal(rows.shape)
        store(f"days/{day}.avro", rows, Clustering(K, size=3000), columns=None, day=day)
        outcome = cli("track days --model m --json")
    assert [one for one in alerts(outcome) if one[0] == "appeared"] == [("appeared", K)]
    is_new = labelled(cli, rows).label == K
    assert is_new[:400].mean() > 0.85 and is_new[400:].mean() < 0.02
