"""What MQTT 5 lets a broker demand, on brokers that do."""

import asyncio
import signal

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, closure, letters, position
from tests.support.brokers import HiveMq
from tests.support.clients import MqttClient, soon
from tests.support.processes import Mosquitto

pytestmark = pytest.mark.xdist_group("brokers")

FLEET = [f"av-{n}" for n in range(300)]


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    settings = "<retained-messages><enabled>false</enabled></retained-messages>"
    settings += "<packets><max-packet-size>20000</max-packet-size></packets>"
    with HiveMq(tmp_path_factory.mktemp("hivemq"), settings) as broker:
        yield broker


async def test_a_strict_broker_never_has_cause_to_hang_up(tmp_path, strict):
    async with serving(tmp_path, {"mqtt": strict.url}) as daemon, MqttClient(strict.port) as client:
        await daemon.post("positions", [position(name) for name in FLEET])
        await client.send("incidents", closure("crash"))
        await soon(lambda: client.acks("crash") and all(letters(client.held(name)) == DETOUR for name in FLEET))
        assert await daemon.metric("reconnects_total") == 0


async def test_while_redis_is_away_positions_are_read_beyond_a_small_window(tmp_path, strict, redis):
    async with serving(tmp_path, {"mqtt": strict.url, "redis": redis.url}), MqttClient(strict.port) as client:
        redis.stop(signal.SIGKILL)
        await asyncio.gather(*(client.send("positions", position(name)) for name in FLEET[:120]))
        await soon(lambda: all(map(client.held, FLEET[:120])))


async def test_a_route_over_the_brokers_size_limit_is_logged_and_holds_up_no_other(tmp_path, logged):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 800") as mqtt:
        async with serving(tmp_path, {"mqtt": mqtt.url}) as daemon, MqttClient(mqtt.port) as client:
            await daemon.post("positions", [position("é" * 100), position("av-1")])
            await soon(lambda: client.held("av-1"))
            assert await daemon.metric("reconnects_total") == 0
    assert "too large for the MQTT broker" in logged()


async def test_a_route_that_the_broker_refuses_is_not_counted_and_is_sent_again(tmp_path, logged):
    (rules := tmp_path / "rules").write_text("topic read tfo/#\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {rules}") as mqtt:
        async with serving(tmp_path, {"mqtt": mqtt.url}) as daemon, MqttClient(mqtt.port) as client:
            await daemon.post("positions", position("av-1"))
            await daemon.until(ready=False, mqtt=False)
            assert await daemon.metric("assignments_published_total") == 0
            rules.write_text("topic readwrite tfo/#\n")
            mqtt.process.send_signal(signal.SIGHUP)
            await soon(lambda: client.held("av-1"))
    assert "refuses a message to tfo/default/assignments: Not authorized" in logged()
