"""Vehicles and maps that come and go leave nothing behind. tests/faults/soak.py has a real process."""

import asyncio
import gc
import sys
import time
import tracemalloc
import weakref

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import TOWN, closure, position
from tests.support.clients import MqttClient, soon
from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tests.support.processes import Mosquitto
from tfo.network.access.profiles import Profile
from tfo.network.loading.maps import load_map
from tfo.routing.metric import Metric
from tfo.routing.profile_map import ProfileMap
from tfo_daemon.core.monitoring import alerts
from tfo_daemon.runtime import live_feed, region
from tfo_daemon.runtime.archives import journal, trip_archive
from tfo_daemon.runtime.maps import MapSource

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


async def use_everything(daemon, number):
    """Each of these works something out from the map, and keeps it."""
    here, there = ("{1},{0}".format(*TOWN.at(name)) for name in "19")
    stops = [dict(zip(("lat", "lon"), TOWN.at(name), strict=True)) for name in "59"]
    changes = [
        ("PUT", "/v1/profiles/van", {"height_m": 2.8}),
        ("POST", "/v1/positions", position(f"av-{number}", steps=True)),
        ("POST", "/v1/positions", position(f"van-{number}", to=None, stops=stops, profile="van")),
        ("POST", "/v1/incidents", closure(f"crash-{number}")),
        ("POST", "/v1/incidents", closure(f"works-{number}", osm_way_ids=None, street="CD")),
        ("POST", "/v1/positions", position(f"late-{number}")),
        ("POST", "/v1/incidents", {"incident_id": f"works-{number}", "status": "cleared"}),
    ]
    quotes = [f"/route/v1/van/{here};{there}?{each}" for each in ("steps=true", "exclude=toll", "depart_at=4102444800")]
    quotes += [f"/{service}/v1/driving/{here};{there}" for service in ("route", "table", "match")]
    console = [f"/console/{each}" for each in ("conditions", "frame", "roads", f"vehicle?id=av-{number}", "results")]
    for method, path, body in changes:
        assert (await daemon.ask(method, path, body)).status < 300, path
    for path in ("/v1/status?settled", "/v1/history", "/v1/report", "/v1/map/issues", *quotes, *console):
        assert await daemon.status(path) == 200, path


async def test_a_reload_frees_the_old_map(tmp_path):
    maps = []

    async def load():
        maps.append(weakref.ref(network := load_map(TOWN.path, cache_dir=tmp_path)))
        return network

    async with serving(tmp_path, source=MapSource("town.osm", load)) as daemon:
        for number in range(3):
            await use_everything(daemon, number)
            assert (await daemon.ask("POST", "/v1/map/reload")).status == 200
        # A chore that was under way at the last reload may still hold the map before it.
        assert [each() for each in maps[:2]] == [None, None] and maps[3]()


def test_the_hierarchies_that_explain_a_refusal_are_freed_once_idle():
    town = draw("A1--B---C--9D", ways={"BC": {"maxheight": "2"}})
    roads = ProfileMap(town.network, Profile(height_m=3))
    ends = roads.snap_starts(*town.at("1"), 50)[0], roads.snap_stops(*town.at("9"), 50)[0]

    def metrics():
        gc.collect()
        return sum(type(each) is Metric and each.network is town.network for each in gc.get_objects())

    before = metrics()
    (obstacle,) = roads.obstacles(*ends, 0.0, True)
    roads.free_idle()
    assert obstacle.rule == "height_m" and metrics() > before
    roads.free_idle()
    assert metrics() == before
    assert roads.obstacles(*ends, 0.0, True) == [obstacle]
