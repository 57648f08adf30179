"""Google Cloud Dataflow. A job on files is waited for; a stream is left running."""

import zlib
from argparse import Namespace

from ..coresets.errors import CorestreamError
from ..coresets.wording import remark
from ..readers.filesystem import check_google_cloud
from .checks import check_shared_paths, refuse_idle_stop
from .workload import Workload

# A job's name is cut to this length. With a dash and a checksum of 8 digits it then has at most 63
# characters, which is the limit for the names of Dataflow's machines.
NAME_CHARACTERS = 54


def setup(given: Namespace, workload: Workload) -> list[str]:
    required = ("project", "region", "temp_location")
    if missing := [f"--{name}" for name in required if not getattr(given, name)]:
        raise CorestreamError(f"Dataflow needs {', '.join(missing)}")
    # Given any other path, Beam would ignore it and make a bucket of its own.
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
    """The default name of a job: the workload's name, and a checksum of the output's whole path.

    The running jobs of a project must have different names. The workload's name has only the last
    part of the output's path, which two jobs may share.
    """
    place = zlib.crc32("".join(workload.paths[-1:]).encode(errors="replace"))
    return f"{workload.job_name[:NAME_CHARACTERS]}-{place:08x}"
