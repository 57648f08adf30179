"""The guides that need a broker, Flink or Google's libraries."""

from tests.guides import ROOT, follow

from .broker import Topic
from .outputs import totals
from .servers import JVM_FLAGS


def test_kafka_on_flink(broker, flink_flags, tmp_path):
    Topic(broker, "flights", partitions=2)
    (tmp_path / "configs").symlink_to(ROOT / "configs")
    # The second of the flags keeps Flink on loopback.
    jar = " ".join(flink_flags).removeprefix("--flink_job_server_jar=")
    follow(
        "kafka-on-flink",
        tmp_path,
        BROKER=broker.address,
        JAR=jar,
        JAVA_TOOL_OPTIONS=" ".join(JVM_FLAGS),
    )
    assert totals(tmp_path / "minutes") == (40_881, 0, 0)


def test_pubsub_on_dataflow(tmp_path):
    assert "v (384 values)" in follow("pubsub-on-dataflow", tmp_path)
