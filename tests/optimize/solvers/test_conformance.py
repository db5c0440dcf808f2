"""What every solver must do. D-Wave's three run through the real Ocean client, against a loopback server."""

import dimod
import numpy as np
import pytest

from tests.optimize.solvers.leap import Leap
from tests.optimize.solvers.problems import Case
from tfo.optimize.alone import SolverAlone
from tfo.optimize.external import ExternalParameters
from tfo.optimize.solvers.catalogue import BUILT_IN, EXTERNAL

pytestmark = pytest.mark.xdist_group("conformance")

BASELINES = ("shortest", "random")
SHAPES = [[2, 2], [3, 1, 2], [2, 2, 2, 2, 2], [1, 3, 2, 3], [4, 1, 1, 2, 2]]


@pytest.fixture(scope="module", params=[*BUILT_IN, *EXTERNAL])
def solver(request):
    with Leap() as leap, pytest.MonkeyPatch.context() as patch:
        for name, value in leap.environment.items():
            patch.setenv(name, value)
        with SolverAlone(request.param, ExternalParameters(time_limit_s=20)) as alone:
            yield alone


@pytest.mark.parametrize(
    ("counts", "apart"),
    [([], False), ([3], False), ([2, 3, 2], True), ([1, 1, 1], False)],
    ids=["no vehicles", "one vehicle", "no interactions", "one route each"],
)
def test_a_problem_with_nothing_to_weigh_gets_a_valid_answer_for_free(solver, counts, apart):
    case, paid_s = Case(counts, apart=apart), solver.paid_s
    solution = solver.solve(case.qubo, 0)
    assert solution.valid and case.is_choice(solution.choice)
    assert solver.paid_s == paid_s and solution.prepare_s == 0
    if solver.name != "random":
        assert case.cost(solution.choice) == pytest.approx(case.optimum())


@pytest.mark.parametrize("seed", range(len(SHAPES)))
def test_small_problems_are_solved_as_brute_force_solves_them(solver, seed):
    drawn = (Case(SHAPES[seed], draw) for draw in range(100))
    case = next(case for case in drawn if case.cost(case.fastest) > case.optimum() + 1)  # Doing nothing must fail.
    solution = solver.solve(case.qubo, seed)
    assert solution.solver == solver.name and solution.valid and case.is_choice(solution.choice)
    assert case.problem.cost(solution.choice) == pytest.approx(case.cost(solution.choice))
    if solver.name not in BASELINES:
        assert case.cost(solution.choice) == pytest.approx(case.optimum())
    assert solution.gap == (0 if solver.name in ("gurobi", "cbc") else None)


def test_negative_linear_terms_are_no_reason_to_take_two_routes(solver):
    case = Case([2, 3, 2], 7)
    case.problem.linear[:] -= 40
    solution = solver.solve(case.qubo, 0)
    assert solution.valid and case.is_choice(solution.choice)
    if solver.name not in BASELINES:
        assert case.cost(solution.choice) == pytest.approx(case.optimum())


def test_the_same_seed_gives_the_same_answer_and_leaves_the_problem_alone(solver):
    case = Case([2, 3, 2, 2], 11)
    linear, start = case.problem.linear.copy(), case.qubo.start.copy()
    assert np.array_equal(solver.solve(case.qubo, 2**32).choice, solver.solve(case.qubo, 2**32).choice)
    assert np.array_equal(case.problem.linear, linear) and np.array_equal(case.qubo.start, start)


@pytest.mark.parametrize("seed", range(20))
def test_every_ground_state_of_the_qubo_is_one_hot_and_its_energy_is_the_cost_less_lambda(seed):
    case = Case(SHAPES[seed % len(SHAPES)], seed, apart=seed % 7 == 0)
    case.problem.linear[:] += (-30, 0, 30)[seed % 3]
    bqm = case.qubo.to_bqm()
    assert bqm.num_interactions == case.qubo.interactions
    for ground in dimod.ExactSolver().sample(bqm).lowest().data():
        choice, valid = case.qubo.repair([ground.sample[route] for route in range(len(bqm))])
        assert valid and case.cost(choice) == pytest.approx(case.optimum())
        assert ground.energy == pytest.approx(case.optimum() - case.qubo.penalty * case.problem.vehicles)


def test_repair_gives_the_fastest_route_only_to_vehicles_that_are_not_one_hot():
    choice, valid = Case([2, 2, 2]).qubo.repair([0, 1, 1, 1, 0, 0])
    assert choice.tolist() == [1, 2, 4] and not valid
