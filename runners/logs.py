"""Keeps Beam's logs off the terminal, unless the user asks for them.

The logging settings are never restored, because a job server and its workers log the most while
they stop, which happens as the process exits.
"""

import logging
import threading

import grpc

from .failures import last_line

OURS = "corestream"  # the logger for what a user should hear while a job runs
JOB_SERVER = "FlinkJarJobServer"  # the logger that is given all that Flink prints, as INFO


def show_logs(level: str) -> None:
    logging.basicConfig(level=logging.getLevelNamesMapping().get(level.upper()), force=True)


def hide_logs(but_errors: bool) -> None:
    """Shows only our own logs.

    With `but_errors` each failure gets a line too, since Flink retries a stream for ever and would
    otherwise say nothing.
    """
    handler = logging.StreamHandler()
    handler.addFilter(lambda record: record.name == OURS or (but_errors and _is_failure(record)))
    handler.setFormatter(_OneLine())
    logging.getLogger().handlers = [handler]
    logging.getLogger(JOB_SERVER).setLevel(logging.INFO)
    _hide_closed_connections()


def _hide_closed_connections() -> None:
    """Hides the tracebacks of threads that lose their connection.

    Some threads do whenever a job stops, restarts or fails to start.
    """
    report = threading.excepthook

    def report_others(died: threading.ExceptHookArgs) -> None:
        is_rpc_error = issubclass(died.exc_type, grpc.RpcError)
        if not is_rpc_error and "Channel closed" not in str(died.exc_value):
            report(died)

    threading.excepthook = report_others


def _is_failure(record: logging.LogRecord) -> bool:
    if record.name == JOB_SERVER:
        return record.getMessage().endswith("to RESTARTING.")
    return record.name == "apache_beam.runners.common" and record.levelno >= logging.ERROR


class _OneLine(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        if record.name == OURS:
            return f"corestream: {record.getMessage()}"
        if record.name == JOB_SERVER:
            return (
                "corestream: Flink is going back to its last checkpoint;"
                " --default_sdk_harness_log_level=INFO shows why"
            )
        return f"corestream: a worker failed: {last_line(record.getMessage())}"
