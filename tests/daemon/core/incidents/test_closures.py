"""Closures, each on a map drawn for it."""

import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo_daemon.protocol.messages import Point, Polygon

LADDER = """
    X1--A-2-5-6-B---3---C--9Y
        |       |       |
        |       |       |
        D---7---E---4---F
        |               |
        |               |
        G---------------H
"""
ONE_WAY = {"oneway": "yes"}


@pytest.fixture
def desk():
    return Desk(draw(LADDER))


def box(town, spot, half_width_m, half_height_m):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    return Polygon([[town.lon_lat(spot, x * half_width_m, y * half_height_m) for x, y in corners]])


def closed_streets(desk):
    town, shapes = desk.town, desk.town.network.shapes
    edges = set(desk.coordinator.navigator.metric.closed.edge.tolist())
    return {town.letters(shapes.node_id[shapes.first[e] : shapes.first[e + 1]].tolist()) for e in edges}


def test_a_closure_is_answered_at_once_and_only_to_those_it_blocks(desk):
    desk.report("through", "1", EAST, to="9")
    desk.report("elsewhere", "7", EAST, to="4")
    assert desk.route("through") == "ABC"
    ack = desk.incident("crash", "3")
    assert (ack.result, ack.edges_matched, ack.vehicles_rerouted) == ("accepted", 2, 1)
    assert desk.route("through") in ("ABEFC", "ADEFC")
    assert (desk.held["through"].reason, desk.held["through"].version) == ("closure", 2)
    assert desk.held["elsewhere"].version == 1


def test_a_vehicle_on_closed_roads_leaves_by_the_shortest_way_and_does_not_re_enter():
    town = draw("""
          P---------------Q
          |               |
          |               |
        X-A-1-B---C---D---E-9-Y
              |       |
              F-------G
    """)
    desk = Desk(town)
    desk.report("inside", "1", EAST, to="9")
    desk.incident("works", osm_way_ids=[town.way_id(way) for way in ("AB", "BC", "CD")])
    assert desk.route("inside") == "BFGDE"
    assert desk.cycle(10) == []


def test_a_polygon_closes_the_roads_wholly_inside_it(desk):
    desk.incident("area", box(desk.town, "E", 120, 40))
    assert {"DE", "ED", "EF", "FE"} <= closed_streets(desk)
    desk.incident("area", box(desk.town, "E", 220, 40))
    assert {"DE", "ED", "EF", "FE"} <= closed_streets(desk)
    assert not {"AB", "BC"} & closed_streets(desk)


def test_a_small_box_between_junctions_closes_both_carriageways():
    motorway = {"highway": "motorway"}
    town = draw("A---------1---------B\nC-------------------D", ways={"AB": motorway, "DC": motorway}, metres=20)
    desk = Desk(town)
    assert desk.incident("box", box(town, "1", 5, 30)).edges_matched == 2
    assert closed_streets(desk) == {"AB", "DC"}


@pytest.mark.parametrize(("direction", "closed"), [("both", {"AB", "BA", "BC", "CB"}), ("forward", {"AB", "BC"})])
def test_a_line_closes_its_street_but_no_cross_street_or_bridge(direction, closed):
    town = draw(
        """
              P   R
              |   |
        X-A---B---+---C-Y
          |   |   |   |
          T   Q   S   U
        """,
        ways={"RS": {"bridge": "yes", "layer": "1"}},
    )
    desk = Desk(town)
    desk.incident("street", "AC", direction=direction)
    assert closed_streets(desk) == closed


def test_a_closure_behind_the_vehicle_on_its_own_edge_has_no_effect(desk):
    desk.report("v", "6", EAST, to="9")
    assert desk.incident("behind", "2").vehicles_rerouted == 0
    desk.report("new", "6", EAST, to="9")
    assert desk.route("v") == desk.route("new") == "BC"


def test_a_vehicle_is_not_sent_through_a_closure_ahead_on_its_own_edge(desk):
    desk.report("v", "2", EAST, to="9")
    desk.incident("ahead", "6")
    assert desk.route("v") in ("ADEFC", "ADEBC")


def test_a_vehicle_trapped_on_a_one_way_street_is_told_so_and_freed_by_the_clearing():
    desk = Desk(draw(LADDER, ways={"AB": ONE_WAY}))
    desk.report("v", "2", EAST, to="9")
    desk.incident("ahead", "6")
    assert desk.held["v"].status != "ok" and "B" not in desk.route("v")
    desk.incident("ahead", status="cleared")
    assert (desk.held["v"].status, desk.route("v")) == ("ok", "BC")


def test_a_vehicle_that_stands_at_the_barrier_turns_round_instead_of_driving_through(desk):
    desk.report("v", "B", EAST, to="9", east=3, speed_mps=0)
    desk.incident("street", "BC")
    assert desk.route("v") == "BEFC"


def test_a_destination_inside_a_closure_is_replaced_by_the_nearest_open_point(desk):
    desk.report("v", "1", EAST, to="3")
    desk.incident("crash", "3", radius_m=30)
    held = desk.held["v"]
    assert (held.status, desk.route("v")) in (("destination_blocked", "AB"), ("destination_blocked", "ABEFC"))
    assert held.geometry.coordinates[-1] == pytest.approx(desk.town.lon_lat("3", -31), abs=2e-5)
    desk.incident("crash", status="cleared")
    assert desk.held["v"].status == "ok"
    assert desk.held["v"].geometry.coordinates[-1] == pytest.approx(desk.town.lon_lat("3"), abs=1e-6)


def test_a_destination_short_of_a_closure_on_the_same_edge_is_reached(desk):
    desk.incident("crash", "6")
    desk.report("v", "1", EAST, to="2")
    assert (desk.held["v"].status, desk.route("v")) == ("ok", "A")


def test_a_shape_that_touches_no_road_is_refused_with_the_likely_cause(desk):
    beside = desk.incident("field", Point(desk.town.lon_lat("3", north=200)))
    swapped = desk.incident("swapped", Point(list(desk.town.at("3"))))
    assert beside.result == swapped.result == "refused"
    assert "200 m" in beside.error and "swapped" in swapped.error
    assert desk.coordinator.incidents.views(desk.now_s) == []


def test_a_route_avoids_two_closures_each_on_the_others_detour(desk):
    desk.report("v", "1", EAST, to="9")
    desk.incident("first", "3")
    desk.incident("second", "4")
    assert desk.route("v") == "ADGHFC"


def test_roads_shared_by_two_closures_stay_closed_when_one_is_cleared(desk):
    desk.incident("wide", "AC")
    desk.incident("narrow", "3")
    desk.incident("wide", status="cleared")
    assert closed_streets(desk) == {"BC", "CB"}


def test_a_closure_to_come_is_avoided_only_by_those_who_would_meet_it():
    town = draw(
        """
        X1------------------2-A--3--B--9Y
                              |     |
                              C-----D
        """,
        metres=200,
    )
    desk = Desk(town)
    desk.report("early", "2", EAST, to="9")
    desk.report("late", "1", EAST, to="9")
    desk.incident("parade", "3", starts_at=desk.now_s + 300)
    assert (desk.route("early"), desk.route("late")) == ("AB", "ACDB")
    desk.report("later", "1", EAST, to="9")
    assert desk.route("later") == "ACDB"
    assert desk.cycle(10) == []


def test_a_closure_ends_by_itself(desk):
    desk.incident("brief", "3", ends_at=desk.now_s + 60)
    desk.report("during", "1", EAST, to="9")
    desk.report("after", "1", EAST, to="9", after=61)
    assert desk.route("during") != "ABC" == desk.route("after")


@pytest.mark.parametrize("stamped", [True, False])
def test_an_old_update_after_the_clearing_leaves_the_road_open(desk, stamped):
    closing = {"may_repeat": True} | ({"updated_at": desk.now_s} if stamped else {})
    desk.incident("crash", "3", **closing)
    desk.now_s += 30
    desk.incident("crash", status="cleared")
    assert desk.incident("crash", "3", **closing).result == "stale"
    assert closed_streets(desk) == set()
    assert desk.incident("crash", "3", may_repeat=True, updated_at=desk.now_s + 1).result == "accepted"


def test_a_closure_during_a_cycle_is_not_undone_by_that_cycle(desk):
    desk.report("v", "1", EAST, to="9")
    desk.incident("jam", osm_way_ids=[desk.town.way_id("BC")], kind="slowdown", speed_kph=2)
    _, cycle = desk.coordinator.begin_cycle(desk.now_s)
    cycle.run()
    assert cycle.proposal.step.choice[0] != 0, "the cycle wants the detour"
    desk.incident("crash", "4")
    assert desk.coordinator.finish_cycle(cycle, desk.now_s).assignments == []


def test_a_closure_much_later_does_not_bar_the_way_round_one_that_comes_soon(desk):
    desk.incident("soon", "3", starts_at=desk.now_s + 40)
    desk.incident("tonight", "EF", starts_at=desk.now_s + 3000)
    desk.report("v", "1", EAST, to="9")
    assert desk.route("v") in ("ABEFC", "ADEFC")
    assert desk.incident("tonight-too", "GH", starts_at=desk.now_s + 3000).vehicles_rerouted == 0


def test_the_way_out_of_a_closure_to_come_does_not_lead_through_one_in_force(desk):
    desk.incident("crash", "6")
    desk.incident("parade", "AB", starts_at=desk.now_s + 10)
    desk.report("v", "2", EAST, to="9")
    assert desk.route("v") in ("ADEFC", "ADEBC")


def test_a_vehicle_leaves_a_closure_that_splits_the_town_on_its_destinations_side():
    town = draw("""
        P-------A---1---B-9-Y
        |       |       |
        |       |       |
        Q-------C-------D
        |       |
        R-------S
    """)
    desk = Desk(town)
    desk.report("v", "1", EAST, to="9")
    desk.incident("flood", osm_way_ids=[town.way_id(way) for way in ("AB", "BD", "CD")])
    assert (desk.held["v"].status, desk.route("v")) == ("ok", "B")


def test_a_route_that_stopped_short_of_a_closure_is_not_taken_again_after_the_clearing():
    picture = """
        X1--A-C
            | |
            | |
            2 9
            | |
            | |
            B D
    """
    desk = Desk(draw(picture, ways={"AC": {"maxspeed": "5"}}))
    desk.incident("works", osm_way_ids=[desk.town.way_id("CD")])
    desk.report("v", "1", EAST, to="9", speed_mps=0)
    desk.cycle()
    assert (desk.held["v"].status, desk.route("v")) == ("destination_blocked", "A")
    desk.incident("works", status="cleared")
    desk.cycle(after=1)
    assert (desk.held["v"].status, desk.route("v")) == ("ok", "AC")


def test_a_long_closure_that_has_just_ended_still_fends_off_its_old_updates(desk):
    first_s, week_s = desk.now_s, 7 * 86_400
    desk.incident("works", "3", updated_at=first_s)
    desk.incident("works", "3", updated_at=first_s + 1, ends_at=first_s + week_s)
    desk.cycle(after=week_s + 10)
    assert desk.incident("works", "3", updated_at=first_s, may_repeat=True).result == "stale"
    assert desk.coordinator.cycle(desk.now_s + week_s).forgotten_incidents == []
    assert desk.coordinator.cycle(desk.now_s + 2 * week_s).forgotten_incidents == ["works"]


def test_a_closure_behind_a_vehicle_and_a_later_one_ahead_on_the_same_edge_stay_apart():
    desk = Desk(draw("X-A--1----2----3----9--B-Y", ways={"AB": {"oneway": "yes"}}))
    desk.incident("behind", "1")
    desk.incident("ahead", "3", starts_at=desk.now_s + 3000)
    (told,) = desk.report("v", "2", EAST, to="9")
    assert told.status == "ok" and desk.cycle(after=10) == []
