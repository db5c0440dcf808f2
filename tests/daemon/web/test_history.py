"""The history and a provider's speeds, in a running daemon."""

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, position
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
