"""The old import path of `corestream.readers.parse_topic`, kept for code that still uses it."""

from ..readers.live.topics import parse_topic as parse_topic
