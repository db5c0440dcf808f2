"""The delay objective."""

import itertools

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo.congestion.delay import DELAY_TUNING, DelayModel, DelayParameters
from tfo.congestion.junctions import RightOfWay
from tfo.congestion.problem import Problem
from tfo.network.road_classes import CLASS_INDEX
from tfo.network.spatial.nearest import nearest_places
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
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


def load(town, **flows):
    """The model, and its count of so many vehicles, leaving together, on each three-letter way."""
    paths = [[town.edge(way[:2]), town.edge(way[1:])] for way, count in flows.items() for _ in range(count)]
    table = schedule(Metric(town.network), Routes.of(paths, np.zeros(len(paths)), np.ones(len(paths))))
    model = DelayModel(town.network, PARAMETERS).everywhere
    return model, model.count(table, 0.0)


def pair_s(town, edge, observed_s=0.0, **flows):
    model, vehicles = load(town, **flows)
    return model.pair_s(vehicles, np.full(town.network.edge_count, observed_s))[model.row[town.edge(edge)]]


def test_in_a_long_queue_a_pair_costs_in_proportion_to_the_time_that_one_takes_to_leave():
    towns = crossing(), crossing(PRIMARY | {"lanes": "4"}), crossing(signal=True)
    costs_s = [pair_s(town, "AB", ABC=200)[0] / DELAY_TUNING.most_pressure for town in towns]
    assert costs_s == pytest.approx([2.0, 1.0, 2.0 / 0.45], rel=0.01)


def test_light_traffic_costs_next_to_nothing():
    assert pair_s(crossing(), "AB", ABC=2).max() < 0.01 * pair_s(crossing(), "AB", ABC=100).max()


def test_a_queue_outlasts_the_rush_that_made_it_and_then_ends():
    later = pair_s(crossing(), "AB", ABC=100)
    assert later[2] > 0 == later[4]


def test_crossing_traffic_costs_both_streams_and_oncoming_traffic_costs_nothing():
    town = crossing()
    assert pair_s(town, "DB", DBE=5, ABC=20)[0] > 2 * pair_s(town, "DB", DBE=5)[0]
    assert pair_s(town, "AB", DBE=20, ABC=5)[0] > 2 * pair_s(town, "AB", ABC=5)[0]
    assert pair_s(town, "AB", CBA=20, ABC=5)[0] == pair_s(town, "AB", ABC=5)[0]


def test_a_delay_that_the_forecast_does_not_explain_is_priced_too():
    assert pair_s(crossing(), "AB", 20.0, ABC=2)[0] > pair_s(crossing(), "AB", ABC=2)[0] + 1


def test_a_toll_is_what_one_more_vehicle_would_cost_with_all_at_the_junction():
    town = crossing()
    model, vehicles = load(town, ABC=20, DBE=5)
    pairs_s = model.pair_s(vehicles, np.zeros(town.network.edge_count))
    main, side = model.row[[town.edge("AB"), town.edge("DB")]]
    expected_s = pairs_s[main] * vehicles[main] + np.sqrt(pairs_s[main] * pairs_s[side]) * vehicles[side]
    assert expected_s[0] > 10
    tolls = model.tolls(pairs_s, vehicles, np.ones(town.network.edge_count))
    assert tolls.seconds[main] == pytest.approx(expected_s, rel=1e-5)


def test_a_crowd_is_spread_when_the_road_takes_longer_than_a_period():
    town = draw(
        """
        X1--A-----2---3-----B--9Y
            |               |
            C---------------D
        """,
        metres=60,
    )
    desk = Desk(town)
    desk.send(*(desk.position(f"car{n}", "1", EAST, "9") for n in range(300)))
    desk.cycle(after=1)
    assert {"C" in desk.route(f"car{n}") for n in range(300)} == {False, True}


def test_the_cost_is_the_plain_sum_over_pairs(riverton):
    trips, metric = generate_trips(riverton, FleetParameters(vehicles=200), 3, 60), Metric(riverton)
    ends = [nearest_places(riverton, lat, lon, 100)[0] for lat, lon in (trips[1:3], trips[3:5])]
    table = schedule(metric, fastest_routes(metric, metric.queries(*ends)), trips.depart_s)
    model = DelayModel(riverton, PARAMETERS).everywhere
    pairs_s = model.pair_s(model.count(table, 0.0), np.zeros(riverton.edge_count))

    exits = {}
    for route in range(200):
        for index in range(table.routes.first[route], table.routes.first[route + 1] - 1):
            edge, time_s = riverton.turns.link_edge[table.routes.links[index]], table.leave_s[index]
            if (
                time_s < PARAMETERS.horizon_s
                and (cost_s := pairs_s[model.row[edge], int(time_s // 60)]) >= DELAY_TUNING.negligible_s
            ):
                exits.setdefault(riverton.edges.head[edge], []).append((route, time_s, float(cost_s)))
    pairs = (pair for met in exits.values() for pair in itertools.combinations(met, 2))
    plain = sum((a[2] * b[2]) ** 0.5 * max(1 - abs(a[1] - b[1]) / 60, 0) for a, b in pairs if a[0] != b[0])

    assert plain > 10
    problem = Problem.of(np.arange(201), np.zeros(200), model.marks(table, pairs_s, 0.0))
    assert problem.cost(np.arange(200)) == pytest.approx(plain, rel=1e-5)


@pytest.mark.parametrize(("a_minute", "least", "most"), [(0.3, 0.0, 0.2), (6, 0.99, 1.0)])
def test_an_observed_delay_is_charged_to_the_fleet_by_its_share_of_the_traffic(a_minute, least, most):
    town = crossing(signal=True)
    model, vehicles = load(town, ABC=1)
    usual, observed_s = np.zeros((2, town.network.edge_count))
    row = model.row[town.edge("AB")]
    usual[row], observed_s[row] = a_minute, 30
    share = model.fleet_share(usual, observed_s)
    none_s, own_s, all_s = (model.pair_s(vehicles, observed_s, each)[row, 0] for each in (0, share, 1))
    assert least < (own_s - none_s) / (all_s - none_s) <= most


def plain_pair_s(network, vehicles, observed_s):
    """The terms as the manual gives them, for every edge at once."""
    edges, junctions = network.edges, RightOfWay(network)

    def at_junction(load, counted):
        total = np.zeros((edges.head.max() + 1, load.shape[1]))
        np.add.at(total, edges.head[counted], load[counted])
        return total[edges.head]

    flow = DELAY_TUNING.lane_flow * edges.lanes[:, None]
    local = np.where(edges.road_class >= CLASS_INDEX["residential"], DELAY_TUNING.local_share, 1)
    gaps = np.maximum(np.exp(-DELAY_TUNING.gap_s / 60 * at_junction(vehicles, junctions.is_foremost)), 0.2)
    capacity = flow * (local * np.where(edges.signal, DELAY_TUNING.green_share, 1))[:, None]
    capacity = capacity * np.where(junctions.gives_way[:, None], gaps, 1)
    saturation = vehicles / (60 * capacity)
    for period in range(1, saturation.shape[1]):
        saturation[:, period] += np.maximum(saturation[:, period - 1] - 1, 0)
    queues = np.where(edges.signal | junctions.gives_way, 1, np.minimum(edges.length_m / DELAY_TUNING.open_road_m, 1))
    queueing_s = queues[:, None] * np.minimum(saturation**2, DELAY_TUNING.most_pressure) / capacity
    main, side = (at_junction(vehicles / (60 * flow), each) for each in (junctions.is_main, ~junctions.is_main))
    both = main + side + 1e-6
    crossing = (
        np.minimum((both / DELAY_TUNING.junction_share) ** 2, DELAY_TUNING.most_pressure) * 4 * main * side / both**2
    )
    weight = 1 + DELAY_TUNING.spillback_weight * np.exp(-edges.length_m[:, None] / DELAY_TUNING.spillback_m)
    seen_s = DELAY_TUNING.observed_weight * observed_s[:, None] / (vehicles + DELAY_TUNING.few_vehicles)
    return weight * (queueing_s + DELAY_TUNING.crossing_weight * crossing / flow) + seen_s


def test_the_area_round_a_few_routes_is_priced_as_on_the_whole_map(helsinki):
    random, metric = np.random.default_rng(1), Metric(helsinki)
    trips = generate_trips(helsinki, FleetParameters(vehicles=12, min_trip_m=300), 3, 60)
    ends = [nearest_places(helsinki, lat, lon, 100)[0] for lat, lon in trips.ends]
    table = schedule(metric, fastest_routes(metric, metric.queries(*ends)), trips.depart_s)
    model, crowds = DelayModel(helsinki, PARAMETERS), random.uniform(1, 40, 12)
    observed_s, edge_s = random.uniform(0, 20, helsinki.edge_count), random.uniform(1, 150, helsinki.edge_count)
    few, whole = model.around(table, np.empty(0, int)), model.everywhere
    assert len(few.edge) < len(whole.edge) / 2

    expected_s = plain_pair_s(helsinki, whole.count(table, 0.0, crowds)[whole.row], observed_s)
    tolls = []
    for area in (few, whole):
        vehicles = area.count(table, 0.0, crowds)
        pairs_s = area.pair_s(vehicles, observed_s[area.edge])
        np.testing.assert_allclose(pairs_s, expected_s[area.edge], rtol=1e-3, atol=1e-4)
        tolls.append(area.tolls(pairs_s, vehicles, edge_s).of(np.arange(helsinki.edge_count)))
    assert tolls[0].any() and np.array_equal(*tolls)
