import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.optimize.solvers.problems import Case
from tfo.optimize.deadline import NO_DEADLINE, Deadline
from tfo.optimize.qubo import Qubo
from tfo.optimize.recombining import recombine


@given(st.lists(st.integers(1, 3), min_size=1, max_size=6), st.integers(0, 2**32))
def test_it_finds_what_brute_force_finds(counts, seed):
    case = Case(counts, seed)
    problem, fastest = case.problem, case.problem.first[:-1]
    choice = recombine(Qubo(problem, fastest, fastest), fastest, NO_DEADLINE, seed)
    assert problem.cost(choice) <= problem.cost(fastest) + 1e-9
    if Qubo(problem, fastest, fastest).couplings.nnz:
        assert problem.cost(choice) == pytest.approx(case.optimum())


def test_it_never_gives_up_what_it_has_and_stops_at_the_deadline():
    problem = Case([3] * 150, edges=40).problem
    choice = fastest = problem.first[:-1]
    qubo, costs = Qubo(problem, fastest, fastest), []
    assert np.array_equal(recombine(qubo, fastest, Deadline(0, lambda: 1), 0), fastest)
    for seed in range(10):
        costs.append(problem.cost(choice))
        choice = recombine(qubo, choice, NO_DEADLINE, seed)
    assert costs[1] < costs[0] and (np.diff(costs) < 1e-9).all()
