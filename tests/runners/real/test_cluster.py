"""Kafka on a Flink cluster of separate processes: every row sent is counted exactly once."""

import subprocess
import time

import pytest

from .broker import Topic
from .cluster import Cluster
from .conftest import ROOT
from .outputs import summaries
from .traffic import FLAGS, MINUTE, NOON, Traffic, counted

STATE_1_RELEASE = "7e023e4"


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


def test_counts_are_exact_through_a_kill_a_broker_restart_and_a_savepoint(
    broker, cluster, corestream, tmp_path
):
    topic, folder = Topic(broker, "cluster", partitions=3), tmp_path / "out"
    traffic = Traffic(topic, partitions=2)  # the third is never written
    words = ["cluster", topic.url, *FLAGS, "--early-every=1s", "-o", folder, *cluster.flags]
    words += ["--parallelism=2", "--shards=2", "--checkpointing_interval=5000"]
    stop = ["stop", f"--flink_master={cluster.master}"]
    assert "no job is running" in corestream(*stop).finish(status=2)

    job = corestream(*words)
    traffic.send(minute=0)
    traffic.send(minute=1)
    job.wait_for(topic.is_committed, "the first rows were in a checkpoint")

    # A TaskManager dies when panes have been written that no checkpoint knows of.
    before = set(summaries(folder))
    traffic.send(minute=2)
    job.wait_for(lambda: set(summaries(folder)) - before, "more panes were written")
    cluster.task_managers[0].kill()
    cluster.add_task_manager()
    traffic.send(minute=3)
    job.wait_for(lambda: cluster.checkpoints()[1], "Flink recovered")
    job.wait_for(topic.is_committed, "the later rows were in a checkpoint")

    traffic.send(minute=4)
    broker.restart()
    traffic.send(minute=5)
    job.wait_for(topic.is_committed, "the job had found the broker again")

    assert "--savepoints DIR" in corestream(*stop).finish(status=2)
    traffic.send(minute=6)
    output = corestream(*stop, f"--savepoints={tmp_path / 'saved'}").finish()
    savepoint = next(line for line in output.splitlines() if line.startswith("file:"))
    assert "Traceback" not in job.finish()

    traffic.send(minute=7)
    job = corestream(*words, "--append", f"--savepoint_path={savepoint}")
    topic.grow_to(4)
    traffic.partitions = 4
    traffic.send(minute=8)
    job.wait_for(topic.is_committed, "the job resumed")
    job.wait_for(lambda: counted(folder).total() >= traffic.sent.total(), "all rows were counted")
    job.interrupt()
    cluster.job_manager.wait_for(lambda: "CANCELED" in str(cluster.ask("jobs")), "it was cancelled")

    assert counted(folder) == traffic.sent
    found = summaries(folder).values()
    assert {"early", "late"} <= {one.pane.timing for one in found}
    rows = sum(one.rows for one in found)
    assert sum(one.weights.sum() for one in found) == pytest.approx(rows, rel=0.05)


def test_a_savepoint_of_the_last_release_resumes(
    broker, cluster, corestream, tmp_path, monkeypatch
):
    (package := tmp_path / "released" / "corestream").mkdir(parents=True)
    archive = subprocess.run(["git", "archive", STATE_1_RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("needs the git history")
    subprocess.run(["tar", "x"], cwd=package, input=archive.stdout, check=True)
    (package / "__init__.py").touch()

    topic, folder = Topic(broker, "upgrade", partitions=2), tmp_path / "out"
    traffic = Traffic(topic, partitions=2)
    # The workers run inside each command, and so are of its release.
    flags = [flag for flag in cluster.flags if not flag.startswith("--environment")]
    words = ["cluster", topic.url, *FLAGS, "-o", folder, *flags, "--environment_type=LOOPBACK"]
    words += ["--parallelism=1", "--shards=2", "--checkpointing_interval=3000"]
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(package.parent))
        assert "track" not in corestream("--help").finish()
        job = corestream(*words)
    traffic.send(minute=0)
    job.wait_for(topic.is_committed, "the job ran")
    # These rows' window is still to come, and so is open at the savepoint.
    soon = (int(1000 * time.time()) + MINUTE // 2 - NOON) // MINUTE
    traffic.send(minute=soon)
    job.wait_for(topic.is_committed, "the first rows were in a checkpoint")
    stop = ["stop", f"--flink_master={cluster.master}", f"--savepoints={tmp_path / 'saved'}"]
    savepoint = next(
        line for line in corestream(*stop).finish().splitlines() if line.startswith("file:")
    )
    job.finish()
    assert counted(folder).total() < traffic.sent.total()  # so the savepoint holds rows

    traffic.send(minute=soon)
    job = corestream(*words, "--append", f"--savepoint_path={savepoint}")
    job.wait_for(lambda: counted(folder).total() >= traffic.sent.total(), "all rows were counted")
    job.interrupt()
    assert counted(folder) == traffic.sent
