"""The history and a provider's speeds, in a running daemon."""

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, TOWN, position
from tfo_daemon.settings.speeds import SpeedSettings

CRAWL = [{"from_node": ord("A"), "to_node": ord("B"), "kph": 3}]


async def test_a_providers_speeds_steer_new_trips(tmp_path):
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("before"))
        await daemon.until_routed("before", DIRECT)
        status, receipt = await daemon.post("speeds", [*CRAWL, {"from_node": 1, "to_node": 2, "kph": 50}])
        assert (status, receipt["used"], receipt["left_out"]) == (200, 1, {"on no road of this map": 1})
        await daemon.post("positions", position("after"))
        await daemon.until_routed("after", DETOUR)
        status, refusal = await daemon.post("speeds", [CRAWL[0] | {"kph": -1}])
        assert status == 400 and "item 1: the speed must be from 0" in refusal["error"]


async def test_so_do_those_of_a_polled_feed(tmp_path):
    (tmp_path / "speeds.csv").write_text("65,66,3\n")
    async with serving(tmp_path, speeds=SpeedSettings(speed_feed=str(tmp_path / "speeds.csv"))) as daemon:
        await daemon.until_counted("feed_polls_total", result="ok")
        await daemon.post("positions", position("car"))
        await daemon.until_routed("car", DETOUR)


@pytest.mark.parametrize("store", ["sqlite", "redis"])
async def test_an_import_survives_a_restart_and_so_does_clearing_it(tmp_path, request, store):
    brokers = {"redis": request.getfixturevalue("redis").url} if store == "redis" else None
    async with serving(tmp_path, brokers) as daemon:
        assert (await daemon.post("history", CRAWL)).body["kind"] == "speeds"
        assert (await daemon.post("history", [{"lat": 1}])).status == 400
    async with serving(tmp_path, brokers) as daemon:
        await daemon.post("positions", position("taught"))
        await daemon.until_routed("taught", DETOUR)
        assert (await daemon.ask("DELETE", "/v1/history")).body["provider_edges"] == 0
    async with serving(tmp_path, brokers) as daemon:
        await daemon.post("positions", position("blank"))
        await daemon.until_routed("blank", DIRECT)


async def test_a_forgotten_import_changes_no_quote_even_after_a_restart(tmp_path):
    places = ";".join(",".join(map(str, TOWN.lon_lat(spot))) for spot in "19")

    async def quote():
        return (await daemon.ask("GET", f"/route/v1/driving/{places}?depart_at=2040-01-02T08:00:00Z")).body["routes"]

    async with serving(tmp_path) as daemon:
        await daemon.post("history", [CRAWL[0] | {"kph": 25}])
        before, (kept,) = await quote(), (await daemon.ask("GET", "/v1/history/sources")).body
        source_id = (await daemon.post("history?name=crawl.json", CRAWL)).body["source_id"]
        assert await quote() != before
    async with serving(tmp_path) as daemon:
        assert (await daemon.ask("DELETE", f"/v1/history/sources/{source_id}")).body["name"] == "crawl.json"
        assert await quote() == before
        assert (await daemon.ask("DELETE", f"/v1/history/sources/{source_id}")).status == 404
    async with serving(tmp_path) as daemon:
        assert await quote() == before
        assert (await daemon.ask("GET", "/v1/history/sources")).body == [kept]
        assert (await daemon.ask("GET", "/v1/history/progress")).body == {"share_done": None}


async def test_a_speed_of_0_closes_its_road_until_it_moves_again_or_is_withdrawn(tmp_path):
    async with serving(tmp_path) as daemon:
        await daemon.post("positions", position("car"))
        await daemon.until_routed("car", DIRECT)
        await daemon.post("speeds", [CRAWL[0] | {"kph": 0}])
        await daemon.until_routed("car", DETOUR)
        assert await daemon.incidents() == ["speeds:65:66"]
        await daemon.post("speeds", CRAWL)
        assert await daemon.incidents() == []
        await daemon.post("speeds", [{"from_node": ord("A"), "to_node": ord("C"), "kph": 0}])
        assert (await daemon.ask("DELETE", "/v1/speeds")).body == {"edges": 1, "closures": 1}
        assert await daemon.incidents() == []
        await daemon.post("positions", position("later"))
        await daemon.until_routed("later", DIRECT)


async def test_a_delivery_of_zeros_is_held_back_until_it_is_forced(tmp_path):
    pairs = [pair for way in ("XA", "AB", "BY", "AC", "CD", "DB") for pair in (way, way[::-1])]
    zeros = [{"from_node": ord(start), "to_node": ord(end), "kph": 0} for start, end in pairs]
    async with serving(tmp_path) as daemon:
        status, refusal = await daemon.post("speeds", zeros)
        assert status == 409 and "does 0 stand for no data?" in refusal["error"]
        assert await daemon.incidents() == []
        assert (await daemon.post("speeds?force=maybe", zeros)).status == 400
        assert (await daemon.post("speeds?force=true", zeros)).status == 200
        assert len(await daemon.incidents()) == len(zeros)
