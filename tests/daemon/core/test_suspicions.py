"""Closures that nobody announced, turns that are missed day after day, and turns driven against the map."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.desk import EAST, NORTH, SOUTH, WEST, Desk
from tests.support.maps import draw
from tfo.errors import InputError
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.suspicions import standstills
from tfo_daemon.core.suspicions.evidence import ANY, Passage, Sightings, SuspicionTuning, Witness
from tfo_daemon.protocol.live import Evidence
from tfo_daemon.protocol.messages import LatLon

PICTURE = """
                    N
                    n
    X1--2-A---3---4-B-5--6--7-C---8---D--9Y
          |         e         f
          |         |         |
          G---g-----E-h-----i-F
    """
TOWN = draw(PICTURE)
ON_THE_WAY = [(spot, EAST) for spot in "234"]
THROUGH = [(spot, EAST) for spot in "56789"]
ROUND = [("e", SOUTH), ("h", EAST), ("i", EAST), ("f", NORTH), ("8", EAST), ("9", EAST)]
DAY_S = 86_400
TUNING = SuspicionTuning()


class Street(Desk):
    def __init__(self, town=TOWN):
        super().__init__(town, CoordinatorParameters(chain=ChainParameters(solvers=("shortest",))))
        self._names = (f"v{number}" for number in itertools.count())

    def set_off(self, spot="1", heading=EAST, to="9", **fields):
        self.report(name := next(self._names), spot, heading, to=to, after=1, **fields)
        return name

    def drive(self, name, way):
        for spot, heading in way:
            self.report(name, spot, heading, after=12, speed_mps=8.0)
        self.cycle()

    def trip(self, way):
        self.drive(name := self.set_off(), ON_THE_WAY + way)
        return name

    def open(self, kind="suspected_closure"):
        return [alert for alert in self.alerts.values() if alert.kind == kind and not alert.ended_at]

    def is_sent_through(self):
        name = self.set_off()
        route = self.route(name)
        self.take(self.coordinator.cancel(name, self.now_s)[0])
        return "BC" in route

    def suspect(self):
        for _ in range(3):
            assert not self.open() and self.is_sent_through()
            self.trip(ROUND)
        (alert,) = self.open()
        return alert

    def confirm(self, alert):
        changes, (ack,) = self.coordinator.update_incidents([alert.incident], self.now_s)
        self.take(changes)
        assert not ack.error


@pytest.fixture
def street():
    return Street()


def test_drivers_who_go_round_a_road_make_it_suspected_and_the_fleet_is_steered_away(street):
    street.trip(ROUND)
    street.trip(ROUND)
    third = street.set_off()
    street.drive(third, ON_THE_WAY)
    bound_there = street.set_off()
    street.drive(third, ROUND[:2])
    (alert,) = street.open()
    assert (alert.vehicle_id, alert.evidence) == (None, Evidence(left_route=3))
    assert alert.detail == "BC may be closed: 3 vehicles left the route before it, and none has got through since"
    told = street.held[bound_there]
    assert "BC" not in street.route(bound_there) and told.incident_ids == [alert.incident_id]
    assert street.state(bound_there).cause == "suspected_closure"
    assert told.duration_s < TUNING.cost_s / 2, "the cost is not in the ETA"


def test_a_suspected_road_is_a_cost_and_no_ban(street):
    street.suspect()
    name = street.set_off(to="6")
    assert street.held[name].status == "ok"


def test_one_driver_never_makes_a_suspicion(street):
    for _ in range(6):
        street.report("v", "1", EAST, to="9", after=100, trip_id=street.now_s.hex())
        street.drive("v", ON_THE_WAY + ROUND)
    assert not street.open() and street.is_sent_through()


def test_a_vehicle_that_gets_through_outweighs_those_before_it(street):
    for way in (ROUND, ROUND, THROUGH) * 2:
        street.trip(way)
    assert not street.open()


def test_a_gps_jump_is_no_evidence(street):
    for _ in range(5):
        name = street.set_off()
        street.drive(name, ON_THE_WAY)
        street.report(name, "e", SOUTH, after=5, speed_mps=8.0)
        street.report(name, "6", EAST, after=5, speed_mps=8.0)
        street.take(street.coordinator.cancel(name, street.now_s)[0])
    assert not street.open()


def test_a_fleet_that_ignores_its_routes_is_no_evidence(street):
    for _ in range(12):  # They stray elsewhere, and others get through there.
        street.drive(street.set_off(to="4"), [("2", EAST), ("3", EAST), ("4", EAST)])
        name = street.set_off(to="6")
        street.report(name, "2", EAST, after=12, speed_mps=8.0)
        street.drive(name, [("g", EAST)] * 2)
        street.take(street.coordinator.cancel(name, street.now_s)[0])
        street.drive(street.set_off(to="6"), ON_THE_WAY + THROUGH[:2])
    for _ in range(4):
        street.trip(ROUND)
    assert not street.open()


def test_drivers_who_turn_round_count(street):
    for _ in range(3):
        name = street.trip([("5", EAST), ("6", EAST), ("5", WEST), ("4", WEST), ("3", WEST)])
        street.take(street.coordinator.cancel(name, street.now_s)[0])
    (alert,) = street.open()
    assert alert.evidence == Evidence(turned_round=3) and alert.detail.startswith("BC may be closed")


def test_two_vehicles_that_cannot_pass_are_enough(street):
    for count in (1, 2):
        street.report(street.set_off(), "2", EAST, after=12, cannot_pass=LatLon(*TOWN.at("6")))
        assert len(street.open()) == count - 1
    assert street.open()[0].evidence == Evidence(cannot_pass=2)


def queue_up(street, count):
    names = [street.set_off() for _ in range(count)]
    for name in names:
        street.drive(name, [*ON_THE_WAY, ("5", EAST)])
    for _ in range(36):
        street.now_s += 5
        street.send(*(street.position(name, "6", EAST, east=-7 * at, speed_mps=0.0) for at, name in enumerate(names)))
        street.cycle()
    return names


def test_a_queue_is_suspected_until_it_moves(street):
    head, second, third = queue_up(street, 3)
    (alert,) = street.open()
    assert alert.evidence == Evidence(stood=3) and not street.is_sent_through()
    street.drive(head, THROUGH[2:4])
    assert street.open() == [alert], "one vehicle was let through, and the others still stand"
    for spot, heading in THROUGH[2:4]:
        street.now_s += 12
        street.send(*(street.position(name, spot, heading, speed_mps=8.0) for name in (second, third)))
    assert not street.open() and not street.coordinator.roads.effects.road_rules


@pytest.mark.parametrize("is_followed", [False, True])
def test_after_a_queue_has_got_through_one_vehicle_that_stands_is_enough_until_another_follows(street, is_followed):
    queue = queue_up(street, 2)
    for spot, heading in THROUGH[2:]:
        street.now_s += 12
        street.send(*(street.position(name, spot, heading, speed_mps=8.0) for name in queue))
    street.cycle(after=70)
    assert not street.open()
    if is_followed:
        street.trip(THROUGH)
    queue_up(street, 1)
    assert bool(street.open()) != is_followed


@pytest.mark.parametrize("fate", ["gone", "back", "together"])
def test_vehicles_that_vanish_at_one_spot_count_unless_they_come_back_or_lost_their_uplink(street, fate):
    for _ in range(3):
        names = [street.set_off() for _ in range(3 if fate == "together" else 1)]
        for spot, heading in ON_THE_WAY:
            street.now_s += 12
            street.send(*(street.position(name, spot, heading, speed_mps=8.0) for name in names))
        assert not street.open()
        street.cycle(after=70)
        if fate == "back":
            street.report(names[0], "4", EAST, cancel_trip=True, after=1)
    assert [alert.evidence for alert in street.open()] == [Evidence(fell_silent=3)] * (fate == "gone")


@pytest.mark.parametrize("elsewhere", [1, 10])
def test_a_queue_is_no_evidence_while_many_others_stand_elsewhere(street, elsewhere):
    others = [street.set_off("g", EAST, to="f") for _ in range(elsewhere)]
    queue = [street.set_off() for _ in range(2)]
    street.now_s += 30
    for _ in range(20):
        street.now_s += 10
        street.send(*(street.position(name, "i", EAST, speed_mps=0.0) for name in others))
        street.send(*(street.position(name, "5", EAST, speed_mps=0.0) for name in queue))
        street.cycle()
    assert any("BC" in alert.detail for alert in street.open()) == (elsewhere < 10)


@pytest.mark.parametrize("is_busy", [False, True])
def test_a_queue_that_gives_way_to_a_busy_road_is_no_evidence(street, is_busy):
    queue = [street.set_off("N", SOUTH, north=-5.0) for _ in range(2)]
    for _ in range(4):
        passing = street.set_off() if is_busy else None
        for spot, heading in ON_THE_WAY + THROUGH[:4]:
            street.now_s += 8
            street.send(*(street.position(name, "B", SOUTH, north=12.0, speed_mps=0.0) for name in queue))
            if passing:
                street.report(passing, spot, heading, speed_mps=12.0)
            street.cycle()
    assert bool(street.open()) != is_busy


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 79)), max_size=30, unique=True))
def test_queues_are_found_as_by_following_each_vehicle_to_the_next(places):
    """On a ring of six edges of 80 m."""
    ahead = {
        slot: [((edge + step) % 6, 80.0 * step - at_m) for step in range(3)] for slot, (edge, at_m) in enumerate(places)
    }
    along_m = [80 * edge + at_m for edge, at_m in places]
    expected = {}
    for slot in ahead:
        head = slot
        for _ in places:
            near = [(gap, other) for other in ahead if 0 < (gap := (along_m[other] - along_m[head]) % 480) < 100]
            if not near:
                expected.setdefault(head, []).append(slot)
                break
            head = min(near)[1]
    assert standstills._by_head(ahead, 100.0) == expected


def test_a_vehicle_that_drives_past_a_queue_ends_the_suspicion(street):
    queue_up(street, 2)
    assert street.open()
    street.drive(street.set_off(to=None), ON_THE_WAY + THROUGH[:4])
    assert not street.open()


def test_a_vehicle_that_stands_alone_is_only_stuck(street):
    (name,) = queue_up(street, 1)
    assert "stuck" in street.open_alerts(name) and not street.open()


def test_a_turn_is_suspected_alone_if_others_drive_the_road(street):
    for _ in range(3):
        street.trip(ROUND)
        street.drive(street.set_off("n", SOUTH), THROUGH)
    (alert,) = street.open()
    assert alert.detail.startswith("the turn from AB into BC") and alert.incident.kind == "turn_ban"
    assert "ABC" not in street.route(street.set_off()) and "BC" in street.route(street.set_off("n", SOUTH))
    street.confirm(alert)
    assert not street.open() and "ABC" not in street.route(street.set_off())


def test_confirming_closes_just_that_road_in_that_direction(street):
    street.confirm(alert := street.suspect())
    assert street.coordinator.incidents.spans(alert.incident_id).edge.tolist() == [TOWN.edge("BC")]
    assert not street.open() and not street.coordinator.roads.effects.road_rules and not street.is_sent_through()


def test_any_closure_of_the_road_ends_the_suspicion(street):
    street.suspect()
    street.incident("works", "6")
    assert not street.open()


def test_dismissing_opens_the_road_for_an_hour_whatever_drivers_do(street):
    changes, alert = street.coordinator.dismiss(street.suspect().alert_id, "desk", street.now_s)
    street.take(changes)
    assert alert.ended_at and alert.acknowledged_by == "desk" and street.is_sent_through()
    for _ in range(4):
        street.trip(ROUND)
    assert not street.open()
    street.cycle(after=TUNING.dismissed_s + TUNING.witness_s)
    for _ in range(4):
        street.trip(ROUND)
    assert street.open()


def test_a_vehicles_alert_cannot_be_dismissed(street):
    queue_up(street, 1)
    with pytest.raises(InputError, match="can be acknowledged"):
        street.coordinator.dismiss(street.open("stuck")[0].alert_id, "desk", street.now_s)


def wait_for_a_probe(street, **fields):
    """Vehicles set off until one is sent through. Returns it."""
    began_s = street.now_s
    while street.now_s < began_s + 1800:
        street.now_s += 19
        names = [street.set_off(**fields), street.set_off(**fields)]
        street.cycle()
        street.cycle(after=5)
        probes = [name for name in names if "BC" in street.route(name)]
        for name in set(names) - set(probes):
            street.take(street.coordinator.cancel(name, street.now_s)[0])
        if probes:
            (probe,) = probes
            return probe
    return None


def test_one_vehicle_tries_again_at_growing_intervals_until_it_gets_through(street):
    street.suspect()
    times_s = [street.open()[0].began_at.timestamp()]
    for way in (ROUND, ROUND, ROUND, THROUGH):
        assert street.open()
        probe = wait_for_a_probe(street)
        assert street.state(probe).cause == "probe"
        times_s.append(street.now_s)
        street.drive(probe, ON_THE_WAY + way)
    waits_s = [later - earlier for earlier, later in itertools.pairwise(times_s)]
    assert waits_s == sorted(set(waits_s)) and waits_s[0] > 300
    assert not street.open() and street.is_sent_through()


@pytest.mark.parametrize("fields", [{"priority": "emergency"}, {"hold_route": True}])
def test_some_vehicles_are_never_probes(street, fields):
    street.suspect()
    assert wait_for_a_probe(street, **fields) is None


@pytest.mark.parametrize("crashed", [False, True])
def test_a_suspicion_survives_a_restart(street, crashed):
    alert = street.suspect()
    street.restart(after=10, crashed=crashed)
    assert street.open() == [alert] and not street.is_sent_through()
    street.drive(wait_for_a_probe(street), ON_THE_WAY + THROUGH)
    assert not street.open() and not any(body for name, body in street.stored.items() if name.startswith("suspicions"))


def test_a_suspicion_ends_on_a_map_without_its_road(street):
    street.suspect()
    street.town = draw(PICTURE.replace("B-5--6--7-C", "B         C"))
    street.restart()
    assert not street.open()


def test_a_turn_that_is_missed_day_after_day_is_listed_with_its_ban(street):
    for _ in range(3):
        assert not street.open("missed_turn") and not street.coordinator.detector.map_issues.features()
        street.restart(after=DAY_S)
        street.trip(ROUND)
    (alert,) = street.open("missed_turn")
    assert alert.detail == "the turn from AB into BC was missed 3 times on 3 days, and never driven"
    (feature,) = street.coordinator.detector.map_issues.features()
    assert feature["properties"]["incident"] == alert.incident and feature["properties"]["kind"] == "missed_turn"
    street.confirm(alert)
    assert not street.open("missed_turn") and "ABC" not in street.route(street.set_off())


def test_a_turn_that_most_drivers_make_is_not_listed(street):
    for way in (ROUND, THROUGH) * 4:
        street.now_s += DAY_S / 2
        street.trip(way)
    assert not street.open("missed_turn")


def test_a_turn_that_is_driven_against_the_map_is_listed():
    street = Street(draw(PICTURE, restrictions=[("no_right_turn", "AB", "B", "Be")]))
    for _ in range(3):
        assert not street.coordinator.detector.map_issues.features()
        street.drive(street.set_off(to=None), [*ON_THE_WAY, ("e", SOUTH), ("h", EAST)])
        street.drive(street.set_off("n", SOUTH, to=None), [("e", SOUTH), ("h", EAST)])
    (feature,) = street.coordinator.detector.map_issues.features()
    assert feature["properties"]["detail"] == "the turn from AB into Be is forbidden on the map, and was driven 3 times"


@settings(max_examples=200, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from("abcd"), st.sampled_from(["left_route", "cannot_pass", "through"]))))
def test_no_verdict_rests_on_one_vehicle_or_on_sightings_before_a_pass(events):
    sightings, road = Sightings(TUNING), Passage(ANY, 0)
    sightings.rate.turns = 1e6
    failed = set()
    for vehicle, deed in events:
        if deed == "through":
            sightings.refute([road])
            failed.clear()
        else:
            sightings.add(Witness(vehicle, deed, (road,), 0.0))
            failed.add(vehicle)
        assert bool(sightings.verdict([road])[0]) == (len(failed) >= 2)
