"""What Beam's users expect of a transform: bad rows apart, side inputs, and RunInference."""

import apache_beam as beam
import pytest
from apache_beam.ml.inference.base import RunInference
from apache_beam.testing.util import assert_that, equal_to

import corestream
from corestream import Clustering, CorestreamError
from corestream.transforms import Assign, ClusterModelHandler, Summarize


def save(path, *values):
    corestream.summarize({"a": list(values)}, Clustering(2)).merged().save(path)
    return str(path)


def test_a_bad_time_is_one_counted_reject_and_comes_back_with_its_reason():
    rows = [{"a": 1.0, "t": "2024-01-01"}, {"a": 2.0, "t": None}]
    summarize = Summarize(Clustering(1), ["a"], windows="1d", time_column="t")
    with beam.Pipeline("FnApiRunner") as pipeline:
        summaries, bad = pipeline | beam.Create(rows) | summarize.with_exception_handling()
        counts = summaries | beam.Map(lambda one: (one.rows, one.rejected, one.window is None))
        assert_that(counts, equal_to([(1, 1, False)]), label="counts")
        assert_that(bad, equal_to([(rows[1], "unreadable time")]), label="bad")


def test_session_windows_are_refused_when_the_graph_is_built():
    rows = beam.Pipeline("FnApiRunner") | beam.Create([{"a": 1.0}])
    with pytest.raises(CorestreamError, match=r"(?i)session"):
        rows | beam.WindowInto(beam.window.Sessions(10)) | Summarize(Clustering(1), ["a"])


def test_rows_are_labelled_by_a_path_or_a_model(tmp_path):
    rows, model = {"a": [0.0, 0.0, 9.0], "t": ["2024-01-01"] * 3}, tmp_path / "m"
    days = corestream.summarize(rows, Clustering(2), time_column="t", window="1d")
    days.save(tmp_path / "days")
    days.track(model, names={1: "nines"})
    with beam.Pipeline("FnApiRunner") as pipeline:
        new = pipeline | beam.Create([{"a": 8.0}])
        by_path = (
            new | "path" >> Assign(str(tmp_path / "days")) | beam.Map(lambda row: row["label"])
        )
        by_model = new | "model" >> Assign(model=str(model)) | beam.Map(lambda row: row["name"])
        inferred = new | RunInference(ClusterModelHandler(model=str(model)))
        assert_that(by_path, equal_to([1]), label="by path")
        assert_that(by_model, equal_to(["nines"]), label="by model")
        assert_that(inferred | beam.Map(lambda one: one.inference.name), equal_to(["nines"]))


def test_the_handler_follows_model_updates(tmp_path):
    from apache_beam.ml.inference.base import ModelMetadata
    from apache_beam.transforms.window import FixedWindows, TimestampedValue

    paths = [save(tmp_path / f"{shift}.avro", shift, shift, 100.0) for shift in (0.0, 5.0)]

    def timed(pipeline, name, items):
        stamped = [TimestampedValue(item, 10 * at) for at, item in enumerate(items)]
        created = (
            pipeline | name >> beam.Create([0]) | f"{name} times" >> beam.FlatMap(lambda _: stamped)
        )
        return created | f"{name} windows" >> beam.WindowInto(FixedWindows(10))

    with beam.Pipeline("FnApiRunner") as pipeline:
        updates = timed(pipeline, "updates", [ModelMetadata(path, path) for path in paths])
        inference = RunInference(ClusterModelHandler(paths[0]), model_metadata_pcoll=updates)
        results = timed(pipeline, "rows", [{"a": 7.0}] * 2) | inference
        found = results | beam.Map(lambda one: (one.model_id, one.inference.distance))
        assert_that(found, equal_to([(paths[0], 7.0), (paths[1], 2.0)]))
