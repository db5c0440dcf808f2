"""Further candidates, sought against the plan's own congestion."""

import numpy as np
import pytest

from tests.support.maps import draw
from tfo import load_map, plan, plan_parameters
from tfo.kernels.arrays import owners
from tfo.planning.trips import Trips
from tfo_simulators.fleets import FleetParameters, generate_trips


def stretch(result):
    instance = result.instance
    return instance.table.duration_s / instance.table.duration_s[instance.fastest][owners(instance.problem.first)]


@pytest.mark.parametrize("penalty", ["duration", "distance"])
def test_refining_lowers_the_cost_within_the_stretch(riverton, penalty):
    trips = generate_trips(riverton, FleetParameters(vehicles=3000), 1, departures_s=60)
    plain, refined = (plan(riverton, trips, plan_parameters(refine=rounds, penalty=penalty)) for rounds in (0, 2))
    assert refined.summary["cost"] < plain.summary["cost"]
    assert refined.summary["lower_bound"] <= refined.summary["cost"]
    assert stretch(refined).max() <= 1.3
    routes, vehicle = refined.instance.table.routes, owners(refined.instance.problem.first)
    assert len(np.unique(routes.fingerprints(vehicle))) == routes.size > plain.instance.table.routes.size


def test_a_late_convoy_is_spread_over_a_second_road_that_was_no_candidate():
    town = draw("""
        S-A-------------------B-T
          C-------------------D
    """, ways={"ACDB": {}})  # fmt: skip
    ends = np.array([(*town.at("S", 5), *town.at("B", 20))] * 31).T
    trips = Trips([f"v{n}" for n in range(31)], *ends, np.array([0.0] + [300.0] * 30))
    result = plan(town.network, trips, plan_parameters(routes=1, refine=1, max_stretch=2))
    assert 5 < np.count_nonzero(result.choice != result.instance.fastest) <= 15


@pytest.mark.realdata
def test_kosice_reaches_half_the_cost_of_fastest_routes(real_data):
    network = load_map(real_data / "maps" / "kosice.graphml", center=(48.72, 21.26), radius_km=2)
    result = plan(network, generate_trips(network, FleetParameters(vehicles=25_000), 0), plan_parameters(refine=2))
    assert result.summary["improvement_pct"] >= 50
    assert stretch(result).max() <= 1.3
