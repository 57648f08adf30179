"""Translates the options in a topic's URL into settings of librdkafka, the client used here.

The options are those of Kafka's Java consumer, and most have the same name in both. librdkafka's
own names are accepted too.
"""

import re
from collections.abc import Mapping

from confluent_kafka import Consumer, KafkaException

from ....coresets.errors import CorestreamError
from ..topics import KafkaTopic
from .security import SECURITY_OPTIONS, no_counterpart, security_settings

RENAMED = {
    "fetch.max.wait.ms": "fetch.wait.max.ms",
    "request.timeout.ms": "socket.timeout.ms",
    "receive.buffer.bytes": "socket.receive.buffer.bytes",
    "send.buffer.bytes": "socket.send.buffer.bytes",
    "ssl.keystore.key": "ssl.key.pem",
    "ssl.keystore.certificate.chain": "ssl.certificate.pem",
    "ssl.truststore.certificates": "ssl.ca.pem",
}
# These are accepted and ignored, since the reader shares out partitions, batches and commits by
# itself.
WITHOUT_EFFECT = {
    "auto.commit.interval.ms",
    "default.api.timeout.ms",
    "enable.auto.commit",
    "exclude.internal.topics",
    "max.poll.records",
    "partition.assignment.strategy",
}
# These cannot be changed. Each is accepted only if its value matches the pattern, which describes
# what the reader does anyway.
ONLY_AS = {
    "key.deserializer": r".*",  # keys are not read
    "value.deserializer": r".*\.ByteArrayDeserializer",
    "ssl.protocol": r"TLS(v1\.[23])?",
    "ssl.enabled.protocols": r".*TLSv1\.2.*",
}
DEFAULTS = {
    "group.id": "corestream",  # the client wants one; nothing is committed unless the user gave it
    "isolation.level": "read_committed",
    "fetch.wait.max.ms": "100",  # a request for the end offsets queues behind a waiting fetch
    "fetch.queue.backoff.ms": "10",  # the default pause of a second would cap the rate
}
# The reader depends on these settings, so they override the user's.
FIXED = {
    "enable.auto.commit": "false",
    "enable.auto.offset.store": "false",
    "enable.partition.eof": "true",
    "auto.offset.reset": "error",  # so that messages deleted unread are noticed
}
STARTS = ("earliest", "latest", "none")


def check_options(topic: KafkaTopic) -> None:
    """Refuses an option that has no counterpart. Opens no file and no connection."""
    if start_of(topic) not in STARTS:
        raise CorestreamError(f"{topic}: auto.offset.reset must be one of {', '.join(STARTS)}")
    for name, value in _plain_settings(topic.options).items():
        # The client stops at the first setting that it refuses. The made-up last one is always
        # refused, so the option is checked without a client being started.
        try:
            Consumer({"group.id": "unused", name: value, "corestream.stop": ""})
        except KafkaException as error:
            if "corestream.stop" in (cause := error.args[0].str()):
                continue
            if cause.startswith(("No such", "Java")):
                raise no_counterpart(name) from None
            raise CorestreamError(f"the Kafka option {name}: {cause}") from None
        except (TypeError, ValueError):  # one that takes a Python function
            raise no_counterpart(name) from None
    security_settings(topic.options, open_stores=False)


def client_settings(topic: KafkaTopic) -> dict[str, str]:
    own = _plain_settings(topic.options) | security_settings(topic.options)
    return {"bootstrap.servers": topic.servers, **DEFAULTS, **own, **FIXED}


def start_of(topic: KafkaTopic) -> str:
    """Where to read a partition from, if no offset was committed for it."""
    return topic.options.get("auto.offset.reset", "earliest").lower()


def _plain_settings(options: Mapping[str, str]) -> dict[str, str]:
    settings = {}
    for name, value in options.items():
        if name in ONLY_AS and not re.fullmatch(ONLY_AS[name], value):
            raise no_counterpart(f"{name}={value}")
        if name.endswith(".buffer.bytes") and value == "-1":  # the system's default
            value = "0"
        if name not in {*WITHOUT_EFFECT, *ONLY_AS, *SECURITY_OPTIONS}:
            settings[RENAMED.get(name, name)] = value
    return settings
