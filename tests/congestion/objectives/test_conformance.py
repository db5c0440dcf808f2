"""What every objective must do."""

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo.congestion.fleet_load import LoadMeter
from tfo.congestion.objectives.base import ObjectiveSettings
from tfo.congestion.objectives.catalogue import OBJECTIVES
from tfo.congestion.problem import Problem
from tfo.optimize.chain import ChainParameters
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.parameters import CoordinatorParameters

TOWN = draw("""
    A-----------1B-------C-------D--9-E
                 |               |
                 F-------G-------H
""")
DEFAULTS = CoordinatorParameters()
DIRECT, AROUND = ([TOWN.edge(road) for road in roads.split()] for roads in ("AB BC CD DE", "AB BF FG GH HD DE"))


@pytest.fixture(params=OBJECTIVES)
def name(request):
    return request.param


def priced(name, paths):
    """The objective, its forecast, and the problem of vehicles that set off together, each with one of these paths."""
    objective = OBJECTIVES[name](TOWN.network, ObjectiveSettings(DEFAULTS.delay, DEFAULTS.sampling))
    metric = Metric(TOWN.network)
    table = schedule(metric, Routes.of(paths, np.full(len(paths), 280.0), np.full(len(paths), 50.0)))
    forecast = objective.forecast(metric, LoadMeter(TOWN.network, DEFAULTS.delay).measure(metric, table, 0.0), 0.0)
    first = np.arange(len(paths) + 1)
    marks, own = forecast.price(table, first)
    assert len(marks.first) == len(own) + 1 == len(first) and (marks.amplitude > 0).all() and (own >= 0).all()
    return objective, forecast, table, Problem.of(first, np.zeros(len(paths)), marks)


def cost(name, paths):
    return priced(name, paths)[-1].cost(np.arange(len(paths)))


def test_a_vehicle_meets_nobody_alone_and_a_crowd_costs_less_on_two_roads_than_on_one(name):
    assert cost(name, [DIRECT]) == 0
    assert 0 < cost(name, [DIRECT, AROUND] * 20) < cost(name, [DIRECT] * 40)


def test_the_order_of_the_vehicles_does_not_matter(name):
    assert cost(name, [DIRECT, AROUND] * 20) == pytest.approx(cost(name, [AROUND] * 20 + [DIRECT] * 20))


def test_it_gives_tolls_if_it_says_so_and_they_fall_on_the_roads_in_use(name):
    objective, forecast, table, _ = priced(name, [DIRECT] * 40)
    for tolls in (forecast.tolls(), forecast.tolls_after(table, np.arange(40))):
        assert (tolls is not None) == objective.gives_tolls
        if tolls:
            seconds = tolls.of(np.arange(TOWN.network.edge_count))
            assert seconds.shape == (TOWN.network.edge_count, DEFAULTS.delay.periods)
            assert seconds[TOWN.edge("BC")].sum() > seconds[TOWN.edge("FG")].sum() >= 0


def test_the_daemon_spreads_a_crowd_with_it(name):
    desk = Desk(TOWN, CoordinatorParameters(objective=name))
    desk.send(*(desk.position(f"v{n}", "A", EAST, "9", east=20.0 + n, speed_mps=10.0) for n in range(80)))
    desk.cycle()
    assert {desk.route(f"v{n}") for n in range(80)} == {"BCD", "BFGHD"}


def crowded(**settings):
    desk = Desk(TOWN, CoordinatorParameters(**settings))
    desk.send(*(desk.position(f"v{n}", "A", EAST, "9", east=20.0 + n, speed_mps=10.0) for n in range(80)))
    desk.cycle()
    return desk


@pytest.mark.parametrize("coordination", [True, False])
def test_routes_are_priced_alike_whatever_the_solver(name, coordination):
    desks = [
        crowded(objective=name, coordination=coordination, chain=ChainParameters(solvers=(solver,)))
        for solver in ("local", "shortest")
    ]
    local, shortest = (desk.coordinator.last_cycle.proposal.problem.linear for desk in desks)
    assert local.tolist() == shortest.tolist()
    assert (len({desks[0].route(f"v{n}") for n in range(80)}) > 1) == coordination
