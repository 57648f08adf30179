"""Turns a job's flags into a `Job`, and refuses mistakes in them before any work starts."""

import argparse
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import islice

from ...coresets import Clustering, CorestreamError, Embedding
from ...coresets.parameters import MAX_SEED
from ...coresets.problem import Problem
from ...readers import InputPlan, ReadOptions, message_columns, plan_input
from ...readers.appending import NewInput, plan_new_input
from ...readers.filesystem import absolute, is_remote
from ...readers.folders.entry import Entry
from ...readers.folders.tables import Tables
from ...readers.live.listing import listing
from ...readers.live.topics import KafkaTopic, PubSubTopic, parse_topic
from ...readers.messages import read_schema
from ...readers.periods import Period, find_zone, parse_duration
from ...readers.plan import NoRows, plan_entries
from ...readers.problems import matched_to
from ...runners.workload import SourceKind, Workload
from ...store.inputs import Inputs
from ...store.stored import Stored
from ...transforms.steps.graph import DEFAULT_SHARDS
from ...transforms.windows import Windows
from ..terminal.progress_bar import clock
from .input_flags import read_options
from .scales import parse_scales, spreads

# Each shard passes rows of its own, so with more than this the filters would drop hardly any.
MAX_SHARDS = 4096
# A watch takes its columns from the first file that it can read. It tries at most this many.
FILES_TRIED = 20
CLUSTER_FLAGS = ("k", "z", "metric", "effort", "scales", "scales_from")
EMBED_FLAGS = ("p", "target", "categorical")
SIZING_FLAGS = ("size", "epsilon", "exact", "memory")


class NothingNew(Exception):
    """The folder holds every row of the input already."""

    def __init__(self, new_input: NewInput) -> None:
        self.new_input = new_input


@dataclass(frozen=True)
class Job:
    """All that the graph is built from.

    Attributes:
        plan: The columns and how to read them; for a job on files, also the ranges to read.
        topic, watched: The source of a stream.
        output, run: The folder that the workers write to, and this run's number in it.
        new_input: For a job on files, which of them are new to the folder, and which it holds.
    """

    problem: Problem
    plan: InputPlan
    output: str
    topic: KafkaTopic | PubSubTopic | None = None
    watched: str | None = None
    stop_when_idle: timedelta | None = None
    windows: Windows | None = None
    shards: int = 1
    seed: int = 0
    run: int = 1
    new_input: NewInput = NewInput(None)  # noqa: RUF009  (it is frozen)

    @property
    def origin(self) -> str:
        """Where the rows come from.

        This goes into the summaries' ids, so that equal rows from two sources are not taken for
        copies of each other.
        """
        return str(self.topic or self.watched or self.new_input.origin)

    @property
    def streaming(self) -> bool:
        return bool(self.topic or self.watched)

    @property
    def workload(self) -> Workload:
        source: SourceKind = "files"
        if self.topic:
            source = self.topic.kind
        elif self.watched:
            source = "folder"
        files = (path for part in self.plan.ranges for path in part.paths)
        read = [self.watched, *files, self.plan.options.metadata]
        return Workload(
            source,
            (*dict.fromkeys(filter(None, read)), self.output),
            stops_when_idle=self.stop_when_idle is not None,
            topic=self.topic,
            schema_registry=self.plan.options.schema_registry,
        )


def job_from_flags(flags: argparse.Namespace, earlier: Inputs) -> Job:
    """Checks the flags and looks at the input's columns. Scales are left to `with_scales`.

    Raises NothingNew if the input is files, and `earlier` jobs have read them all.
    """
    problem = _problem(flags)
    if not flags.input or not all(flags.input):
        raise CorestreamError("no input: name a file, folder, glob or topic")
    if not flags.output:
        raise CorestreamError("no output folder: give -o DIR")
    shards = flags.shards
    if shards is None:
        shards = 1 if _is_direct(flags) else DEFAULT_SHARDS
    if not 1 <= shards <= MAX_SHARDS:
        raise CorestreamError(f"--shards must be from 1 to {MAX_SHARDS:,}")
    seed = flags.seed or 0
    if not 0 <= seed <= MAX_SEED:
        raise CorestreamError("--seed must be from 0 to 2^63 - 1")

    topic = next(filter(None, map(parse_topic, flags.input)), None)
    if topic and flags.watch:
        raise CorestreamError("--watch is for a folder; a topic is always followed")
    if (topic or flags.watch) and len(flags.input) > 1:
        raise CorestreamError("a topic or a watched folder must be the only input")
    if flags.stop_when_idle is not None and not (topic or flags.watch):
        raise CorestreamError("--stop-when-idle needs --watch or a topic")
    if (flags.schema or flags.schema_registry) and not topic:
        raise CorestreamError("--schema and --schema-registry are for a topic; a file has its own")
    if flags.replace and (topic or flags.watch):
        raise CorestreamError("--replace is for a job on files; a stream takes --append")
    windows = _windows(flags, streaming=bool(topic or flags.watch))
    output = full_path(flags.output)
    watched = full_path(flags.input[0]) if flags.watch else None
    if watched == output:
        raise CorestreamError("the output folder cannot be the watched one")

    schema = flags.schema and read_schema(flags.schema)
    options = read_options(flags, nonzero=not problem.accepts_zero_rows, schema=schema)
    if options.metadata is not None:
        if topic or watched:
            raise CorestreamError("--metadata is for a job on files, whose rows can be counted")
        options = replace(options, metadata=full_path(options.metadata))
    new_input = NewInput(None)
    if topic:
        plan = InputPlan(options, message_columns(options), (), (), ())
    elif watched:
        plan = _plan_watch(watched, options, earlier.day_order)
    else:
        inputs = flags.input if _is_direct(flags) else [*map(full_path, flags.input)]
        with clock("looking at the input"):
            new_input = plan_new_input(
                inputs, options, shards, earlier.files, earlier.day_order, bool(flags.replace)
            )
        if new_input.plan is None:
            raise NothingNew(new_input)
        plan = new_input.plan
    problem = matched_to(problem, plan)
    problem.check_width(len(plan.columns))
    return Job(
        problem,
        plan,
        output,
        topic=topic,
        watched=watched,
        stop_when_idle=_duration(flags, "stop_when_idle"),
        windows=windows,
        shards=shards,
        seed=seed,
        new_input=new_input,
    )


def with_scales(job: Job, flags: argparse.Namespace, stored: Sequence[Stored] = ()) -> Job:
    """Applies --scales or --scales-from, which may take a pass over a file.

    `auto` takes the scales of any `stored` summaries, since the job's must merge with those.
    """
    if not isinstance(job.problem, Clustering) or (flags.scales, flags.scales_from) == (None, None):
        return job
    if flags.scales_from is not None:
        options = replace(
            job.plan.options,
            weight_column=None,
            time_column=None,
            key_column=None,
            keep=(),
            metadata=None,
        )
        plan = plan_input([flags.scales_from], options)
        if len(plan.columns) != len(job.plan.columns):
            raise CorestreamError(f"{flags.scales_from} has other columns than the input")
        scales = spreads(plan)
    elif flags.scales != "auto":
        scales = parse_scales(flags.scales, job.plan.columns)
    elif stored and stored[0].columns == job.plan.columns and (kept := _scales_of(stored[0])):
        scales = tuple(kept)
    elif job.streaming:
        raise CorestreamError("a stream cannot be read twice: use --scales-from FILE, not auto")
    else:
        scales = spreads(job.plan)
    return replace(job, problem=replace(job.problem, scales=scales))


def _scales_of(stored: Stored) -> Sequence[float] | None:
    return stored.problem.scales if isinstance(stored.problem, Clustering) else None


def _problem(flags: argparse.Namespace) -> Problem:
    def given(*names: str) -> dict:
        return {n: value for n in names if (value := getattr(flags, n, None)) is not None}

    cluster, embed = given(*CLUSTER_FLAGS), given(*EMBED_FLAGS)
    if cluster and embed:
        raise CorestreamError(
            f"{next(iter(cluster))} is for clustering and {next(iter(embed))} for regression;"
            " a job does one or the other"
        )
    if len(given("scales", "scales_from")) > 1:
        raise CorestreamError("give --scales or --scales-from, not both")
    if "k" in cluster:
        return Clustering(**given("k", "z", "metric", "effort", *SIZING_FLAGS))
    if "p" in embed:
        return Embedding(**given("p", "target", *SIZING_FLAGS))
    needs = {"k": "-k, the number of centers", "p": "-p, the norm for regression"}
    # `cluster` has only -k, `embed` has only -p, and `run` has both.
    raise CorestreamError("give " + ", or ".join(needs[n] for n in needs if hasattr(flags, n)))


def _windows(flags: argparse.Namespace, streaming: bool) -> Windows | None:
    lateness, early = _duration(flags, "allowed_lateness"), _duration(flags, "early_every")
    if flags.window is None:
        if streaming:
            raise CorestreamError("a stream never ends, so it needs --window")
        if lateness is not None or early is not None:
            raise CorestreamError("--allowed-lateness and --early-every need --window")
        return None
    if not streaming and not flags.time_column:
        raise CorestreamError("--window on files needs --time-column")
    find_zone(flags.timezone)
    try:
        Period.of(flags.window)
    except CorestreamError as error:
        raise CorestreamError(f"--window: {error}") from None
    windows = Windows(flags.window, lateness, early, flags.timezone)
    # Beam's in-process engine closes a window when a processing-time trigger fires. So on that
    # engine an early pane is written after every block, and not after a span of time.
    if early and _is_direct(flags):
        return replace(windows, early=1)
    return windows


def _plan_watch(folder: str, options: ReadOptions, day_order: str | None) -> InputPlan:
    """Takes the columns from the first readable file in the folder, or else from --columns."""
    if not is_remote(folder) and not os.path.isdir(folder):
        raise CorestreamError(f"--watch needs a folder, and {folder} is not one")
    errors, tables = [], Tables([])
    files = (one.file for path, one in listing(folder).items() if tables.counts(path))
    for file in islice(files, FILES_TRIED):
        entry = tables.entry_of(file.path) or Entry(file.path, file.size_in_bytes)
        try:
            return replace(plan_entries([entry], options, day_order=day_order), ranges=())
        except NoRows:
            continue
        except CorestreamError as error:  # the job will count this file as a reject
            errors.append(error)
    if errors:
        raise errors[0]
    if options.columns is None:
        raise CorestreamError(f"{folder} has no file to take the columns from; give --columns")
    return InputPlan(options, message_columns(options), (), (), ())


def _duration(flags: argparse.Namespace, name: str) -> timedelta | None:
    text = getattr(flags, name)
    try:
        return None if text is None else parse_duration(text)
    except CorestreamError as error:
        raise CorestreamError(f"--{name.replace('_', '-')}: {error}") from None


def _is_direct(flags: argparse.Namespace) -> bool:
    return (flags.runner or "direct").lower().removesuffix("runner") == "direct"


def full_path(path: str) -> str:
    """Makes a path absolute, since the workers may have another working directory."""
    return absolute(os.path.expanduser(path))
