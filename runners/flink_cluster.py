"""Lists, stops and cancels a Flink cluster's jobs through its REST API. Does not import Beam."""

import time
from contextlib import suppress
from typing import Any, NamedTuple

from ..coresets.errors import CorestreamError

TIMEOUT_SECONDS = 15  # for one request, so that a silent cluster cannot hang the command
POLL_SECONDS = 0.5  # the wait between asking whether a savepoint is complete
NAME_PREFIX = "corestream"  # starts the name of every job that was given no --job_name
ENDED = ("FINISHED", "CANCELED", "FAILED")


class FlinkJob(NamedTuple):
    id: str
    name: str
    state: str


class Cluster:
    def __init__(self, master: str) -> None:
        self.master = master.rpartition("@")[2]  # for messages, so without any user and password
        self.url = (master if "://" in master else f"http://{master}").rstrip("/")

    def jobs(self) -> list[FlinkJob]:
        """The cluster's jobs that have not ended."""
        found = self._ask("jobs/overview", "jobs")["jobs"]
        jobs = [FlinkJob(each["jid"], each["name"], each["state"]) for each in found]
        return [job for job in jobs if job.state not in ENDED]

    def find(self, wanted: str | None) -> FlinkJob:
        """The job of this id or name; by default, the only one that corestream named."""
        jobs = self.jobs()
        if wanted is None:
            found = [job for job in jobs if job.name.startswith(NAME_PREFIX)]
        else:
            found = [job for job in jobs if wanted in (job.id, job.name)]
        if len(found) == 1:
            return found[0]
        if not jobs:
            raise CorestreamError(f"no job is running on {self.master}")
        listed = ", ".join(f"{job.name} ({job.id})" for job in found or jobs)
        raise CorestreamError(f"name one of the jobs on {self.master}: {listed}")

    def stop(self, job: FlinkJob, folder: str | None) -> str:
        """Takes a savepoint, ends the job there, and returns the savepoint's path."""
        if job.state != "RUNNING":
            raise CorestreamError(f"{job.name} is {job.state}; only a running job can be saved")
        request: dict[str, Any] = {"drain": False}
        if folder:
            request["targetDirectory"] = folder
        trigger = self._ask(f"jobs/{job.id}/stop", "request-id", request)["request-id"]
        route = f"jobs/{job.id}/savepoints/{trigger}"
        while (answer := self._ask(route, "status"))["status"]["id"] != "COMPLETED":
            time.sleep(POLL_SECONDS)
        if location := answer["operation"].get("location"):
            return location
        cause = _root_cause(answer["operation"]["failure-cause"]["stack-trace"])
        raise CorestreamError(f"{job.name} was not stopped: {cause}")

    def cancel(self, job: FlinkJob) -> None:
        import requests

        with suppress(requests.RequestException):
            requests.patch(f"{self.url}/jobs/{job.id}", timeout=TIMEOUT_SECONDS)

    def _ask(self, route: str, expected: str, request: Any = None) -> Any:
        """Sends a GET, or a POST of `request`. Returns the answer, which must have `expected`."""
        import requests  # imported late, since every job imports this module and few need it

        method = "POST" if request else "GET"
        try:
            answer = requests.request(
                method, f"{self.url}/{route}", json=request, timeout=TIMEOUT_SECONDS
            ).json()
            if expected in answer:
                return answer
            cause = _root_cause(answer["errors"][0])
        except (requests.RequestException, KeyError, TypeError):
            raise CorestreamError(f"no Flink cluster answers at {self.master}") from None
        if "savepoint" in cause and "is not set" in cause:
            cause = "the cluster has no folder for savepoints; give --savepoints DIR"
        raise CorestreamError(f"Flink at {self.master}: {cause}")


def _root_cause(trace: str) -> str:
    """The message of the innermost exception in a Java stack trace."""
    line = trace.rpartition("Caused by: ")[2].strip().partition("\n")[0]
    return line.rpartition("Exception: ")[2]
