"""The shared searches behind routing around closures, each against a plain search for one vehicle."""

import networkx as nx
import numpy as np
import pytest

from tfo.network.graph import Places
from tfo.network.permissions import Use
from tfo.network.spatial.nearest import locate, nearest_places
from tfo.network.spatial.spans import Spans
from tfo.routing.closures import reachability as reach
from tfo.routing.closures import ways_out
from tfo.routing.closures.navigator import Navigator
from tfo.routing.closures.reachability import Reachability
from tfo.routing.closures.ways_out import WaysOut
from tfo.routing.metric import Metric


def scattered(network, share, rng):
    """A share of the edges is closed, half of them from their start and half from their middle."""
    edges = np.flatnonzero(rng.random(network.edge_count) < share)
    length_m = network.edges.length_m[edges]
    return Metric(network, closed=Spans(edges, length_m * rng.choice([0, 0.5], len(edges)), length_m))


def graph_of(network, turns):
    graph = nx.DiGraph(zip(network.turn_from[turns].tolist(), network.turns.to[turns].tolist(), strict=True))
    graph.add_nodes_from(range(len(network.turns.link_edge)))
    return graph


def plain_reach(metric):
    network = metric.network
    graph = graph_of(network, metric.usable_turns & ~metric.is_closed[network.turn_edge])
    use = metric.permissions.uses.edge[network.turns.link_edge]
    public = nx.subgraph_view(graph, filter_edge=lambda link, _: use[link] != Use.ENDS_ONLY)
    private = nx.subgraph_view(graph, filter_edge=lambda _, onto: use[onto] != Use.THROUGH)
    city = max(nx.strongly_connected_components(public), key=lambda links: (use[list(links)] == Use.THROUGH).sum())
    from_city = list(city)
    for roads in (public, private):
        from_city = [each for layer in nx.bfs_layers(roads, from_city) for each in layer]

    def after(link):
        seeds = network.turns.to[(network.turn_from == link) & metric.usable_turns].tolist()
        links = [each for layer in nx.bfs_layers(graph, seeds) for each in layer]
        if city.intersection(links):  # From the city, a private road leads to no through road beyond it.
            aside = graph.subgraph(set(graph) - city)
            before = [each for layer in nx.bfs_layers(aside, list(set(seeds) - city)) for each in layer]
            links = [*before, *from_city]
        return np.isin(np.arange(network.edge_count), network.turns.link_edge[links])

    return after


@pytest.mark.parametrize("share", [0.03, 0.2, 0.6])
def test_reach_and_the_nearest_end_are_those_of_a_plain_search(helsinki, share):
    rng = np.random.default_rng(1)
    metric = scattered(helsinki, share, rng)
    fast, plain = Reachability(metric), plain_reach(metric)
    barriers = np.flatnonzero(metric.is_closed & helsinki.may_stop & (metric.costs.closed_from_m > 1))
    stops = np.column_stack(
        helsinki.frame.to_xy(*locate(helsinki, Places(barriers, metric.costs.closed_from_m[barriers] - 1)).lat_lon)
    )
    for link, edge in rng.integers(helsinki.edge_count, size=(60, 2)).tolist():
        reached = plain(link)
        assert fast.leads_to(link, np.array([edge])) == reached[edge]
        assert fast.to_city[link] == (reached[helsinki.core].mean() > 0.5)
        goal = rng.uniform(-700, 700, 2)
        roads = reached & helsinki.may_stop & ~metric.is_closed
        to_road_m = nearest_places(helsinki, *helsinki.frame.to_lat_lon(*goal), 9000, roads)[1][0]
        expected_m = np.linalg.norm(stops[reached[barriers]] - goal, axis=1).min(initial=min(to_road_m, 9000))
        found = fast.nearest(np.array([link, -1], np.int32), *goal, 9000.0)
        assert found.distance_m == pytest.approx(expected_m, abs=0.01)


@pytest.mark.parametrize("share", [0.1, 0.6])
def test_a_way_out_is_as_short_as_a_plain_search_finds(helsinki, share):
    rng = np.random.default_rng(2)
    metric, open_map = scattered(helsinki, share, rng), Metric(helsinki)
    closed = metric.is_closed[helsinki.turns.link_edge]
    closed_m = (metric.costs.closed_to_m - metric.costs.closed_from_m)[helsinki.turns.link_edge]
    roads = graph_of(helsinki, open_map.usable_turns)
    inside = roads.subgraph(np.flatnonzero(closed).tolist())
    reached = Reachability(metric)
    ways = WaysOut(metric, open_map, reached)
    for start in rng.choice(np.flatnonzero(closed), 60).tolist():
        away_m = nx.single_source_dijkstra_path_length(inside, start, weight=lambda _, link, __: closed_m[link])
        exits = [link for link in away_m if not closed[list(roads[link])].all()]
        exits = [link for link in exits if reached.to_city[link]] or exits
        path = ways.from_link(start, np.array([-1, -1]))
        assert bool(path) == bool(exits)
        if path:
            assert path[0] == start and path[-1] in exits and nx.is_path(inside, path)
            assert closed_m[path[1:]].sum() == pytest.approx(min(away_m[link] for link in exits))


@pytest.mark.parametrize("open_within_m", [0, 250])
def test_a_closure_of_nearly_everything_is_searched_once_for_the_whole_fleet(helsinki, open_within_m, monkeypatch):
    searches = []

    def count(module, name):
        search = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, **more: searches.append(name) or search(*given, **more))

    count(reach, "main_component")
    count(reach, "links_after")
    count(ways_out, "dijkstra")
    starts = helsinki.shapes.first[:-1]
    outside = np.hypot(helsinki.shapes.x[starts], helsinki.shapes.y[starts]) >= open_within_m
    navigator = Navigator(Metric(helsinki, closed=Spans.whole(helsinki, np.flatnonzero(outside))), Metric(helsinki))
    ends = np.random.default_rng(3).choice(np.flatnonzero(helsinki.core), (2, 500)).astype(np.int32)
    found = navigator.navigate(*(Places(edges, helsinki.edges.length_m[edges] / 2) for edges in ends))
    spreads = searches.count("links_after")  # from the main part, on over roads for ends only, and back to it
    assert len(searches) - spreads <= 4 and spreads <= 3
    assert found.routes.found.mean() > 0.9 if open_within_m else not found.routes.found.any()
