import os
import re
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager
from pathlib import Path
from urllib.request import urlopen

import psutil
from confluent_kafka import Consumer, TopicPartition

from xvamon.infra.local.process import free_port

DEMO = [sys.executable, "-m", "xvamon", "demo"]


@contextmanager
def running_demo(*options, **environment):
    """Yields the process and a way to read on to a line that matches. At the end, nothing of it may be left."""
    seen, family = [], set()

    def read_until(pattern):
        for line in demo.stdout:
            seen.append(line)
            if found := re.search(pattern, line):
                family.update(psutil.Process(demo.pid).children(recursive=True))
                return found
        raise AssertionError(f"the demo ended with no {pattern!r}:\n{''.join(seen)}")

    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch).chmod(0o755)
        environment = os.environ | {"TMPDIR": scratch, "TTY_COMPATIBLE": "0"} | environment
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        with subprocess.Popen([*DEMO, *options], env=environment, **pipes) as demo:
            watchdog = threading.Timer(400, demo.kill)
            watchdog.start()
            try:
                yield demo, read_until
                output = "".join(seen) + demo.stdout.read()
                assert demo.wait() == 0, output
            finally:
                watchdog.cancel()
                demo.kill()
        assert not re.search("Traceback|refused", output), output
        assert not list(Path(scratch).glob("xvamon-*"))
    assert len(family) >= 4
    assert not [p for p in psutil.wait_procs(family, timeout=3)[1] if p.status() != psutil.STATUS_ZOMBIE]


def test_with_no_java_it_says_so_then_breaches_clears_and_ends_by_itself(tmp_path):
    # The user's own settings must not reach the demo's worker.
    environment = {"PATH": str(tmp_path), "JAVA_HOME": "", "XVAMON_CONFIG": str(tmp_path / "absent.toml")}
    with running_demo("--seconds", "20", "--port", "0", **environment) as (_, read_until):
        read_until("Java is not installed")
        read_until("live on librdkafka's in-memory cluster")
        limit = read_until(r":\d\d breached (\S+)")[1]
        read_until(rf":\d\d cleared +{limit} ")


def test_on_apache_kafka_a_consumer_can_attach_and_a_signal_stops_everything(java):
    port = free_port()
    with running_demo("--port", str(port)) as (demo, read_until):
        read_until("live on Apache Kafka")
        with urlopen(read_until(rf"Open (http://127.0.0.1:{port}/) ")[1], timeout=30) as response:
            assert "Pre-deal check" in response.read().decode()
        brokers, topic = read_until(r"kcat -C -b (\S+) -t (\S+)").groups()
        limit = read_until(r":\d\d breached (\S+)")[1]
        with urlopen(f"http://127.0.0.1:{port}/metrics", timeout=30) as response:
            assert f'xvamon_limit_utilisation{{limit="{limit}"}}' in response.read().decode()
        consumer = Consumer({"bootstrap.servers": brokers, "group.id": "test", "enable.auto.commit": False})
        partitions = consumer.list_topics(topic, timeout=30).topics[topic].partitions
        consumer.assign([TopicPartition(topic, partition, 0) for partition in partitions])
        assert b'"type":"breach"' in consumer.poll(30).value()
        consumer.close()
        demo.send_signal(signal.SIGTERM)


def test_ctrl_c_while_starting_stops_everything(java):
    with running_demo("--port", "0") as (demo, read_until):
        read_until("Starting the monitor")
        demo.send_signal(signal.SIGINT)


def test_a_taken_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        demo = subprocess.run([*DEMO, "--port", str(port)], capture_output=True, text=True, timeout=120)
    assert demo.returncode == 1
    assert demo.stderr.startswith(f"Error: cannot listen on 127.0.0.1:{port}: address already in use")
    assert "--port" in demo.stderr
