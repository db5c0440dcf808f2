import heapq

import numpy as np
import pytest

from tfo.network.graph import Places
from tfo.routing.metric import Metric
from tfo.routing.search.alternatives import cheapest_routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timeline import Timeline, Waves
from tfo.routing.timetable import Tolls, schedule

KNOTS_S = np.array([0.0, 120.0, 360.0, 900.0])


def earliest(network, timeline, origin, goal, later_s):
    """Dijkstra's search with a clock: the time until `goal` is entered, and whether a junction is passed twice."""
    turns, usable, queue, settled = network.turns, Metric(network).usable_turns, [(0, later_s, origin, ())], set()
    while True:
        penalties, clock_s, link, passed = heapq.heappop(queue)
        if (edge := turns.link_edge[link]) == goal:
            return clock_s - later_s, len(set(passed)) < len(passed)
        if link not in settled:
            settled.add(link)
            for turn in filter(usable.__getitem__, range(turns.first[link], turns.first[link + 1])):
                left_s = clock_s + np.interp(clock_s, KNOTS_S, timeline.step_s[turn])
                paid = penalties + int(network.ordinary.penalties[turn])  # One outweighs any detour.
                heapq.heappush(queue, (paid, left_s, turns.to[turn], (*passed, network.edges.head[edge])))


@pytest.mark.parametrize("seed", range(3))
def test_the_guided_search_agrees_with_dijkstra_when_times_change_on_the_way(helsinki, seed):
    random = np.random.default_rng(seed)
    edge_s = (helsinki.free_flow_s[:, None] * random.uniform(1, 3, (helsinki.edge_count, 4))).astype(np.float32)
    waits_s = helsinki.turns.cost_s[:, None] + random.uniform(0, 15, (len(helsinki.turns.to), 4))
    timeline = Timeline(0.0, KNOTS_S, edge_s, (edge_s[helsinki.turn_edge] + waits_s).astype(np.float32), Waves.none())
    metric = Metric(helsinki, timeline=timeline)
    one_way = np.flatnonzero(helsinki.core & (helsinki.edges.twin < 0))
    origins, goals = random.choice(one_way, (2, 30), replace=False)
    later_s = random.uniform(0, 300, 30)
    queries = metric.queries(Places(origins, np.zeros(30)), Places(goals, np.full(30, 1e-3)))

    typical = fastest_routes(metric, queries)
    better, query = cheapest_routes(metric, queries, typical, Tolls.none(), 1.0, later_s)

    trips = zip(origins, goals, later_s, strict=True)
    expected_s, loops = np.array([earliest(helsinki, timeline, *trip) for trip in trips]).T
    over_s = schedule(metric, typical.replace(query, better), later_s).duration_s - expected_s
    # A route is not made to circle a block in order to save time.
    assert over_s[loops == 0] == pytest.approx(0, abs=0.1) and (over_s > -0.1).all() and loops.mean() < 0.5
    assert len(query), "the time of day made no difference to any route"
