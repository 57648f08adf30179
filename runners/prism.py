"""Prism, Beam's portable runner for one machine. Its workers are threads of this process."""

import os
import shutil
from argparse import Namespace

from apache_beam.version import __version__ as BEAM_VERSION

from ..coresets.errors import CorestreamError
from ..readers.filesystem import is_remote
from .checks import check_shared_paths, refuse_pubsub
from .workload import Workload

INSTALL = f"go install github.com/apache/beam/sdks/v2/go/cmd/prism@v{BEAM_VERSION}"


def setup(given: Namespace, workload: Workload) -> list[str]:
    refuse_pubsub(workload, "Prism")
    environment = given.environment_type or "LOOPBACK"
    if environment == "DOCKER":
        check_shared_paths(workload, "workers in Docker")
    flags = ["--runner=PrismRunner", f"--environment_type={environment}"]
    return flags if given.job_endpoint else [*flags, f"--prism_location={_program(given)}"]


def _program(given: Namespace) -> str:
    location = given.prism_location or shutil.which("prism")
    if not location:
        raise CorestreamError(
            f"put prism on the PATH or give --prism_location; to get it: {INSTALL}"
        )
    if is_remote(location):
        return location
    if not os.path.isfile(location):
        raise CorestreamError(f"--prism_location: there is no file {location}")
    return os.path.abspath(location)
