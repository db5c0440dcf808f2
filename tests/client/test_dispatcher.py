"""examples/dispatcher.py, as a process of its own, with the scopes that it says it needs."""

import asyncio
import os
import sys
from pathlib import Path

from tests.daemon.inside import serving
from tests.daemon.town import TOWN, closure, position
from tfo_client import AsyncClient
from tfo_daemon.stores.token_file import add_token

EXAMPLE = Path(__file__).parents[2] / "examples" / "dispatcher.py"


START_S = 1_900_000_000


def report(vehicle_id, spot, seconds, **fields):
    lat, lon = TOWN.at(spot)
    return position(vehicle_id, to=None, lat=lat, lon=lon, time=START_S + seconds, **fields)


async def test_it_sends_the_nearest_and_then_others_while_they_cannot_come(tmp_path):
    token = add_token(tmp_path / "tokens", "dispatch", ["read", "quote", "positions", "incidents"])
    settings = {"web": {"tokens_file": tmp_path / "tokens"}, "clock": "fleet"}
    async with serving(tmp_path, **settings) as daemon, AsyncClient(daemon.url, token) as fleet:
        await fleet.send_positions([report("near", "3", -5)])  # Silence is judged by a vehicle's rate of reports.
        await fleet.send_positions([report("far", "1", 0), report("next", "5", 0), report("near", "3", 0)])
        words = sys.executable, EXAMPLE, "{},{}".format(*TOWN.at("9")), daemon.url
        example = await asyncio.create_subprocess_exec(*words, stdout=-1, env=os.environ | {"TFO_TOKEN": token})

        async def until(text):
            while text not in (line := (await asyncio.wait_for(example.stdout.readline(), 60)).decode()):
                assert line, f"it ended before {text!r}"

        try:
            assert await example.stdout.readline() == b"near: sent\n"
            await until("near: expected at")
            await fleet.send_positions([report("far", "1", 100), report("next", "5", 100)])
            await until("near: silent")
            await until("next: expected at")
            await fleet.send_incident(closure("both-ends", osm_way_ids=[TOWN.way_id("AC"), TOWN.way_id("DB")]))
            await until("next: a closure lies between")
            await until("far: expected at")
            await fleet.send_positions([report("far", "3", 112), report("far", "9", 125, speed_mps=0)])
            await until("far: arrived")
            assert await example.wait() == 0
        finally:
            if example.returncode is None:
                example.kill()
        entries = await fleet.journal(vehicle_id="near")
        silence = [each for each in entries if each.alert and each.alert.kind == "silent"]
        assert [(each.by, bool(each.alert.ended_at)) for each in silence] == [("tfo", 0), ("dispatch", 0), ("tfo", 1)]
        assert [(each.by, each.assignment.status) for each in entries if each.assignment][-1] == (
            "dispatch",
            "cancelled",
        )
