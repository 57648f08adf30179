"""The job's Beam graph: a source, the steps of `transforms.steps`, and the output folder."""

from collections.abc import Sequence
from dataclasses import replace

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from ...coresets import Summary
from ...readers.live.topics import KafkaTopic
from ...store.reading import Reading
from ...transforms.sinks import WriteRejects, WriteSummaries
from ...transforms.sources.files import ReadFiles
from ...transforms.steps.graph import summarize_blocks
from .settings import Job


def build_graph(
    pipeline: beam.Pipeline, job: Job, reading: Reading | None = None, replaces: Sequence[str] = ()
) -> None:
    summarize(read(pipeline, job, reading), job, replaces)


def summarize(blocks: beam.PCollection, job: Job, replaces: Sequence[str] = ()) -> None:
    keyed = bool(job.plan.options.key_column)
    summaries, rejects, late = summarize_blocks(
        blocks, job.problem, job.plan.columns, job.windows, job.seed, keyed
    )
    if late is not None:  # one step writes both, since the counts are links of the same chains
        summaries |= "Unwindow" >> beam.WindowInto(GlobalWindows())
        summaries = (summaries, late) | "WithLate" >> beam.Flatten()
    roles = job.plan.options.remembered
    (
        summaries
        | "Roles" >> beam.Map(lambda one: replace(one, read_with=roles)).with_output_types(Summary)
        | "WriteSummaries" >> WriteSummaries(job.output, job.run, replaces)
    )
    rejects | "WriteRejects" >> WriteRejects(job.output, job.run)


def read(pipeline: beam.Pipeline, job: Job, reading: Reading | None = None) -> beam.PCollection:
    options, shards, idle = job.plan.options, job.shards, job.stop_when_idle
    if not job.streaming:
        return pipeline | "Read" >> ReadFiles(job.plan, shards)
    # Only a stream pays for importing its source.
    if reading:
        from ...transforms.sources.local import ReadLocally

        return pipeline | "Read" >> ReadLocally(reading, shards)
    if job.watched:
        from ...transforms.sources.watch import WatchFolder

        return pipeline | "Read" >> WatchFolder(job.watched, options, shards, idle)
    if isinstance(job.topic, KafkaTopic):
        from ...transforms.sources.kafka import FollowKafka

        return pipeline | "Read" >> FollowKafka(job.topic, options, shards, idle)
    from ...transforms.sources.messages import ParseMessages
    from ...transforms.sources.pubsub import ReadPubSub

    assert job.topic
    payloads = pipeline | "Read" >> ReadPubSub(job.topic)
    payloads.is_bounded = False  # whatever the connector reports
    return payloads | "Parse" >> ParseMessages(options, shards, str(job.topic))
