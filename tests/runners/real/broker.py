"""A Kafka broker on loopback, and topics on it."""

from collections import Counter

from confluent_kafka import Consumer, KafkaError, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewPartitions, NewTopic

from .servers import PATIENCE, Process, finish, free_ports, java

PASSWORD = "changeit"
# A new broker makes its topic of offsets when it is first asked for one.
NO_COORDINATOR_YET = (
    KafkaError._TIMED_OUT,
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
)


class Broker:
    """A one-node KRaft cluster. `secure` wants TLS, a client's certificate, and SASL's PLAIN."""

    def __init__(self, folder):
        self.folder, self.settings = folder, folder / "server.properties"
        self.address, self.secure, controller = (f"127.0.0.1:{port}" for port in free_ports(3))
        login = "org.apache.kafka.common.security.plain.PlainLoginModule"
        self.settings.write_text(
            f"""
            process.roles=broker,controller
            node.id=1
            controller.quorum.voters=1@{controller}
            controller.listener.names=CONTROLLER
            listeners=PLAINTEXT://{self.address},SASL_SSL://{self.secure},CONTROLLER://{controller}
            listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT
            sasl.enabled.mechanisms=PLAIN
            listener.name.sasl_ssl.plain.sasl.jaas.config={login} required user_me="{PASSWORD}";
            listener.name.sasl_ssl.ssl.client.auth=required
            ssl.keystore.location={folder / "key.p12"}
            ssl.keystore.password={PASSWORD}
            ssl.truststore.location={folder / "trust.jks"}
            ssl.truststore.password={PASSWORD}
            authorizer.class.name=org.apache.kafka.metadata.authorizer.StandardAuthorizer
            allow.everyone.if.no.acl.found=true
            super.users=User:ANONYMOUS
            log.dirs={folder / "data"}
            log.retention.ms=-1
            auto.create.topics.enable=false
            offsets.topic.replication.factor=1
            offsets.topic.num.partitions=1
            transaction.state.log.replication.factor=1
            transaction.state.log.min.isr=1
            transaction.state.log.num.partitions=1
            broker.session.timeout.ms=120000
            """.replace("\n            ", "\n")
        )

    def __enter__(self):
        def keytool(action, store, *words):
            place = ["-keystore", self.folder / store, "-storepass", PASSWORD, "-alias", "own"]
            finish(["keytool", action, *place, *words], self.folder / "keytool.log")

        names = ["-dname", "CN=localhost", "-ext", "SAN=ip:127.0.0.1,dns:localhost"]
        keytool("-genkeypair", "key.p12", "-keyalg", "EC", *names)
        keytool("-exportcert", "key.p12", "-rfc", "-file", pem := self.folder / "trust.pem")
        for store, kind in (("trust.jks", "JKS"), ("trust.p12", "PKCS12")):
            keytool("-importcert", store, "-storetype", kind, "-noprompt", "-file", pem)
        tool = ["kafka.tools.StorageTool", "format", "-t", "corestream0000000000AA", "-c"]
        finish(java(*tool, self.settings, jars="kafka"), self.folder / "format.log")
        self.start()
        return self

    def __exit__(self, *_):
        self.process.kill()

    def start(self):
        command = java("kafka.Kafka", self.settings, jars="kafka")
        self.process = Process(command, self.folder / "broker.log")
        try:
            self.process.wait_for(lambda: "Server started" in self.process.output(), "Kafka ran")
        except BaseException:
            self.process.kill()
            raise

    def restart(self):
        self.process.popen.terminate()
        self.process.popen.wait(PATIENCE)
        self.start()


class Topic:
    def __init__(self, broker, name, partitions, config=None):
        self.settings = {"bootstrap.servers": broker.address, "log_level": 0}
        self.name, self.url = name, f"kafka://{broker.address}/{name}?group.id={name}"
        self.admin = AdminClient(self.settings)
        new = NewTopic(name, partitions, config=config or {})
        self.admin.create_topics([new])[name].result(PATIENCE)
        self.connect()
        self.sent = Counter()

    def connect(self, **settings):
        self.producer = Producer(self.settings | {"enable.idempotence": True, **settings})

    def grow_to(self, partitions):
        def count():
            return len(self.admin.list_topics(self.name, PATIENCE).topics[self.name].partitions)

        self.admin.create_partitions([NewPartitions(self.name, partitions)])[self.name].result()
        while count() < partitions:
            pass
        self.connect()

    def send(self, payload, partition=0, time=0):
        """`time` is in milliseconds; 0 is now."""
        failures = []
        self.producer.produce(
            self.name,
            payload,
            partition=partition,
            timestamp=time,
            on_delivery=lambda error, _: failures.append(error),
        )
        self.sent[partition] += 1
        assert (self.producer.flush(PATIENCE), failures) == (0, [None])

    def is_committed(self):
        """On Flink, the job commits its offsets only when a checkpoint is complete."""
        consumer = Consumer(self.settings | {"group.id": self.name})
        wanted = [TopicPartition(self.name, partition) for partition in self.sent]
        try:
            committed = consumer.committed(wanted, 3)
        except KafkaException as error:
            if error.args[0].code() in NO_COORDINATOR_YET:
                return False
            raise
        finally:
            consumer.close()
        return {one.partition: one.offset for one in committed} == self.sent
