"""A table's cell is the route between the same two places, and that route is the quickest."""

from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.maps import draw
from tests.support.oracles import dijkstra_s
from tfo.network.access.profiles import Profile
from tfo.network.graph import Places
from tfo.network.spatial.spans import Spans
from tfo.routing.closures.navigator import Navigator
from tfo.routing.matrix import dijkstra
from tfo.routing.matrix.corridors import LANES
from tfo.routing.matrix.results import Matrix
from tfo.routing.metric import Metric, Queries
from tfo.routing.profile_map import ProfileMap
from tfo.routing.quotes import matrices as tables
from tfo.routing.quotes.matrices import matrix_of
from tfo.routing.quotes.quoter import Quoter
from tfo.routing.quotes.rough_guides import RoughGuide
from tfo.routing.road_rules import RoadRule
from tfo.routing.search.timed_search import ROUGH_SEARCHES
from tfo.routing.snapping import START, STOP, wishes_at
from tfo.routing.timeline import Timeline, Waves
from tfo.routing.timetable import distances_m

START_S = 1_800_000_000.0
KNOTS_S = np.array([0.0, 120.0, 360.0])


def timeline_of(network, random, *, changing, spread=0.5):
    pace = random.uniform(1, 1 + spread, (network.edge_count, len(KNOTS_S) if changing else 1)) * np.ones(len(KNOTS_S))
    edge_s = (network.free_flow_s[:, None] * pace).astype(np.float32)
    step_s = (edge_s[network.turn_edge] + network.turns.cost_s[:, None]).astype(np.float32)
    return Timeline(START_S, KNOTS_S, edge_s, step_s, Waves.none())


def some_spans(network, random, count):
    return Spans.whole(
        network, np.sort(random.choice(np.flatnonzero(network.core), count, replace=False)).astype(np.int32)
    )


def some_ends(quoter, random, count):
    shapes = quoter.network.shapes
    near = random.choice(len(shapes.lon), count)
    lon, lat = (degrees[near] + random.normal(0, 1e-4, count) for degrees in (shapes.lon, shapes.lat))
    starts, stops = (quoter.snapper.nearest(wishes_at(lon, lat, np.inf, purpose)) for purpose in (START, STOP))
    return starts.to(stops)


@pytest.mark.parametrize("changing", [False, True])
@pytest.mark.parametrize("trouble", ["none", "closed", "closing", "profile", "rules"])
def test_each_cell_is_its_route(helsinki, changing, trouble, monkeypatch):
    monkeypatch.setattr(tables, "ROUTES_A_SEARCH", 0)
    random = np.random.default_rng(len(trouble))
    profile_map = ProfileMap(
        helsinki, Profile(max_speed_kph=25, avoid=("tunnel", "u_turn")) if trouble == "profile" else None
    )
    if trouble == "rules":
        avoided = RoadRule("avoid", some_spans(helsinki, random, 150), cost_factor=4)
        profile_map = profile_map.under([avoided, RoadRule("no_through", some_spans(helsinki, random, 15))])
    navigator = profile_map.navigator(
        START_S,
        timeline=timeline_of(helsinki, random, changing=changing),
        closed=some_spans(helsinki, random, 12) if trouble == "closed" else None,
        upcoming=[(some_spans(helsinki, random, 6), START_S + 100)] if trouble == "closing" else (),
    )
    quoter = Quoter(profile_map, navigator)
    ends = some_ends(quoter, random, 24)
    cells = matrix_of(quoter, ends, START_S + 5, lambda: None)
    row, column = np.indices(cells.seconds.shape).reshape(2, -1)
    pairs = Queries(ends.source_link[row], ends.source_m[row], ends.target_edge[column], ends.target_m[column])
    routes = quoter.routes(pairs, START_S + 5)
    found = routes.routes.found
    assert found.mean() > 0.4
    # A route keeps clear of a closure to come, where a cell may just get through. Two ways may take the same time.
    assert cells.seconds.ravel() == pytest.approx(
        routes.duration_s, abs=0.02, rel=0.01 * (changing and trouble == "closing")
    )
    assert np.isclose(cells.metres.ravel(), distances_m(helsinki, routes.routes), atol=1)[found].mean() > 0.99


@pytest.mark.parametrize("spread", [0.03, 0.5])
@pytest.mark.parametrize("trouble", ["none", "closures", "rules", "signals"])
def test_a_search_of_the_corridors_finds_what_a_search_of_the_whole_map_does(helsinki, spread, trouble):
    random = np.random.default_rng(len(trouble))
    profile_map = ProfileMap(helsinki)
    timeline = timeline_of(helsinki, random, changing=True, spread=spread)
    closures = {}
    if trouble == "rules":
        avoided = RoadRule("avoid", some_spans(helsinki, random, 150), cost_factor=4)
        profile_map = profile_map.under([avoided, RoadRule("no_through", some_spans(helsinki, random, 15))])
    if trouble == "closures":
        closures["closed"] = some_spans(helsinki, random, 12)
        closures["upcoming"] = [(some_spans(helsinki, random, 20), START_S + 100)]
    if trouble == "signals":
        row = np.maximum(random.integers(-200, 20, len(timeline.step_s)), -1).astype(np.int32)
        waves = Waves(row, np.full(20, 0.05), random.normal(0, 6, (20, 7)), np.full(20, -15.0), 0.0)
        timeline = timeline._replace(step_s=timeline.step_s + 15 * (row >= 0)[:, None].astype(np.float32), waves=waves)
    quoter = Quoter(profile_map, profile_map.navigator(START_S, timeline=timeline, **closures))
    ends = some_ends(quoter, random, LANES)
    roads = helsinki, quoter.timed_search, quoter.changes.deadlines
    narrow, whole = Matrix.none(LANES, LANES), Matrix.none(LANES, LANES)
    dijkstra.fill(*roads, ends, 5.0, 0, LANES, narrow, quoter.corridors)
    dijkstra.fill(*roads, ends, 5.0, 0, LANES, whole)
    assert np.isfinite(whole.seconds).mean() > 0.4
    assert narrow.seconds == pytest.approx(whole.seconds, abs=1e-3)
    assert np.mean(quoter.corridors.of(ends, 5.0, 0, 1) & 1) < 0.7


def test_a_rough_guide_gives_the_same_routes_with_no_customization_for_each_departure(helsinki):
    random = np.random.default_rng(0)
    profile_map = ProfileMap(helsinki)
    guide = RoughGuide(0.7 * helsinki.free_flow_s[helsinki.turn_edge])
    hierarchies = []
    for pace, closed in ((1, None), (2, None), (0.3, None), (1, some_spans(helsinki, random, 40))):
        timeline = timeline_of(helsinki, random, changing=True)
        timeline = timeline._replace(edge_s=pace * timeline.edge_s, step_s=pace * timeline.step_s)
        navigator = profile_map.navigator(START_S, timeline=timeline, closed=closed)
        hierarchies.append(guide.under(navigator.metric))
        exact = Quoter(profile_map, navigator)
        ends = some_ends(exact, random, 60)
        trips = [ends.take(slice(trip, trip + 1)) for trip in range(60)]
        trips = [this._replace(target_edge=to.target_edge, target_m=to.target_m) for this, to in pairwise(trips)]
        rough_s = [
            Quoter(profile_map, navigator, None, hierarchies[-1]).routes(each, START_S).duration_s for each in trips
        ]
        assert np.ravel(rough_s) == pytest.approx(
            np.ravel([exact.routes(each, START_S).duration_s for each in trips]), abs=0.02
        )
    assert hierarchies[0] is hierarchies[1] is not hierarchies[2]

    navigator = profile_map.navigator(START_S, timeline=timeline_of(helsinki, random, changing=True))
    central = Places(np.flatnonzero(helsinki.core)[[0, -1]].astype(np.int32), np.ones(2))
    trip = navigator.metric.queries(central.take(slice(1)), central.take(slice(1, 2)))
    quoter = Quoter(profile_map, navigator, None, guide.under(navigator.metric))
    for search in range(ROUGH_SEARCHES + 1):
        assert quoter.routes(trip, START_S).routes.found.all()
        assert ("least_shortcuts" in vars(navigator.metric.weights)) == (search == ROUGH_SEARCHES)


def test_a_table_does_not_take_its_times_from_outdated_weights(helsinki):
    profile_map = ProfileMap(helsinki)
    earlier, now = (timeline_of(helsinki, np.random.default_rng(seed), changing=False) for seed in (0, 1))
    fresh = Metric(helsinki, timeline=earlier, lasting=True)
    later = Metric(helsinki, timeline=now, weights=fresh.weights)
    assert Quoter(profile_map, Navigator(fresh, profile_map.open_map)).steady_table
    assert not Quoter(profile_map, Navigator(later, profile_map.open_map)).steady_table


def test_a_cell_has_the_whole_time_of_a_very_long_road():
    town = draw("X1A--------------------B9Y", ways={"AB": {"maxspeed": "5"}}, metres=1000)
    profile_map = ProfileMap(town.network)
    timeline = timeline_of(town.network, np.random.default_rng(0), changing=False)
    quoter = Quoter(profile_map, profile_map.navigator(START_S, timeline=timeline))
    places = quoter.snapper.nearest(wishes_at(*np.transpose([town.lon_lat(spot) for spot in "19" * 6]), np.inf, START))
    assert quoter.steady_table
    assert matrix_of(quoter, places.to(places), START_S, lambda: None).seconds[0, 1] > 21_000 / 5 * 3.6


def test_a_timed_rule_that_begins_on_the_way_is_obeyed_by_routes_and_cells():
    town = draw(
        """
        X1--A-------B--9Y
            |       |
            C-------D
        """,
        ways={"AB": {"motor_vehicle:conditional": "no @ (09:00-17:00)"}},
        metres=100,
    )
    profile_map = ProfileMap(town.network, zone=ZoneInfo("UTC"))
    nine_s = START_S + 3600
    wishes = wishes_at(*np.transpose([town.lon_lat(spot) for spot in "19" * 6]), np.inf, START)
    for depart_s, metres in ((nine_s - 200, 1400), (nine_s - 100, 1800), (nine_s + 8 * 3600 - 20, 1800)):
        quoter = Quoter(profile_map, profile_map.navigator(depart_s))
        places = quoter.snapper.nearest(wishes)
        cells = matrix_of(quoter, places.to(places), depart_s, lambda: None)
        route = quoter.routes(places.take(slice(1)).to(places.take(slice(1, 2))), depart_s).routes
        assert [cells.metres[0, 1], *distances_m(town.network, route)] == pytest.approx([metres] * 2, abs=5)
        assert bool(quoter.plain_route(wishes[:2], depart_s, False)) == (metres == 1400)


def test_a_table_has_the_times_of_a_plain_search():
    network = draw(
        """
        A---B-----C--D
        |   |     |  |
        E---F-----G--H
        |   |     |  |
        I---J-----K--L
    """,
        ways={"EFGH": {"oneway": "yes"}, "BFJ": {"maxspeed": "15"}},
        restrictions=[("no_left_turn", "JK", "K", "GK")],
    ).network
    profile_map = ProfileMap(network)
    quoter = Quoter(profile_map, profile_map.navigator(START_S))
    ends = some_ends(quoter, np.random.default_rng(0), 15)
    ends.source_link[:, 1] = -1
    seconds = matrix_of(quoter, ends, START_S, lambda: None).seconds
    nothing = set[int]()
    for row, column in np.ndindex(seconds.shape):
        origin = ends.source_link[row, 0], ends.source_m[row, 0]
        goal = ends.target_edge[column, 0], ends.target_m[column, 0]
        assert seconds[row, column] == pytest.approx(
            dijkstra_s(network, network.free_flow_s, nothing, origin, goal), abs=0.02
        )
