import uuid

import pytest
from structlog.testing import capture_logs

from tests.support.brokers import Kafka, RedisServer
from tests.support.clients import KafkaClient, MqttClient
from tests.support.processes import Mosquitto


@pytest.fixture(scope="session")
def shared_kafka(tmp_path_factory):
    """Kafka is slow to start, so the tests share one."""
    with Kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture
def kafka(shared_kafka):
    """A test may stop it."""
    return shared_kafka.revive()


@pytest.fixture
def prefix():
    """For a test's own topics and group on the shared broker."""
    return f"test-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def on_kafka(kafka, prefix):
    return {"kafka": kafka.address, "kafka_prefix": prefix, "kafka_group": prefix}


@pytest.fixture(params=["kafka", "mqtt"])
def broker(request, tmp_path, prefix):
    """A broker that the test may stop, with the daemon's settings for it and a way to make a client."""
    if request.param == "kafka":
        server = request.getfixturevalue("kafka")
        server.name = "kafka"
        server.settings = {"kafka": server.address, "kafka_prefix": prefix, "kafka_group": prefix}
        server.client = lambda: KafkaClient(server.address, prefix)
        yield server
    else:
        with Mosquitto(tmp_path) as server:
            server.name = "mqtt"
            server.settings = {"mqtt": server.url}
            server.client = lambda: MqttClient(server.port)
            yield server


@pytest.fixture
def redis(tmp_path):
    with RedisServer(tmp_path) as server:
        yield server


@pytest.fixture
def logged():
    """Gives all that a daemon inside the test has logged so far, as text."""
    with capture_logs() as events:
        yield lambda: str(events)
