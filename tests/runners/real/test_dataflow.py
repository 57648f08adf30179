"""The job graphs for Dataflow, built offline. Nothing here is sent to Google."""

import zipfile

import numpy as np
import pytest
from apache_beam.portability import common_urns
from apache_beam.portability.api import beam_runner_api_pb2 as model
from apache_beam.runners.dataflow.dataflow_runner import DataflowRunner

from corestream.pipeline.cli import main

from .conftest import ROOT

OFFLINE = ["--dry_run=True", "--no_auth"]
CLOUD = [
    "--runner=dataflow",
    "--project=my-project",
    "--region=r1",
    "--temp_location=gs://bucket/t",
]


@pytest.fixture
def build(monkeypatch):
    """Runs the command, and gives the graph that Dataflow would get, with its workers' wheels."""
    real, built = DataflowRunner.run_pipeline, []

    def spy(runner, *arguments):
        result = real(runner, *arguments)
        files = [
            model.ArtifactFilePayload.FromString(artifact.type_payload).path
            for environment in runner.proto_pipeline.components.environments.values()
            for artifact in environment.dependencies
        ]
        wheels = [zipfile.ZipFile(path).namelist() for path in files if path.endswith(".whl")]
        built.append((runner.proto_pipeline.components, wheels))
        return result

    def run(*words):
        assert main([*words, *OFFLINE]) == 0
        graph, (wheel,) = built.pop()
        assert "corestream/transforms/steps/filter.py" in wheel
        return graph

    monkeypatch.setattr(DataflowRunner, "run_pipeline", spy)
    monkeypatch.chdir(ROOT)
    return run


def par_dos(graph):
    return {
        step.unique_name: model.ParDoPayload.FromString(step.spec.payload)
        for step in graph.transforms.values()
        if step.spec.urn == common_urns.primitives.PAR_DO.urn
    }


def is_stream(graph):
    return any(one.is_bounded == model.IsBounded.UNBOUNDED for one in graph.pcollections.values())


@pytest.mark.parametrize("job", ["configs/direct.yaml", "configs/flights-embed.yaml"])
def test_batch_graph(build, job, tmp_path):
    graph = build("run", job, *CLOUD, f"--output={tmp_path / 'out'}")
    steps = par_dos(graph)
    assert not is_stream(graph)
    assert any("CrudeFilter" in name and step.state_specs for name, step in steps.items())
    assert any("Encode" in name and step.side_inputs for name, step in steps.items())
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("k", [1000, 10_000])
def test_batch_graph_for_many_wide_centers(build, k, tmp_path):
    np.save(tmp_path / "rows.npy", np.ones((10, 768), np.float32))
    graph = build("cluster", str(tmp_path / "rows.npy"), f"-k{k}", *CLOUD, f"-o{tmp_path / 'out'}")
    assert not is_stream(graph)


def test_pubsub_graph(build):
    graph = build("run", "configs/dataflow.yaml")
    steps, urns = par_dos(graph), {step.spec.urn for step in graph.transforms.values()}
    assert is_stream(graph)
    assert common_urns.composites.PUBSUB_READ.urn in urns
    assert any("CrudeFilter" in name and step.state_specs for name, step in steps.items())
    assert not any(step.side_inputs for step in steps.values())


def test_kafka_graph(build):
    # The workers are elsewhere, so the broker is not contacted.
    graph = build("run", "configs/dataflow.yaml", "--input=kafka://localhost:1/flights")
    assert is_stream(graph)
    assert any(step.restriction_coder_id for step in par_dos(graph).values())
    assert len(graph.environments) == 1  # none for Java
