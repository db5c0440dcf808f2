import numpy as np
import pytest

from tests.optimize.solvers.problems import Case
from tests.support.problems import any_choice
from tfo.optimize.fleet_search import FleetSearch
from tfo.optimize.remote import shortlist


@pytest.mark.parametrize("seed", range(20))
def test_the_gain_promised_is_never_below_the_true_one(seed):
    case = Case([2, 3, 2, 2, 3], seed, edges=2 + seed)
    fleet = FleetSearch(case.problem, any_choice(case.problem, seed), case.fastest)
    gain_s = shortlist(fleet, np.arange(12), np.ones(12, bool), 12).gain_s
    assert gain_s >= case.cost(fleet.choice) - case.optimum() - 1e-6


def test_a_job_holds_the_open_routes_of_the_vehicles_nearest_to_switching():
    case = Case([3] * 6)
    case.problem.linear[[1, 2, 7, 8]] += 1000
    still_open = ~np.isin(np.arange(18), [4, 10, 11])
    entry = shortlist(FleetSearch(case.problem, case.fastest, case.fastest), np.arange(18), still_open, 9)
    assert entry.routes.tolist() == [3, 5, 12, 13, 14, 15, 16, 17]
