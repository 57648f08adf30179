"""Sends messages to a topic through Kafka's or Google's own client."""

from collections import deque
from collections.abc import Iterable
from itertools import cycle
from typing import Any

from ....coresets.errors import CorestreamError
from ....readers.live.topics import KafkaTopic, PubSubTopic

# These time limits turn a broker that does not answer into an error, and not an endless wait.
CONNECT_SECONDS = 15
DELIVER_SECONDS = 60
# Sending pauses while this many messages await confirmation, so that they do not pile up in memory.
MAX_UNCONFIRMED = 100
WAIT_SECONDS = 0.1  # each wait in Kafka's client is this short, so that Ctrl-C is noticed


def publish(topic: KafkaTopic | PubSubTopic, messages: Iterable[bytes]) -> None:
    """Sends the messages to the topic, and returns once the broker has confirmed every one."""
    if isinstance(topic, KafkaTopic):
        _publish_to_kafka(topic, messages)
    else:
        _publish_to_pubsub(topic, messages)


def _publish_to_kafka(topic: KafkaTopic, messages: Iterable[bytes]) -> None:
    from confluent_kafka import KafkaException, Producer

    def confirm(error: Any, _: Any) -> None:
        if error:
            raise KafkaException(error)

    settings: dict[str, Any] = {
        "bootstrap.servers": topic.servers,
        "enable.idempotence": True,  # a retry must not send rows twice
        "message.timeout.ms": 1000 * DELIVER_SECONDS,
        "log_level": 0,
    }
    try:
        producer = Producer(settings | topic.options)
        found = producer.list_topics(topic.name, timeout=CONNECT_SECONDS).topics[topic.name]
        confirm(found.error, None)
        for partition, message in zip(cycle(found.partitions), messages):
            producer.produce(topic.name, message, partition=partition, on_delivery=confirm)
            producer.poll(0)
            while len(producer) >= MAX_UNCONFIRMED:
                producer.poll(WAIT_SECONDS)
        while producer.flush(WAIT_SECONDS):
            pass
    except KafkaException as error:
        raise CorestreamError(f"cannot publish to {topic}: {error.args[0].str()}") from error


def _publish_to_pubsub(topic: PubSubTopic, messages: Iterable[bytes]) -> None:
    if topic.is_subscription or topic.timestamp_attribute:
        raise CorestreamError("publish to a plain topic: pubsub://projects/PROJECT/topics/TOPIC")
    try:
        from google.api_core.exceptions import GoogleAPIError
        from google.api_core.retry import Retry
        from google.auth.exceptions import GoogleAuthError
        from google.cloud.pubsub import PublisherClient
    except ImportError:
        raise CorestreamError("publishing to Pub/Sub needs corestream's gcp extra") from None

    unconfirmed: deque[Any] = deque()
    retry = Retry(timeout=DELIVER_SECONDS)
    try:
        client = PublisherClient()
        for message in messages:
            unconfirmed.append(client.publish(topic.path, message, retry=retry))
            while unconfirmed and (unconfirmed[0].done() or len(unconfirmed) >= MAX_UNCONFIRMED):
                unconfirmed.popleft().result()
        for future in unconfirmed:
            future.result()
    except (GoogleAPIError, GoogleAuthError) as error:
        raise CorestreamError(f"cannot publish to {topic}: {error}".splitlines()[0]) from error
