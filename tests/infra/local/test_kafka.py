import psutil
import pytest
from confluent_kafka import Consumer, KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from xvamon.infra.local import kafka as local
from xvamon.infra.local.in_memory import InMemoryKafka
from xvamon.infra.local.kafka import ApacheKafka
from xvamon.infra.local.process import LocalStackError


def send(client, topic, value):
    producer = Producer(client)
    producer.produce(topic, value, partition=0)
    assert producer.flush(60) == 0


def read(client, topic, count):
    consumer = Consumer(client | {"group.id": "reader", "enable.auto.commit": False})
    consumer.assign([TopicPartition(topic, 0, 0)])
    values = [message.value() for message in consumer.consume(count, 60)]
    consumer.close()
    return values


def test_a_broker_with_sasl_keeps_its_address_and_data_over_a_restart(java):
    login = 'org.apache.kafka.common.security.plain.PlainLoginModule required user_ann="secret";'
    properties = {"sasl.enabled.mechanisms": "PLAIN", "listener.name.client.plain.sasl.jaas.config": login}
    with ApacheKafka(properties, listeners={"CLIENT": "SASL_PLAINTEXT"}) as broker:
        plain = {"bootstrap.servers": broker.brokers}
        sasl = {
            "bootstrap.servers": broker.addresses["CLIENT"],
            "security.protocol": "SASL_PLAINTEXT",
            "sasl.mechanism": "PLAIN",
            "sasl.username": "ann",
            "sasl.password": "secret",
        }
        admin = AdminClient(plain)
        admin.create_topics([NewTopic("kept", 1)])["kept"].result(60)
        del admin
        send(sasl, "kept", b"before")
        broker.stop()
        with pytest.raises(KafkaException):
            Producer(plain | {"log_level": 0}).list_topics(timeout=0.3)
        broker.start()
        send(plain, "kept", b"after")
        assert read(sasl, "kept", 2) == [b"before", b"after"]


def test_the_broker_listens_on_loopback_only(kafka):
    sockets = [s for child in psutil.Process().children(recursive=True) for s in child.net_connections()]
    listening = {f"{s.laddr.ip.removeprefix('::ffff:')}:{s.laddr.port}" for s in sockets if s.status == "LISTEN"}
    assert kafka.brokers in listening
    assert all(address.startswith("127.0.0.1:") for address in listening)


def test_a_refused_property_is_named(java):
    with pytest.raises(LocalStackError, match=r"num\.io\.threads"), ApacheKafka({"num.io.threads": "many"}):
        pass


@pytest.fixture
def install(tmp_path, monkeypatch):
    """An empty PATH and cache, and a way to put a shell script on that PATH."""
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("JAVA_HOME", raising=False)
    monkeypatch.setattr(local, "user_cache_path", lambda _: tmp_path / "cache")

    def write(name, script):
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)

    return write


def test_a_missing_tool_is_named(install):
    assert local.missing_tool() == "Java is not installed"
    install("java", "echo openjdk 11.0.2 2019-01-15")
    assert "not Java 17 or later" in local.missing_tool()
    install("java", "echo openjdk 21 2023-09-19")
    assert local.missing_tool() == "Maven is not installed"
    local.jar_folder().mkdir(parents=True)
    assert local.missing_tool() is None


def test_a_failed_fetch_says_why_and_leaves_no_half_cache(install, tmp_path):
    install("mvn", "/bin/mkdir jars; echo '[ERROR] no network'; exit 1")
    with pytest.raises(LocalStackError, match="no network"):
        local.fetch_jars()
    assert not list((tmp_path / "cache").iterdir())


def test_the_in_memory_cluster_carries_messages():
    with InMemoryKafka() as cluster:
        client = {"bootstrap.servers": cluster.brokers}
        send(client, "ticks", b"one")
        assert cluster.brokers.startswith("127.0.0.1:")
        assert read(client, "ticks", 1) == [b"one"]
