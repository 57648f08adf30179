"""A released import path of `corestream.readers.parse_topic`."""

from ..readers.live.topics import parse_topic as parse_topic
