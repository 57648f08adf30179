"""The job's Beam graph: a source, the steps of `transforms.steps`, and the output folder."""

from collections.abc import Sequence
from dataclasses import replace

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from ...coresets import Summary
from ...readers.live.topics import PubSubTopic
from ...transforms.sinks import WriteRejects, WriteSummaries
from ...transforms.sources.files import ReadFiles
from ...transforms.steps.graph import summarize_blocks
from .settings import Job


def build_graph(
    pipeline: beam.Pipeline,
    job: Job,
    read: beam.PTransform | None = None,
    summaries_to: str | None = None,
    replaces: Sequence[str] = (),
) -> None:
    """Adds the job's steps to a pipeline: reading, summarising and writing.

    Args:
        read: The transform that gives the blocks of rows. By default the job's files are read. It
            is not used for a Pub/Sub topic.
        summaries_to: A folder for the summaries, if they do not go straight to the job's output.
        replaces: The files that --overwrite removes once the first summary is written.
    """
    if isinstance(job.topic, PubSubTopic):
        blocks = _from_pubsub(pipeline, job, job.topic)
    else:
        blocks = pipeline | "Read" >> (read or ReadFiles(job.plan, job.shards))
    summarize(blocks, job, summaries_to, replaces)


def summarize(
    blocks: beam.PCollection,
    job: Job,
    summaries_to: str | None = None,
    replaces: Sequence[str] = (),
) -> None:
    keyed = bool(job.plan.options.key_column)
    summaries, rejects, late = summarize_blocks(
        blocks, job.problem, job.plan.columns, job.windows, job.seed, keyed
    )
    if late is not None:
        # The counts of dropped rows belong to the same chains of panes as the summaries (see
        # `store.chains`), so one step must write both.
        summaries |= "Unwindow" >> beam.WindowInto(GlobalWindows())
        summaries = (summaries, late) | "WithLate" >> beam.Flatten()
    roles, origin = job.plan.options.remembered, job.origin
    described = beam.Map(lambda one: replace(one, read_with=roles).marked_with(origin))
    (
        summaries
        | "Roles" >> described.with_output_types(Summary)
        | "WriteSummaries" >> WriteSummaries(summaries_to or job.output, job.run, replaces)
    )
    rejects | "WriteRejects" >> WriteRejects(job.output, job.run)


def _from_pubsub(pipeline: beam.Pipeline, job: Job, topic: PubSubTopic) -> beam.PCollection:
    # Only a stream pays for importing its source.
    from ...transforms.sources.messages import ParseMessages
    from ...transforms.sources.pubsub import ReadPubSub

    payloads = pipeline | "Read" >> ReadPubSub(topic)
    payloads.is_bounded = False  # whatever the connector reports
    return payloads | "Parse" >> ParseMessages(job.plan.options, job.shards, str(topic))
