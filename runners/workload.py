"""What a runner must know of a job to say whether it can run it."""

from dataclasses import dataclass, field
from typing import Literal

from ..readers.live.topics import KafkaTopic, PubSubTopic

SourceKind = Literal["files", "folder", "pubsub", "kafka"]


@dataclass(frozen=True)
class Workload:
    source: SourceKind = "files"
    paths: tuple[str, ...] = ()  # every file or folder that the workers read, and last the output
    stops_when_idle: bool = False
    topic: KafkaTopic | PubSubTopic | None = None
    schema_registry: str | None = field(default=None, repr=False)

    @property
    def streaming(self) -> bool:
        return self.source != "files"
