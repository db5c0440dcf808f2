"""Vehicles that come and go leave nothing behind. tests/faults/soak.py shows the same of a real process."""

import asyncio
import gc
import sys
import time
import tracemalloc
import weakref

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import TOWN, position
from tests.support.clients import MqttClient, soon
from tests.support.desk import EAST, Desk
from tests.support.processes import Mosquitto
from tfo_daemon.core.monitoring import alerts
from tfo_daemon.runtime import live_feed, region
from tfo_daemon.runtime.archives import journal, trip_archive

pytestmark = pytest.mark.xdist_group("brokers")

STEP_S, NEW_A_STEP = 120, 60


async def published(mqtt, vehicle_id):
    """Routes go out in order, so nothing from before this vehicle's is still on its way."""
    async with MqttClient(mqtt.port) as client:
        await soon(lambda: client.held(vehicle_id))


async def file_everything(served):
    """Ended trips and the journal are filed by the wall clock, so a sample would find any number of them loose."""
    await served.save_everything()
    await served.journal.tidy(served.clock.now())
    await served.committer.stored(patient=True)


async def traced_bytes():
    """It first pauses, for the states and alerts that follow the routes to the broker."""
    await asyncio.sleep(0.2)
    sys._clear_type_cache()  # Kernel calls leave their arguments' field names there, up to 4,096.
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


async def test_two_hours_of_vehicles_coming_and_going_leave_memory_flat(tmp_path, monkeypatch):
    regions, run = [], region.Region.run
    monkeypatch.setattr(region.Region, "run", lambda self: regions.append(self) or run(self))
    # Two hours would not reach the usual bounds. Each page has an entry in memory until the page expires.
    kept = dict.fromkeys(["keep_trips_days", "keep_journal_days"], 4.5 * STEP_S / 86_400)
    monkeypatch.setattr(trip_archive, "PAGE_TRIPS", 0)
    monkeypatch.setattr(journal, "PAGE_BYTES", 1)
    monkeypatch.setattr(alerts, "MOST_ENDED", NEW_A_STEP)
    monkeypatch.setattr(live_feed, "MOST_ENDED", NEW_A_STEP)
    brief = {"cycle_s": STEP_S, "trip_timeout_s": 3 * STEP_S}
    start_s, used = time.time(), {}
    with Mosquitto(tmp_path) as mqtt:
        async with serving(tmp_path, {"mqtt": mqtt.url}, clock="fleet", coordinator=brief, **kept) as daemon:
            try:
                for step in range(61):
                    fleet = [position(f"av-{step}-{n}", time=start_s + step * STEP_S) for n in range(NEW_A_STEP)]
                    await daemon.post("positions", fleet)
                    await daemon.ask("GET", "/v1/status?settled")
                    await file_everything(*regions)
                    if step == 20:
                        tracemalloc.start()
                    if step in (30, 60):
                        # Three steps' vehicles are still tracked, and all the others have been withdrawn.
                        tracked = await daemon.metric("vehicles")
                        await daemon.post("positions", position(f"last-{step}", time=start_s + step * STEP_S))
                        await published(mqtt, f"last-{step}")
                        await daemon.ask("GET", "/v1/report")
                        await file_everything(*regions)
                        used[step] = min([await traced_bytes() for _ in range(5)])
            finally:
                tracemalloc.stop()
    assert tracked <= 3 * NEW_A_STEP + 1
    assert (used[60] - used[30]) / (30 * NEW_A_STEP) < 50, "bytes kept for each vehicle that has gone"


def test_a_cycles_arrays_are_freed_without_the_collector():
    desk = Desk(TOWN)
    desk.report("av-1", "1", EAST, "9")
    desk.cycle()
    gc.disable()
    try:
        costs = weakref.ref(desk.coordinator.navigator.metric.costs.edge_s)
        for _ in range(3):
            desk.cycle(after=10)
        assert costs() is None
    finally:
        gc.enable()
