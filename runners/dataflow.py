"""Google Cloud Dataflow. A job on files is waited for; a stream is left running."""

import zlib
from argparse import Namespace

from ..coresets.errors import CorestreamError
from ..coresets.wording import remark
from ..readers.filesystem import check_google_cloud
from .checks import check_shared_paths, refuse_idle_stop
from .workload import Workload

# With its checksum a job's name then has 63 characters, which Dataflow's machines can take.
NAME_CHARACTERS = 54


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
    flags = ["--runner=DataflowRunner"]
    if not given.job_name:  # --update finds the running job by its name
        flags.append(f"--job_name={_job_name(workload)}")
    if workload.streaming:
        flags.append("--no_wait_until_finish")
    return flags


def announce(given: Namespace, job_id: str) -> None:
    page = f"https://console.cloud.google.com/dataflow/jobs/{given.region}/{job_id}"
    remark(f"Dataflow runs {given.job_name} as the job {job_id}: {page}?project={given.project}")


def _job_name(workload: Workload) -> str:
    """The workload's name, and a checksum of its output's path.

    The names of a project's jobs must differ, and folders of one name may lie in many places.
    """
    place = zlib.crc32("".join(workload.paths[-1:]).encode(errors="replace"))
    return f"{workload.job_name[:NAME_CHARACTERS]}-{place:08x}"
