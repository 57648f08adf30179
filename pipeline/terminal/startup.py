"""Spares the `corestream` command the time that its libraries would cost it for nothing."""

import atexit
import gc
import os
import sys
from typing import Any

# Beam and Arrow import these whenever they are installed, and do without them otherwise.
UNUSED = ("pandas", "bson")
# Importing Beam tries this, and through it all of Google's clients. Whoever asks later gets it.
PUT_OFF = "apache_beam.io.gcp.bigquery"


class _Unused:
    """A finder of modules that finds these missing."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> None:
        beam_io = getattr(sys.modules.get("apache_beam.io"), "__spec__", None)
        if name in UNUSED or (name == PUT_OFF and getattr(beam_io, "_initializing", False)):
            raise ModuleNotFoundError(f"the corestream command does not load {name}", name=name)


def speed_up_start() -> None:
    """Only for a process that runs one command, never for a program that calls one."""
    sys.meta_path.insert(0, _Unused())
    # OpenBLAS's idle threads would spin for a tenth of a second at a time, on cores that ours need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # Imports make many objects that last, and rows make few, so to look for garbage rarely pays.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
