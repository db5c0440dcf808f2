"""The four services on a drawn town."""

import asyncio
import itertools
import threading
import time
from datetime import UTC, datetime
from urllib.parse import quote

import jsonschema
import polyline
import pytest

from tests.daemon.inside import serving
from tests.daemon.town import DETOUR, DIRECT, TOWN, closure, position
from tests.support.clients import soon
from tfo_daemon.protocol import quote_schemas
from tfo_daemon.protocol.specifications import openapi
from tfo_daemon.runtime import warmup
from tfo_daemon.settings.quotes import QuoteLimits
from tfo_daemon.web.quotes import answers, questions


@pytest.fixture
async def town(tmp_path):
    async with serving(tmp_path, quotes=QuoteLimits(max_waiting_quotes=4)) as daemon:
        yield daemon


def at(spots, north=0.0):
    return ";".join("{},{}".format(*TOWN.lon_lat(spot, north=north)) for spot in spots)


async def ask(town, service, spots, options="", profile="driving"):
    return (await town.ask("GET", f"/{service}/v1/{profile}/{at(spots)}?{options}")).body


async def way(town, spots="19", options="", profile="driving"):
    """The junctions that a route passes, or the code of its refusal."""
    answer = await ask(town, "route", spots, f"annotations=nodes&{options}", profile)
    legs = answer["routes"][0]["legs"] if answer["code"] == "Ok" else ()
    return " ".join(TOWN.letters(leg["annotation"]["nodes"][1:-1]) for leg in legs) or answer["code"]


def in_hours(hours):
    return datetime.fromtimestamp(time.time() + 3600 * hours, UTC).isoformat()


async def test_every_service_obeys_a_closure_and_changes_nothing(town):
    assert await way(town) == DIRECT
    assert (await ask(town, "nearest", "3"))["waypoints"][0]["name"] == "AB"
    await town.post("incidents", closure("crash"))
    assert await way(town) == DETOUR
    route = (await ask(town, "route", "19"))["routes"][0]
    table = await ask(town, "table", "19", "annotations=duration,distance")
    assert (table["durations"][0], table["distances"][0]) == ([0, route["duration"]], [0, route["distance"]])
    assert (await ask(town, "nearest", "3"))["waypoints"][0]["name"] != "AB"
    assert (await ask(town, "match", "139"))["tracepoints"][1] is None
    assert await way(town, "13") == "NoRoute"
    assert (await town.ask("GET", "/v1/status")).body["vehicles"] == 0


async def test_a_quote_meets_the_incidents_of_its_own_time(town):
    starts_at, ends_at = in_hours(30), in_hours(31)
    later = f"depart_at={quote(in_hours(30.5))}"
    assert await way(town, options=later) == DIRECT
    await town.post("incidents", closure("works", starts_at=starts_at, ends_at=ends_at))
    times = in_hours(0), in_hours(29.9), in_hours(30 - 0.002), starts_at, in_hours(30.99), ends_at, in_hours(-9000)
    ways = [await way(town, options=f"depart_at={quote(each)}") for each in times]
    assert ways == [DIRECT, DIRECT, DETOUR, DETOUR, DETOUR, DIRECT, DIRECT]
    assert await way(town, options=later) == DETOUR
    assert await town.incidents() == ["works"]


async def test_a_quote_obeys_its_profile(town):
    await town.ask("PUT", "/v1/profiles/cart", {"max_speed_kph": 10})
    car, cart = [(await ask(town, "table", "19", profile=name))["durations"][0][1] for name in ("car", "cart")]
    assert cart > 2 * car
    await town.post("incidents", closure("market", profiles=["cart"]))
    assert (await way(town, profile="cart"), await way(town)) == (DETOUR, DIRECT)
    assert "there is no profile 'bus'" in (await ask(town, "route", "19", profile="bus"))["message"]


async def test_options_shape_the_route(town):
    assert await way(town, "159") == "AC DB"
    assert await way(town, "159", "waypoints=0;2") == DETOUR
    assert await way(town, "131", "continue_straight=false") == "A A"
    assert await way(town, "131") in ("A BDCA", "ACDB A")
    assert await way(town, "39", "bearings=270,20;") == "ACDB"
    sides = [f"/route/v1/car/{at('1')};{at('3', north=8)}?approaches=;{side}" for side in ("opposite", "curb")]
    across, at_kerb = [(await town.ask("GET", path)).body["routes"][0]["distance"] for path in sides]
    assert (across, at_kerb) == pytest.approx((175, 475), abs=2)
    encoded = quote(polyline.encode([TOWN.at(spot) for spot in "19"], 6))
    (route,) = (await town.ask("GET", f"/route/v1/car/polyline6({encoded}).json?geometries=polyline6")).body["routes"]
    assert polyline.decode(route["geometry"], 6)[-1] == pytest.approx(TOWN.at("9"), abs=1e-6)
    assert (await ask(town, "table", "139", "sources=1&destinations=2;1&scale_factor=2"))["durations"] == [
        [pytest.approx(2 * (await ask(town, "route", "39"))["routes"][0]["duration"], abs=0.2), 0]
    ]


async def test_the_short_way_to_a_route_gives_what_the_general_way_does(town, monkeypatch):
    async def answers_now():
        options = "", "steps=true&overview=full", "annotations=true&overview=by_legs", "steps=true&geometries=geojson"
        asked = itertools.product(itertools.permutations("1359A", 2), options)
        return [await ask(town, "route", spots, f"{each}&depart_at=2031-05-05T08:00:00Z") for spots, each in asked]

    short = await answers_now()
    monkeypatch.setattr(questions.Question, "is_plain", False)
    assert short == await answers_now()


async def test_a_match_follows_the_trace_and_not_the_quickest_way(town):
    answer = await ask(town, "match", "159", "timestamps=0;20;40&waypoints=0;2&annotations=nodes")
    assert TOWN.letters(answer["matchings"][0]["legs"][0]["annotation"]["nodes"][1:-1]) == DETOUR
    assert [point["waypoint_index"] for point in answer["tracepoints"]] == [0, None, 1]


async def test_what_is_not_honoured_is_refused_by_name(town):
    two = at("19")
    for path, code, named in [
        (f"/route/v1/car/{two}?walking=true", "InvalidQuery", "walking"),
        (f"/route/v1/car/{two}?sources=0", "InvalidQuery", "sources"),
        (f"/route/v1/car/{two}?steps=yes", "InvalidQuery", "steps"),
        (f"/route/v1/car/{two}?hints=abc;def", "InvalidOptions", "hints"),
        (f"/route/v1/car/{two}?exclude=stairs", "InvalidValue", "exclude"),
        (f"/route/v1/car/{two}?radiuses=5", "InvalidOptions", "radiuses"),
        (f"/route/v1/car/{two}?depart_at=soon", "InvalidValue", "depart_at"),
        (f"/route/v1/car/{two}?depart_at=9999-12-31T23:59:59Z", "InvalidValue", "depart_at"),
        (f"/route/v1/car/{two}.flatbuffers", "InvalidOptions", "flatbuffers"),
        (f"/route/v1/car/{two};1,1", "NoSegment", "coordinate 2"),
        (f"/route/v1/car/{two};nan,1", "InvalidQuery", "nan"),
        ("/route/v1/car/polyline(_)", "InvalidQuery", "polyline"),
        (f"/table/v1/car/{two}?sources=2", "InvalidOptions", "sources"),
        (f"/match/v1/car/{two}?timestamps=5;1", "InvalidValue", "timestamps"),
        (f"/trip/v1/car/{two}", "InvalidService", "trip service is not supported"),
        ("/tile/v1/car/tile(1,2,3).mvt", "InvalidService", "tile service is not supported"),
        (f"/route/v2/car/{two}", "InvalidVersion", "v1"),
    ]:
        status, body = await town.ask("GET", path)
        assert (status, body["code"], named in body["message"]) == (400, code, True), path


async def test_the_openapi_document_has_each_option_and_fits_each_reply(town):
    document = openapi()
    asked = {"route": "steps=true&annotations=true", "table": "fallback_speed=1", "nearest": "", "match": "steps=true"}
    for service, options in asked.items():
        assert {*quote_schemas.OPTIONS[service], "region"} == {*questions.OPTIONS[service], *questions.ELSEWHERE}
        answer = await ask(town, service, "1" if service == "nearest" else "159", options)
        replies = document["paths"][f"/{service}/v1/{{profile}}/{{coordinates}}"]["get"]["responses"]
        schema = replies["200"]["content"]["application/json"]["schema"]
        jsonschema.validate(answer, schema | {"components": document["components"]})


async def test_quotes_that_are_stuck_get_429_and_hold_up_no_closure_and_no_trip(town, monkeypatch):
    go_on = threading.Event()
    table = answers.SERVICES["table"]
    monkeypatch.setitem(answers.SERVICES, "table", lambda *asked: go_on.wait(60) and table(*asked))
    flood = [asyncio.create_task(town.ask("GET", f"/table/v1/car/{at('139' * 10)}")) for _ in range(4)]
    try:
        await soon(lambda: sum(task.done() for task in flood) == 3)
        assert {task.result().body["code"] for task in flood if task.done()} == {"TooManyRequests"}
        await town.post("incidents", closure("crash"))
        await town.post("positions", position("av-1"))
        await town.until_routed("av-1", DETOUR)
        assert await way(town) == DETOUR
    finally:
        go_on.set()
    assert sorted(reply.status for reply in await asyncio.gather(*flood)) == [200, 429, 429, 429]
    assert await town.metric("quotes_total", code="TooManyRequests") == 3


async def test_a_vehicle_that_asks_for_steps_gets_them_with_each_route_even_after_a_restart(tmp_path):
    def turns(assignment):
        return [
            step["maneuver"].get("modifier")
            for step in assignment["steps"][1:-1]
            if "left" in str(step["maneuver"]) or "right" in str(step["maneuver"])
        ]

    async with serving(tmp_path) as town:
        await town.post("positions", [position("av-1"), position("av-2")])
        assert "steps" not in await town.held("av-1")
        await town.post("positions", position("av-1", steps=True))
        held = await town.held("av-1")
        assert turns(held) == []
        assert sum(step["duration"] for step in held["steps"]) == pytest.approx(held["duration_s"], abs=0.1)
    async with serving(tmp_path) as town:
        await town.post("incidents", closure("crash"))
        await town.post("positions", [position("av-1"), position("av-2")])
        assert turns(await town.until_routed("av-1", DETOUR)) == [
            "right",
            "left",
            "right",
        ]  # DB is too short to be named.
        assert "steps" not in await town.until_routed("av-2", DETOUR)
        stops = [dict(zip(("lat", "lon"), TOWN.at(spot), strict=True)) for spot in "59"]
        await town.post("positions", position("av-3", to=None, stops=stops))
        steps = (await town.ask("GET", "/v1/assignments/av-3?steps=true")).body["steps"]
        assert [step["maneuver"]["type"] for step in steps].count("arrive") == 2


async def test_the_fleet_is_served_while_a_few_quotes_wait_for_their_kernels(tmp_path, monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(warmup, "_quote", lambda: compiled.wait(60))
    async with serving(tmp_path, quotes=QuoteLimits(max_waiting_quotes=2)) as town:
        early = [asyncio.create_task(way(town)) for _ in range(3)]
        try:
            await soon(lambda: any(task.done() for task in early))
            await town.post("positions", position("av-1"))
            await town.until_routed("av-1", DIRECT)
            assert [task.result() for task in early if task.done()] == ["TooManyRequests"]
        finally:
            compiled.set()
        assert (await asyncio.gather(*early)).count(DIRECT) == 2
