"""Parses the address of a Kafka or Pub/Sub topic, which a user gives in place of a path."""

import re
from dataclasses import dataclass, field
from typing import ClassVar, Literal
from urllib.parse import unquote

from ...coresets.errors import CorestreamError

BROKER = r"(?:[\w.-]+|\[[0-9a-fA-F:]+\]):\d{1,5}"
KAFKA_ADDRESS = re.compile(rf"({BROKER}(?:,{BROKER})*)/([\w.-]{{1,249}})", re.ASCII)
PUBSUB_ADDRESS = re.compile(r"projects/([^/]+)/(?:topics|subscriptions)/[\w.~+%-]+", re.ASCII)
PROJECT_ID = re.compile(r"[a-z][a-z0-9:.-]{4,61}[a-z0-9]")


@dataclass(frozen=True)
class KafkaTopic:
    """`kafka://HOST:PORT[,HOST:PORT]/TOPIC[?option=value&…]`, with options of Kafka's client."""

    servers: str
    name: str
    options: dict[str, str] = field(default_factory=dict, repr=False)  # may hold a password
    kind: ClassVar[Literal["kafka"]] = "kafka"

    def __str__(self) -> str:
        return f"kafka://{self.servers}/{self.name}"


@dataclass(frozen=True)
class PubSubTopic:
    """`pubsub://projects/P/topics/T` or `…/subscriptions/S`, then `[?timestamp_attribute=NAME]`."""

    path: str
    timestamp_attribute: str | None = None
    kind: ClassVar[Literal["pubsub"]] = "pubsub"

    @property
    def is_subscription(self) -> bool:
        return self.path.split("/")[2] == "subscriptions"

    def __str__(self) -> str:
        return f"pubsub://{self.path}"


def parse_topic(text: str) -> KafkaTopic | PubSubTopic | None:
    """The topic that `text` names, or None if it is a path.

    >>> parse_topic("kafka://localhost:9092/rows?group.id=nightly").options
    {'group.id': 'nightly'}
    """
    scheme, found, rest = text.partition("://")
    if not found or scheme not in ("kafka", "pubsub"):
        return None
    address, _, query = rest.partition("?")
    # Errors leave the options out: they may hold a password.
    shown = f"{scheme}://{address.rpartition('@')[2]}"
    pairs = [pair.partition("=") for pair in query.split("&") if pair]
    if not all(name and value for name, _, value in pairs):
        raise CorestreamError(f"{shown}: options go after it as ?name=value&name=value")
    options = {unquote(name): unquote(value) for name, _, value in pairs}

    if scheme == "kafka":
        if not (match := KAFKA_ADDRESS.fullmatch(address)):
            raise CorestreamError(f"{shown}: a Kafka topic is written kafka://HOST:PORT/TOPIC")
        return KafkaTopic(match[1], match[2], options)

    if not (match := PUBSUB_ADDRESS.fullmatch(address)):
        raise CorestreamError(
            f"{shown}: Pub/Sub is written pubsub://projects/PROJECT/topics/TOPIC"
            " or pubsub://projects/PROJECT/subscriptions/SUBSCRIPTION"
        )
    if not PROJECT_ID.fullmatch(match[1]):
        raise CorestreamError(
            f"{shown}: a project's id has 6 or more small letters, digits or dashes"
        )
    attribute = options.pop("timestamp_attribute", None)
    if options:
        raise CorestreamError(f"{shown}: the one option is timestamp_attribute, not {min(options)}")
    return PubSubTopic(address, attribute)
