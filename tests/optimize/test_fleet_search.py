import numpy as np
import pytest

from tests.optimize.solvers.problems import Case
from tests.support.problems import any_choice
from tfo.optimize.fleet_search import FleetSearch


@pytest.mark.parametrize("seed", range(20))
def test_an_answer_is_taken_only_where_it_gains_and_the_saving_is_true(seed):
    case = Case([3, 1, 2, 4] * 5, seed, edges=30)
    start = any_choice(case.problem, seed)
    answer = any_choice(case.problem, seed + 100)
    fleet = FleetSearch(case.problem, start, case.fastest)
    with fleet.crediting("other"):
        saved_s = fleet.take_gains(answer)
    assert ((fleet.choice == start) | (fleet.choice == answer)).all()
    assert saved_s == pytest.approx(case.cost(start) - case.cost(fleet.choice))
    assert case.cost(fleet.choice) <= min(case.cost(start), case.cost(answer)) + 1e-6
    assert np.array_equal(fleet.solver == "other", fleet.choice != start)


@pytest.mark.parametrize("seed", range(10))
def test_a_qubo_among_some_routes_prices_each_change_as_the_whole_fleet_does(seed):
    case = Case([3] * 12, seed)
    fleet = FleetSearch(case.problem, any_choice(case.problem, seed), case.fastest)
    routes = np.union1d(fleet.choice[::2], any_choice(case.problem, seed + 100)[::2])
    qubo = fleet.among(routes)
    picked = any_choice(qubo.problem, seed)
    changed = fleet.choice.copy()
    changed[::2] = routes[picked]
    expected = case.cost(changed) - case.cost(fleet.choice)
    assert qubo.problem.cost(picked) - qubo.problem.cost(qubo.start) == pytest.approx(expected)
