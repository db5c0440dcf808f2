import json
from pathlib import Path

import numpy as np
import pytest
import shapely

import tfo
from tests.support.maps import draw

TOWN = draw(
    """
    X1----------A-------3-------B--9Y
                |               |
                |               |
                |               |
                |               |
                C-------4-------D
    """,
    ways={"AB": {"name": "Bridge"}, "ACDB": {"name": "Ring Road"}},
)


@pytest.fixture
def commute(tmp_path):
    ends = [",".join(map(str, (*TOWN.at("1", east=8.0 * n), *TOWN.at("9")))) for n in range(6)]
    lines = ["vehicle_id,origin_lat,origin_lon,destination_lat,destination_lon"]
    (path := tmp_path / "trips.csv").write_text("\n".join(lines + [f"v{n},{trip}" for n, trip in enumerate(ends)]))
    return path


def test_a_closed_bridge_moves_the_congestion_to_the_ring_road(run, commute):
    crash = {"incident_id": "a", "kind": "closure", "geometry": {"type": "Point", "coordinates": TOWN.lon_lat("3")}}
    Path("crash.json").write_text(json.dumps(crash))
    flags = ["--map", TOWN.path, "--trips", commute, "--incidents", "crash.json", "--max-stretch", 1.1]
    summary = run("what-if", *flags, "--out", "out", "--json")
    worst = summary["corridors"][0]
    assert (worst["name"], worst["before"], worst["change"]) == ("Ring Road", 0, worst["after"])
    assert "Bridge" not in [corridor["name"] for corridor in summary["corridors"]]
    assert (summary["delayed_vehicles"], summary["cut_off_vehicles"]) == (6, 0)
    assert 25 <= summary["mean_delay_s"] < 60  # 250 m more at 10 m/s, and four corners
    assert json.loads(Path("out/what-if.json").read_text()) == summary
    assert "Ring Road" in Path("out/report.html").read_text() and "Ring Road" in run("what-if", *flags)


def test_vehicles_that_can_no_longer_arrive_are_counted(commute, tmp_path):
    roads = tfo.close_roads(TOWN.network, *(shapely.Point(TOWN.lon_lat(spot)) for spot in "34"))
    result = tfo.what_if(TOWN.network, tfo.read_trips(commute), roads=roads)
    tfo.write_report(result, tmp_path / "report.html")
    assert "cuts 6 off" in (tmp_path / "report.html").read_text()
    summary = result.summary
    assert (summary["cut_off_vehicles"], summary["delayed_vehicles"]) == (6, 0)
    assert summary["after"]["destination_blocked"] == [f"v{n}" for n in range(6)]


def test_no_change_hurts_nobody(commute):
    summary = tfo.what_if(TOWN.network, tfo.read_trips(commute)).summary
    assert (summary["corridors"], summary["mean_delay_s"]) == ([], 0)


def test_an_event_adds_visitors_and_hurts_the_streets_near_it(run, riverton):
    venue = np.array([riverton.frame.lat, riverton.frame.lon])
    flags = ["--vehicles", 100, "--visitors", 200, "--attraction", f"{venue[0]},{venue[1]}"]
    summary = run("what-if", *flags, "--json")
    assert (summary["before"]["vehicles"], summary["after"]["vehicles"]) == (100, 300)
    worst = summary["corridors"][0]
    assert np.hypot(*riverton.frame.to_xy(worst["lat"], worst["lon"])) < 800


@pytest.mark.parametrize(("flags", "cause"), [([], "say what changes"), (["--visitors", 5], "--attraction")])
def test_a_mistake_is_named(run, flags, cause):
    with pytest.raises(tfo.InputError, match=cause):
        run("what-if", *flags)
