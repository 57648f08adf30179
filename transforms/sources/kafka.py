"""A Kafka topic as a source of messages."""

import apache_beam as beam

from ...readers.live.kafka.options import check_options
from ...readers.live.kafka.source import KafkaSource
from ...readers.live.topics import KafkaTopic
from .follow import Follow


class ReadKafka(beam.PTransform):
    """Emits the value of each record of a Kafka topic as bytes, stamped with the record's time.

    Reading starts at the oldest record, unless the topic's options give `auto.offset.reset`, or a
    `group.id` that has committed offsets. With a `group.id`, offsets are committed at checkpoints.
    Tombstones are skipped. `ParseMessages` turns the output into rows.

    Args:
        topic: From `corestream.readers.parse_topic(url)`.
        lanes: The number of readers that share the topic's partitions.
    """

    def __init__(self, topic: KafkaTopic, lanes: int = 8) -> None:
        super().__init__()
        self.topic, self.readers = topic, lanes

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection[bytes]:
        check_options(self.topic)
        return begin | Follow(KafkaSource(self.topic), bytes, self.readers)
