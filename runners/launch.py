"""Checks a job's runner and Beam's flags, and then builds and runs its pipeline.

`prepare_launch` makes the checks and starts nothing. It returns a `Launch`, whose `run` runs it.
"""

import tempfile
import threading
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.runner import PipelineResult, PipelineState
from apache_beam.utils.subprocess_server import JavaJarServer

from ..coresets.errors import CorestreamError
from ..readers.filesystem import check_file_system, is_remote
from ..transforms.beam_private import end_stages_promptly, silence_worker_tracebacks
from . import RUNNERS, dataflow, direct, flink, logs, prism
from .checks import check_topic
from .failures import interruptible, plain_errors, starting
from .flags import parse_flags, split_flink_flags
from .shipping import build_wheel, workers_are_local, workers_need_package
from .workload import Workload

# Each checks its runner against Beam's options and the workload, and returns the flags to add.
SETUPS = {
    "direct": direct.setup,
    "prism": prism.setup,
    "flink": flink.setup,
    "dataflow": dataflow.setup,
}


@dataclass(frozen=True)
class Launch:
    """A runner and Beam's flags for it, checked against a workload."""

    runner: str
    flags: tuple[str, ...]

    @property
    def dry_run(self) -> bool:
        """Whether the graph will only be built, so that no output should be touched."""
        given = parse_flags(self.flags)
        return bool(given.dry_run)

    @property
    def resumes(self) -> bool:
        """Whether the runner gives the job the state of an earlier one."""
        given = parse_flags(self.flags)
        return bool(given.savepoint_path or given.update or given.create_from_snapshot)

    @property
    def is_in_process(self) -> bool:
        """Whether the workers run in this very process, and so share its memory."""
        return (
            self.runner == "direct" and parse_flags(self.flags).direct_running_mode == "in_memory"
        )

    def run(
        self,
        build: Callable[[beam.Pipeline], object],
        stop: threading.Event | None = None,
        turns: Iterable[AbstractContextManager[None]] = (nullcontext(),),
    ) -> PipelineResult | None:
        """Builds the graph with `build`, runs it and waits. Ctrl-C or SIGTERM cancels the job.

        Returns None if the job is left running, or was only built.

        Args:
            stop: If it is given, the first signal only sets this event, so that the job can end
                cleanly by itself.
            turns: Context managers. The graph is built once, and is run once inside each of them.
                A job that reads its input in several rounds has one for each round.
        """
        given = parse_flags(self.flags)
        if given.default_sdk_harness_log_level:
            logs.show_logs(given.default_sdk_harness_log_level)
        else:
            logs.hide_logs(but_errors=given.streaming and self.runner == "flink")
            if given.environment_type == "LOOPBACK":
                silence_worker_tracebacks()
        end_stages_promptly()
        with (
            plain_errors(),
            flink.cancelled_if_interrupted(given) if self.runner == "flink" else nullcontext(),
            interruptible(stop),
            JavaJarServer.cache_subprocesses(),  # as `with Pipeline()` does
            tempfile.TemporaryDirectory(
                prefix="corestream-", ignore_cleanup_errors=True
            ) as scratch,
        ):
            flags = list(self.flags)
            if workers_need_package(self.runner, given):
                flags.append(f"--extra_package={build_wheel(Path(scratch))}")
            if self.runner == "flink":
                flags += flink.checkpoint_storage(given, Path(scratch))
            pipeline = _new_pipeline(flags)
            build(pipeline)
            result = None
            for turn in turns:
                with turn:
                    result = self._run_once(pipeline, given, stop)
            return result

    def _run_once(
        self, pipeline: beam.Pipeline, given: Namespace, stop: threading.Event | None
    ) -> PipelineResult | None:
        with starting(self.runner):
            result = pipeline.run()
        if self.runner == "dataflow" and not given.dry_run:
            dataflow.announce(given, result.job_id())  # type: ignore[attr-defined]
        if given.no_wait_until_finish or given.dry_run:
            return None
        _wait(result, stop)
        return result


def prepare_launch(runner: str, flags: Sequence[str], workload: Workload) -> Launch:
    """Checks that the runner can run the workload with these Beam flags. Starts nothing."""
    name = runner.lower().removesuffix("runner")
    if name not in SETUPS:
        raise CorestreamError(f"--runner must be one of {', '.join(RUNNERS)}, not {runner!r}")
    given = parse_flags(flags)
    if name != "flink" and (for_flink := split_flink_flags(flags)[0]):
        raise CorestreamError(f"--{min(for_flink)} needs --runner flink")
    if name != "dataflow" and given.dry_run:
        raise CorestreamError("--dry_run needs --runner dataflow")
    if given.template_location:
        raise CorestreamError(
            "--template_location is refused: each launch of a template would write as the same run,"
            " so that later launches would not count; start the job with this command each time"
        )
    # A job on files is published by the launching process, once it has ended.
    for flag in ("streaming", "no_wait_until_finish"):
        if getattr(given, flag) and not workload.streaming:
            raise CorestreamError(f"--{flag} is for streams, and the input is files")

    flags = [*flags, *SETUPS[name](given, workload)]
    if workload.streaming:
        flags.append("--streaming")
    here = workers_are_local(name, parse_flags(flags))
    if given.no_wait_until_finish and here:
        raise CorestreamError("--no_wait_until_finish would end the workers, which run here")
    for path in filter(is_remote, workload.paths):
        check_file_system(path)
    check_topic(workload, here)
    return Launch(name, tuple(flags))


def _new_pipeline(flags: list[str]) -> beam.Pipeline:
    try:
        return beam.Pipeline(options=PipelineOptions(flags))
    except ValueError as error:  # Beam's own check of its options
        raise CorestreamError(" ".join(str(error).splitlines()[1:]) or str(error)) from error


def _wait(result: PipelineResult, stop: threading.Event | None) -> None:
    try:
        # Starting a job server replaces our signal handler with one that stops the server at once,
        # which would leave the job running on its cluster. So ours is installed again here.
        with interruptible(stop):
            state = result.wait_until_finish()
    except KeyboardInterrupt:
        with suppress(Exception):  # the same Ctrl-C may have ended the job server already
            result.cancel()
        raise
    if state != PipelineState.DONE:
        raise CorestreamError(f"the job ended in the state {state}")
