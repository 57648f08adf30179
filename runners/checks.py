"""Checks for the things that more than one runner needs."""

import os
import shutil

from apache_beam.version import __version__ as BEAM_VERSION

from ..coresets.errors import CorestreamError
from ..readers.filesystem import is_remote
from ..readers.formats.registry import Registry
from ..readers.live.topics import KafkaTopic
from .workload import Workload


def check_shared_paths(workload: Workload, workers: str) -> None:
    """Refuses local paths when the workers run in containers.

    Such workers could not read the input, and would write the output to their own disks. `workers`
    is what the message calls them.
    """
    for path in workload.paths:
        if not is_remote(path):
            raise CorestreamError(f"{workers} cannot reach {path}: use a path like gs://BUCKET/DIR")


def check_jar(location: str, flag: str, java: str) -> None:
    if not is_remote(location) and not os.path.isfile(location):
        raise CorestreamError(f"{flag}: there is no file {location}")
    if not shutil.which(java):
        raise CorestreamError(f"{flag} needs Java, and {java} was not found")


def check_topic(workload: Workload, here: bool) -> None:
    """Checks a Kafka topic's options and the address of any schema registry.

    `here` says that the workers run on this machine. Only then are the servers asked whether they
    answer, since other workers may reach servers that this machine cannot.
    """
    if isinstance(workload.topic, KafkaTopic):
        from ..readers.live.kafka import client, options

        options.check_options(workload.topic)
        if here:
            client.check_topic(workload.topic)
    if workload.schema_registry:
        registry = Registry(workload.schema_registry)
        if here:
            registry.check()


def refuse_pubsub(workload: Workload, runner: str) -> None:
    if workload.source == "pubsub":
        raise CorestreamError(
            f"{runner} cannot read Pub/Sub: use --runner dataflow or direct, or Kafka on Flink"
        )


def refuse_idle_stop(workload: Workload, where: str) -> None:
    if workload.stops_when_idle:
        raise CorestreamError(f"--stop-when-idle cannot end a job {where}")


def maven_artifact(name: str) -> str:
    return f"Maven's org.apache.beam:{name}:{BEAM_VERSION}"
