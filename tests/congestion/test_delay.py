"""The delay objective."""

import itertools

import numpy as np
import pytest

from tests.support.maps import draw
from tfo.congestion.delay import NEGLIGIBLE_S, DelayModel, DelayParameters
from tfo.congestion.problem import Problem
from tfo.network.snapping import snap
from tfo.routing.fastest import fastest_routes
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_simulators.fleets import FleetParameters, generate_trips

PARAMETERS = DelayParameters(delay_weight=1.0, spread_s=60.0)
PRIMARY = {"highway": "primary"}


def crossing(main=PRIMARY, signal=False):
    picture = """
                    D
                    |
                    |
        A-----------B---C
                    |
                    E
    """
    return draw(picture, ways={"ABC": main}, nodes={"B": {"highway": "traffic_signals"}} if signal else {})


def forecast(town, **flows):
    """With so many vehicles, leaving together, on each three-letter way."""
    paths = [[town.edge(way[:2]), town.edge(way[1:])] for way, count in flows.items() for _ in range(count)]
    table = schedule(Metric(town.network), Routes.of(paths, np.zeros(len(paths)), np.ones(len(paths))))
    return DelayModel(town.network, PARAMETERS).forecast(table, 0.0)


def pair_s(town, edge, **flows):
    return forecast(town, **flows).pair_s[town.edge(edge)]


def test_in_a_queue_a_pair_costs_the_time_that_one_takes_to_leave():
    assert pair_s(crossing(), "AB", ABC=100)[0] == pytest.approx(2.0, rel=0.01)
    assert pair_s(crossing(PRIMARY | {"lanes": "4"}), "AB", ABC=100)[0] == pytest.approx(1.0, rel=0.01)
    assert pair_s(crossing(signal=True), "AB", ABC=100)[0] == pytest.approx(2.0 / 0.45, rel=0.01)


def test_light_traffic_costs_next_to_nothing():
    assert pair_s(crossing(), "AB", ABC=2).max() < 0.1 * pair_s(crossing(), "AB", ABC=100).max()


def test_a_queue_outlasts_the_rush_that_made_it_and_then_ends():
    later = pair_s(crossing(), "AB", ABC=100)
    assert later[2] == later[0]
    assert later[4] == 0


def test_traffic_with_right_of_way_costs_the_side_street_capacity():
    town = crossing()
    assert pair_s(town, "DB", DBE=5, ABC=20)[0] > 2 * pair_s(town, "DB", DBE=5)[0]
    assert pair_s(town, "AB", DBE=20, ABC=5)[0] == pair_s(town, "AB", ABC=5)[0]


def test_the_cost_is_the_plain_sum_over_pairs(riverton):
    trips, metric = generate_trips(riverton, FleetParameters(vehicles=200), 3, 60), Metric(riverton)
    ends = [snap(riverton, lat, lon, 100)[0] for lat, lon in (trips[1:3], trips[3:5])]
    table = schedule(metric, fastest_routes(metric, metric.queries(*ends)), trips.depart_s)
    model = DelayModel(riverton, PARAMETERS)
    load = model.forecast(table, 0.0)

    exits = {}
    for route in range(200):
        for index in range(table.routes.first[route], table.routes.first[route + 1] - 1):
            edge, time_s = riverton.turns.link_edge[table.routes.links[index]], table.leave_s[index]
            if time_s < PARAMETERS.horizon_s and (cost_s := load.pair_s[edge, int(time_s // 60)]) >= NEGLIGIBLE_S:
                exits.setdefault(edge, []).append((route, time_s, float(cost_s)))
    pairs = (pair for on_edge in exits.values() for pair in itertools.combinations(on_edge, 2))
    plain = sum((a[2] * b[2]) ** 0.5 * max(1 - abs(a[1] - b[1]) / 60, 0) for a, b in pairs if a[0] != b[0])

    assert plain > 10
    problem = Problem.of(np.arange(201), np.zeros(200), model.marks(table, load))
    assert problem.cost(np.arange(200)) == pytest.approx(plain, rel=1e-5)
