"""Spares the `corestream` command the time that its libraries would cost it for nothing."""

import atexit
import gc
import os
import re
import sys
from collections.abc import Sequence
from typing import Any

# Beam and Arrow import these whenever they are installed, and do without them otherwise.
UNUSED = ("pandas", "bson")
# Importing Beam tries this, and through it all of Google's clients. Whoever asks later gets it.
BIGQUERY = "apache_beam.io.gcp.bigquery"
# Beam tries these too, which takes a quarter of a second and 40 MB. A job on this machine's files
# goes without them, as it does where the extras for the clouds are not installed.
CLOUD_CLIENTS = (
    "apache_beam.io.gcp.gcsfilesystem",
    "apache_beam.io.aws.s3filesystem",
    "apitools",
    "google.cloud.dataflow",
)
# What a command's words hold if it may need a cloud: a URL or another runner.
SIGNS_OF_A_CLOUD = re.compile(r"://|--runner(?![= ]direct)")


class _Missing:
    """A finder of modules. It finds the unused ones missing, and others while Beam is imported."""

    def __init__(self, put_off: Sequence[str]) -> None:
        self.put_off = put_off

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        beam = getattr(sys.modules.get("apache_beam"), "__spec__", None)
        if name in UNUSED or (name in self.put_off and getattr(beam, "_initializing", False)):
            raise ModuleNotFoundError(f"the corestream command does not load {name}", name=name)


def speed_up_start(words: Sequence[str]) -> None:
    """For a process that runs just the command in `words`, never for a program that calls one."""
    is_job = any(command in words[:1] for command in ("cluster", "embed"))
    is_local_job = is_job and not SIGNS_OF_A_CLOUD.search(" ".join(words))
    sys.meta_path.insert(0, _Missing((BIGQUERY, *CLOUD_CLIENTS) if is_local_job else (BIGQUERY,)))
    # OpenBLAS's idle threads would spin for a tenth of a second at a time, on cores that ours need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # Imports make many objects that last, and rows make few, so to look for garbage rarely pays.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
