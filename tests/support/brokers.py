"""Apache Kafka, HiveMQ and Redis on loopback. Each is a `Server`: use it in a `with`.

Mosquitto is in `processes`.
"""

import contextlib
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from redis import Redis

from tests.support.processes import Server, eventually, free_port, program

JAVA_SOURCES = Path(__file__).with_name("java")
CLUSTER_ID = "dGZvLXRlc3RzLWNsdXN0ZQ"


def java(broker):
    """The start of a command that has the broker's classes. It is set to start quickly, in little memory."""
    if not (jars := Path(sys.prefix, "java", broker)).exists():
        pytest.skip(f"needs {broker}: run .ci/steps/brokers")
    quick = ["-Xmx400m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
    return [program("java", "default-jdk-headless"), *quick, "-cp", f"{jars}/*"]


class HiveMq(Server):
    """It hangs up on a client that oversteps its limits, and has a small window of its own."""

    def __init__(self, folder, settings=""):
        port = free_port()
        self.url = f"mqtt://127.0.0.1:{port}"
        (home := folder / f"hivemq-{port}").mkdir()
        (home / "extensions").mkdir()
        (home / "config.xml").write_text(f"""<hivemq>
            <listeners><tcp-listener><port>{port}</port><bind-address>127.0.0.1</bind-address></tcp-listener></listeners>
            <anonymous-usage-statistics><enabled>false</enabled></anonymous-usage-statistics>
            <persistence><mode>in-memory</mode></persistence>
            <mqtt>{settings}</mqtt>
        </hivemq>""")
        super().__init__([*java("hivemq"), JAVA_SOURCES / "HiveMq.java", home], port, folder / f"hivemq-{port}.log")


class Kafka(Server):
    """Apache Kafka, as broker and controller in one. `controllers` has each node's port, where there are several.

    `formatting` holds more flags for its storage tool.
    """

    def __init__(self, folder, settings=None, *, formatting=(), node=0, controllers=None):
        port, controllers = free_port(), controllers or [free_port()]
        self.address = f"127.0.0.1:{port}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(f"{n}@127.0.0.1:{at}" for n, at in enumerate(controllers)),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "PEERS",
            "listeners": f"CLIENTS://{self.address},PEERS://127.0.0.1:{free_port()},"
            f"CONTROLLER://127.0.0.1:{controllers[node]}",
            "listener.security.protocol.map": "CLIENTS:PLAINTEXT,PEERS:PLAINTEXT,CONTROLLER:PLAINTEXT",
            "log.dirs": folder / f"kafka-{port}",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": len(controllers),
            # The rest only make it start sooner.
            "offsets.topic.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "log.cleaner.dedupe.buffer.size": 2**22,
            "broker.heartbeat.interval.ms": 500,
            "broker.session.timeout.ms": 4000,
        } | (settings or {})
        (config := folder / f"kafka-{port}.properties").write_text("".join(f"{k}={v}\n" for k, v in settings.items()))
        self._format = [
            *java("kafka"),
            "kafka.tools.StorageTool",
            "format",
            "-t",
            CLUSTER_ID,
            "-c",
            config,
            *formatting,
        ]
        super().__init__([*java("kafka"), "kafka.Kafka", config], port, folder / f"kafka-{port}.log")

    def __enter__(self):
        formatted = subprocess.run(self._format, capture_output=True, text=True)
        assert formatted.returncode == 0, formatted.stderr
        return self.start()


class KafkaCluster:
    """Three nodes. None listens until two have met."""

    def __init__(self, folder):
        controllers = [free_port() for _ in range(3)]
        self.nodes = [Kafka(folder, node=node, controllers=controllers) for node in range(3)]
        self.address = ",".join(node.address for node in self.nodes)

    def start(self):
        self._all_at_once(Kafka.revive)

    def stop(self, how):
        for node in self.nodes:
            if hasattr(node, "process"):
                node.stop(how)

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.push(self)
            self._all_at_once(Kafka.__enter__)
            stack.pop_all()
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)

    def _all_at_once(self, step):
        with ThreadPoolExecutor(len(self.nodes)) as threads:
            list(threads.map(step, self.nodes))


class _Given:
    """A Kafka that is running already."""

    def __init__(self, address):
        self.address = address

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


def any_kafka(folder):
    """The Kafka that TFO_TEST_KAFKA names, or else a new one. For tests that do not stop the broker."""
    return _Given(address) if (address := os.environ.get("TFO_TEST_KAFKA")) else Kafka(folder)


class RedisServer(Server):
    """With `durable`, it has every write on disk before it confirms it. Without, a restart empties it."""

    def __init__(self, folder, *flags, durable=True):
        port = free_port()
        self.url = f"redis://127.0.0.1:{port}"
        (data := folder / f"redis-{port}").mkdir()
        command = [program("redis-server", "redis-server"), "--bind", "127.0.0.1", "--port", port]
        command += ["--dir", data, "--save", "", "--repl-diskless-sync-delay", 0]
        command += ["--appendonly", "yes", "--appendfsync", "always"] if durable else []
        super().__init__([*command, *flags], port, folder / f"redis-{port}.log")

    def follow(self, primary):
        with Redis(port=self.port) as client:
            client.replicaof("127.0.0.1", primary.port)
        eventually(self.is_in_step)

    def is_in_step(self):
        """Whether it is a replica that has caught up with its primary."""
        with Redis(port=self.port) as client:
            return client.info("replication").get("master_link_status") == "up"

    def is_up(self):
        """It listens while it is still loading its data."""
        try:
            with socket.create_connection(("127.0.0.1", self.port), 5) as probe:
                probe.sendall(b"PING\r\n")
                return not probe.recv(64).startswith(b"-LOADING")
        except OSError:
            return False


class Sentinel(Server):
    """It watches `primary` under the name "main", and fails over by itself."""

    def __init__(self, folder, primary, settings="", down_after_s=2):
        port = free_port()
        self.address = f"127.0.0.1:{port}"
        (config := folder / f"sentinel-{port}.conf").write_text(
            f"bind 127.0.0.1\nport {port}\nsentinel monitor main 127.0.0.1 {primary.port} 1\n"
            f"sentinel down-after-milliseconds main {down_after_s * 1000}\n"
            f"sentinel failover-timeout main 5000\n{settings}\n"
        )
        command = [program("redis-server", "redis-server"), config, "--sentinel"]
        super().__init__(command, port, folder / f"sentinel-{port}.log")

    def primary_port(self):
        with Redis(port=self.port) as client:
            return int(client.sentinel_master("main")["port"])

    def could_fail_over(self):
        with Redis(port=self.port) as client:
            replicas = client.sentinel_slaves("main")
        return any(each["flags"] == "slave" and each["master-link-status"] == "ok" for each in replicas)
