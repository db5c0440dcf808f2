import numpy as np
import pytest

from tests.routing.search.test_fastest import random_places
from tests.support.oracles import dijkstra_s
from tfo.network.spatial.spans import Spans
from tfo.routing.cch.customizing import HINTS
from tfo.routing.metric import Metric
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import schedule
from tfo_daemon.runtime import warmup


@pytest.mark.parametrize("closing", [1, 5, 200])
@pytest.mark.parametrize("city", ["helsinki", "riverton"])
def test_an_amended_hierarchy_agrees_with_dijkstra_as_roads_close_and_open(request, city, closing):
    network, random = request.getfixturevalue(city), np.random.default_rng(closing)
    edge_s = network.free_flow_s * random.uniform(1, 3, network.edge_count)
    origins, goals = (random_places(network, random, 15, np.flatnonzero(network.core)) for _ in range(2))
    open_map = Metric(network, edge_s)
    used = network.turns.link_edge[fastest_routes(open_map, open_map.queries(origins, goals)).links]
    ends = np.concatenate([origins.edge, goals.edge, network.edges.twin[goals.edge]])
    before, after = (random.choice(used[~np.isin(used, ends)], closing) for _ in range(2))

    metric = Metric(network, edge_s, Spans.whole(network, before)).changed(closed=Spans.whole(network, after))

    found_s = schedule(metric, fastest_routes(metric, metric.queries(origins, goals))).duration_s
    trips = zip(zip(*origins, strict=True), zip(*goals, strict=True), strict=True)
    assert found_s == pytest.approx([dijkstra_s(network, edge_s, set(after), *trip) for trip in trips], abs=0.1)
    afresh = Metric(network, edge_s, metric.closed).shortcuts
    assert np.array_equal(metric.shortcuts.weight, afresh.weight) and np.array_equal(metric.shortcuts.hint, afresh.hint)


@pytest.mark.parametrize("closing", [0, 3, 300])
def test_a_u_turn_is_usable_just_where_closures_leave_no_other_way_on(helsinki, closing):
    closed = np.zeros(helsinki.edge_count, bool)
    closed[np.random.default_rng(1).integers(len(closed), size=closing)] = True
    allowed = helsinki.ordinary
    with_a_way_on = set(helsinki.turn_from[allowed.is_way_on & ~closed[helsinki.turn_onto]].tolist())
    needless = helsinki.turns.u_turn & [link in with_a_way_on for link in helsinki.turn_from.tolist()]
    assert np.array_equal(helsinki.usable_turns(closed), allowed.may_turn & ~needless)


@pytest.mark.parametrize("seldom", [False, True])
def test_routes_unpack_where_a_hint_names_several_arcs(monkeypatch, seldom):
    monkeypatch.setattr(warmup, "SIDE", 64)
    network, random = warmup._grid.__wrapped__(), np.random.default_rng(1)
    edge_s = network.free_flow_s * random.uniform(1, 3, network.edge_count)
    metric = Metric(network, edge_s, seldom=seldom)
    assert np.diff(metric.hierarchy.below_first).max() > 2 * HINTS
    origins, goals = (random_places(network, random, 20, np.flatnonzero(network.core)) for _ in range(2))
    found_s = schedule(metric, fastest_routes(metric, metric.queries(origins, goals))).duration_s
    trips = zip(zip(*origins, strict=True), zip(*goals, strict=True), strict=True)
    assert found_s == pytest.approx([dijkstra_s(network, edge_s, set(), *trip) for trip in trips], abs=0.1)
