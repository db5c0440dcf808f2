"""Profiles, stops and cancelling, as a client of the HTTP API meets them."""

import json

import pytest
from click.testing import CliRunner

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, TOWN, letters, position
from tfo_cli.main import tfo

WITHOUT_AB = {"allowed_way_ids": [number for way, number in TOWN.way_ids.items() if way != "AB"]}


def stop(spot, **fields):
    return dict(zip(("lat", "lon"), TOWN.at(spot), strict=True)) | fields


async def test_a_profile_is_put_obeyed_stored_and_deleted(tmp_path):
    settings = {"profiles": json.dumps({"pod": {"max_speed_kph": 20}}), "max_profiles": 2}
    async with serving(tmp_path, coordinator=settings) as daemon:
        assert (await daemon.ask("PUT", "/v1/profiles/van", {})).status == 200
        await daemon.post("positions", position("v", profile="van"))
        assert letters(await daemon.held("v")) == DIRECT
        assert (await daemon.ask("PUT", "/v1/profiles/van", WITHOUT_AB)).body["vehicles_rerouted"] == 1
        assert letters(await daemon.held("v")) == DETOUR
        refusals = [
            ("PUT", "third", {}, 409, "max_profiles"),
            ("PUT", "default", {}, 400, "ordinary car"),
            ("PUT", "a%20b", {}, 400, "letters"),
            ("PUT", "van", {"hieght_m": 3}, 400, "hieght_m"),
            ("PUT", "van", {"height_m": 280}, 400, "height_m"),
            ("PUT", "van", None, 400, "not JSON"),
            ("GET", "bus", None, 404, "default, pod, van"),
            ("DELETE", "bus", None, 404, "no profile"),
            ("DELETE", "pod", None, 409, "settings"),
            ("DELETE", "van", None, 409, "under way"),
        ]
        for method, name, body, status, words in refusals:
            answer = await daemon.ask(method, f"/v1/profiles/{name}", body)
            assert answer.status == status and words in answer.body["error"]
        answer = await daemon.post("positions", [position("w", profile="vna"), position("x")])
        (refusal,) = answer.body["refused"]
        assert (refusal["index"], refusal["cause"]) == (0, "invalid") and "'vna'" in refusal["error"]

    async with serving(tmp_path, coordinator=settings) as daemon:
        listed = (await daemon.ask("GET", "/v1/profiles")).body
        assert listed == {"default": {}, "pod": {"max_speed_kph": 20}, "van": WITHOUT_AB}
        assert (await daemon.ask("DELETE", "/v1/assignments/v")).body == {"vehicle_id": "v", "status": "cancelled"}
        assert (await daemon.held("v"))["status"] == "cancelled"
        assert (await daemon.ask("DELETE", "/v1/assignments/v")).status == 404
        assert (await daemon.ask("DELETE", "/v1/profiles/van")).status == 200
        assert (await daemon.ask("GET", "/v1/profiles/van")).status == 404


async def test_the_new_fields_refuse_nothing_that_the_release_took(tmp_path):
    own_meanings = [
        ({"profile": "eco"}, "no profile is defined"),
        ({"profile": {"driver": 7}}, "`profile` is not used"),
        ({"stops": 3}, "`stops` is not used"),
        ({"stops": [stop("5")] * 200}, "`stops` is not used"),
        ({"accuracy_m": "high"}, "`accuracy_m` is not used"),
        ({"cancel_trip": "maybe"}, "`cancel_trip` is not used"),
        ({"destination": stop("9", approach="north")}, "`destination.approach` is not used"),
    ]
    async with serving(tmp_path) as daemon:
        for number, (fields, words) in enumerate(own_meanings):
            answer = await daemon.post("positions", [position(f"v{number}", **fields)])
            held = await daemon.held(f"v{number}")
            assert words in answer.body["warnings"][0] and letters(held) == DIRECT
            assert not {"legs", "profile", "detail", "rule"} & held.keys()

        answer = await daemon.post("positions", [position("long", to=None, stops=[stop("5")] * 101)])
        assert answer.status == 413 and "max_stops" in answer.body["error"]
        assert "is empty" in (await daemon.post("positions", [position("v0", to=None, stops=[])])).body["warnings"][0]
        stops = [stop("5", id=17, dwell_s=30, approach="curb"), stop("9")]
        assert (await daemon.post("positions", position("calls", to=None, stops=stops))).body["warnings"] == []
        assert [leg["stop_id"] for leg in (await daemon.held("calls"))["legs"]] == [17, None]


@pytest.mark.parametrize("table", ["profiles.van", "serve.profiles.van"])
def test_the_settings_file_has_profiles_as_tables(tmp_path, table):
    (tmp_path / "tfo.toml").write_text(f"[{table}]\nheight-m = 280\n")
    result = CliRunner().invoke(tfo, ["--config", str(tmp_path / "tfo.toml"), "serve"])
    assert "profiles.van: " in str(result.exception) and "height_m must be from" in str(result.exception)
