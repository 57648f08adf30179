"""Google Cloud Dataflow. A job on files is waited for; a stream is left running."""

from argparse import Namespace

from ..coresets.errors import CorestreamError
from ..readers.filesystem import check_google_cloud
from .checks import check_shared_paths, refuse_idle_stop
from .workload import Workload


def setup(given: Namespace, workload: Workload) -> list[str]:
    required = ("project", "region", "temp_location")
    if missing := [f"--{name}" for name in required if not getattr(given, name)]:
        raise CorestreamError(f"Dataflow needs {', '.join(missing)}")
    # Beam would make a bucket of its own instead.
    if not given.temp_location.startswith("gs://"):
        raise CorestreamError("--temp_location must be a gs:// path")
    if not given.dry_run:
        check_shared_paths(workload, "Dataflow's workers")
    refuse_idle_stop(workload, "on Dataflow: drain it")
    check_google_cloud("Dataflow")
    return ["--runner=DataflowRunner", *(["--no_wait_until_finish"] if workload.streaming else [])]
