"""Turns the errors and interruptions that Beam wraps into what a command's user should see."""

import re
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from ..coresets.errors import CorestreamError

STEP_NAME = re.compile(r" \[while running '.*")
# A worker's error may come back as no more than the text of its traceback.
USERS_ERROR = re.compile(r"\b(?:Corestream|OS|Permission|FileNotFound)Error: (.+)")
JOB_FAILED = re.compile(r"(?:Pipeline \S+ failed in state|Dataflow pipeline failed)")


@contextmanager
def plain_errors() -> Iterator[None]:
    """Raises a worker's error as one line. A fault of the code itself keeps its traceback."""
    try:
        yield
    except (CorestreamError, OSError) as error:
        raise CorestreamError(STEP_NAME.sub("", str(error))) from error
    except Exception as error:
        if causes := USERS_ERROR.findall(str(error)):
            raise CorestreamError(STEP_NAME.sub("", causes[-1])) from error
        if JOB_FAILED.match(str(error)):
            raise CorestreamError(f"the job failed: {last_line(str(error))}") from error
        if type(error).__module__.startswith(("google.api_core.", "google.auth.")):
            raise CorestreamError(f"Google Cloud: {last_line(str(error))}") from error
        raise


@contextmanager
def starting(runner: str) -> Iterator[None]:
    """Turns any failure of a runner's programs to start or answer into an error of one line."""
    try:
        yield
    except CorestreamError:
        raise
    except Exception as error:
        if runner == "direct":  # there, starting runs the whole job, so this is a worker's error
            raise
        cause = last_line(error.details() if isinstance(error, grpc.RpcError) else str(error))
        if isinstance(error, grpc.FutureTimeoutError):
            cause = "its job server does not answer"
        raise CorestreamError(
            f"the job could not start on {runner}: {cause or type(error).__name__};"
            " --default_sdk_harness_log_level=INFO shows more"
        ) from error


@contextmanager
def interruptible(stop: threading.Event | None = None) -> Iterator[None]:
    """Makes Ctrl-C or SIGTERM raise KeyboardInterrupt, even if Beam wraps it in another error.

    If `stop` is given, the first signal only sets that event, so that the job can end cleanly. A
    second signal interrupts it.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    interrupted = False

    def interrupt(*_: object) -> None:
        nonlocal interrupted
        if stop and not stop.is_set():
            stop.set()
            return
        interrupted = True
        raise KeyboardInterrupt

    handlers = {each: signal.signal(each, interrupt) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    except Exception:
        if interrupted:
            raise KeyboardInterrupt from None
        raise
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)


def last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2].strip()
