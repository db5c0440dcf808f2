"""What a cycle prices: congestion where it matters, and being in an emergency vehicle's way."""

import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo_daemon.core.parameters import CoordinatorParameters, Stability

SHORT, LONG = "BCDE", "BGHE"


@pytest.fixture(scope="module")
def town():
    """The way by G and H is about 20 s longer. Spurs make junctions of C and D."""
    return draw("""
                            J               K
                            |               |
        A-1-------B---------C-------3-------D---------E-------2-F
                  |                                   |
                  |                                   |
                  G-----------------------------------H
    """)


@pytest.fixture
def desk(town):
    return Desk(town)


@pytest.mark.parametrize(
    ("vehicles", "coordination", "is_priced"), [(3, None, False), (3, True, True), (80, None, True)]
)
def test_a_fleet_that_hardly_delays_itself_is_left_alone(town, vehicles, coordination, is_priced):
    desk = Desk(town, CoordinatorParameters(coordination=coordination))
    desk.send(*(desk.position(f"v{n}", "1", EAST, "2", east=n, speed_mps=10.0) for n in range(vehicles)))
    desk.cycle()
    proposal = desk.coordinator.last_cycle.proposal
    assert (proposal.tolls is not None) == (len(proposal.problem.footprint.amplitude) > 0) == is_priced


def test_it_passes_a_closure_that_allows_it_while_others_go_round(desk):
    desk.incident("parade", "3", allow_emergency=True)
    desk.send(desk.position("ambulance", "1", EAST, "2", priority="emergency"), desk.position("car", "1", EAST, "2"))
    desk.cycle(after=1)
    assert (desk.route("ambulance"), desk.route("car")) == (SHORT, LONG)


@pytest.mark.parametrize(("allowed", "route"), [(True, SHORT), (False, LONG)])
@pytest.mark.parametrize("starts_in_s", [0, 20])
def test_a_new_closure_reroutes_it_only_if_it_may_not_pass(desk, allowed, route, starts_in_s):
    desk.report("ambulance", "1", EAST, "2", priority="emergency")
    desk.incident("works", "3", allow_emergency=allowed, starts_at=desk.now_s + starts_in_s)
    assert desk.route("ambulance") == route


def test_a_change_of_priority_is_answered_at_once(desk):
    desk.incident("parade", "3", allow_emergency=True)
    desk.report("van", "1", EAST, "2")
    desk.report("van", "1", EAST, "2", east=10, after=1, priority="emergency")
    assert desk.route("van") == SHORT
    desk.report("van", "1", EAST, "2", east=20, after=1, priority="normal")
    assert desk.route("van") == LONG


def test_it_takes_a_faster_route_without_price_or_cooldown(town):
    desk = Desk(town, CoordinatorParameters(stability=Stability(switch_price_s=500, cooldown_s=500)))
    desk.send(desk.position("ambulance", "1", EAST, "2", priority="emergency"), desk.position("car", "1", EAST, "2"))
    desk.incident("spill", "CD", kind="slowdown", speed_kph=15)
    desk.cycle(after=1)
    assert desk.route("ambulance") == LONG
    desk.incident("spill", status="cleared")
    desk.cycle(after=1)
    assert desk.route("ambulance") == SHORT


@pytest.mark.parametrize("objective", ["delay", "paper"])
def test_others_are_steered_off_its_path_and_it_stays(town, objective):
    desk = Desk(town, CoordinatorParameters(objective=objective))
    desk.report("car", "1", EAST, "2", east=100)
    desk.cycle(after=1)
    assert desk.route("car") == SHORT
    desk.report("ambulance", "1", EAST, "2", priority="emergency")
    desk.cycle(after=1)
    desk.report("latecomer", "1", EAST, "2")
    assert [desk.route(name) for name in ("ambulance", "car", "latecomer")] == [SHORT, LONG, LONG]
    assert desk.held["latecomer"].detour_s > 0


def test_its_path_is_free_again_once_it_has_passed(desk):
    desk.report("ambulance", "1", EAST, "2", priority="emergency")
    desk.cycle(after=1)
    desk.report("ambulance", "E", EAST, "2", east=50, after=110)
    desk.cycle(after=1)
    desk.report("car", "1", EAST, "2")
    assert desk.route("car") == SHORT


def test_a_crowd_is_spread_but_never_the_emergency_vehicle(desk):
    desk.send(*(desk.position(f"car{n}", "1", EAST, "2") for n in range(60)))
    desk.cycle(after=1)
    assert {desk.route(f"car{n}") for n in range(60)} == {SHORT, LONG}
    desk.report("ambulance", "1", EAST, "2", priority="emergency")
    for _ in range(3):
        desk.cycle(after=10)
    assert [a.detour_s for a in desk.issued if a.vehicle_id == "ambulance"] == [0]
    assert desk.route("ambulance") == SHORT
