"""Trip records in a whole daemon: over HTTP and the brokers, and across restarts."""

import asyncio
import csv
import io
import json
import time
from datetime import datetime

import pytest
from click.testing import CliRunner

from tests.daemon.inside import serving
from tests.daemon.town import TOWN, closure, position
from tests.support.clients import soon
from tests.support.processes import Mosquitto
from tfo_cli.main import tfo
from tfo_daemon.runtime import committer
from tfo_daemon.runtime.region import Region

pytestmark = pytest.mark.xdist_group("brokers")


def at(spot, vehicle_id, time_s):
    return {"vehicle_id": vehicle_id, "time": time_s} | dict(zip(("lat", "lon"), TOWN.at(spot), strict=True))


async def travel(daemon, vehicle_id):
    now_s = time.time()
    await daemon.post("positions", position(vehicle_id, time=now_s - 40))
    await daemon.post("positions", [at("3", vehicle_id, now_s - 20), at("9", vehicle_id, now_s)])


async def trips(daemon, query=""):
    return (await daemon.ask("GET", f"/v1/trips{query}")).body


async def test_trips_are_listed_selected_counted_and_reported(tmp_path):
    async with serving(tmp_path) as daemon:
        assert await trips(daemon) == [] and (await daemon.ask("GET", "/v1/report")).body["trips"] == 0
        for name in ("av-1", "=2+2"):
            await travel(daemon, name)
        first, second = await trips(daemon)
        assert (first["number"], first["outcome"], first["actual_s"], first["group"]) == (1, "arrived", 40, "tfo")
        assert first["distance_m"] == pytest.approx(14 * 25, abs=2)
        assert await trips(daemon, "?after=1") == await trips(daemon, f"?since={second['ended_at']}&after=") == [second]
        assert await trips(daemon, f"?until={second['ended_at'].replace('Z', '+00:00')}") == [first]
        rows = list(csv.DictReader(io.StringIO(await trips(daemon, "?format=csv"))))
        assert list(rows[0]) == list(first) and [row["vehicle_id"] for row in rows] == ["av-1", "'=2+2"]
        for query in ("after=-1", "since=soon", "format=xml", "since=2030-01-02&until=2020-01-01"):
            status, body = await daemon.ask("GET", f"/v1/trips?{query}")
            assert status == 400 and f"`{query.partition('=')[0]}`" in body["error"]
        assert await daemon.metric("trips_total", outcome="arrived") == 2
        assert await daemon.metric("arrival_error_seconds_total") == pytest.approx(
            sum(abs(trip["promised_s"] - 40) for trip in (first, second))
        )

        def report(*flags):
            return asyncio.to_thread(CliRunner().invoke, tfo, ["report", "--url", daemon.url, *flags])

        assert json.loads((await report("--json", "--since", "1h")).stdout)["trips"] == 2
        assert "No trip has ended" in (await report("--until", "2020-01-01")).stdout
        assert "such as 36h" in str((await report("--since", "lately")).exception)
        assert "--control-share" in (await report("--out", str(tmp_path / "out"))).stdout
        assert len((tmp_path / "out/trips.csv").read_text().splitlines()) == 3
        assert "2 trips ended" in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize("crashed", [False, True])
async def test_ended_trips_and_those_under_way_outlive_their_daemon(tmp_path, request, monkeypatch, crashed):
    """After a crash another daemon takes over, from Redis."""
    brokers = {"redis": request.getfixturevalue("redis").url} if crashed else {}
    now_s = time.time()
    async with serving(tmp_path, brokers, coordinator={"control_share": 1.0}) as daemon:
        await travel(daemon, "av-1")
        await daemon.post("positions", position("av-2", time=now_s - 50))
        arrives_at = datetime.fromisoformat((await daemon.held("av-2"))["arrives_at"])
        promised_s = pytest.approx(arrives_at.timestamp() - (now_s - 50), abs=0.06)
        await daemon.post("incidents", closure("crash"))
        before = await trips(daemon)
        if crashed:
            monkeypatch.setattr(committer, "OWNERSHIP_S", 0.5)
            monkeypatch.setattr(committer, "HEARTBEAT_S", 0.1)
            monkeypatch.setattr(committer, "LAST_SAVE_S", 0)
            monkeypatch.setattr(Region, "_save_under_way", lambda _: asyncio.sleep(0))
    async with serving(tmp_path, brokers) as daemon:
        assert await trips(daemon) == before
        for spot, time_s in (("5", now_s - 25), ("9", now_s)):
            await daemon.post("positions", at(spot, "av-2", time_s))
        (trip,) = await trips(daemon, "?after=1")
        assert (trip["number"], trip["group"], trip["promised_s"], trip["actual_s"]) == (2, "control", promised_s, 50)
        assert (trip["incident_id"], trip["reroutes"]) == ("crash", 1) or crashed
        assert trip["distance_m"] == pytest.approx(18 * 25, rel=0.12)


async def test_a_broker_gets_each_trip_even_one_that_ended_while_it_was_not_connected(tmp_path, broker):
    async with serving(tmp_path, broker.settings) as daemon, broker.client() as client:
        await travel(daemon, "av-1")
        await soon(lambda: client.heard["trips"])
    async with serving(tmp_path) as daemon:
        await travel(daemon, "av-2")
    async with broker.client() as client, serving(tmp_path, broker.settings) as daemon:
        second = (await trips(daemon))[1]
        await soon(lambda: second in client.heard["trips"])


async def test_a_broker_that_refuses_the_trips_topic_still_carries_routes(tmp_path, logged):
    topics = ("positions/#", "incidents", "assignments/#")
    (acl := tmp_path / "acl").write_text("".join(f"topic readwrite tfo/default/{topic}\n" for topic in topics))
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as mqtt:
        async with serving(tmp_path, {"mqtt": mqtt.url, "mqtt_version": "5"}) as daemon:
            await travel(daemon, "av-1")
            await soon(lambda: "trip records wait" in logged())
            assert (await daemon.readiness())["ready"] and await daemon.metric("transport_connected", transport="mqtt")
