"""What happens while a broker or Redis is away, and when it comes back."""

import asyncio
import signal

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, SOUTHWARD, closure, letters, position
from tests.support.brokers import RedisServer
from tests.support.clients import KafkaClient, MqttClient, soon
from tests.support.processes import Mosquitto
from tfo_daemon.runtime import committer

pytestmark = pytest.mark.xdist_group("brokers")


async def test_a_broker_outage_is_shown_ridden_out_and_made_up_for(tmp_path, broker):
    async with serving(tmp_path, broker.settings) as daemon:
        await asyncio.to_thread(broker.stop)
        await daemon.until(ready=False, **{broker.name: False})
        assert await daemon.metric("transport_connected", transport=broker.name) == 0
        await daemon.post("positions", position("meanwhile"))
        assert letters(await daemon.held("meanwhile")) == DIRECT
        await asyncio.to_thread(broker.start)
        await daemon.until(ready=True)
        assert await daemon.metric("transport_connected", transport=broker.name) == 1
        assert await daemon.metric("reconnects_total", transport=broker.name) >= 1
        async with broker.client() as client:
            await client.send("positions", position("afterwards"))
            await soon(lambda: client.held("meanwhile") and client.held("afterwards"))


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["dead", "silent"])
async def test_while_redis_is_away_routes_come_and_acknowledgements_wait(tmp_path, on_kafka, prefix, redis, how):
    brokers = on_kafka | {"redis": redis.url}
    async with serving(tmp_path, brokers) as daemon, KafkaClient(on_kafka["kafka"], prefix) as client:
        redis.process.send_signal(how)
        await daemon.until(ready=False, redis=False)
        await client.send("incidents", closure("crash"))
        if how == signal.SIGKILL:
            assert (await daemon.post("incidents", closure("by-http"))).status == 503
            await asyncio.sleep(
                committer.OWNERSHIP_S
            )  # From here on, only Kafka's word keeps the region this daemon's.
        await client.send("positions", position("av-1"))
        await soon(lambda: letters(client.held("av-1")) == DETOUR)
        assert not client.acks("crash") and await daemon.metric("assignments_unstored_total") >= 1
        await asyncio.to_thread(redis.start) if how == signal.SIGKILL else redis.process.send_signal(signal.SIGCONT)
        await soon(lambda: client.acks("crash"))
        await daemon.until(ready=True)


async def test_mqtt_3_keeps_messages_for_a_daemon_that_is_away(tmp_path):
    with Mosquitto(tmp_path) as mqtt:
        brokers = {"mqtt": mqtt.url, "mqtt_version": "3.1.1"}
        async with serving(tmp_path, brokers):
            pass
        async with MqttClient(mqtt.port) as client:
            await asyncio.gather(*(client.send("positions", position(f"av-{n}")) for n in range(100)))
            async with serving(tmp_path, brokers):
                await soon(lambda: len(client.heard["assignments"]) == 100)


async def test_while_redis_is_away_mqtt_is_read_on_beyond_the_brokers_own_window(tmp_path, redis):
    with Mosquitto(tmp_path) as mqtt:
        async with serving(tmp_path, {"mqtt": mqtt.url, "redis": redis.url}), MqttClient(mqtt.port) as client:
            redis.stop(signal.SIGKILL)
            await asyncio.gather(*(client.send("positions", position(f"av-{n}")) for n in range(100)))
            await soon(lambda: len(client.heard["assignments"]) == 100)


async def test_with_neither_redis_nor_kafka_the_last_routes_stand_and_no_new_one_is_given(
    tmp_path, kafka, on_kafka, redis, monkeypatch
):
    monkeypatch.setattr(committer, "OWNERSHIP_S", 1.5)
    async with serving(tmp_path, on_kafka | {"redis": redis.url}) as daemon:
        await daemon.post("positions", position("av-1"))
        for server in (redis, kafka):
            server.stop(signal.SIGKILL)
        await asyncio.sleep(committer.OWNERSHIP_S)
        assert (await daemon.post("positions", position("av-1", to="5"))).status == 503
        assert letters(await daemon.held("av-1")) == DIRECT
        await asyncio.to_thread(redis.start)
        await daemon.until_routed("av-1", SOUTHWARD)


async def test_a_route_published_while_redis_was_away_is_outranked_after_a_crash(tmp_path, redis, monkeypatch):
    monkeypatch.setattr(committer, "OWNERSHIP_S", 1.5)
    async with serving(tmp_path, {"redis": redis.url}) as daemon:
        await daemon.post("positions", position("av-1"))
        redis.stop(signal.SIGKILL)
        await daemon.post("positions", [position("av-1", to="5"), position("av-2", to="5")])
        lost = {name: (await daemon.until_routed(name, SOUTHWARD))["version"] for name in ("av-1", "av-2")}
    redis.start()
    async with serving(tmp_path, {"redis": redis.url}) as daemon:
        await daemon.post("positions", position("av-2"))
        for name, version in lost.items():
            assert (await daemon.until_routed(name, DIRECT))["version"] > version
        assert await daemon.metric("takeovers_total") == 1


async def test_a_redis_that_comes_back_empty_is_filled_again(tmp_path):
    with RedisServer(tmp_path, durable=False) as redis:
        async with serving(tmp_path, {"redis": redis.url}) as daemon:
            await daemon.post("incidents", closure("crash"))
            await daemon.post("positions", position("av-1"))
            before = await daemon.held("av-1")
            redis.stop(signal.SIGKILL)
            await daemon.until(redis=False)
            await asyncio.to_thread(redis.start)
            await daemon.until(ready=True)
        async with serving(tmp_path, {"redis": redis.url}) as daemon:
            assert await daemon.incidents() == ["crash"] and await daemon.held("av-1") == before


async def test_a_daemon_that_starts_without_redis_waits_for_it(tmp_path, redis):
    redis.stop()
    async with serving(tmp_path, {"redis": redis.url}, ready=False) as daemon:
        await daemon.until(ready=False, redis=False)
        assert (await daemon.post("positions", position("av-1"))).status == 503
        await asyncio.to_thread(redis.start)
        await daemon.until(ready=True)


async def test_a_daemon_that_starts_without_kafka_serves_a_region_that_nobody_has(
    tmp_path, kafka, on_kafka, prefix, redis
):
    kafka.stop()
    brokers = on_kafka | {"redis": redis.url, "takeover_s": 6}
    async with serving(tmp_path, brokers, ready=False) as daemon:
        await daemon.until(regions=["default"], kafka=False)
        await daemon.post("positions", position("av-1"))
        await asyncio.to_thread(kafka.start)
        async with KafkaClient(kafka.address, prefix) as client:
            await client.send("incidents", closure("crash"))
            await soon(lambda: letters(client.held("av-1")) == DETOUR)
