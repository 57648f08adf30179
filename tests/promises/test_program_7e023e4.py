"""A program written against commit 7e023e4, with every public name and argument that it added."""

import inspect
import json
from datetime import timedelta

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import yaml
from apache_beam.testing.util import assert_that, equal_to
from apache_beam.yaml import yaml_transform

from corestream import transforms as cs
from corestream.coresets import Clustering, Embedding, Summarizer, Summary, merge_summaries, regress
from corestream.coresets.estimators import CoresetKMeans, CoresetRegressor
from corestream.readers import ReadOptions, checked_block, parse_topic, plan_input

ROWS = np.array([[0.0, 1], [1, 3], [2, 5], [10, 21], [11, 23]])
IDS = list("abcde")
CENTERS = [[1, 3], [10.5, 22]]
PROVIDER = {
    "type": "python",
    "config": {},
    "transforms": {
        "Summarize": "corestream.transforms.yaml_provider.summarize",
        "Assign": "corestream.transforms.yaml_provider.assign",
        "Centers": "corestream.transforms.Centers",
        "WriteSummaries": "corestream.transforms.WriteSummaries",
    },
}


def stored(folder):
    return [Summary.load(path) for path in folder.glob("summary*.avro")]


def kept_ids(summary):
    return [values["id"] for values in summary.kept]


def two_clusters():
    summarizer = Summarizer(Clustering(2, exact=True), ["x", "y"])
    summarizer.update(ROWS)
    return summarizer.result()


def test_clustering_with_kept_columns():
    problem = Clustering(k=2, exact=True, memory="2GB", effort="thorough")
    assert problem == Clustering(2, 2, None, None, True, "euclidean", None, "2GB", "thorough")
    assert (problem.effort, Clustering(2).effort) == ("thorough", "quick")
    assert Clustering(2, memory=2**30).memory == 2**30
    summarizer = Summarizer(problem, ["x", "y"])
    summarizer.update(ROWS[:2], keep={"id": IDS[:2]})
    summarizer.update(ROWS[2:4], None, pd.DataFrame({"id": IDS[2:4]}))
    summarizer.update(ROWS[4:], keep=pa.table({"id": IDS[4:]}))
    summary = summarizer.result()

    assert summary.kept_columns == ("id",)
    kept = dict(zip(kept_ids(summary), summary.points.tolist(), strict=True))
    assert kept == dict(zip(IDS, ROWS.tolist(), strict=True))
    near_first, near_second = ({row["id"] for row in rows} for rows in summary.examples)
    assert (near_first, near_second) == (set("abc"), set("de"))
    np.testing.assert_allclose(merge_summaries([summary], effort="thorough").centers, CENTERS)
    assert merge_summaries([summary], None, None, "quick").rows == 5


def test_regression_with_levels_and_errors():
    problem = Embedding(p=1, target="y", exact=True, categorical=("c",), memory=2**30)
    assert problem == Embedding(1, "y", None, None, True, ("c",), 2**30)
    assert (problem.categorical, problem.memory) == (("c",), 2**30)
    level, x = np.arange(20) % 2, np.arange(20.0)
    summarizer = Summarizer(problem, ["c", "x", "y"])
    summarizer.update(np.column_stack([level, x, 1 + 2 * x + 5 * level]))
    fit = regress(summarizer.result(), quantile=0.5)
    assert fit.coefficients == pytest.approx({"c=0": 0, "c=1": 5, "x": 2}, abs=1e-6)
    assert fit.errors == {"c=0": 0, "c=1": 0, "x": 0, "(intercept)": 0}
    assert (fit.quantile, list(fit.collinear)) == (0.5, [])
    assert not fit.size_needed


def test_estimators():
    model = CoresetKMeans(n_clusters=2, memory="1GB", effort="thorough", random_state=0).fit(ROWS)
    assert (model.memory, model.effort) == ("1GB", "thorough")
    np.testing.assert_allclose(model.cluster_centers_, CENTERS)

    line = CoresetRegressor(random_state=0).fit(ROWS[:, :1], ROWS[:, 1])
    assert line.errors_ == pytest.approx({"x0": 0, "(intercept)": 0}, abs=1e-6)
    assert line.coef_errors_.tolist() == [line.errors_["x0"]]


def test_summarize_and_centers(tmp_path):
    # New York's day starts at 05:00 UTC in January, so these rows are all of its 1 January.
    rows = [
        beam.Row(x=x, y=y, w=2.0, t="2024-01-02T03:00:00Z", site="a", id=name)
        for (x, y), name in zip([*ROWS.tolist(), [np.nan, 0.0]], [*IDS, "bad"], strict=True)
    ]
    windows = cs.Windows(size="1d", allowed_lateness=None, early=None, timezone="America/New_York")

    def described(row):
        start, end = pd.Timestamp(row.window_start), pd.Timestamp(row.window_end)
        examples = sorted(json.loads(example)["id"] for example in row.examples)
        place = start.tz_convert("UTC").isoformat(), (end - start).days, row.key, row.pane
        weight, share, *center = np.round([row.weight, row.share, *row.center], 6).tolist()
        return *place, row.label, weight, share, center, examples

    with beam.Pipeline("FnApiRunner") as pipeline:
        summarize = cs.Summarize(
            problem=Clustering(2, exact=True),
            columns=["x", "y"],
            windows=windows,
            time_column="t",
            key_column="site",
            weight_column="w",
            keep=["id"],
            rejects=str(tmp_path),
            seed=3,
            shards=2,
        )
        summaries = pipeline | beam.Create(rows) | summarize
        summaries | cs.WriteSummaries(str(tmp_path))
        place = "2024-01-01T05:00:00+00:00", 1, "a", 0
        centers = [
            (*place, 0, 6, 0.6, CENTERS[0], list("abc")),
            (*place, 1, 4, 0.4, CENTERS[1], list("de")),
        ]
        assert_that(summaries | cs.Centers() | beam.Map(described), equal_to(centers))
    assert [(one.rows, one.rejected, one.seed) for one in stored(tmp_path)] == [(5, 1, 3)]
    assert len(list(tmp_path.glob("rejects-*.jsonl"))) == 1


def test_summarize_takes_arrays_and_dicts():
    def described(summary):
        return summary.columns, summary.rows

    with beam.Pipeline("FnApiRunner") as pipeline:
        arrays = pipeline | "Arrays" >> beam.Create([ROWS, ROWS[0]]) | cs.Summarize(Clustering(2))
        assert_that(arrays | "Of arrays" >> beam.Map(described), equal_to([(("x0", "x1"), 6)]))
        dicts = pipeline | "Dicts" >> beam.Create([{"v": row} for row in ROWS.tolist()])
        timed = dicts | beam.Map(lambda one: beam.window.TimestampedValue(one, 0))
        months = timed | "Months" >> cs.Summarize(Clustering(2), ["v"], windows="3mo")
        assert_that(months | beam.Map(described), equal_to([(("v[0]", "v[1]"), 5)]), "dicts")


def test_assign_takes_rows():
    def described(row):
        return row.a, row.label, round(row.distance, 6), row.outlier_score > 0, not row.rejected

    with beam.Pipeline("FnApiRunner") as pipeline:
        rows = pipeline | beam.Create([beam.Row(a=4.0, b=7.0), beam.Row(a=10.5, b=23.0)])
        labelled = rows | cs.Assign(summary=two_clusters(), k=None, columns=["a", "b"])
        expected = [(4, 0, 5, True, True), (10.5, 1, 1, True, True)]
        assert_that(labelled | beam.Map(described), equal_to(expected))


def test_beam_yaml(tmp_path):
    two_clusters().save(tmp_path / "earlier.avro")
    elements = [{"x": x, "y": y, "t": "2024-01-02T03:00:00Z"} for x, y in ROWS.tolist()]
    clustering = {"clustering": {"k": 2}, "time_column": "t", "window": "1d", "timezone": "UTC"}
    embedding = {"embedding": {"p": 2, "target": "y"}}
    assign = {"summary": str(tmp_path / "earlier.avro"), "k": 2, "columns": ["x", "y"]}
    steps = [
        ("Create", "rows", {}, {"elements": elements}),
        ("Summarize", "clusters", "rows", {**clustering, "columns": ["x", "y"]}),
        ("Summarize", "line", "rows", {**embedding, "columns": ["x", "y"]}),
        ("WriteSummaries", "write", "line", {"folder": str(tmp_path / "line")}),
        ("Centers", "centers", "clusters", {}),
        ("WriteToParquet", "write centers", "centers", {"path": str(tmp_path / "centers")}),
        ("Assign", "labels", "rows", assign),
        ("WriteToParquet", "write labels", "labels", {"path": str(tmp_path / "labels")}),
    ]
    transforms = [dict(zip(("type", "name", "input", "config"), one, strict=True)) for one in steps]
    job = {"pipeline": {"transforms": transforms}, "providers": [PROVIDER]}
    with beam.Pipeline("FnApiRunner") as pipeline:
        yaml_transform.expand_pipeline(pipeline, yaml.safe_dump(job))

    def column(prefix, name):
        return sorted(pq.read_table(list(tmp_path.glob(f"{prefix}*")))[name].to_pylist())

    assert column("centers", "weight") == pytest.approx([2, 3])
    assert column("labels", "label") == [0, 0, 0, 1, 1]
    (line,) = stored(tmp_path / "line")
    assert regress(line).coefficients == {"x": pytest.approx(2, abs=0.01)}


def test_readers_feed_the_steps(tmp_path):
    np.save(tmp_path / "rows.npy", ROWS)
    (tmp_path / "ids.csv").write_text("id,t\n" + "".join(f"{one},2024-01-01\n" for one in IDS))
    options = ReadOptions(
        time_column="t", timezone="Asia/Tokyo", keep=("id",), metadata=str(tmp_path / "ids.csv")
    )
    plan = plan_input([str(tmp_path / "rows.npy")], options)
    midnight_in_tokyo = pd.Timestamp("2024-01-01", tz="Asia/Tokyo").value // 1000
    block = checked_block(ROWS[:1], times=[midnight_in_tokyo], keep={"id": ["f"]})
    problem, windows = Clustering(2), cs.Windows(timedelta(days=1), None, None, "Asia/Tokyo")

    def described(summary):
        return summary.window.start, sorted(kept_ids(summary))

    with beam.Pipeline("FnApiRunner") as pipeline:
        from_files = pipeline | cs.ReadFiles(plan) | "Files" >> cs.FilterRows(problem, windows)
        own = pipeline | beam.Create([(0, block)]) | "Own" >> cs.FilterRows(problem, windows)
        samples = (from_files.samples, own.samples) | beam.Flatten()
        summaries = samples | cs.CombineCoresets.PerKey(problem) | cs.Encode(problem, plan.columns)
        assert_that(summaries | beam.Map(described), equal_to([(midnight_in_tokyo, [*IDS, "f"])]))


def test_kafka_takes_lanes():
    topic = parse_topic("kafka://localhost:9092/rows")
    assert isinstance(cs.ReadKafka(topic=topic, lanes=2), beam.PTransform)
    assert isinstance(cs.ReadKafka(topic, 2), beam.PTransform)


def test_read_options_keep_their_order():
    added = "timezone keep categorical metadata schema schema_registry"
    assert list(inspect.signature(ReadOptions).parameters)[15:21] == added.split()
