"""`tfo plan` with profiles, stops and a date."""

import csv
import json
from pathlib import Path

import pytest

from tests.support.journeys import BYPASS, ROUND, SHORT
from tests.support.maps import draw
from tfo import InputError

PROFILES = json.dumps({"van": {"height_m": 2.8}, "pod": {"max_speed_kph": 20}})


@pytest.fixture(scope="module")
def town():
    return draw(BYPASS, ways={SHORT: {"maxheight": "2.5", "access:conditional": "no @ (07:00-10:00)"}})


def planned(run, town, columns, rows, *flags):
    """A row is a vehicle, its origin or "", its destination, and the further columns."""
    with Path("trips.csv").open("w") as file:
        file.write(f"vehicle_id,origin_lat,origin_lon,destination_lat,destination_lon,{columns}\n")
        for name, origin, destination, *rest in rows:
            csv.writer(file).writerow([name, *(town.at(origin) if origin else ("", "")), *town.at(destination), *rest])
    summary = run("plan", "--map", town.path, "--trips", "trips.csv", "--out", "out", "--json", *flags)
    features = json.loads(Path("out/routes.geojson").read_text())["features"]
    return summary, [town.letters(feature["properties"]["osm_node_ids"]) for feature in features]


def assignments():
    with Path("out/assignments.csv").open() as file:
        return list(csv.DictReader(file))


def test_each_vehicle_keeps_to_its_profile(run, town):
    rows = [("a", "1", "2", ""), ("b", "1", "2", "van")]
    assert planned(run, town, "profile", rows, "--profiles", PROFILES)[1] == [SHORT, ROUND]


def test_a_column_of_that_name_means_nothing_until_profiles_are_given(run, town):
    assert planned(run, town, "profile", [("a", "1", "2", "van")])[1] == [SHORT]


def test_the_rule_that_keeps_a_vehicle_from_its_stop_is_named(run):
    town = draw("A-1-B---M---C-2-D", ways={SHORT: {"maxheight": "2.5"}}, metres=100)
    summary, _ = planned(run, town, "profile", [("a", "1", "2", "van")], "--profiles", PROFILES)
    assert summary["unrouted"] == {"a": "unreachable"}
    assert summary["obstacles"]["a"].startswith("height_m: ")


def test_timed_rules_go_by_the_dates_of_the_trips_or_by_a_flag(run, town):
    rows = [("a", "1", "2", "2027-03-03T08:00"), ("b", "1", "2", "2027-03-03T11:00")]
    assert planned(run, town, "depart_at", rows)[1] == [ROUND, SHORT]
    rows = [("a", "1", "2", 0), ("b", "1", "2", 3600)]
    assert planned(run, town, "depart_s", rows, "--depart-at", "2027-03-03T06:30")[1] == [SHORT, ROUND]


def test_a_leg_leaves_after_the_dwell_in_the_direction_of_arrival(run, town):
    rows = [("a", "", "1", 2, ""), ("a", "1", "2", 1, 600)]
    summary, routes = planned(run, town, "stop,dwell_s", rows, "--depart-at", "2027-03-03T06:55")
    assert (summary["vehicles"], summary["legs"], routes) == (1, 2, [SHORT, "D" + ROUND[::-1]])
    first, second = assignments()
    assert float(second["depart_s"]) == pytest.approx(float(first["duration_s"]) + 600)


@pytest.mark.parametrize(
    ("columns", "rows", "flags", "cause"),
    [
        ("profile", [("a", "1", "2", "tank")], ["--profiles", PROFILES], "line 2: there is no profile 'tank'"),
        ("stop", [("a", "1", "2", 1), ("a", "", "1", 1)], [], "two stops of the same number"),
        ("stop", [("a", "", "2", 1), ("a", "", "1", 2)], [], "first stop needs origin_lat"),
        ("stop,dwell_s", [("a", "1", "2", 1, -5), ("a", "", "1", 2, 0)], [], "dwell_s must be from 0"),
        ("stop", [("a", "1", "2", 1), ("a", "", "1", 2)], ["--stops", 1], "stops of its own"),
        ("depart_s", [("a", "1", "2", 0)], ["--depart-at", "soon"], "must be a date and time"),
    ],
)
def test_a_mistake_is_named(run, town, columns, rows, flags, cause):
    with pytest.raises(InputError, match=cause):
        planned(run, town, columns, rows, *flags)


def test_a_generated_fleet_is_dealt_profiles_and_stops_and_its_minutes_add_up(run):
    flags = ["--profiles", PROFILES, "--vehicle-profiles", "default,pod", "--stops", 2, "--refine", 1]
    summary = run("plan", "--vehicles", 200, "--out", "out", "--json", *flags)
    legs = assignments()
    assert (summary["vehicles"], summary["legs"]) == (200, 600)
    assert [int(leg["leg"]) for leg in legs] == [0, 1, 2] * 200
    cars_s, pods_s = (
        sum(float(leg["duration_s"]) for leg in legs if int(leg["vehicle_id"][1:]) % 2 == turn) for turn in (0, 1)
    )
    assert pods_s > 1.3 * cars_s
    driving = summary["driving"]
    assert driving["minutes"] == pytest.approx((cars_s + pods_s) / 60)
    assert driving["detour_minutes"] == pytest.approx(sum(float(leg["penalty_s"]) for leg in legs) / 60)
    assert driving["detoured_vehicles"] == len({leg["vehicle_id"] for leg in legs if leg["route"] != "0"}) > 0


def test_incidents_go_by_the_start_of_the_plan(run, town):
    works = {"incident_id": "works", "kind": "closure", "osm_way_ids": [town.way_id(SHORT)]}
    hours = {"starts_at": "2040-03-03T00:00:00Z", "ends_at": "2040-03-04T12:00:00Z"}
    Path("works.json").write_text(json.dumps([works | hours]))
    flags = "depart_s", [("a", "1", "2", 0)], "--incidents", "works.json", "--depart-at"
    assert [planned(run, town, *flags, day)[1] for day in ("2040-03-01T15:00", "2040-03-03T15:00")] == [
        [SHORT],
        [ROUND],
    ]
