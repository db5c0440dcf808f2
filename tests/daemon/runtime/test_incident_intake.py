"""Large closures and long batches."""

import asyncio
import json
import os
import pty
import subprocess
import sys
import threading

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, TOWN, clearing, closure, letters, position
from tests.support.processes import Daemon, tfo
from tfo_daemon.core.incidents import registry
from tfo_daemon.runtime.intake import incident_intake

EVERY_WAY = sorted(TOWN.way_ids.values())


async def test_a_new_trip_and_a_closure_do_not_wait_for_a_batch_that_is_slow_to_match(tmp_path, monkeypatch):
    reached, release, match = threading.Event(), threading.Event(), registry.first_cover

    def slowly(network, incident):
        if incident.incident_id == "slow":
            reached.set()
            release.wait(60)
        return match(network, incident)

    monkeypatch.setattr(registry, "first_cover", slowly)
    monkeypatch.setattr(incident_intake, "INCIDENTS_AT_ONCE", 2)
    batch = [closure(name, kind="slowdown", speed_factor=0.9) for name in ("a", "b", "slow", "c", "d")]
    async with serving(tmp_path) as daemon:
        posting = asyncio.ensure_future(daemon.post("incidents", batch))
        await asyncio.to_thread(reached.wait, 60)
        await daemon.post("positions", position("av-1"))
        assert letters(await daemon.held("av-1")) == DIRECT
        await daemon.post("incidents", closure("crash"))
        assert letters(await daemon.held("av-1")) == DETOUR and await daemon.incidents() == ["a", "b", "crash"]
        release.set()
        assert [ack["incident_id"] for ack in (await posting).body] == ["a", "b", "slow", "c", "d"]


async def test_incidents_together_cover_no_more_than_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(registry, "MOST_SPANS", 0)
    async with serving(tmp_path) as daemon:
        batch = [closure(name, osm_way_ids=EVERY_WAY) for name in "abc"]
        batch += [closure("b", osm_way_ids=EVERY_WAY, description="again"), clearing("a"), batch[-1]]
        acks = (await daemon.post("incidents", batch)).body
    assert [ack["result"] for ack in acks] == ["accepted", "accepted", "refused", "accepted", "cleared", "accepted"]
    assert "clear some first" in acks[2]["error"]


async def test_a_closure_that_cuts_off_much_is_obeyed_with_a_warning(tmp_path):
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", [position(f"av-{n}") for n in range(12)])
        assert (await daemon.post("incidents", closure("crash"))).body["warnings"] == []
        cut = closure("cut", osm_way_ids=[TOWN.way_id("CD")], crew=4)
        preview = (await daemon.post("incidents/preview", cut)).body
        foreseen, unused = preview["warnings"]
        assert preview["cuts_off_much"] and "`crew`" in unused
        assert "12 of 12 trips" in foreseen and await daemon.metric("cut_off_ratio") == 0
        ack = (await daemon.post("incidents", cut)).body
        assert (ack["result"], ack["warnings"]) == ("accepted", [foreseen, unused])
        assert await daemon.metric("cut_off_ratio", of="fleet") == 1
        later = closure("all", osm_way_ids=EVERY_WAY, starts_at=4e9)
        assert "100% of the roads" in (await daemon.post("incidents", later)).body["warnings"][0]


@pytest.mark.xdist_group("serve")
def test_the_command_asks_a_terminal_first_and_warns_a_script(tmp_path):
    with Daemon(tmp_path, "--map", TOWN.path) as daemon:
        add = ["incident", "add", "--url", daemon.url, "--id", "all", "--ways", ",".join(map(str, EVERY_WAY))]
        (file := tmp_path / "all.json").write_text(json.dumps(closure("all", osm_way_ids=EVERY_WAY)))
        load = ["incident", "import", "--url", daemon.url, file]
        for words, answer, incidents in ((add, b"n\n", 0), (load, b"n\n", 0), (add, b"y\n", 1)):
            keyboard, terminal = pty.openpty()
            os.write(keyboard, answer)
            asked = subprocess.run([sys.executable, "-m", "tfo_cli", *words], stdin=terminal, capture_output=True)
            os.close(keyboard), os.close(terminal)
            assert b"100% of the roads. Close it anyway?" in asked.stderr
            assert len(daemon.request("GET", "/v1/incidents").json()) == incidents
        assert "WARNING: closures shut" in tfo(*add, "--yes").stderr
        assert "WARNING: closures shut" in tfo(*load, "--yes").stderr
