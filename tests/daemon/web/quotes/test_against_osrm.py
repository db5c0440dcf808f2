"""The same requests to the daemon and to osrm-routed, on a real map."""

import numpy as np
import pytest
import requests

from benchmarks.osrm import MISSING, Osrm
from tests.support.osrm_replies import nodes_of, shape, street_points, turns_of, unmatched

pytestmark = pytest.mark.xdist_group("quotes")

OURS_ALONE = ".arrives_at", ".arrives_by"
NOT_GIVEN = ".intersections[].lanes", ".steps[].destinations", ".steps[].exits", ".steps[].pronunciation"


@pytest.fixture(scope="module")
def both(daemon, helsinki_file, tmp_path_factory):
    osrm = Osrm.find() or pytest.skip(MISSING)
    osrm.prepare(helsinki_file, folder := tmp_path_factory.mktemp("osrm"))
    with osrm.routed(folder) as routed:
        yield lambda path: [requests.get(url + path, timeout=60).json() for url in (daemon.url, routed.url)]


def without(fields, paths):
    return {(path, kind) for path, kind in paths if not any(field in path for field in fields)}


def test_the_replies_have_the_same_shape(both, helsinki):
    points = street_points(helsinki, 12)
    two, three, all_of_them = (";".join(points[:count]) for count in (2, 3, 12))
    line = both(f"/route/v1/driving/{two}?overview=full&geometries=geojson")[1]["routes"][0]["geometry"]["coordinates"]
    trace = ";".join(f"{lon},{lat}" for lon, lat in line[:30:3])
    for path in [
        f"/route/v1/driving/{two}",
        f"/route/v1/driving/{all_of_them}?steps=true&annotations=true&geometries=geojson",
        f"/route/v1/driving/{three}?overview=by_legs&waypoints=0;2&generate_hints=false",
        f"/route/v1/driving/{two}?alternatives=3&overview=false&annotations=speed&exclude=motorway",
        f"/table/v1/driving/{all_of_them}?annotations=duration,distance&fallback_speed=3",
        f"/table/v1/driving/{three}?sources=0&skip_waypoints=true",
        f"/nearest/v1/driving/{points[0]}?number=3",
        f"/match/v1/driving/{trace}?annotations=true",
    ]:
        ours, theirs = both(path)
        assert ours["code"] == "Ok"
        assert without(OURS_ALONE, shape(ours)) == without(NOT_GIVEN, shape(theirs)), path


def test_the_refusals_have_the_same_codes(both, helsinki):
    one, other = street_points(helsinki, 2)
    wrong = {
        "route": "foo=1 steps=maybe radiuses=1 bearings=400,10;0,10 alternatives=9 waypoints=1;0 exclude=foo",
        "table": "sources=5 scale_factor=0 annotations=true",
        "match": "timestamps=5;1 alternatives=true",
    }
    paths = [f"/{service}/v1/car/{one};{other}?{each}" for service in wrong for each in wrong[service].split()]
    paths += [f"/route/v1/car/{places}" for places in (one, "1,200;1,2", "abc", "1,2;3,4?radiuses=9;9")]
    paths += ["/route/v1/car", "/route/v2/car/1,2;3,4", "/foo/v1/car/1,2;3,4", f"/nearest/v1/car/{one}?number=500"]
    for path in paths:
        ours, theirs = both(path)
        assert ours["code"] == theirs["code"] != "Ok", path


def test_the_same_route_has_the_same_turns(both, helsinki):
    shared = differing = 0
    for origin, goal in np.reshape(street_points(helsinki, 300), (-1, 2)):
        ours, theirs = both(f"/route/v1/driving/{origin};{goal}?steps=true&annotations=nodes")
        if theirs["code"] == "Ok" and nodes_of(ours) == nodes_of(theirs):
            assert ours["routes"][0]["distance"] == pytest.approx(theirs["routes"][0]["distance"], rel=0.01, abs=1)
            missed = unmatched(turns_of(theirs), turns_of(ours))
            shared += len(turns_of(theirs)) - len(missed)
            differing += len(missed) + len(unmatched(turns_of(ours), turns_of(theirs)))
    assert shared > 150
    # Whether a bend at a junction is worth a word is a matter of judgement.
    assert differing < 0.2 * shared
