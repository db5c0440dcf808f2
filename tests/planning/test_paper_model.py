"""The paper's cost, against the haversine oracle."""

import csv

import numpy as np
import pytest

from tests.support.maps import draw
from tests.support.oracles import plan_cost
from tfo.congestion.bound import lower_bound
from tfo.planning.offline import plan, plan_parameters
from tfo.planning.outputs import write_plan
from tfo.planning.trips import Trips
from tfo_simulators.fleets import FleetParameters, generate_trips

STRAIGHT = draw("A" + "-" * 59 + "B", ways={"AB": {"oneway": "yes"}})


def convoy(*starts_m, distance_m=1000.0):
    """Vehicles at 10 m/s along the straight road."""
    ends = [(*STRAIGHT.at("A", east), *STRAIGHT.at("A", east + distance_m)) for east in starts_m]
    return Trips([f"v{n}" for n in range(len(ends))], *np.array(ends).T, np.zeros(len(ends)))


def oracle_cost(result, folder):
    write_plan(result, folder, points=True)
    with (folder / "points.csv").open() as points, (folder / "assignments.csv").open() as assignments:
        return plan_cost(list(csv.DictReader(points)), list(csv.DictReader(assignments)))


@pytest.mark.parametrize(("gap_m", "score"), [(0, 10), (20, 5), (60, 0)])
def test_worked_values(gap_m, score):
    one_sample = convoy(10, 10 + gap_m, distance_m=50)
    assert plan(STRAIGHT.network, one_sample).summary["cost"] == pytest.approx(score, abs=0.01)


def test_the_oracle_agrees_exactly_on_a_straight_road(tmp_path):
    result = plan(STRAIGHT.network, convoy(*np.random.default_rng(0).uniform(5, 400, 30), distance_m=995))
    assert result.summary["cost"] == pytest.approx(oracle_cost(result, tmp_path), rel=1e-5)


def test_the_oracle_agrees_within_two_percent_on_a_real_map(helsinki, tmp_path):
    result = plan(helsinki, generate_trips(helsinki, FleetParameters(vehicles=600), 1))
    assert result.summary["cost"] == pytest.approx(oracle_cost(result, tmp_path), rel=0.02)
    assert result.summary["lower_bound"] <= result.summary["cost"] < result.summary["cost_shortest"]


def test_the_plan_does_not_depend_on_how_the_vehicles_are_numbered(riverton):
    trips = generate_trips(riverton, FleetParameters(vehicles=1500), 2)
    backward = Trips(*(column[::-1] for column in trips))

    def routes(result):
        chosen = result.instance.table.routes.take(result.choice).fingerprints()
        return {result.instance.trips.vehicle_id[t]: r for t, r in zip(result.instance.trip, chosen, strict=True)}

    assert routes(plan(riverton, trips)) == routes(plan(riverton, backward))


@pytest.mark.realdata
def test_kosice_costs_35_percent_less_than_fastest_routes(real_data, tmp_path):
    from tfo.network.loading.maps import load_map

    network = load_map(real_data / "maps" / "kosice.graphml", center=(48.72, 21.26), radius_km=2)
    result = plan(network, generate_trips(network, FleetParameters(vehicles=25_000), 0))
    assert result.summary["improvement_pct"] >= 35
    assert result.summary["cost"] == pytest.approx(oracle_cost(result, tmp_path), rel=0.02)
    assert result.summary["lower_bound"] >= 0.99 * result.summary["cost"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("groups", "alike"), [(8, 4), (60, 1)])
def test_the_lower_bound_is_under_the_optimum_that_cbc_proves(helsinki, seed, groups, alike):
    few = generate_trips(helsinki, FleetParameters(vehicles=groups), seed)
    trips = Trips([f"v{n}" for n in range(groups * alike)], *(np.tile(column, alike) for column in few[1:]))
    ours, exact = (plan(helsinki, trips, plan_parameters(solver=name)) for name in ("local", "cbc"))
    assert (exact.summary["solver"], exact.summary["optimality_gap"]) == ("cbc", 0)
    bound, optimum = lower_bound(ours.instance.problem, ours.choice), exact.summary["cost"]
    assert 0.85 * optimum < bound <= optimum + 1e-6
    assert ours.summary["lower_bound"] == pytest.approx(bound)
