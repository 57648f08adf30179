from urllib.parse import quote

import pytest

from corestream.coresets import CorestreamError
from corestream.readers import parse_topic
from corestream.readers.live.kafka.options import check_options, client_settings

MODULES = "org.apache.kafka.common.security"


def topic(options):
    query = "&".join(f"{name}={quote(value)}" for name, value in options.items())
    return parse_topic(f"kafka://localhost:1/rows?{query}")


def test_the_java_consumers_options_are_translated():
    login = rf'{MODULES}.scram.ScramLoginModule required username="me" password="a \"b;c";'
    given = topic(
        {
            "security.protocol": "SASL_SSL",
            "sasl.mechanism": "SCRAM-SHA-512",
            "sasl.jaas.config": login,
            "fetch.max.wait.ms": "7",
            "receive.buffer.bytes": "-1",
            "max.poll.records": "5",
            "enable.auto.commit": "true",
            "queued.min.messages": "9",
        }
    )
    check_options(given)
    settings = client_settings(given)
    assert (settings["sasl.username"], settings["sasl.password"]) == ("me", 'a "b;c')
    assert (settings["fetch.wait.max.ms"], settings["socket.receive.buffer.bytes"]) == ("7", "0")
    assert (settings["enable.auto.commit"], settings["queued.min.messages"]) == ("false", "9")
    assert not {"max.poll.records", "sasl.jaas.config"} & settings.keys()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("interceptor.classes", "my.Interceptor"),
        ("gruop.id", "g"),
        ("fetch.min.bytes", "many"),
        ("auto.offset.reset", "soon"),
        ("value.deserializer", "my.Deserializer"),
        ("ssl.enabled.protocols", "TLSv1.3"),
        ("sasl.login.callback.handler.class", "my.Handler"),
        ("sasl.jaas.config", 'my.LoginModule required password="secret";'),
        ("sasl.jaas.config", 'password="secret"'),
        ("sasl.jaas.config", f'{MODULES}.plain.PlainLoginModule required token="secret";'),
    ],
)
def test_an_option_without_a_counterpart_is_refused_by_name(name, value):
    with pytest.raises(CorestreamError, match=name) as error:
        check_options(topic({name: value}))
    assert "secret" not in str(error.value)


def test_a_store_is_opened_only_where_the_topic_is_read():
    given = topic({"ssl.truststore.location": "/on/the/workers.jks"})
    check_options(given)
    with pytest.raises(CorestreamError, match=r"ssl\.truststore\.location.*No such file"):
        client_settings(given)
