"""A Pub/Sub topic or subscription as a source of messages."""

import apache_beam as beam
from apache_beam.io.gcp.pubsub import ReadFromPubSub

from ...readers.live.topics import PubSubTopic


class ReadPubSub(beam.PTransform):
    """Emits each payload as bytes, stamped with its publish time or its timestamp attribute."""

    def __init__(self, topic: PubSubTopic) -> None:
        super().__init__()
        self.topic = topic

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection[bytes]:
        path, subscribed = self.topic.path, self.topic.is_subscription
        return begin | ReadFromPubSub(
            topic=None if subscribed else path,
            subscription=path if subscribed else None,
            timestamp_attribute=self.topic.timestamp_attribute,
        )
