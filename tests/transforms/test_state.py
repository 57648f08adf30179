"""State that a later release must still read, and the sizes that runners allow."""

import pickle
from datetime import timedelta
from pathlib import Path

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream as Scripted
from apache_beam.transforms.userstate import get_dofn_specs
from scipy import sparse

from corestream.coresets import Clustering, CorestreamError, Embedding
from corestream.coresets.format.contents import Pane, Window
from corestream.coresets.kept import Kept
from corestream.coresets.stream import storing
from corestream.coresets.stream.filter import CrudeFilter
from corestream.coresets.stream.tree import CoresetTree
from corestream.pipeline.job.graph import summarize
from corestream.pipeline.job.limits import check_fits_dataflow
from corestream.pipeline.job.settings import Job
from corestream.readers import InputPlan, ReadOptions, Reject
from corestream.readers.filtering import filtered, fitting_in
from corestream.readers.groups import Group, GroupBatch
from corestream.store.chains import Link
from corestream.transforms import Windows, coders
from corestream.transforms.coders import StateCoder
from corestream.transforms.steps import panes
from corestream.transforms.steps.encode import _Part
from corestream.transforms.steps.late import _Entry

SAMPLES = Path(__file__).parent / "state"
# The stored samples hold some of these rows, so SEED_SHIFT must not reach their seed.
ROWS = np.random.Generator(np.random.PCG64(0)).normal(size=(40_000, 3))
PROBLEMS = {"clustering": Clustering(2, size=20), "embedding": Embedding(1, size=20)}
WINDOW, LINK = Window(0, 60_000_000), Link("b", "a", 3, 40_003)
CODER = StateCoder()


def todays_state(problem):
    """One of each thing that a stream stores. The samples are this, as each version coded it."""
    crude, tree = CrudeFilter(problem, 0), CoresetTree(problem, 0)
    for part in np.split(ROWS, 4):
        tree.add(crude.update(part, None, Kept({"id": np.arange(len(part))})))
    coreset = panes.Coreset(tree.result(), WINDOW, Pane(1, "late"), "key", LINK)
    rejects = [Reject("file", 3, "missing value", "x")]
    group = Group(
        WINDOW, "key", sparse.csr_array(ROWS[:2]), None, rejects, pa.table({"id": [1, 2]})
    )
    return {
        "filters": {(WINDOW, "key"): crude},
        "tree": storing.compacted(tree, 0),
        "tip": panes._Tip(LINK, 2, 1),
        "part": _Part(0, 2, coreset),
        "ledger": _Entry(WINDOW, "key", {"": 4}, LINK, 7),
        "batch": GroupBatch([group], 7),
    }


@pytest.mark.parametrize("version", ["today", 1])
@pytest.mark.parametrize("name", PROBLEMS)
def test_stored_state_goes_on(name, version):
    stored = SAMPLES / f"v{version}-{name}.bin"
    data = CODER.encode(todays_state(PROBLEMS[name])) if version == "today" else stored.read_bytes()
    state = CODER.decode(data)
    crude, tree = state["filters"][WINDOW, "key"], state["tree"]
    more = crude.update(ROWS + 1)
    assert len(more.points) < len(ROWS) / 2  # the filter has not started afresh
    tree.add(more)
    sample = tree.result()
    assert (sample.tally.rows, tree.problem) == (80_000, PROBLEMS[name])
    assert sample.points.weights.sum() == pytest.approx(80_000, rel=0.5)
    assert state["tip"] == panes._Tip(LINK, 2, 1)
    assert state["ledger"] == _Entry(WINDOW, "key", {"": 4}, LINK, 7)
    coreset = state["part"].value
    assert (coreset.link, coreset.pane, coreset.sample.tally.rows) == (LINK, (1, "late"), 40_000)
    assert coreset.sample.points.kept[0].startswith('{"id":')
    (group,) = state["batch"].groups
    assert (group.rows.toarray() == ROWS[:2]).all()
    assert (group.kept["id"].to_pylist(), group.rejects[0].position) == ([1, 2], 3)


def test_state_of_another_kind_is_refused_and_never_unpickled():
    with pytest.raises(CorestreamError, match="Upgrades"):
        CODER.decode(pickle.dumps({}))
    with pytest.raises(CorestreamError, match="version 2"):
        CODER.decode(CODER.encode(1).replace(b"corestream\1", b"corestream\2"))


def test_the_steps_that_hold_state_keep_their_names():
    pipeline = beam.Pipeline("BundleBasedDirectRunner", PipelineOptions(["--streaming"]))
    plan = InputPlan(ReadOptions(("x",)), ("x",), (), (), ())
    windows = Windows(timedelta(minutes=1), timedelta(hours=1))
    summarize(pipeline | Scripted(), Job(Clustering(1), plan, "out", windows=windows))
    found = {}

    def visit(step):
        assert "(_" not in step.full_label
        if isinstance(step.transform, beam.ParDo) and (
            specs := get_dofn_specs(step.transform.fn)[0]
        ):
            found[step.full_label] = sorted(spec.name for spec in specs)
            assert {type(spec.coder).__name__ for spec in specs} <= {"StateCoder", "VarIntCoder"}
        for part in step.parts:
            visit(part)

    visit(pipeline.transforms_stack[0])
    collecting = (f"{a}/{b}" for a in ("Encode", "EncodeLate") for b in ("Join", "Collect"))
    assert found == {
        "FilterRows/CrudeFilter/Step": ["filters"],
        "Combine/Chain/Link": ["held", "tip"],
        "CountLate/Ledger": ["entry", "reported", "reported_at"],
        "WriteSummaries/Write": ["turn"],
        **{name: ["counts", "parts"] for name in collecting},
    }
    assert StateCoder.__module__ == "corestream.transforms.coders"


def test_an_accumulator_too_large_for_a_runner_is_reduced_but_keeps_rare_rows(monkeypatch):
    problem = Clustering(3, size=600)
    rows = np.random.default_rng(0).normal(size=(9000, 1024))
    rows[-2:] += 50
    tree, crude = CoresetTree(problem, 0), CrudeFilter(Clustering(3, size=9000), 0)
    for part in np.array_split(rows, 9):
        tree.add(crude.update(part))
    monkeypatch.setattr(coders, "MOST_BYTES", most := 10**6)
    before, data = storing.size_of(tree), CODER.encode(tree)
    assert len(data) < most < before == storing.size_of(tree)
    points = CODER.decode(data).result().points
    assert points.weights.sum() == pytest.approx(9000)
    assert points.weights[points.rows[:, 0] > 40].sum() == pytest.approx(2, rel=0.1)


def test_dataflow_refuses_a_size_that_cannot_fit_and_names_one_that_does():
    check_fits_dataflow(Clustering(100), 768, 0, streaming=True)
    with pytest.raises(CorestreamError, match=r"--size \d+ would fit") as refusal:
        check_fits_dataflow(Clustering(1000), 768, 0, streaming=True)
    size = int(str(refusal.value).split()[-3])
    check_fits_dataflow(Clustering(1000, size=size), 768, 0, streaming=True)
    with pytest.raises(CorestreamError):
        check_fits_dataflow(Clustering(1000, size=size + 1), 768, 0, streaming=True)
    for k in (1000, 10_000):
        check_fits_dataflow(Clustering(k), 768, 0, streaming=False)


@pytest.mark.parametrize("width", [768, 1536])
@pytest.mark.parametrize(
    "problem", [Clustering(100), Embedding(2, size=4000)], ids=lambda one: one.name
)
def test_no_stored_or_shuffled_value_is_too_large(problem, width):
    """50 windows pass through one shard's filters; one of them goes on through the tree."""
    rows = np.random.default_rng(0).standard_normal((2000, width), np.float32)
    filters, tree, sizes = {}, CoresetTree(problem, 0), {}
    for number in range(50):
        window = Window(number, number + 1)
        sample = filtered(
            Group(window, None, rows[: 2000 if number % 10 == 9 else 300]), filters, problem, 0
        )
        filters = fitting_in(coders.MOST_BYTES, filters)
        if number % 10 == 9:
            tree.add(sample)
            sizes[number] = len(CODER.encode(filters)), len(CODER.encode(sample))
    assert 1 < len(filters) < 50
    assert max(*np.ravel(list(sizes.values())), len(CODER.encode(tree))) <= 64 * 2**20
