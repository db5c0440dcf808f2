import itertools

import numpy as np
import pytest

from tests.support.maps import draw
from tests.support.oracles import dijkstra_s
from tfo.network.graph import Places
from tfo.network.spatial.spans import Spans
from tfo.routing.geometry.lines import Lines
from tfo.routing.geometry.outlines import Outliner
from tfo.routing.metric import Metric
from tfo.routing.search.alternatives import RouteParameters, alternative_routes, cheapest_routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import Tolls, TurnTolls, distances_m, extra_cost_s, schedule

BLOCKS = """
    X-A---B---C-Y
      |   |   |
      D---E---F
"""


def random_places(network, random, count, edges):
    drawn = random.choice(edges, count).astype(np.int32)
    return Places(drawn, random.random(count) * network.edges.length_m[drawn])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("city", ["helsinki", "riverton"])
def test_the_hierarchy_agrees_with_dijkstra_under_any_speeds_and_closures(request, city, seed):
    network, random = request.getfixturevalue(city), np.random.default_rng(seed)
    edge_s = network.free_flow_s * random.uniform(1, 1 + 3 * seed, network.edge_count)
    closed = random.choice(network.edge_count, seed * network.edge_count // 50, replace=False)
    metric = Metric(network, edge_s, Spans.whole(network, closed))
    origins, goals = (random_places(network, random, 25, np.flatnonzero(~metric.is_closed)) for _ in range(2))

    found_s = schedule(metric, fastest_routes(metric, metric.queries(origins, goals))).duration_s

    trips = zip(zip(*origins, strict=True), zip(*goals, strict=True), strict=True)
    assert found_s == pytest.approx([dijkstra_s(network, edge_s, set(closed), *trip) for trip in trips], abs=0.1)
    assert np.isfinite(found_s).any()


def test_a_closed_street_sends_traffic_round_the_block():
    town = draw(BLOCKS)
    assert town.route("XA", "CY") == "ABC"
    assert town.route("XA", "CY", closed=["BC", "AD"]) == "ABEFC"


def test_a_trip_starts_and_ends_part_way_along_its_edges():
    town = draw(BLOCKS)
    metric = Metric(town.network)
    ends = [Places(np.array([town.edge(name)]), np.array([at_m])) for name, at_m in (("AB", 30.0), ("BC", 45.0))]
    routes = fastest_routes(metric, metric.queries(*ends))
    assert distances_m(town.network, routes) == pytest.approx([115], abs=0.1)
    assert schedule(metric, routes).duration_s == pytest.approx([11.5], abs=0.01)


@pytest.mark.parametrize("city", ["helsinki", "riverton"])
def test_alternatives_are_legal_loopless_bounded_and_different(request, city):
    network, random = request.getfixturevalue(city), np.random.default_rng(0)
    metric, limits = Metric(network), RouteParameters(routes=3)
    queries = metric.queries(*(random_places(network, random, 300, np.flatnonzero(network.core)) for _ in range(2)))
    fastest = fastest_routes(metric, queries)
    others, query = alternative_routes(metric, queries, fastest, limits)

    assert len(query) > 50 and np.bincount(query).max() == 2
    stretch = schedule(metric, others).duration_s / schedule(metric, fastest).duration_s[query]
    assert stretch.min() > 0.999 and stretch.max() <= limits.max_stretch
    legal = set(zip(network.turn_from[metric.usable_turns], network.turns.to[metric.usable_turns], strict=True))
    total_m = distances_m(network, others)
    for route, owner in enumerate(query):
        path, best = others.path(route), fastest.path(owner)
        assert legal.issuperset(itertools.pairwise(path))
        edges, best_edges = network.turns.link_edge[path], network.turns.link_edge[best]
        repeats = [len(e) - 1 - len(set(network.edges.head[e[:-1]])) for e in (edges, best_edges)]
        assert repeats[0] <= repeats[1]
        rivals = [best, *(others.path(other) for other in range(route) if query[other] == owner)]
        for rival in rivals:
            shared = np.isin(edges[1:-1], network.turns.link_edge[rival])
            assert network.edges.length_m[edges[1:-1]][shared].sum() <= limits.max_overlap * total_m[route] + 1e-6


def test_a_toll_moves_a_route_only_in_the_period_that_it_is_charged():
    town = draw("""
        X-A-------------------B-Y
          |                   |
          C-------------------D
    """)
    metric = Metric(town.network)
    queries = metric.queries(*(Places(np.array([town.edge(name)]), np.array([25.0])) for name in ("XA", "BY")))
    fastest = fastest_routes(metric, queries)

    def route_with_toll_in(period):
        seconds = np.zeros((town.network.edge_count, 4), np.float32)
        seconds[town.edge("AB"), period] = 60
        routes, _ = cheapest_routes(metric, queries, fastest, Tolls(seconds, 30.0), 2.0)
        return [town.letters(outline.node_ids) for outline in Outliner(town.network).outlines(routes)]

    assert route_with_toll_in(0) == ["ACDB"]
    assert route_with_toll_in(3) == []


def test_tolls_on_turns_give_the_routes_that_the_same_fixed_costs_give(riverton):
    random = np.random.default_rng(2)
    turns = random.permutation(np.flatnonzero(~riverton.turns.u_turn))
    edges, first = np.unique(riverton.turn_edge[turns], return_index=True)
    onto, seconds = riverton.turn_onto[turns[first]], random.integers(1, 15, len(edges))
    by_turn = TurnTolls.on(riverton.edge_count, edges, onto, seconds)
    tolls = Tolls(np.zeros((riverton.edge_count, 1), np.float32), 1e6, turns=by_turn)
    extra_ms = 1000 * by_turn.seconds[riverton.turn_edge] * (by_turn.onto[riverton.turn_edge] == riverton.turn_onto)
    metric, priced = Metric(riverton), Metric(riverton, extra_ms=extra_ms.astype(np.int32))
    queries = metric.queries(*(random_places(riverton, random, 300, np.flatnonzero(riverton.core)) for _ in range(2)))
    fastest, cheapest = fastest_routes(metric, queries), fastest_routes(priced, queries)

    found, query = cheapest_routes(metric, queries, fastest, tolls, 10.0)
    table = schedule(metric, found)
    least_s = schedule(metric, cheapest).duration_s + extra_cost_s(priced, cheapest)
    assert len(query) > 50
    assert table.duration_s + tolls.paid_s(riverton, table, 0.0) == pytest.approx(least_s[query], abs=0.1)


@pytest.mark.parametrize("city", ["helsinki", "riverton"])
def test_a_drawn_route_traces_back_to_itself(request, city):
    network, random = request.getfixturevalue(city), np.random.default_rng(1)
    metric, outliner = Metric(network), Outliner(network)
    ends = (random_places(network, random, 1100, np.flatnonzero(network.core)) for _ in range(2))
    routes = fastest_routes(metric, metric.queries(*ends))
    traced = outliner.trace(Lines.of([outline.coordinates for outline in outliner.outlines(routes)]))
    assert traced.first.tolist() == routes.first.tolist()
    # Rounded, an end this near to a junction is the junction itself.
    in_doubt = np.append(routes.first[:-1], routes.first[1:][routes.end_m < 0.01] - 1)
    assert np.delete(traced.links, in_doubt).tolist() == np.delete(routes.links, in_doubt).tolist()
    links, traced_links = (each.links[each.first[:-1]] for each in (routes, traced))
    left_m = network.edges.length_m[network.turns.link_edge[links]] - routes.start_m
    traced_left_m = network.edges.length_m[network.turns.link_edge[traced_links]] - traced.start_m
    assert traced_left_m == pytest.approx(left_m, abs=0.05)
    assert ((traced_links == links) | (left_m < 0.01)).all()  # Rounded, such a start is the junction itself.
    assert traced.end_m == pytest.approx(routes.end_m, abs=0.05)


@pytest.mark.parametrize(("toll_share", "least_saved"), [(0.5, 0.999), (10.0, 0.85)])
def test_a_hasty_search_saves_nearly_as_much_as_an_exact_one(riverton, toll_share, least_saved):
    random = np.random.default_rng(1)
    metric = Metric(riverton)
    queries = metric.queries(*(random_places(riverton, random, 300, np.flatnonzero(riverton.core)) for _ in range(2)))
    fastest = fastest_routes(metric, queries)
    seconds = toll_share * riverton.free_flow_s * random.exponential(size=riverton.edge_count)
    tolls = Tolls(seconds[:, None].astype(np.float32), 1e6)

    def cost_s(routes):
        table = schedule(metric, routes)
        return (table.duration_s + tolls.paid_s(riverton, table, 0.0)).sum()

    def saved_s(approximate):
        routes, query = cheapest_routes(metric, queries, fastest, tolls, 1.3, approximate=approximate)
        return cost_s(fastest) - cost_s(fastest.replace(query, routes))

    assert saved_s(True) > least_saved * saved_s(False) > 0
