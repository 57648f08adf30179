"""A Kafka topic as a source of messages."""

import apache_beam as beam

from ...readers.live.kafka.options import check_options
from ...readers.live.kafka.source import KafkaSource
from ...readers.live.topics import KafkaTopic
from .follow import Follow


class ReadKafka(beam.PTransform):
    """Emits each record's value as bytes, stamped with the record's time.

    Reading starts at the oldest record, unless the topic's options give `auto.offset.reset`, or a
    `group.id` that has committed offsets. With a `group.id`, offsets are committed at checkpoints.
    Tombstones are skipped. `lanes` is the number of readers that share the partitions.
    """

    def __init__(self, topic: KafkaTopic, lanes: int = 8) -> None:
        super().__init__()
        self.topic, self.readers = topic, lanes

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection[bytes]:
        check_options(self.topic)
        return begin | Follow(KafkaSource(self.topic), bytes, self.readers)
