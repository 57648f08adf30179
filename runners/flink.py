"""Flink, through Beam's job server: a small cluster inside that server, or a real one."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..coresets.errors import CorestreamError
from .checks import check_jar, check_shared_paths, maven_artifact, refuse_pubsub
from .flink_cluster import Cluster
from .workload import Workload

# A failure then repeats at most a minute's work, and checkpoints cost little.
CHECKPOINT_MILLISECONDS = 60_000
EMBEDDED = ("[auto]", "[local]")  # the values of --flink_master for a cluster in the job server
# Flink's serializers reach into these Java packages, which Java 17 forbids unless they are opened.
# Flink's own start scripts open them, but the job server is started without those scripts.
OPENED_PACKAGES = ("java.lang", "java.util")


def setup(given: Namespace, workload: Workload) -> list[str]:
    refuse_pubsub(workload, "Flink")
    flags = ["--runner=FlinkRunner", f"--environment_type={_environment(given, workload)}"]
    if not given.job_endpoint:
        _check_job_server(given)
        flags += [
            f"--job_server_jvm_properties=--add-opens=java.base/{package}=ALL-UNNAMED"
            for package in OPENED_PACKAGES
        ]
        if given.flink_master not in EMBEDDED:
            # This fails at once if no cluster answers. Flink's own client would try for minutes.
            Cluster(given.flink_master).jobs()
    if not given.job_name:
        flags.append(f"--job_name={workload.job_name}")
    if workload.stops_when_idle:
        # With checkpoints on, Beam would keep the step that starts the source alive for ever.
        flags.append("--shutdown_sources_after_idle_ms=0")
    if workload.streaming and given.checkpointing_interval is None:
        # Beam leaves checkpoints off, and a failure would then lose every open window.
        flags.append(f"--checkpointing_interval={CHECKPOINT_MILLISECONDS}")
    if workload.streaming:
        # Otherwise Flink holds back what a bundle emits during a checkpoint, but not the watermark
        # that follows it, and rows that came on time are dropped as late.
        flags.append("--finish_bundle_before_checkpointing")
        # Flink need not copy elements from step to step: it holds ours as bytes that never change.
        flags.append("--faster_copy")
    return flags


def checkpoint_storage(given: Namespace, scratch: Path) -> list[str]:
    """The flags that give an embedded cluster a folder for a stream's checkpoints.

    Without a folder Flink keeps checkpoints in memory, where a task's state may take only 5 MB. A
    job with more state than that would restart for ever.
    """
    embedded = given.flink_master in EMBEDDED and not given.job_endpoint
    if not (given.streaming and embedded) or given.state_backend:
        return []
    folder = given.state_backend_storage_path or (scratch / "checkpoints").as_uri()
    return ["--state_backend=filesystem", f"--state_backend_storage_path={folder}"]


@contextmanager
def cancelled_if_interrupted(given: Namespace) -> Iterator[None]:
    """Cancels the job on its cluster after Ctrl-C.

    Beam's job server would only stop waiting for it.
    """
    if given.flink_master in EMBEDDED or given.job_endpoint:
        yield
        return
    cluster = Cluster(given.flink_master)
    others = {job.id for job in cluster.jobs()}
    try:
        yield
    except KeyboardInterrupt:
        new = [job for job in cluster.jobs() if job.name == given.job_name and job.id not in others]
        if len(new) == 1:
            cluster.cancel(*new)
        raise


def _environment(given: Namespace, workload: Workload) -> str:
    """Beam's --environment_type, which says how the Python workers are started."""
    if not given.environment_type and given.flink_master not in EMBEDDED:
        raise CorestreamError(
            "a Flink cluster needs --environment_type: DOCKER, EXTERNAL or PROCESS,"
            " or LOOPBACK if it is on this machine"
        )
    environment = given.environment_type or "LOOPBACK"
    if environment == "DOCKER":
        check_shared_paths(workload, "workers in Docker")
    return environment


def _check_job_server(given: Namespace) -> None:
    if not given.flink_job_server_jar:
        jar = maven_artifact("beam-runners-flink-1.20-job-server")
        raise CorestreamError(f"Flink needs --job_endpoint, or --flink_job_server_jar with {jar}")
    check_jar(given.flink_job_server_jar, "--flink_job_server_jar", given.job_server_java_launcher)
