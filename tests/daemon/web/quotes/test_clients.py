"""Other people's clients, and our own command, against the daemon on a real map."""

import json

import numpy as np
import pytest
import routingpy
import vroom

from tests.support.osrm_replies import street_points
from tests.support.processes import tfo

pytestmark = pytest.mark.xdist_group("quotes")


@pytest.fixture(scope="module")
def points(helsinki):
    return [[float(degrees) for degrees in point.split(",")] for point in street_points(helsinki, 14)]


def test_routingpy_gets_routes_and_a_matrix_that_agree(daemon, points):
    client = routingpy.OSRM(base_url=daemon.url)
    matrix = client.matrix(points)
    for origin, goal in ((0, 1), (5, 2), (13, 7)):
        route = client.directions([points[origin], points[goal]], steps=True, overview="full")
        assert route.duration == pytest.approx(matrix.durations[origin][goal], abs=1.1)
        assert route.distance == pytest.approx(matrix.distances[origin][goal], abs=1.1)
        assert np.allclose([route.geometry[0], route.geometry[-1]], [points[origin], points[goal]], atol=2e-5)
    options = {"radiuses": [50, 50], "bearings": [[0, 180]] * 2, "geometries": "geojson", "annotations": True}
    assert len(client.directions(points[:2], alternatives=True, continue_straight=False, **options)) >= 1
    assert client.matrix(points, sources=[3], destinations=[4, 5]).durations == [matrix.durations[3][4:6]]
    with pytest.raises(routingpy.exceptions.RouterApiError, match="NoSegment"):
        client.directions([[0, 0], points[0]])


def test_vroom_plans_by_our_table(daemon, points):
    problem = vroom.Input(servers={"car": f"127.0.0.1:{daemon.port}"}, router=vroom._vroom.ROUTER.OSRM)
    problem.set_geometry()
    problem.add_vehicle([vroom.Vehicle(n, start=points[n], end=points[n], max_tasks=7) for n in (0, 1)])
    problem.add_job([vroom.Job(n, location=points[n]) for n in range(2, 14)])
    plan = problem.solve(exploration_level=1, nb_threads=1).to_dict()
    seconds = np.array(routingpy.OSRM(base_url=daemon.url).matrix(points).durations)
    assert plan["unassigned"] == []
    assert len(plan["routes"]) == 2
    for route in plan["routes"]:
        order = [step.get("id", route["vehicle"]) for step in route["steps"]]
        assert route["duration"] == pytest.approx(seconds[order[:-1], order[1:]].sum(), abs=len(order))
        assert route["geometry"]


def test_the_command_prints_a_quote(daemon, points):
    ends = [f"{lat},{lon}" for lon, lat in points[:2]]
    text = tfo("route", *ends, "--url", daemon.url).stdout
    assert all(words in text for words in ("Duration", "Arrives by", "Head ", "Arrive"))
    later = tfo("route", *ends, "--url", daemon.url, "--json", "--depart-at", "2031-05-04T07:00:00Z")
    assert json.loads(later.stdout)["routes"][0]["arrives_at"].startswith("2031-05-04T07:")
    refused = tfo("route", *ends, "--url", daemon.url, "--profile", "barge")
    assert (refused.returncode, "there is no profile 'barge'" in refused.stderr) == (1, True)


def test_a_quote_agrees_with_the_assignment_that_follows(daemon, helsinki):
    places = street_points(helsinki, 60, seed=1)
    for origin, goal in zip(places[::2], places[1::2], strict=True):
        (route,) = daemon.request("GET", f"/route/v1/car/{origin};{goal}?steps=true").json()["routes"]
        start, end = (dict(zip(("lon", "lat"), map(float, each.split(",")), strict=True)) for each in (origin, goal))
        now = daemon.request("GET", "/v1/status").json()["time"]
        daemon.request("POST", "/v1/positions", json={"vehicle_id": origin, "time": now, "destination": end} | start)
        held = daemon.request("GET", f"/v1/assignments/{origin}?steps=true").json()
        if route["distance"] < 50:  # It has arrived as it stands.
            continue
        assert held["duration_s"] - held["detour_s"] == pytest.approx(route["duration"], abs=0.5)
        assert [step["maneuver"]["type"] for step in held["steps"]] == [
            step["maneuver"]["type"] for step in route["legs"][0]["steps"]
        ]


def test_the_largest_questions_fit_in_a_url_and_larger_ones_are_refused(daemon, helsinki):
    places = street_points(helsinki, 5001)
    table = daemon.request("GET", f"/table/v1/car/{';'.join(places[:1000])}").json()
    assert np.shape(table["durations"]) == (1000, 1000)
    assert len(daemon.request("GET", f"/route/v1/car/{';'.join(places[:500])}").json()["waypoints"]) == 500
    for service, count, setting in (
        ("table", 1001, "table_places"),
        ("route", 501, "route_places"),
        ("match", 5001, "match_fixes"),
    ):
        refusal = daemon.request("GET", f"/{service}/v1/car/{';'.join(places[:count])}").json()
        assert (refusal["code"], f"max_{setting}" in refusal["message"]) == ("TooBig", True)


@pytest.mark.parametrize("options", ["", "overview=full&geometries=geojson", "overview=false&bearings=90,60;"])
def test_a_route_is_the_same_with_and_without_its_details(daemon, helsinki, options):
    for origin, goal in np.reshape(street_points(helsinki, 40, seed=2), (-1, 2)):
        path = f"/route/v1/car/{origin};{goal}?depart_at=2031-05-04T07:00:00Z&{options}"
        plain, detailed = (daemon.request("GET", path + more).json() for more in ("", "&annotations=speed"))
        for route in detailed.get("routes", ()):
            del route["legs"][0]["annotation"]
        assert plain == detailed
