"""How far a Kafka topic has been read. Times are in microseconds since 1970."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ....coresets.stream.state import storable
from ...periods import BEFORE_ALL


@dataclass(frozen=True)
class Partition:
    """How far one partition has been read."""

    offset: int  # of the next message to read
    heard: int  # when the partition last gave a message, or was first seen
    latest: int = BEFORE_ALL  # the latest time of any of its messages


@dataclass(frozen=True)
class KafkaPosition:
    """The position of one of several readers, which has every `readers`-th partition.

    Attributes:
        has_begun: Whether the topic has been seen. A partition that is found later was added, and
            is read from its start.
        topic_id: Differs if the topic is deleted and made anew; 0 if the brokers have given none.
    """

    reader: int = 0
    readers: int = 1
    partitions: Mapping[int, Partition] = field(default_factory=dict)
    has_begun: bool = False
    watermark: int = BEFORE_ALL
    topic_id: int = 0

    @property
    def offsets(self) -> dict[int, int]:
        return {number: partition.offset for number, partition in self.partitions.items()}


@dataclass(frozen=True)
class KafkaPiece:
    """A partition's messages from the offset `start` to before `stop`."""

    partition: int
    start: int
    stop: int
    topic_id: int = 0


storable("kafka partition", Partition)
storable("kafka position", KafkaPosition)
storable("kafka piece", KafkaPiece)
