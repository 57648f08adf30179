"""Runs a job from its flags, and says what came of it."""

import argparse
from collections import defaultdict
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ...coresets import Clustering, CorestreamError, Summary
from ...coresets.memory import DEFAULT_MEMORY, amount
from ...coresets.stream.merging import check_mergeable
from ...coresets.wording import counted, listed
from ...readers.columns.survey import TEXT
from ...runners.file_systems import use_flags
from ...runners.flags import parse_flags
from ...runners.launch import Launch, prepare_launch
from ...store.folder import OutputFolder
from ...transforms.coders import by_reference
from ..terminal.printing import note, warn
from .graph import build_graph
from .limits import check_fits_dataflow
from .outcome import Outcome
from .phases import shown_phases
from .settings import Job, job_from_flags, with_scales
from .stream import run_stream, with_remembered_columns


def run_job(flags: argparse.Namespace) -> int:
    use_flags(flags.beam_flags)
    if flags.watch and flags.append:
        flags = with_remembered_columns(flags)
    job = job_from_flags(flags)
    launch = prepare_launch(flags.runner or "direct", flags.beam_flags, job.workload)
    if launch.runner == "dataflow":
        check_fits_dataflow(job.problem, len(job.plan.columns), len(job.plan.options.keep))
    if launch.dry_run:
        launch.run(partial(build_graph, job=with_scales(job, flags)))
        note("the graph was built; nothing was run")
        return 0
    folder = OutputFolder(job.output, bool(flags.overwrite), bool(flags.append))
    with folder.claimed():
        earlier = folder.appended_to()
        job = with_scales(_with_columns_of(earlier, job, flags), flags)
        if earlier:
            check_mergeable(earlier, job.problem, job.plan.columns, "what this job would append")
        _describe(job)
        if job.streaming:
            run_stream(job, launch, folder, flags.output)
        else:
            _run_batch(job, launch, folder, flags.output)
    return 0


def _with_columns_of(earlier: Summary | None, job: Job, flags: argparse.Namespace) -> Job:
    """The job with the summary's columns, if it has them in another order, or left some out."""
    if not earlier or earlier.columns == job.plan.columns:
        return job
    theirs, ours = set(earlier.columns), set(job.plan.columns)
    if theirs == ours or (flags.columns is None and theirs - ours):
        with suppress(CorestreamError):  # the input lacks them, as `check_mergeable` will say
            return job_from_flags(
                argparse.Namespace(**vars(flags) | {"columns": [*earlier.columns]})
            )
    return job


def _run_batch(job: Job, launch: Launch, folder: OutputFolder, shown: str) -> None:
    job = replace(job, output=folder.staging, run=folder.next_run if folder.append else 1)
    given = parse_flags(launch.flags)
    here = launch.runner == "direct" and given.direct_running_mode == "in_memory"
    with (
        shown_phases(job.plan.size or None, streaming=False) as phases,
        by_reference() if here else nullcontext(),
    ):
        launch.run(partial(build_graph, job=job))
    summaries = phases.written if here else folder.summaries(folder.staging, job.run)
    outcome = Outcome(job, summaries, partial(folder.rejects, folder.staging))
    outcome.check_accepted()
    outcome.note_size(folder.publish())
    outcome.print(shown)


def _describe(job: Job) -> None:
    plan = job.plan
    note(f"using {counted(len(plan.columns), 'column')}: {listed(plan.columns, 20)}")
    if plan.unused:
        reasons = defaultdict(list)
        for name, reason in plan.unused:
            reasons[reason].append(name)
        parts = [f"{listed(names, 20)} ({why})" for why, names in reasons.items()]
        if job.problem.name == "embedding" and TEXT in reasons:
            parts.append("--categorical makes indicators of text")
        note("leaving out " + "; ".join(parts))
    _note_smaller_size(job.problem, len(plan.columns))
    for warning in plan.warnings:
        warn(warning)
    if isinstance(job.problem, Clustering) and job.problem.scales:
        pairs = zip(plan.columns, job.problem.scales, strict=True)
        note(f"scales: {listed([f'{name}={scale:.6g}' for name, scale in pairs], 20)}")


def _note_smaller_size(problem: Any, width: int) -> None:
    size, usual = problem.size_for(width), replace(problem, memory=2**60).size_for(width)
    if size < usual:
        budget = amount(problem.memory or DEFAULT_MEMORY)
        note(f"keeping {size:,} points, not {usual:,}, to fit in {budget}; see --memory")
