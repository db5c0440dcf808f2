"""What existing clients of OSRM send and expect, beyond its plain URL."""

import aiohttp
import polyline
import pytest
from yarl import URL

from tests.daemon.inside import serving
from tests.daemon.town import TOWN, closure, position

FOR_NAVIGATION = "steps=true&overview=full&geometries=polyline6&annotations=true"
FOR_NAVIGATION += "&banner_instructions=true&voice_instructions=true"


def at(spots):
    return ";".join("{},{}".format(*TOWN.lon_lat(spot)) for spot in spots)


@pytest.fixture
async def town(tmp_path):
    async with serving(tmp_path) as daemon:
        yield daemon


async def navigation_replies(town):
    """A quote and an assignment of the same trip with two stops, round a closure."""
    await town.post("incidents", closure("crash"))
    stops = [dict(zip(("lat", "lon"), TOWN.at(spot), strict=True)) for spot in "59"]
    await town.post("positions", position("av", to=None, stops=stops))
    paths = f"/route/v1/car/{at('159')}?{FOR_NAVIGATION}", "/v1/assignments/av?format=osrm"
    return [(await town.ask("GET", path)).body for path in paths]


async def test_every_refusal_of_a_quote_has_osrms_code_and_message(tmp_path):
    path = f"/table/v1/car/{at('19')}"
    async with serving(tmp_path, web={"token": "writing"}) as daemon:
        answers = [
            await daemon.ask("GET", path),
            await daemon.ask("GET", f"/with/access_token=wrong{path}"),
            await daemon.ask("GET", path, token="writing", Origin="https://elsewhere.example"),
            await daemon.ask("GET", f"{path}?region=nowhere", token="writing"),
            await daemon.ask("PUT", path, token="writing"),
            await daemon.ask("GET", f"/with/region=default/trip/v1/car/{at('19')}", token="writing"),
        ]
    assert [(status, body["code"]) for status, body in answers] == [
        (401, "Unauthorized"),
        (401, "Unauthorized"),
        (403, "Forbidden"),
        (404, "InvalidUrl"),
        (405, "InvalidMethod"),
        (400, "InvalidService"),
    ]
    assert all(body["message"] == body["error"] for _, body in answers)


@pytest.mark.parametrize("prefix", ["", "/with/region=default"])
async def test_a_polyline_may_hold_a_raw_question_mark(tmp_path, prefix):
    line = polyline.encode([TOWN.at(spot) for spot in "139"])
    assert line.count("?") == 2
    async with serving(tmp_path, web={"token": "writing", "read_token": "reading"}) as daemon:
        answers = []
        for text in (line.replace("?", "%3F"), line):
            for form in ("polyline({})", "polyline%28{}%29.json"):
                url = f"{daemon.url}{prefix}/table/v1/car/{form.format(text)}?access_token=reading&sources=0"
                async with aiohttp.request("GET", URL(url, encoded=True)) as response:
                    answers.append(await response.json())
    assert len(answers[0]["durations"][0]) == 3 and answers == 4 * answers[:1]


async def test_a_posted_quote_is_the_same_as_one_in_a_url(town):
    when = "2031-05-04T07:00:00Z"
    places = [TOWN.lon_lat(spot) for spot in "139"]
    for service, query, options in (
        ("table", "sources=1&annotations=duration,distance", {"sources": [1], "annotations": ["duration", "distance"]}),
        ("table", "radiuses=;unlimited;5.5", {"radiuses": [None, "unlimited", 5.5], "exclude": [], "format": "json"}),
        ("route", "steps=true&bearings=90,20;;", {"steps": True, "bearings": [[90, 20], None, None]}),
        ("match", "timestamps=0;20;40", {"timestamps": [0, 20, 40]}),
    ):  # fmt: skip
        expected = await town.ask("GET", f"/{service}/v1/car/{at('139')}?{query}&depart_at={when}")
        posted = await town.ask("POST", f"/{service}/v1/car", {"coordinates": places, "depart_at": when} | options)
        assert (posted, posted.status) == (expected, 200)
    for body, words in (
        ([], "must be a JSON object"),
        ({}, "needs `coordinates`"),
        ({"coordinates": [[1, 2, 3], [4]]}, "the places must be"),
        ({"coordinates": [[[1]]]}, "nest too deeply"),
        ({"coordinates": places, "region": "south"}, "goes in the URL"),
        ({"coordinates": places, "source": [0]}, "no option 'source'"),
    ):
        status, answer = await town.ask("POST", "/table/v1/car", body)
        assert (status, answer["code"], words in answer["message"]) == (400, "InvalidQuery", True)


async def test_each_step_tells_of_the_manoeuvre_at_its_end(town):
    for reply in await navigation_replies(town):
        (route,) = reply["routes"]
        assert (len(route["legs"]), len(reply["waypoints"])) == (2, 3)
        assert "metadata" not in route["legs"][0].get("annotation", {})
        steps = route["legs"][0]["steps"]
        texts = [step["maneuver"]["instruction"] for step in steps]
        assert texts == ["Head east on XA", "Turn right onto AC", "Arrive"]
        assert [each["primary"]["text"] for step in steps for each in step["bannerInstructions"]] == texts[1:]
        assert steps[1]["voiceInstructions"][-1]["announcement"] == texts[2]
        assert all(0 < each["distanceAlongGeometry"] <= s["distance"] for s in steps for each in s["voiceInstructions"])
        assert polyline.decode(steps[1]["geometry"], 6)[0] == pytest.approx(TOWN.at("A"), abs=1e-6)
    await town.ask("DELETE", "/v1/assignments/av")
    assert (await town.ask("GET", "/v1/assignments/av?format=osrm")).body["code"] == "NoRoute"
    assert "need steps=true" in (await town.ask("GET", f"/route/v1/car/{at('19')}?voice_instructions=true"))[1]["error"]
