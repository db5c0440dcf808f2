import uuid

import pytest
from structlog.testing import capture_logs

from tests.support.brokers import Noida, RedisServer, any_kafka
from tests.support.clients import KafkaClient, MqttClient
from tests.support.processes import Mosquitto


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with any_kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture
def prefix():
    """For a test's own topics and group on the shared broker."""
    return f"test-{uuid.uuid4().hex[:8]}"


@pytest.fixture
def on_kafka(kafka, prefix):
    return {"kafka": kafka.address, "kafka_prefix": prefix, "kafka_group": prefix}


@pytest.fixture(params=["kafka", "mqtt"])
def broker(request, tmp_path):
    """A broker that the test may stop, with the daemon's settings for it and a way to make a client."""
    with (Noida if request.param == "kafka" else Mosquitto)(tmp_path) as server:
        server.name = request.param
        if request.param == "kafka":
            server.settings, server.client = {"kafka": server.address}, lambda: KafkaClient(server.address)
        else:
            server.settings, server.client = {"mqtt": server.url}, lambda: MqttClient(server.port)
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
