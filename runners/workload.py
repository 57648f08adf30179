"""What a runner must know of a job to say whether it can run it."""

import os
import re
from dataclasses import dataclass, field
from typing import Literal

from ..readers.live.topics import KafkaTopic, PubSubTopic
from .flink_cluster import NAME_PREFIX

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

    @property
    def job_name(self) -> str:
        """The job's default name. It includes the output folder's, so users can tell jobs apart."""
        folder = os.path.basename(self.paths[-1]) if self.paths else ""
        return "-".join([NAME_PREFIX, *re.findall(r"[a-z0-9]+", folder.lower())])
