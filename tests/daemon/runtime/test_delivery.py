"""At least once: what happens when a step between a message and its route fails."""

import asyncio
import sqlite3

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, SOUTHWARD, clearing, closure, letters, position
from tests.support.clients import KafkaClient, soon
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.cycle.planning import Cycle
from tfo_daemon.stores.sqlite import SqliteStore

pytestmark = pytest.mark.xdist_group("brokers")


def full_disk(*_):
    raise sqlite3.OperationalError("database or disk is full")


async def test_a_message_whose_effect_was_not_stored_is_delivered_again(tmp_path, broker, monkeypatch):
    async with serving(tmp_path, broker.settings) as daemon, broker.client() as client:
        monkeypatch.setattr(SqliteStore, "_save", full_disk)
        await client.send("incidents", closure("crash"))
        await client.send("positions", position("av-1"))
        await daemon.until_counted("messages_total", 2)
        await daemon.until_counted("store_failures_total", await daemon.metric("store_failures_total") + 2)
        assert not client.heard and not await daemon.held("av-1")
    monkeypatch.undo()
    async with broker.client() as client, serving(tmp_path, broker.settings) as daemon:
        await soon(lambda: client.acks("crash") and letters(client.held("av-1")) == DETOUR)
        assert await daemon.incidents() == ["crash"]


async def test_a_message_whose_effect_was_stored_is_not_delivered_again(tmp_path, broker):
    async with serving(tmp_path, broker.settings) as daemon, broker.client() as client:
        # Messages are settled in turn, so the answer to the second shows that the first is done with.
        for name in ("first", "second"):
            await client.send("incidents", closure(name))
            await soon(lambda name=name: client.acks(name))
    async with broker.client() as client, serving(tmp_path, broker.settings) as daemon:
        await client.send("incidents", closure("third"))
        await soon(lambda: client.acks("third"))
        assert await daemon.metric("messages_total") <= 2


async def test_while_the_disk_is_full_nothing_is_promised_and_afterwards_nothing_is_lost(tmp_path, monkeypatch):
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("av-1"))
        monkeypatch.setattr(SqliteStore, "_save", full_disk)
        status, body = await daemon.post("incidents", closure("crash"))
        assert status == 503 and "disk is full" in body["error"]
        assert letters(await daemon.held("av-1")) == DIRECT
        await daemon.until(ready=False, sqlite=False)
        monkeypatch.undo()
        await daemon.until_routed("av-1", DETOUR)
    async with serving(tmp_path) as daemon:
        assert await daemon.incidents() == ["crash"]


async def test_a_route_that_was_stored_but_not_published_is_published_after_the_restart(tmp_path, broker):
    broker.stop()
    async with serving(tmp_path, broker.settings, ready=False) as daemon:
        await daemon.until(region=True)
        await daemon.post("positions", position("av-1"))
        stored = await daemon.held("av-1")
    broker.start()
    async with serving(tmp_path, broker.settings), broker.client() as client:
        assert await soon(lambda: client.held("av-1")) == stored


async def test_reading_everything_again_changes_nothing(tmp_path, on_kafka, prefix):
    async with serving(tmp_path, on_kafka) as daemon, KafkaClient(on_kafka["kafka"], prefix) as client:
        await client.send("positions", position("av-1"))
        for message, route in ((closure("crash"), DETOUR), (clearing("crash"), DETOUR)):
            await client.send("incidents", message)
            await daemon.until_routed("av-1", route)
        await soon(lambda: len(client.acks("crash")) == 2)
        await client.send("positions", position("av-1", to="5"))
        before = await daemon.until_routed("av-1", SOUTHWARD)
    async with serving(tmp_path, on_kafka | {"kafka_group": f"{prefix}-without-offsets"}) as daemon:
        await daemon.until_counted("positions_total", 2)
        await daemon.until_counted("messages_total", 2, kind="incident")
        assert await daemon.incidents() == [] and await daemon.held("av-1") == before


async def test_a_message_that_trips_the_daemon_up_is_refused_and_spoils_no_other(tmp_path, broker, monkeypatch):
    def failing_on(method, field):
        def step(self, messages, *arguments, **options):
            assert all(getattr(message, field) != "poison" for message in messages)
            return method(self, messages, *arguments, **options)

        return step

    monkeypatch.setattr(Coordinator, "report", failing_on(Coordinator.report, "vehicle_id"))
    monkeypatch.setattr(Coordinator, "update_incidents", failing_on(Coordinator.update_incidents, "incident_id"))
    async with serving(tmp_path, broker.settings), broker.client() as client:
        await client.send("positions", [position(name) for name in ("av-1", "poison", "av-2")])
        await client.send("incidents", [closure("poison"), closure("crash")])
        await soon(lambda: client.acks("crash") and client.held("av-1") and client.held("av-2"))
        (letter,) = await soon(lambda: client.heard["dead-letters"])
        assert "poison" in letter["payload"] and client.acks("poison")[0]["result"] == "refused"


async def test_a_vehicle_over_the_limit_is_a_dead_letter(tmp_path, broker):
    async with serving(tmp_path, broker.settings, coordinator={"max_vehicles": 1}), broker.client() as client:
        await client.send("positions", [position("av-1"), position("av-2")])
        (letter,) = await soon(lambda: client.held("av-1") and client.heard["dead-letters"])
        assert "av-2" in letter["payload"] and "tracked already" in letter["error"]


async def test_a_silent_vehicle_is_withdrawn_and_its_versions_still_grow(tmp_path, broker):
    brief = {"vehicle_timeout_s": 0.5, "cycle_s": 0.25}
    async with serving(tmp_path, broker.settings, coordinator=brief) as daemon, broker.client() as client:
        await client.send("positions", position("av-1"))
        await soon(lambda: client.withdrawn == ["av-1"])
        assert not await daemon.held("av-1")
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("av-1"))
        assert (await daemon.held("av-1"))["version"] > 1


async def test_a_cycle_that_fails_leaves_the_plan_and_the_next_one_runs(tmp_path, monkeypatch):
    async with serving(tmp_path, coordinator={"cycle_s": 0.25}) as daemon:
        await daemon.post("positions", position("av-1"))
        before = await daemon.held("av-1")
        monkeypatch.setattr(Cycle, "run", lambda *_: 1 / 0)
        await daemon.until_counted("cycle_failures_total", 2)
        monkeypatch.undo()
        await daemon.until_counted("cycle_seconds_count", await daemon.metric("cycle_seconds_count") + 1)
        assert await daemon.held("av-1") == before and (await daemon.readiness())["ready"]


async def test_a_closure_does_not_wait_for_the_cycle(tmp_path, monkeypatch):
    loop, running, release = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

    def stuck(*_):
        loop.call_soon_threadsafe(running.set)
        asyncio.run_coroutine_threadsafe(release.wait(), loop).result()

    async with serving(tmp_path, coordinator={"cycle_s": 0.25}) as daemon:
        await daemon.post("positions", position("av-1"))
        monkeypatch.setattr(Cycle, "run", stuck)
        await running.wait()
        await daemon.post("incidents", closure("crash"))
        route = letters(await daemon.held("av-1"))
        release.set()
    assert route == DETOUR
