import csv
import json
from itertools import pairwise

import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.maps import draw
from tests.support.traffic import at
from tfo.errors import InputError
from tfo_cli.backtest.trips import FIX, between_stops
from tfo_cli.commands.backtest import command

TOWN = draw("""
    X1----------A-----------B-----------C----------9Y
                |                       |
                |                       |
                |                       |
                |                       |
                |                       |
                |                       |
                D-----------------------F
""")
DIRECT, ROUND = "1ABC9", "1ADFC9"  # 1,150 m and 1,500 m
SPEED_MPS = 5.0  # half of the limit, so the default times are far too short
TRIPS = 60


def drive(way, start_s, speed_mps=SPEED_MPS, every_s=10):
    """Rows of time, lat and lon."""
    points = np.array([TOWN.spots[spot] for spot in way], float)
    marks_s = np.cumsum([0, *(np.hypot(*(b - a)) / speed_mps for a, b in pairwise(points))])
    times_s = np.append(np.arange(0, marks_s[-1] - 1, every_s), marks_s[-1])
    lat, lon = (np.interp(times_s, marks_s, each) for each in np.array([TOWN.at(spot) for spot in way]).T)
    return np.column_stack([start_s + times_s, lat, lon]).tolist()


def fleet(way_of=lambda trip: DIRECT, speed_of=lambda trip: SPEED_MPS):
    """Ten vehicles, which stand at the start for ten minutes before each trip."""
    goal_lat, goal_lon = TOWN.at("9")
    for trip in range(TRIPS):
        start_s = at(0, 8) + 150 * trip
        fix = {"vehicle_id": f"van-{trip % 10}"}
        for before_s in range(600, 0, -60):
            yield fix | dict(zip(("time", "lat", "lon"), (start_s - before_s, *TOWN.at("1")), strict=True))
        for time_s, lat, lon in drive(way_of(trip), start_s, speed_of(trip)):
            where = {"time": time_s, "lat": lat, "lon": lon}
            yield fix | where | {"destination_lat": goal_lat, "destination_lon": goal_lon, "trip_id": f"t{trip}"}


def write(path, rows, *more):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, ["vehicle_id", "time", "lat", "lon", *more], extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path


def with_destinations(tmp_path, rows):
    return write(tmp_path / "log.csv", rows, "destination_lat", "destination_lon")


def backtest(log, *flags):
    words = [log, "--map", TOWN.path, "--time-zone", "UTC", *flags]
    done = CliRunner().invoke(command, list(map(str, words)), catch_exceptions=False)
    return json.loads(done.stdout) if "--json" in flags else " ".join(done.stdout.split())


def trips_in(folder):
    return list(csv.DictReader((folder / "trips.csv").read_text().splitlines()))


def test_what_is_learned_from_the_first_part_makes_the_etas_of_the_rest_good(tmp_path):
    log = with_destinations(tmp_path, fleet())
    found = backtest(log, "--json")
    assert (found["trips_from"], found["trips"], found["promised_trips"]) == ("destinations", 18, 18)
    assert found["first_eta"]["error"] < 0.06
    assert [each["share_over"] for each in found["on_the_way"]] == [0.25, 0.5, 0.75]
    assert max(each["error_s"] for each in found["on_the_way"]) < 15
    assert found["promises_kept"] == found["adherence"]["followed_share"] == 1
    assert (found["routes"]["shared_distance_share"], found["routes"]["places"]) == (1, [])
    assert abs(found["routes"]["extra_s_a_trip"]) < 1

    unlearned = backtest(log, "--json", "--learn-until", "2020-01-01", "--out", tmp_path)
    assert unlearned["trips"] == TRIPS
    assert float(trips_in(tmp_path)[0]["promised_s"]) < 0.75 * 230
    assert "nothing was learned beforehand" in unlearned["warnings"][0]


def test_no_eta_knows_what_comes_later_in_the_log(tmp_path):
    def last_trip(speed_mps):
        rows = fleet(speed_of=lambda trip: speed_mps if trip == TRIPS - 1 else SPEED_MPS)
        backtest(with_destinations(tmp_path, rows), "--out", tmp_path)
        return trips_in(tmp_path)[-1]

    usual, slow = last_trip(SPEED_MPS), last_trip(SPEED_MPS / 2)
    assert (float(usual["actual_s"]), float(slow["actual_s"])) == (230, 460)
    assert (slow["promised_s"], slow["promised_by_s"]) == (usual["promised_s"], usual["promised_by_s"])
    assert float(slow["halfway_s"]) > float(usual["halfway_s"]) + 100


def test_it_finds_where_drivers_went_another_way_and_what_that_cost(tmp_path):
    log = with_destinations(tmp_path, fleet(lambda trip: ROUND if trip % 3 == 0 else DIRECT))
    text = backtest(log, "--out", tmp_path / "out")
    found = json.loads((tmp_path / "out" / "report.json").read_text())
    assert found["adherence"]["followed_share"] == pytest.approx(2 / 3, abs=0.001)
    routes = found["routes"]
    (place,) = routes["places"]
    assert (place["lat"], place["lon"]) == pytest.approx(TOWN.at("A"), abs=1e-5)
    assert (place["on_street"], place["tfo_street"], place["driven_street"]) == ("XA", "AB", "AD")
    assert (place["trips"], place["routed_trips"]) == (6, 18)
    assert place["extra_minutes"] == pytest.approx(6 * 350 / SPEED_MPS / 60, rel=0.25)
    assert 18 * routes["extra_s_a_trip"] / 60 == pytest.approx(place["extra_minutes"], abs=0.2)
    assert routes["shared_distance_share"] == pytest.approx((12 * 1150 + 6 * 550) / (12 * 1150 + 6 * 1500), abs=0.01)
    page = (tmp_path / "out" / "report.html").read_text()
    for said in ("all the way on 67% of 18 trips", "From XA, drivers took AD instead of AB", "no measured saving"):
        assert said in text
        assert said in page
    assert page.count("<svg") == 5


def as_json_lines(path, rows):
    """As the daemon takes them: a destination is named once, and holds until it is cancelled."""
    bound_for = {}
    with path.open("w") as file:
        for row in rows:
            position = {name: row[name] for name in ("vehicle_id", "time", "lat", "lon")}
            if "trip_id" not in row:
                position["cancel_trip"] = True
            elif bound_for.get(row["vehicle_id"]) != row["trip_id"]:
                position["destination"] = {"lat": row["destination_lat"], "lon": row["destination_lon"]}
            bound_for[row["vehicle_id"]] = row.get("trip_id")
            print(json.dumps(position), file=file)
    return path


def with_other_titles(path, rows):
    rows = (row | {"Ziel B": row.get("destination_lat"), "Ziel L": row.get("destination_lon")} for row in rows)
    return write(path, rows, "Ziel B", "Ziel L")


@pytest.mark.parametrize(
    ("writer", "flags", "source"),
    [
        (as_json_lines, (), "destinations"),
        (with_other_titles, ("--columns", "destination_lat=Ziel B,destination_lon=Ziel L"), "destinations"),
        (lambda path, rows: write(path, rows, "trip_id"), (), "trip_ids"),
        (write, (), "stops"),
    ],
)
def test_trips_are_found_in_each_form_of_log(tmp_path, writer, flags, source):
    found = backtest(writer(tmp_path / "log", fleet()), "--json", "--out", tmp_path, *flags)
    assert (found["trips_from"], found["trips"], found["trips_left_out"]) == (source, 18, {})
    assert not [each for each in found["warnings"] if "not used" in each]
    took_s = {float(row["actual_s"]) for row in trips_in(tmp_path)}
    assert took_s <= {220, 230}  # With no label, a trip begins as the vehicle leaves its stop behind.


def test_completed_trips_give_first_etas_and_nothing_about_routes(tmp_path):
    ends = ",".join(map(str, (*TOWN.at("1"), *TOWN.at("9"))))
    rows = "".join(f"{at(0, 8) + 150 * trip},{ends},{220 + trip % 20}\n" for trip in range(TRIPS))
    log = tmp_path / "fares.csv"
    log.write_text(f"depart_at,origin_lat,origin_lon,destination_lat,destination_lon,duration_s\n{rows}")
    found = backtest(log, "--json", "--out", tmp_path)
    assert (found["trips"], found["on_the_way"], found["adherence"], found["routes"]) == (18, [], None, None)
    assert found["first_eta"]["error"] < 0.1


def test_rows_and_trips_that_are_left_out_are_counted(tmp_path):
    rows = [row for row in fleet() if row.get("trip_id") != "t50" or row["time"] < at(0, 8) + 150 * 50 + 100]
    found = backtest(with_destinations(tmp_path, [*rows, rows[0], rows[1] | {"lat": "north"}][::-1]), "--json")
    assert found["rows_left_out"] == {"with a fault": 1, "repeated": 1}
    assert found["trips_left_out"] == {"never reached their destination": 1}
    assert "line 2" in found["warnings"][0]


def test_a_red_light_does_not_end_a_trip_and_a_long_stop_does():
    def trips(wait_s):
        there = drive("1AB", 0)
        waiting = [[there[-1][0] + after_s, *TOWN.at("B")] for after_s in range(10, wait_s, 10)]
        rows = there + waiting + drive("BC9", there[-1][0] + wait_s)
        return len(between_stops(np.array([(0, *row, np.nan, np.nan) for row in rows], FIX)).first)

    assert (trips(120), trips(240)) == (1, 2)


@pytest.mark.parametrize(
    ("change", "flags", "error"),
    [
        (dict, ("--learn-until", "2040-01-01"), r"leaves nothing to replay: .* from 2027-01-11 08:00:00 UTC to"),
        (dict, ("--learn-until", "soon"), "--learn-until .*soon"),
        (dict, ("--columns", "destination_lat=a,destination_lon=b"), "it has no column 'a'"),
        (lambda row: row | {"lat": row["lat"] + 1, "destination_lat": None}, (), "off the map; is it the right --map"),
        (lambda row: row | {"lat": 0, "lon": 0, "destination_lat": None}, (), "has no trip to replay"),
        (lambda row: row | {"time": "noon"}, (), r"log\.csv: line 2"),
    ],
)
def test_a_mistake_is_named(tmp_path, change, flags, error):
    with pytest.raises(InputError, match=error):
        backtest(with_destinations(tmp_path, map(change, fleet())), *flags)


def test_it_takes_no_other_kind_of_file_and_does_not_overwrite_its_own(tmp_path):
    (log := tmp_path / "trips.csv").write_text("65,66,7\n")
    with pytest.raises(InputError, match="needs a position log or completed trips"):
        backtest(log)
    with pytest.raises(InputError, match="would overwrite"):
        backtest(log, "--out", tmp_path)
