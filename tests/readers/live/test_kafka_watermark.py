"""The watermark's rules, on a clock that the test sets. tests/runners/real has a real broker."""

import pytest

from corestream.readers import parse_topic
from corestream.readers.live.kafka import source
from corestream.readers.live.kafka.client import Message, Unreachable
from corestream.readers.live.kafka.position import KafkaPosition
from corestream.readers.live.kafka.source import IN_FLIGHT, KafkaSource
from corestream.transforms.sources.cursor import Checkpoint

SECOND = 10**6


class Topic:
    """Stands in for the client. Each poll gives one message of each partition."""

    def __init__(self, monkeypatch):
        self.now, self.away, self.times, self.at = 1000, False, {0: [], 1: []}, KafkaPosition()
        self.id = 1
        self.monkeypatch = monkeypatch
        monkeypatch.setattr(source, "Client", lambda _: self)
        monkeypatch.setattr(source, "now_micros", lambda: self.now * SECOND)
        self.step()

    def ends(self):
        if self.away:
            raise Unreachable
        return {number: len(times) for number, times in self.times.items()}

    def topic_id(self):
        return self.id

    def beginnings(self, partitions):
        return dict.fromkeys(partitions, 0)

    first_offsets = beginnings

    def seek(self, offsets):
        self.offsets = dict(offsets)

    def poll(self):
        due = [(n, at) for n, at in self.offsets.items() if at < len(self.times[n])]
        self.offsets |= {n: at + 1 for n, at in due}
        return [Message(n, at, b"", self.times[n][at] * SECOND) for n, at in due]

    def step(self, later=0, seconds=1):
        """The watermark in seconds, after a step from the position as a savepoint holds it."""
        self.now += later
        self.monkeypatch.setattr(source, "POLL_SECONDS", seconds)
        at = Checkpoint.from_bytes(Checkpoint(self.at).to_bytes()).position
        self.reader = KafkaSource(parse_topic("kafka://localhost:1/t")).open(at)
        self.reader.poll()
        self.at = self.reader.position
        return self.at.watermark / SECOND


@pytest.fixture
def topic(monkeypatch):
    return Topic(monkeypatch)


def test_a_backlog_holds_the_watermark_at_its_slowest_partition(topic):
    topic.times = {0: [10, 20, 30], 1: [100, 200, 300]}
    assert [topic.step(later=60, seconds=0) for _ in range(3)] == [10, 20, 30]


def test_a_partition_never_written_holds_it_only_for_a_moment(topic):
    assert topic.step(later=3600) < 0  # old messages may yet come to an empty topic
    topic.times[0] += [10]
    assert topic.step(later=1) < 0
    topic.times[0] += [20]
    assert topic.step(later=5) == 20
    assert topic.step(later=5) == topic.now - IN_FLIGHT / SECOND


def test_brokers_that_are_away_are_not_idle(topic):
    topic.times = {0: [10], 1: [10]}
    topic.step()
    topic.away = True
    assert (topic.step(later=3600), topic.reader.is_expecting) == (10, True)


def test_an_added_partition_is_read_from_its_start(topic):
    topic.times[2] = [10, 20]
    topic.step()
    topic.step()
    assert topic.at.offsets == {0: 0, 1: 0, 2: 2}


def test_a_topic_that_was_made_anew_is_read_from_its_start(topic):
    topic.times[0] += [10]
    topic.step()
    topic.id, topic.times = 2, {0: [20, 30]}
    topic.step()
    assert topic.at.offsets == {0: 0}


def test_messages_from_the_future_neither_close_windows_nor_stall_them(topic):
    topic.times = {0: [10, 10**9], 1: [10**9]}
    assert topic.step() == 10
    topic.times[0] += [10**9]
    assert topic.step(later=1) == topic.now - IN_FLIGHT / SECOND


def test_a_saved_position_still_loads():
    saved = (
        b'{"version": 1, "lane": 1, "lanes": 2, "partitions": {"3": {"offset": 7, "heard": 5,'
        b' "latest": 4}}, "begun": 1, "last_read": 5, "idle": 0, "warned": 0, "watermark": 4,'
        b' "waiting": false, "done": false}'
    )
    at = Checkpoint.from_bytes(saved).position
    assert (at.reader, at.readers, at.offsets, at.watermark) == (1, 2, {3: 7}, 4)
