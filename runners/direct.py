"""The default runner, which uses one of Beam's two engines that run in this process."""

from argparse import Namespace

from ..coresets.errors import CorestreamError
from ..readers.filesystem import check_google_cloud
from .checks import refuse_idle_stop
from .workload import Workload


def setup(given: Namespace, workload: Workload) -> list[str]:
    if workload.source == "pubsub":
        check_google_cloud("Pub/Sub")
        refuse_idle_stop(workload, "on Pub/Sub")
    if given.job_endpoint:
        raise CorestreamError("--job_endpoint needs --runner flink or prism")
    # The engine is named outright, because "DirectRunner" would first download Prism. Of the two,
    # only the older BundleBasedDirectRunner can run streams.
    engine = "BundleBasedDirectRunner" if workload.streaming else "FnApiRunner"
    return [f"--runner={engine}"]
