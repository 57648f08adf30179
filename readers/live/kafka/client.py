"""One connection to a topic: its partitions' offsets, and their messages from given offsets on."""

import logging
import time
from collections.abc import Collection, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    TIMESTAMP_NOT_AVAILABLE,
    Consumer,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient

from ....coresets.errors import CorestreamError
from ...periods import LAST
from ..topics import KafkaTopic
from .options import client_settings, start_of

# How long the brokers may take to answer before they count as unreachable.
ANSWER_SECONDS = 5
# One call for messages returns after this long, or with `POLL_MESSAGES` of them.
POLL_SECONDS = 0.05
POLL_MESSAGES = 8192
COMMIT_POLL_SECONDS = 0.005  # how often a commit checks whether the brokers have answered
SCHEMA_HEADER = "__value_schema_id"  # where Confluent's producers may put a message's framing
# The errors that waiting cannot mend, and that end the job. The client retries all others itself.
HOPELESS = (
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError._BAD_COMPRESSION,
    KafkaError._BAD_MSG,
    KafkaError._NOT_IMPLEMENTED,
)

log = logging.getLogger("corestream")


class Unreachable(Exception):
    """The brokers did not answer, or not for every partition. A later try may succeed."""


class Message(NamedTuple):
    partition: int
    offset: int
    payload: bytes
    time: int  # microseconds; when it was created or appended, as the topic is set to keep


class Client:
    def __init__(self, topic: KafkaTopic) -> None:
        self.topic, self.trouble = topic, ""
        self.offsets: dict[int, int] = {}  # the next to read, for each assigned partition
        self.at_end: set[int] = set()  # the partitions that had no more when they were last polled
        # The client must have a group, so one is made up unless the user gives it. A refusal of the
        # group matters only if it is the user's own.
        self.hopeless: tuple[Any, ...] = HOPELESS
        if "group.id" in topic.options:
            self.hopeless += (KafkaError.GROUP_AUTHORIZATION_FAILED,)
        self.commits = 0  # how many commits have had no answer yet
        self.settings: dict[str, Any] = {"log_level": 0, "error_cb": self._note}
        self.settings |= client_settings(topic)
        try:
            self.consumer = Consumer(self.settings | {"on_commit": self._answered})
        except KafkaException as error:
            raise CorestreamError(f"cannot read {topic}: {error.args[0].str()}") from None

    def _note(self, error: KafkaError) -> None:
        # "All brokers are down" would replace the earlier error that says why they are.
        if error.code() != KafkaError._ALL_BROKERS_DOWN:
            self.trouble = error.str()

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """Turns a failed request into CorestreamError if it is hopeless, and else Unreachable."""
        try:
            yield
        except KafkaException as error:
            if error.args[0].code() in self.hopeless:
                raise CorestreamError(f"cannot read {self.topic}: {error.args[0].str()}") from None
            self.seek({})
            self.consumer.poll(0)  # hands over the errors of the connections
            cause, self.trouble = self.trouble or error.args[0].str(), ""
            raise Unreachable(f"cannot read {self.topic}: {cause}") from None

    def ends(self) -> dict[int, int]:
        """Where each partition ends now. An open transaction lies beyond its end."""
        with self._asking():
            name = self.topic.name
            found = self.consumer.list_topics(name, ANSWER_SECONDS).topics[name]
            if found.error:
                raise KafkaException(found.error)
        return self._marks(found.partitions, OFFSET_END)

    def topic_id(self) -> int:
        """A number that changes if the topic is deleted and made anew; 0 if it is not known."""
        name = self.topic.name
        with suppress(KafkaException):
            asked = self._admin.describe_topics(
                TopicCollection([name]), request_timeout=ANSWER_SECONDS
            )
            return asked[name].result().topic_id.get_least_significant_bits()
        return 0

    @cached_property
    def _admin(self) -> AdminClient:
        return AdminClient(self.settings)

    def beginnings(self, partitions: Collection[int]) -> dict[int, int]:
        return self._marks(partitions, OFFSET_BEGINNING)

    def first_offsets(self, ends: Mapping[int, int]) -> dict[int, int]:
        """Where a new job starts: at its group's offsets, or else as `auto.offset.reset` says."""
        start, offsets = start_of(self.topic), {}
        if "group.id" in self.topic.options and ends:
            with self._asking():
                found = self.consumer.committed(self._listed(ends), ANSWER_SECONDS)
                offsets = {part: at for part, at in _offsets(found).items() if at >= 0}
        if start == "none" and (lacking := ends.keys() - offsets):
            raise CorestreamError(
                f"{self.topic}: auto.offset.reset is none, and no offset is committed"
                f" for partition {min(lacking)}"
            )
        return {**(ends if start == "latest" else self.beginnings(ends)), **offsets}

    def _marks(self, partitions: Collection[int], which: int) -> dict[int, int]:
        """The offset at which each partition begins or ends, as `which` says."""
        if not partitions:
            return {}
        with self._asking():
            wanted = self._listed(dict.fromkeys(partitions, which))
            return _offsets(self.consumer.offsets_for_times(wanted, ANSWER_SECONDS))

    def _listed(self, offsets: Mapping[int, int]) -> list[TopicPartition]:
        return [TopicPartition(self.topic.name, *pair) for pair in offsets.items()]

    def seek(self, offsets: Mapping[int, int]) -> None:
        """Reads these partitions from these offsets on, and no others.

        If the client is there already, nothing is done, so that messages fetched ahead are kept.
        """
        if offsets != self.offsets:
            self.consumer.assign(self._listed(offsets))
            self.offsets, self.at_end = dict(offsets), set()

    def is_at_end(self, partition: int) -> bool:
        return partition in self.at_end

    def poll(self) -> list[Message]:
        """Fetches the next messages. Tombstones are skipped, since they have no value to read."""
        messages, now = [], time.time_ns() // 1000
        self.at_end = set()
        for each in self.consumer.consume(POLL_MESSAGES, POLL_SECONDS):
            partition: Any = each.partition()
            offset: Any = each.offset()
            if (error := each.error()) is None:
                self.offsets[partition] = offset + 1
                if (payload := each.value()) is None:
                    continue
                if headers := each.headers():
                    payload = _framing_in(headers) + payload
                kind, stamp = each.timestamp()
                is_time = kind != TIMESTAMP_NOT_AVAILABLE and 0 <= 1000 * stamp <= LAST
                stamp = 1000 * stamp if is_time else now
                messages.append(Message(partition, offset, payload, stamp))
            elif error.code() == KafkaError._PARTITION_EOF:
                # This moves past transaction markers and aborted messages, which never arrive.
                self.offsets[partition] = offset
                self.at_end.add(partition)
            elif error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._clamp_to_log(partition)
                break  # what follows was fetched before the seek, and will come again
            elif error.code() in self.hopeless:
                raise CorestreamError(f"cannot read {self.topic}: {error.str()}")
        return messages

    def _clamp_to_log(self, partition: int) -> None:
        """Goes on from the nearest offset that exists.

        The client gives one error both for old messages that were deleted, and for a log whose
        end was cut off. To go back to the start for the latter would count everything again.
        """
        offsets = dict(self.offsets)
        self.seek({})
        with suppress(Unreachable):  # the same error then comes again
            wanted, oldest = offsets[partition], self.beginnings([partition])[partition]
            offsets[partition] = max(oldest, min(wanted, self.ends()[partition]))
            log.warning(
                f"{self.topic}: partition {partition} no longer has offset {wanted:,};"
                f" going on from {offsets[partition]:,}"
            )
        self.seek(offsets)

    def commit(self, offsets: Mapping[int, int]) -> None:
        """Commits the offsets.

        A job resumes from its own position, and commits so that the group's lag can be monitored.
        A failure is therefore ignored: the next commit makes up for it.
        """
        with suppress(KafkaException):
            # A synchronous commit would wait for ever while the brokers are away.
            self.consumer.commit(offsets=self._listed(offsets), asynchronous=True)
            self.commits, deadline = self.commits + 1, time.monotonic() + ANSWER_SECONDS
            while self.commits and time.monotonic() < deadline:
                self.consumer.poll(COMMIT_POLL_SECONDS)

    def _answered(self, *_: object) -> None:
        self.commits -= 1

    def close(self) -> None:
        self.consumer.close()


def check_topic(topic: KafkaTopic) -> None:
    """Raises CorestreamError unless the topic can be read from this machine."""
    try:
        with closing(Client(topic)) as client:
            client.ends()
    except Unreachable as error:
        raise CorestreamError(str(error)) from None


def _framing_in(headers: Any) -> bytes:
    """Confluent's framing, if the producer put it in a header and not before the value.

    The header has the same bytes, so the caller can put them back in front of the value.
    """
    return dict(headers).get(SCHEMA_HEADER) or b""


def _offsets(found: list[TopicPartition]) -> dict[int, int]:
    for each in found:
        if each.error:
            raise KafkaException(each.error)
    return {each.partition: each.offset for each in found}
