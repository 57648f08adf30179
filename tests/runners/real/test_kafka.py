"""A real broker, read on the local runner: no Java but the broker's own."""

import io
import json
import random
import time
from urllib.parse import quote

import fastavro
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from corestream.readers import ReadOptions, parse_topic
from corestream.readers.live.kafka.position import KafkaPiece, KafkaPosition, Partition
from corestream.readers.live.kafka.source import KafkaSource
from tests.registry import schema_registry

from .broker import PASSWORD, Topic
from .outputs import summaries, totals
from .traffic import FLAGS, NOON, Traffic, counted

SMALL = ("--columns=x,y", "-k2", "--window=1s")
ROWS = json.dumps([[x, x % 7] for x in range(100)])
LOGIN = (
    'org.apache.kafka.common.security.plain.PlainLoginModule required username="me" password="%s";'
)


def test_windows_close_whatever_the_partitions_do(broker, corestream, tmp_path):
    topic = Topic(broker, "stalls", 3, {"message.timestamp.type": "LogAppendTime"})
    folder = tmp_path / "out"
    topic.send(ROWS, partition=0, time=NOON)  # and then idle; the third is never written
    topic.connect(**{"transactional.id": "writer"})
    topic.producer.init_transactions()
    for end in (topic.producer.commit_transaction, topic.producer.abort_transaction):
        topic.producer.begin_transaction()
        topic.send(ROWS, partition=1)
        end()
    job = corestream("cluster", topic.url, *SMALL, "-o", folder)
    job.wait_for(lambda: totals(folder)[0] >= 200, "the windows closed")
    topic.grow_to(4)
    topic.send(ROWS, partition=3)
    job.wait_for(lambda: totals(folder)[0] >= 300, "the added partition was read")
    assert totals(folder) == (300, 0, 0)
    assert min(one.window.start for one in summaries(folder).values()) > 1e6 * (time.time() - 3600)


def test_replayed_flights_are_all_on_time_and_the_job_ends_when_idle(broker, corestream, tmp_path):
    topic, folder = Topic(broker, "replayed", partitions=2), tmp_path / "out"
    replay = ["replay", "configs/data/flights.csv.gz", "--key-column=origin", "--rate=10000"]
    output = corestream(*replay, f"kafka://{broker.address}/flihgts").finish(status=2)
    assert output.endswith("flihgts: Broker: Unknown topic or partition\n")
    assert "sent 40,881 rows" in corestream(*replay, topic.url.partition("?")[0]).finish()

    # The watermark jumps to the present once the backlog is read, and must overtake none of it.
    output = corestream(
        *("cluster", topic.url, "--columns=dep_delay,distance", "-k8", "--key-column=origin"),
        *("--window=2s", "--allowed-lateness=0s", "--stop-when-idle=1s", "-o", folder),
    ).finish()
    assert totals(folder) == (40_881, 0, 0)
    assert {one.key for one in summaries(folder).values()} == {"EWR", "JFK", "LGA"}
    assert "40,881 rows read" in output


def test_counts_are_exact_through_twenty_kills(broker, corestream, tmp_path):
    topic, folder = Topic(broker, "kills", partitions=3), tmp_path / "out"
    traffic, rng = Traffic(topic, partitions=2), random.Random(0)
    words = ["cluster", topic.url, *FLAGS, "--early-every=1s", "-o", folder, "--append"]
    for minute in range(20):
        traffic.send(minute, messages=2)
        before, job = set(folder.glob("*.avro")), corestream(*words)
        job.wait_for(lambda: "following" in job.output(), "the job began")  # noqa: B023
        if minute % 4:  # or else it dies as it resumes
            job.wait_for(lambda: set(folder.glob("*.avro")) - before, "it wrote")  # noqa: B023
        traffic.send(minute, messages=1)
        time.sleep(rng.expovariate(3))
        job.kill()
    corestream(*words, "--stop-when-idle=1s").finish()
    assert counted(folder) == traffic.sent
    assert topic.is_committed()


def test_framed_messages_are_read_through_a_registry(broker, corestream, tmp_path):
    fields = [{"name": name, "type": "double"} for name in "xy"]
    schema = {"type": "record", "name": "Row", "fields": fields}
    topic, folder = Topic(broker, "framed", partitions=1), tmp_path / "out"
    for number, x in ((7, 0), (7, 10), (8, 99)):
        fastavro.schemaless_writer(value := io.BytesIO(), schema, {"x": x, "y": 1})
        topic.send(bytes([0, 0, 0, 0, number]) + value.getvalue(), time=NOON)
    words = ["cluster", topic.url, *SMALL, "--stop-when-idle=1s", "-o", folder]
    with schema_registry({"/schemas/ids/7": {"schema": json.dumps(schema)}}) as url:
        assert "404" in corestream(*words, f"--schema-registry={url}/x").finish(status=2)
        assert not folder.exists()
        corestream(*words, f"--schema-registry={url}").finish()
    (summary,) = summaries(folder).values()
    assert (sorted(summary.centers.tolist()), summary.rejected) == ([[0, 1], [10, 1]], 1)


def at_offset(offset):
    return KafkaPosition(partitions={0: Partition(offset, 0)}, has_begun=True)


def rows_read(url, position=None):
    source, rows = KafkaSource(parse_topic(url), ReadOptions(("x", "y"))), 0
    reader = source.open(position or KafkaPosition())
    for _ in range(200):
        rows += sum(len(block) for piece in reader.poll() for (block,) in reader.read(piece))
        if not reader.is_expecting:
            return rows, reader
    raise AssertionError("the topic's end was never reached")


def secure_url(broker, name, store="trust.jks", password=PASSWORD):
    options = {
        "security.protocol": "SASL_SSL",
        "sasl.mechanism": "PLAIN",
        "sasl.jaas.config": LOGIN % password,
        "ssl.truststore.location": broker.folder / store,
        "ssl.truststore.password": PASSWORD,
        "ssl.keystore.location": broker.folder / "key.p12",
        "ssl.keystore.password": PASSWORD,
        "ssl.key.password": PASSWORD,
    }
    query = "&".join(f"{option}={quote(str(value))}" for option, value in options.items())
    return f"kafka://{broker.secure}/{name}?{query}"


@pytest.mark.parametrize("store", ["trust.jks", "trust.p12", "trust.pem"])
def test_the_java_options_for_tls_and_sasl_work(broker, store):
    Topic(broker, store, partitions=1).send(ROWS)
    assert rows_read(secure_url(broker, store, store))[0] == 100


def test_reading_starts_where_the_options_say(broker, caplog):
    topic = Topic(broker, "starts", partitions=1)
    for _ in range(3):
        topic.send(ROWS)
    assert rows_read(f"{topic.url}&auto.offset.reset=latest")[0] == 0
    rows, reader = rows_read(topic.url)
    assert (rows, sum(len(block) for (block,) in reader.read(KafkaPiece(0, 1, 2)))) == (300, 100)
    reader.acknowledge(at_offset(1))
    reader.close()
    assert rows_read(topic.url)[0] == 200

    for done in topic.admin.delete_records([TopicPartition(topic.name, 0, 2)]).values():
        done.result()
    assert rows_read(topic.url)[0] == 100
    assert "no longer has offset 1" in caplog.text


def test_a_topic_that_cannot_be_read_is_one_line(broker, corestream, tmp_path):
    causes = {
        f"kafka://{broker.address}/absent": "Unknown topic",
        secure_url(broker, "absent", password="wrong"): "Invalid username or password",
        f"kafka://{broker.address}/absent?interceptor.classes=x": "interceptor.classes",
    }
    jobs = {url: corestream("cluster", url, *SMALL, "-o", tmp_path / "out") for url in causes}
    for url, job in jobs.items():
        (line,) = job.finish(status=2).splitlines()
        assert causes[url] in line
        assert PASSWORD not in line
    assert not (tmp_path / "out").exists()


def test_a_topic_is_known_by_its_id_and_not_by_its_address(broker, corestream, tmp_path):
    topic, folder = Topic(broker, "anew", partitions=1), tmp_path / "out"
    flags = [*SMALL, "--stop-when-idle=1s", "-o", folder, "--append"]
    topic.send(ROWS)
    corestream("cluster", f"kafka://{broker.address}/anew", *flags).finish()
    url = f"kafka://{broker.address},{broker.address}/anew"
    corestream("cluster", url, *flags).finish()
    assert totals(folder) == (100, 0, 0)
    topic.admin.delete_topics(["anew"])["anew"].result()
    topic = Topic(broker, "anew", partitions=1)
    topic.send(ROWS)
    topic.send(ROWS)
    assert "made anew" in corestream("cluster", url, *flags).finish()
    assert totals(folder) == (300, 0, 0)


def test_a_log_that_was_truncated_is_read_on_from_its_end(broker, caplog):
    topic = Topic(broker, "truncated", partitions=1)
    topic.send(ROWS)
    rows, reader = rows_read(topic.url, at_offset(5))
    assert (rows, reader.position.offsets) == (0, {0: 1}) and "offset 5" in caplog.text
    topic.send(ROWS)
    assert rows_read(topic.url, reader.position)[0] == 100


def test_tombstones_are_neither_rows_nor_rejects(broker, corestream, tmp_path):
    topic = Topic(broker, "tombstones", partitions=1)
    for payload in (None, ROWS, None):
        topic.send(payload)
    corestream("cluster", topic.url, *SMALL, "--stop-when-idle=1s", "-o", tmp_path / "out").finish()
    assert totals(tmp_path / "out") == (100, 0, 0)


def test_a_user_who_may_only_read_the_topic_can_run_a_job(broker, corestream, tmp_path):
    topic = Topic(broker, "guarded", partitions=1)
    topic.send(ROWS)
    rules = [
        AclBinding(kind, name, ResourcePatternType.LITERAL, "User:me", "*", action, permission)
        for kind, name, action, permission in [
            (ResourceType.TOPIC, "guarded", AclOperation.READ, AclPermissionType.ALLOW),
            (ResourceType.GROUP, "*", AclOperation.ALL, AclPermissionType.DENY),
        ]
    ]
    for done in topic.admin.create_acls(rules).values():
        done.result()
    url = secure_url(broker, "guarded")
    corestream("cluster", url, *SMALL, "--stop-when-idle=1s", "-o", tmp_path / "out").finish()
    assert totals(tmp_path / "out") == (100, 0, 0)
