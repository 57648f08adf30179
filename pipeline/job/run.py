"""Runs a job from its flags, and says what came of it."""

import argparse
from collections import defaultdict
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from ...coresets import Clustering, CorestreamError
from ...coresets.memory import DEFAULT_MEMORY, amount
from ...coresets.wording import counted, listed, listed_columns
from ...readers.columns.survey import TEXT
from ...runners.file_systems import use_flags
from ...runners.flags import parse_flags
from ...runners.launch import prepare_launch
from ...store.adding import check_addable
from ...store.folder import Mode, OutputFolder
from ...store.inputs import Inputs
from ..terminal.printing import note, warn
from .batch import check_no_killed_watch, record_nothing_new, run_batch
from .graph import build_graph
from .limits import check_fits_dataflow
from .settings import Job, NothingNew, full_path, job_from_flags, with_scales
from .stream import cluster_source, run_stream, with_remembered_columns

NAMES_LISTED = 20  # a note names at most this many columns, so that it stays readable
UNLIMITED_MEMORY = 2**60  # a budget in bytes that is too large to limit any summary's size


def run_job(flags: argparse.Namespace) -> int:
    use_flags(flags.beam_flags)
    mode = Mode.of(bool(flags.overwrite), bool(flags.append), bool(flags.replace))
    if not (mode.adds and flags.output) or parse_flags(flags.beam_flags).dry_run:
        _run(flags, job_from_flags(flags, Inputs()), mode, None)
        return 0
    # What there is to read depends on what the folder holds, so it is claimed first.
    folder = OutputFolder(full_path(flags.output), mode)
    with folder.claimed():
        flags = with_remembered_columns(flags, folder)
        if not flags.watch:
            check_no_killed_watch(folder)
        earlier = folder.inputs()
        try:
            job = _with_stored_columns(job_from_flags(flags, earlier), flags, folder, earlier)
        except NothingNew as found:
            record_nothing_new(found.new_input, folder, flags.output)
        else:
            _run(flags, job, mode, folder)
    return 0


def _run(flags: argparse.Namespace, job: Job, mode: Mode, claimed: OutputFolder | None) -> None:
    """Checks and runs a job. `claimed` is its output folder, if the caller has claimed that."""
    launch = prepare_launch(flags.runner or "direct", flags.beam_flags, job.workload)
    if launch.runner == "dataflow":
        kept = len(job.plan.options.keep)
        check_fits_dataflow(job.problem, len(job.plan.columns), kept, job.streaming)
    if launch.dry_run:
        job = with_scales(job, flags)
        _describe(job)
        launch.run(partial(build_graph, job=job, read=cluster_source(job, Inputs())))
        note("the graph was built; nothing was run")
        return
    folder = claimed or OutputFolder(job.output, mode)
    with nullcontext() if claimed else folder.claimed():
        job = with_scales(job, flags, folder.stored if mode.adds else ())
        check_addable(folder, job.problem, job.plan.columns, job.plan.options.remembered)
        _describe(job)
        if job.streaming:
            run_stream(job, launch, folder, flags.output)
        else:
            run_batch(job, launch, folder, flags.output)


def _with_stored_columns(
    job: Job, flags: argparse.Namespace, folder: OutputFolder, earlier: Inputs
) -> Job:
    """Makes a job that adds to a folder use the columns of the stored summaries, where it can.

    That is done if the job has the same columns in another order. It is also tried if the columns
    were chosen by default, and some of the stored ones are not among them.
    """
    if not folder.stored or (columns := folder.stored[0].columns) == job.plan.columns:
        return job
    theirs, ours = set(columns), set(job.plan.columns)
    if theirs == ours or (flags.columns is None and theirs - ours):
        with suppress(CorestreamError):  # the input lacks them, as `check_addable` will say
            named = argparse.Namespace(**vars(flags) | {"columns": [*columns]})
            return job_from_flags(named, earlier)
    return job


def _describe(job: Job) -> None:
    """Tells the user which columns the job uses and leaves out, and any scales and warnings."""
    plan = job.plan
    note(f"using {counted(len(plan.columns), 'column')}: {listed_columns(plan.columns)}")
    if plan.unused:
        reasons = defaultdict(list)
        for name, reason in plan.unused:
            reasons[reason].append(name)
        parts = [f"{listed(names, NAMES_LISTED)} ({why})" for why, names in reasons.items()]
        if job.problem.name == "embedding" and TEXT in reasons:
            parts.append("--categorical makes indicators of text")
        note("leaving out " + "; ".join(parts))
    _note_smaller_size(job.problem, len(plan.columns))
    for warning in plan.warnings:
        warn(warning)
    if isinstance(job.problem, Clustering) and job.problem.scales:
        pairs = zip(plan.columns, job.problem.scales, strict=True)
        scales = [f"{name}={scale:.6g}" for name, scale in pairs]
        note(f"scales: {listed(scales, NAMES_LISTED)}")


def _note_smaller_size(problem: Any, width: int) -> None:
    """Tells the user if the memory budget has made the summaries smaller than usual."""
    size = problem.size_for(width)
    usual = replace(problem, memory=UNLIMITED_MEMORY).size_for(width)
    if size < usual:
        budget = amount(problem.memory or DEFAULT_MEMORY)
        note(f"keeping {size:,} points, not {usual:,}, to fit in {budget}; see --memory")
