import pytest

from corestream.coresets import CorestreamError
from corestream.readers.live.topics import KafkaTopic, PubSubTopic, parse_topic


@pytest.mark.parametrize(
    ("text", "topic"),
    [
        ("rows.csv", None),
        ("gs://bucket/kafka://rows", None),
        ("kafka://a:1,[::1]:2/my.rows", KafkaTopic("a:1,[::1]:2", "my.rows")),
        (
            "kafka://a:1/t?group.id=g&p=x%26y+z=",
            KafkaTopic("a:1", "t", {"group.id": "g", "p": "x&y+z="}),
        ),
        ("pubsub://projects/my-project/topics/t", PubSubTopic("projects/my-project/topics/t")),
        (
            "pubsub://projects/my-project/subscriptions/s?timestamp_attribute=at",
            PubSubTopic("projects/my-project/subscriptions/s", "at"),
        ),
    ],
)
def test_addresses(text, topic):
    assert parse_topic(text) == topic


@pytest.mark.parametrize(
    "text",
    [
        "kafka://host/rows?password=secret",
        "kafka://host:9092",
        "kafka://host:9092/a/b",
        "kafka://user:secret@host:9092/rows",
        "kafka://host:9092/rows?secret",
        "pubsub://my-project/rows",
        "pubsub://projects/p/topics/rows",
        "pubsub://projects/my-project/topics/rows?id=secret",
    ],
)
def test_a_bad_address_is_refused_without_its_secrets(text):
    with pytest.raises(CorestreamError) as error:
        parse_topic(text)
    assert "secret" not in str(error.value)


def test_options_are_never_shown():
    topic = parse_topic("kafka://host:9092/rows?sasl.password=secret")
    assert str(topic) == "kafka://host:9092/rows"
    assert "secret" not in repr(topic)
