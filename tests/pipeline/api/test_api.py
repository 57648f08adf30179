"""The top-level API, with the real libraries whose tables it takes."""

import doctest
import importlib
import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

import corestream
from corestream import Clustering, CorestreamError, Embedding
from corestream.coresets import Summarizer, Summary, merge_summaries
from corestream.pipeline.cli import main

BY_WEEK = {"time_column": "created", "window": "1w", "timezone": "UTC", "keep": ["id"]}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def table():
    """Three weeks of 700 rows round two centers. Row 5 has no vector, and row 6 no time."""
    rng, ids = np.random.default_rng(0), np.arange(2100)
    vectors = (rng.standard_normal((2100, 8)) + 20 * (ids % 2)[:, None]).tolist()
    times = list(pd.Timestamp("2024-04-01") + pd.to_timedelta(ids // 100, "D"))
    vectors[5], times[6] = None, None
    return pa.table({"id": ids, "embedding": vectors, "created": times})


def as_polars(table):
    return importlib.import_module("polars").from_arrow(table)


def as_duckdb(table):
    return importlib.import_module("duckdb").connect().from_arrow(table)


def as_dataset(table):
    return importlib.import_module("datasets").Dataset(table)


def as_frames(table):
    return (batch.to_pandas() for batch in table.to_batches(300))


@pytest.mark.filterwarnings("ignore:rejected 2 rows")
@pytest.mark.parametrize(
    "form", [pa.table, pa.Table.to_pandas, as_polars, as_duckdb, as_dataset, as_frames]
)
def test_every_kind_of_table_gives_the_same_answers(table, form):
    weeks = corestream.summarize(form(table), Clustering(2), ["embedding"], **BY_WEEK)
    assert (weeks.rows, weeks.rejected) == (2098, 2)
    assert [rows for rows in weeks.windows()["rows"].to_pylist() if rows] == [698, 700, 700]
    assert sorted(kept["id"] for kept in weeks.rejects()["kept"].to_pylist()) == [5, 6]
    assert np.allclose(
        np.sort(weeks.centers()["center"].to_pylist(), axis=0), [[0], [20]], atol=0.5
    )
    labels = weeks.assign(form(table), carry="id").to_pandas()
    assert labels.id.tolist() == list(range(2100)) and labels.rejected.notna().sum() == 1
    assert labels.groupby(labels.id % 2).label.nunique().tolist() == [1, 1]


@pytest.mark.filterwarnings("ignore:rejected 2 rows")
def test_a_frame_and_a_file_of_the_same_rows_agree(table):
    table.to_pandas().to_parquet("rows.parquet")
    flags = "-k 2 --time-column created --window 1w --timezone UTC --keep id -o job"
    assert main(["cluster", "rows.parquet", *flags.split()]) == 0
    corestream.summarize(table, Clustering(2), **BY_WEEK).save("api")
    job, api = corestream.open("job"), corestream.open("api")
    assert job.windows() == api.windows()
    assert job.rejects().select(["reason", "kept"]) == api.rejects().select(["reason", "kept"])
    later = api.select(start="2024-04-08")
    assert later.rows == 1400 and later.verify(table)["error"][0].as_py() < 0.15
    assert "2024-04-15" in api._repr_html_()
    with pytest.raises(CorestreamError, match="append"):
        api.save("job")


@pytest.mark.parametrize(
    "form", [np.array, sparse.csr_matrix, lambda rows: iter([rows[:2], rows[2:]])]
)
def test_arrays(form):
    rows = np.array([[0.0, 1], [0, 1], [0, 1], [8, 0]])
    centers = corestream.summarize(form(rows), Clustering(2)).centers()
    assert centers["center"].to_pylist() == [[0, 1], [8, 0]]


def test_regression_by_key():
    x = np.tile(np.arange(50.0), 2)
    frame = pd.DataFrame(
        {"site": np.repeat(["a", "b"], 50), "x": x, "y": x * np.repeat([2, 5], 50)}
    )
    fits = corestream.summarize(frame, Embedding(2, "y"), key_column="site")
    slopes = fits.regress(by_key=True).to_pandas().query("term == 'x'")
    assert dict(zip(slopes.key, slopes.coefficient.round(6), strict=True)) == {"a": 2, "b": 5}
    predicted = fits.predict(frame[["x", "site"]], by_key=True)["prediction"]
    assert np.allclose(predicted, frame.y, atol=1e-6)


def test_a_summarizer_matches_a_frames_columns_by_name():
    summarizer = Summarizer(Clustering(1), ["a", "b"])
    keep = as_polars(pa.table({"id": [7]}))
    summarizer.update(pd.DataFrame({"b": [2.0], "a": [1.0]}), keep=keep)
    assert (summarizer.result().points.tolist(), summarizer.result().kept) == (
        [[1, 2]],
        [{"id": 7}],
    )


def test_loading_a_folder_as_one_summary_says_what_to_call():
    with pytest.raises(CorestreamError, match=r"corestream\.open"):
        Summary.load(Path.cwd())


def test_local_work_imports_no_beam_and_the_package_imports_nothing():
    script = """if True:
        import sys, corestream
        assert "numpy" not in sys.modules
        corestream.summarize({"x": [1.0, 2.0]}, corestream.Clustering(1)).save("s")
        corestream.open("s").assign({"x": [1.0]})
        assert "apache_beam" not in sys.modules
    """
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


ROOT = Path(corestream.__file__).parent
WITH_EXAMPLES = [
    ".".join(("corestream", *path.relative_to(ROOT).with_suffix("").parts))
    for layer in ("coresets", "readers", "store", "transforms", "pipeline")
    for path in sorted((ROOT / layer).rglob("*.py"))
    if ">>> " in path.read_text("utf-8")
]


@pytest.mark.filterwarnings("ignore:rejected")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_docstrings(name):
    """A module's examples share their variables, so a class's example sets up its methods'."""
    module = importlib.import_module(name)
    runner, variables = doctest.DocTestRunner(), dict(vars(module))
    for example in doctest.DocTestFinder().find(module):
        example.globs = variables
        runner.run(example, clear_globs=False)
    assert runner.tries and not runner.failures


@pytest.mark.filterwarnings("ignore:rejected")
def test_bad_values_in_an_array_are_listed():
    rows = np.array([[1.0, 2], [np.nan, 0], [3, 4], [0, np.inf]])
    found = corestream.summarize(rows, Clustering(1))
    assert (found.rows, found.rejects()["position"].to_pylist()) == (2, [2, 4])


@pytest.fixture
def days():
    """Three days of two keys, with a reject on each day. They are also saved in `days`."""
    times = pd.date_range("2024-03-01", periods=72, freq="h")
    frame = pd.DataFrame({"t": times, "site": ["a", "b"] * 36, "x": np.arange(72.0) % 5})
    frame.loc[[0, 25, 48], "x"] = None
    with pytest.warns(UserWarning, match="rejected 3 rows"):
        found = corestream.summarize(
            frame, Clustering(2), time_column="t", window="1d", key_column="site"
        )
    found.save("days")
    return found


def positions(summaries):
    return sorted(summaries.rejects()["position"].to_pylist())


def test_a_part_of_a_folder_has_only_its_own_rejects(days):
    files = sorted(Path("days").glob("*.avro"))
    assert [positions(corestream.open(file)) for file in files] == [[1], [], [], [26], [49], []]
    assert positions(corestream.open("days/*-a-*")) == [1, 49]
    assert positions(corestream.open(files[0], files[3].absolute())) == [1, 26]
    for whole in (days, pickle.loads(pickle.dumps(days)), corestream.open("days")):
        assert positions(whole) == [1, 26, 49]
        assert positions(whole.select(key="a").select(start="2024-03-02")) == [49]
    corestream.open(files[3]).save("one")
    assert positions(corestream.open("one")) == [26]
    assert positions(corestream.open("one", files[0])) == [1, 26]


def test_paths_may_start_at_home(days, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    days.save("~/days")
    corestream.open("~/days").track("~/m.model")
    days.report(Path("~/r.html"), model="~/m.model")
    assert sorted(os.listdir("home")) == ["days", "m.model", "r.html"]
    np.save("home/rows.npy", np.eye(2))
    Path("home/ids.csv").write_text("id\np\nq\n")
    rows = corestream.summarize("~/rows.npy", Clustering(1), metadata="~/ids.csv", keep="id")
    labels = rows.assign("~/rows.npy", metadata=Path("~/ids.csv"), carry="id")
    assert labels["id"].to_pylist() == ["p", "q"] and not Path("~").exists()


def test_a_report_must_be_local(days):
    with pytest.raises(CorestreamError, match="must be a local file"):
        days.report("nosuch://b/r.html")


@pytest.mark.filterwarnings("ignore:rejected")
def test_a_selection_is_never_empty(days):
    with pytest.raises(CorestreamError, match="list of keys is empty"):
        days.select(key=[])
    rows = {"x": [1.0, None], "site": ["a", "b"]}
    only_rejects = corestream.summarize(rows, Clustering(1), key_column="site").select(key="b")
    for summaries in (days, only_rejects):
        with pytest.raises(CorestreamError, match="no window starts"):
            summaries.select(start="2025")


def test_warnings_point_at_the_calling_line(days):
    for name in ("id", "text"):
        corestream.summarize({"x": [1.0], name: ["a"]}, Clustering(1), keep=name).save(name)
    unlike = corestream.open("id", "text")
    calls = [
        lambda: corestream.summarize([[1.0], [np.nan]], Clustering(1)),
        lambda: days.select(start="2024-03-01T12:00"),
        lambda: days.save("days", overwrite=True),
        lambda: unlike.merged(),
        lambda: merge_summaries(unlike),
    ]
    for call in calls:
        with pytest.warns(UserWarning) as caught:
            call()
        places = {(one.filename, one.lineno) for one in caught}
        assert places == {(__file__, call.__code__.co_firstlineno)}
