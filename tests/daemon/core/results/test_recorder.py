"""What is recorded of a trip, and how a control group is routed."""

import numpy as np
import pytest

from tests.daemon.web.console.town import TOWN as WIDE_TOWN
from tests.support.desk import EAST, START_S, Desk
from tests.support.maps import draw
from tfo.congestion.delay import DelayParameters
from tfo.traffic.history.provider_speeds import EdgeSpeeds
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.results.losses import losses_by_hour
from tfo_daemon.core.results.reporting import records_of
from tfo_daemon.core.results.summary import Summary
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_daemon.protocol.messages import LatLon, Position
from tfo_simulators.driving import drive
from tfo_simulators.fleets import FleetParameters, generate_trips
from tfo_simulators.links import DirectLink
from tfo_simulators.simulation import DriverParameters, Simulation

TOWN = draw(
    """
    X1-2A---3---B4-9Y
        |       |
        C---5---D
    """,
    metres=60,
)


def recording(town=TOWN, **parameters):
    desk = Desk(town, CoordinatorParameters(**parameters))
    desk.coordinator.recorder.is_keeping = True
    return desk


def ended(coordinator):
    trips = TripRows.join(coordinator.recorder.take_ended())
    return trips, records_of(trips, np.arange(trips.size))


def jam_the_direct_road(desk):
    desk.coordinator.times.provide(
        EdgeSpeeds(np.array([TOWN.edge("AB")]), np.array([[1.0]])), desk.now_s, desk.now_s + 3600
    )
    desk.coordinator.look_at_roads(desk.now_s)


def test_a_trip_round_a_closure_has_its_promise_its_time_its_way_and_the_closure_s_cost():
    desk = recording()
    (first,) = desk.report("av", "1", EAST, "9")
    desk.incident("crash", "3", description="Crash")
    for spot, after in (("2", 15), ("5", 50), ("4", 50), ("9", 15)):
        desk.report("av", spot, after=after)
    trips, (record,) = ended(desk.coordinator)
    assert (record.outcome, record.group, record.reroutes, record.incident_id) == ("arrived", "tfo", 1, "crash")
    assert (record.promised_s, record.actual_s) == (first.duration_s, 130)
    assert record.distance_m == pytest.approx(18 * 60, abs=5)  # From fix to fix it is 15 characters.
    cost = Summary.of(trips, desk.coordinator.times.zone).incidents["crash"]
    assert cost.name == "AB: Crash"
    assert (cost.lost_s, cost.extra_m) == pytest.approx((130 - first.duration_s, 4 * 60), abs=5)
    streets = [
        each
        for losses in losses_by_hour(desk.coordinator.times.movements, desk.coordinator.take_driven()).values()
        for each in losses.streets
    ]
    assert streets and "AB" not in [street.name for street in streets]


def test_a_slow_turn_is_named_with_the_direction_that_it_is_reached_in():
    desk = recording()
    desk.report("av", "1", EAST, "9")
    for spot in "2349":
        desk.report("av", spot, EAST, after=60)
    desk.cycle()
    (losses,) = losses_by_hour(desk.coordinator.times.movements, desk.coordinator.take_driven()).values()
    assert "AB eastbound → BY" in [turn.name for turn in losses.turns]


def test_an_incident_is_blamed_for_a_later_trip_only_if_it_was_on_its_way():
    desk = recording()
    desk.incident("crash", "3")
    desk.report("across", "1", EAST, "9")
    desk.report("south", "1", EAST, "5")
    desk.cycle(after=1000)
    _, records = ended(desk.coordinator)
    assert {each.vehicle_id: each.incident_id for each in records} == {"across": "crash", "south": None}


def test_each_trip_ends_once():
    desk = recording()
    desk.report("av", "1", EAST, "9")
    desk.report("av", "2", EAST, "3", after=12)
    desk.report("av", "3", EAST, "9", after=30)  # It arrives, and names the next destination in the same report.
    desk.report("probe", "5")
    desk.cycle(after=1000)
    desk.cycle(after=1000)
    _, records = ended(desk.coordinator)
    assert [(each.outcome, each.actual_s) for each in records] == [("replaced", 12), ("arrived", 30), ("lost", 0)]


def test_a_clock_that_leaps_makes_no_trip_of_years():
    desk = recording()
    desk.report("av", "1", EAST, "3", time=5.0)
    desk.report("av", "2", after=12)
    desk.report("av", "3", after=30)
    assert [each.actual_s for each in ended(desk.coordinator)[1]] == [42]


@pytest.mark.parametrize("behind_s", [START_S - 5, -365 * 86_400], ids=["1970", "a year ahead"])
def test_a_trip_of_a_vehicle_with_a_wrong_clock_is_dated_by_the_daemons(behind_s):
    desk = recording()
    for spot, after, goal in (("1", 0, "3"), ("2", 12, None), ("3", 30, None)):
        desk.report("av", spot, EAST, goal, after=after, time=desk.now_s + after - behind_s)
    (trip,), (leg,) = ended(desk.coordinator)[1], desk.coordinator.recorder.take_legs()
    assert trip.ended_at.timestamp() == leg.ended_s[0] == START_S + 42
    assert trip.actual_s == 42 and trip.promised_s == pytest.approx(leg.rows["promised_s"][0], abs=0.1)
    assert 0 < trip.promised_s < 100


def test_the_draw_takes_its_share_and_no_emergency():
    desk = recording(control_share=0.25)
    goal = LatLon(*TOWN.at("9"))
    kinds = ["normal"] * 1000 + ["emergency"] * 40
    desk.send(*(Position(f"av-{n}", desk.now_s, *TOWN.at("1"), EAST, None, goal, each) for n, each in enumerate(kinds)))
    desk.cycle(after=1000)
    _, records = ended(desk.coordinator)
    assert np.mean([each.group == "control" for each in records[:1000]]) == pytest.approx(0.25, abs=0.04)
    assert {(each.group, each.control_share) for each in records[1000:]} == {("tfo", 0)}


@pytest.mark.parametrize(
    ("share", "kind", "route"), [(0, "plain", "ACDB"), (1, "plain", "AB"), (1, "uncoordinated", "ACDB")]
)
def test_only_a_plain_route_ignores_a_jam_and_none_ignores_a_closure(share, kind, route):
    desk = recording(control_share=share, control_kind=kind)
    desk.report("before", "1", EAST, "9")
    desk.cycle()
    assert desk.route("before") == "AB"
    jam_the_direct_road(desk)
    desk.report("after", "1", EAST, "9")
    desk.report("before", "1", EAST, after=40)
    desk.cycle()
    assert desk.route("before") == desk.route("after") == route
    desk.incident("crash", "3")
    assert desk.route("before") == desk.route("after") == "ACDB"


def test_a_plain_route_avoids_a_closure_that_it_would_meet_only_because_of_a_jam():
    desk = recording(control_share=1)
    jam_the_direct_road(desk)
    desk.incident("works", "3", starts_at=desk.now_s + 200)
    desk.report("av", "1", EAST, "9")
    assert desk.route("av") == "ACDB"


@pytest.mark.parametrize("kind", ["plain", "uncoordinated"])
def test_a_rush_is_spread_out_but_not_its_control_group(kind):
    desk = recording(WIDE_TOWN, control_share=0.3, control_kind=kind, delay=DelayParameters(spread_s=240))
    for wave in range(2):
        desk.send(*(desk.position(f"av-{wave}-{n}", "1", EAST, "9") for n in range(200)))
        desk.cycle(after=1)
    fleet = desk.coordinator.fleet
    routes = {(bool(fleet.trips["control"][slot]), desk.route(name)) for name, slot in fleet.slots.items()}
    assert routes == {(False, "AB"), (False, "ACDB"), (True, "AB")}


def test_the_records_agree_with_what_a_simulator_knows(riverton):
    coordinator = Coordinator(riverton)
    coordinator.recorder.is_keeping = True
    demand = generate_trips(riverton, FleetParameters(vehicles=40, max_trip_m=1500), 0, 10)
    simulation = Simulation(riverton, demand, DriverParameters(noise_m=4, report_every_s=10), 0, 1.8e9)
    truth = drive(simulation, DirectLink(coordinator), 600)
    coordinator.cycle(simulation.now_s + 1000)
    trips, _ = ended(coordinator)
    assert trips.size == 40 and trips.arrived.mean() > 0.9
    assert trips.rows["actual_s"].mean() == pytest.approx(truth.mean_travel_time_s, rel=0.02)
    assert trips.rows["distance_m"].mean() == pytest.approx(truth.mean_distance_m, rel=0.02)


def test_a_trip_with_stops_is_one_record_and_keeps_the_first_promise_for_its_last_stop():
    desk = recording()
    (first,) = desk.report("v", "1", EAST, stops=desk.stops("29", dwell_s=50.0))
    desk.report("v", "2", EAST, after=12)
    (told,) = desk.report("v", "2", EAST, stops=desk.stops("59", dwell_s=50.0), after=8)
    desk.report("v", "C", EAST, east=30, after=70)
    desk.report("v", "5", EAST, after=20)
    desk.report("v", "9", EAST, after=110)
    (record,) = ended(desk.coordinator)[1]
    assert (record.outcome, record.actual_s, record.reroutes) == ("arrived", 220, 0)
    assert record.promised_s == pytest.approx(first.duration_s, abs=0.1)
    assert record.distance_m == pytest.approx(120 + told.distance_m, abs=5)


def test_a_cancelled_trip_is_recorded_once_whoever_cancels_it():
    desk = recording()
    for vehicle in "ab":
        desk.report(vehicle, "1", EAST, stops=desk.stops("39"))
    desk.report("a", "2", EAST, cancel_trip=True, after=12)
    desk.report("b", "2", EAST)
    for vehicle in "abb":
        desk.coordinator.cancel(vehicle, desk.now_s)
    desk.cycle(after=500)
    records = [(each.vehicle_id, each.outcome, each.actual_s) for each in ended(desk.coordinator)[1]]
    assert records == [("a", "cancelled", 12), ("b", "cancelled", 12)]


def test_a_trip_is_measured_by_its_own_profile_and_blames_no_closure_that_spares_it():
    desk = recording()
    desk.profile("pod", max_speed_kph=9)
    desk.incident("no-pods", "3", profiles=["pod"])
    for name in ("default", "pod"):
        desk.report(name, "1", EAST, to="9", profile=name)
    desk.profile("pod", max_speed_kph=9, allowed_way_ids=[TOWN.way_id("XA")])
    for name in ("default", "pod"):
        desk.coordinator.cancel(name, desk.now_s)
    trips, records = ended(desk.coordinator)
    assert [(each.incident_id, each.reroutes) for each in records] == [(None, 0), ("no-pods", 1)]
    assert trips.rows["undisturbed_s"][1] == pytest.approx(14 * 60 / 2.5, rel=0.1)


def test_a_closure_that_spares_a_vehicle_does_not_hide_a_later_one():
    desk = recording()
    desk.profile("pod", max_speed_kph=9)
    desk.incident("no-pods", "2", profiles=["pod"])
    desk.incident("crash", "3")
    desk.report("av", "1", EAST, to="9")
    desk.coordinator.cancel("av", desk.now_s)
    assert [each.incident_id for each in ended(desk.coordinator)[1]] == ["crash"]


def test_a_trip_with_stops_is_measured_against_all_its_legs():
    desk = recording()
    (unhindered,) = desk.report("early", "1", EAST, stops=desk.stops("29", dwell_s=200.0))
    desk.incident("crash", "3")
    desk.report("av", "1", EAST, stops=desk.stops("29", dwell_s=200.0))
    desk.report("av", "1", cancel_trip=True)
    trips, (record,) = ended(desk.coordinator)
    assert record.incident_id == "crash" and record.promised_s > unhindered.duration_s + 20
    for column in ("reference", "undisturbed"):
        assert trips.rows[f"{column}_s"][0] == pytest.approx(unhindered.duration_s, rel=0.05)
        assert trips.rows[f"{column}_m"][0] == pytest.approx(unhindered.distance_m, abs=1)
