"""The routes of vehicles, alerts and leg records, and what becomes of new fields that do not fit."""

import time

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import TOWN, position
from tests.support.clients import soon
from tfo_daemon.protocol.decoding import Limits


async def test_vehicles_alerts_and_legs_are_served_and_outlast_a_restart(tmp_path):
    stops = [position("v", to=spot)["destination"] | {"id": spot} for spot in "39"]
    stops[0]["arrive_by"] = time.time() + 1
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", [position("a/b", to=None, stops=stops, trip_id=7), position("probe", to=None)])
        states = (await daemon.ask("GET", "/v1/vehicles")).body
        assert {each["vehicle_id"]: each["state"] for each in states} == {"a/b": "driving", "probe": "idle"}
        (alert,) = (await daemon.ask("GET", "/v1/alerts")).body
        assert await daemon.metric("alerts_open", kind="late") == await daemon.metric("alerts_total") == 1
        by = (await daemon.ask("POST", f"/v1/alerts/{alert['alert_id']}/ack")).body["acknowledged_by"]
        lat, lon = TOWN.at("3")
        await daemon.post("positions", position("a/b", to=None, lat=lat, lon=lon, time=time.time() + 20))
    async with serving(tmp_path) as daemon:
        assert [leg["stop_id"] for leg in (await daemon.ask("GET", "/v1/vehicles/a/b")).body["legs"]] == ["9"]
        (alert,) = (await daemon.ask("GET", "/v1/alerts?since=2020-01-01T00:00:00Z")).body
        assert by and alert["acknowledged_by"] == by and alert["ended_at"]

        async def legs():
            return (await daemon.ask("GET", "/v1/trips?per=leg")).body

        (leg,) = await soon(legs)
        assert (leg["trip_id"], leg["stop_id"], leg["profile"]) == (7, "3", "default")
        assert (await daemon.ask("GET", "/v1/trips")).body == []
        for method, path, status in [
            ("GET", "/v1/vehicles/nobody", 404),
            ("POST", "/v1/alerts/none/ack", 404),
            ("GET", "/v1/alerts?since=soon", 400),
            ("GET", "/v1/trips?per=mile", 400),
            ("GET", "/v1/events?topics=gossip", 400),
        ]:
            assert (await daemon.ask(method, path)).status == status, path


MISFITS = [{"trip_id": {"ours": 1}}, {"cannot_pass": "bridge"}, {"hold_route": 12}]
MISFITS += [
    {"to": None, "stops": [position("v")["destination"] | own]} for own in ({"arrive_by": "noon"}, {"profile": 3})
]


@pytest.mark.parametrize("strict", [False, True])
async def test_a_value_that_does_not_fit_is_ignored_with_a_warning_or_refused_when_strict(tmp_path, strict):
    async with serving(tmp_path, limits=Limits(strict=strict)) as daemon:
        for number, fields in enumerate(MISFITS):
            status, receipt = await daemon.post("positions", position(f"v{number}", **fields))
            assert (status == 400) == strict and bool(await daemon.held(f"v{number}")) != strict, receipt
            assert strict or receipt["warnings"]


async def test_only_an_alert_about_a_road_can_be_dismissed(tmp_path):
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("v"))
        route = (await daemon.held("v"))["geometry"]["coordinates"]
        (lon, lat), (next_lon, next_lat) = route[-3:-1]
        barrier = {"lat": (lat + next_lat) / 2, "lon": (lon + next_lon) / 2}
        late = [{"lat": route[-1][1], "lon": route[-1][0], "arrive_by": 1}]
        await daemon.post("positions", position("late", destination=None, stops=late))
        for name in ("one", "two"):
            await daemon.post("positions", position(name, cannot_pass=barrier))
        alerts = {each["kind"]: each for each in (await daemon.ask("GET", "/v1/alerts")).body}
        assert alerts["suspected_closure"]["evidence"]["cannot_pass"] == 2
        assert (await daemon.ask("DELETE", f"/v1/alerts/{alerts['late']['alert_id']}")).status == 409
        assert (await daemon.ask("DELETE", "/v1/alerts/unknown")).status == 404
        assert (await daemon.ask("DELETE", f"/v1/alerts/{alerts['suspected_closure']['alert_id']}")).body["ended_at"]
        assert (await daemon.post("incidents", alerts["suspected_closure"]["incident"])).status < 300
        assert (await daemon.ask("GET", "/v1/map/issues")).body == {"type": "FeatureCollection", "features": []}


async def test_a_cancelled_trip_that_is_named_again_is_warned_of(tmp_path):
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("v"))
        await daemon.ask("DELETE", "/v1/assignments/v")
        assert "send a new `trip_id`" in str((await daemon.post("positions", position("v"))).body["warnings"])
