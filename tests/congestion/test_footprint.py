import itertools

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.oracles import choice_cost, every_choice
from tests.support.problems import any_choice, random_problem
from tfo.congestion.footprint import PIECE_MARKS, exposures, loading
from tfo.congestion.marks import CHUNK, sort_marks
from tfo.kernels.arrays import owners
from tfo.optimize.deadline import NO_DEADLINE
from tfo.optimize.fleet_search import FleetSearch
from tfo.optimize.moves import Search
from tfo.optimize.qubo import Qubo

seeds = st.integers(0, 10**6)
# A few marks that seldom meet, and crowds in which each meets hundreds.
crowds = st.sampled_from([{}, {"vehicles": 12, "most_marks": 40, "edges": 1, "spread": 3.0}])


@given(seeds, crowds)
def test_the_cost_is_the_sum_over_all_pairs_of_marks(seed, crowd):
    problem, marks = random_problem(seed, **crowd)
    choice = any_choice(problem, seed)
    assert problem.cost(choice) == pytest.approx(choice_cost(marks, problem.first, problem.linear, choice))


@pytest.mark.parametrize("spread", [2.0, 500.0])
def test_prefix_sums_price_a_large_fleet_as_adding_up_each_marks_neighbours_does(spread):
    problem, _ = random_problem(1, 2500, most_marks=30, edges=40, spread=spread)
    footprint, routes = problem.footprint, np.arange(len(problem.linear))
    load = loading(footprint, np.random.default_rng(1).random(len(routes)).round(1))
    assert len(load) > PIECE_MARKS
    assert exposures(footprint, load) == pytest.approx(exposures(footprint, load, routes), abs=1e-6)


@pytest.mark.parametrize("vehicles", [0, 1, 7, 3000])
def test_marks_are_sorted_as_a_plain_sort_has_them(vehicles):
    _, marks = random_problem(2, vehicles, most_marks=30, edges=400)
    assert (len(marks.edge) > CHUNK) == (vehicles == 3000)
    order = np.lexsort((marks.position, marks.edge))
    place = 100.0 * marks.edge[order] + marks.position[order]
    reach = np.searchsorted(place, place - 1, "right"), np.searchsorted(place, place + 1)
    expected = marks.position[order], marks.amplitude[order], owners(marks.first)[order], *reach
    assert all(map(np.array_equal, sort_marks(marks), expected))


@given(seeds, crowds, st.integers(1, 5))
def test_costs_that_are_mended_after_each_move_equal_fresh_ones(seed, crowd, movers):
    problem, _ = random_problem(seed, **({"vehicles": 60, "edges": 20} | crowd))
    search, random = Search(problem, any_choice(problem, seed)), np.random.default_rng(seed)
    for step in range(1, 5):
        assert search.costs == pytest.approx(problem.costs_under(problem.load(search.choice)), abs=1e-6)
        assert search.cost == pytest.approx(problem.cost(search.choice))
        vehicles = random.choice(problem.vehicles, movers, replace=False)
        search.move(vehicles, any_choice(problem, seed + step)[vehicles])


@given(seeds, crowds)
def test_a_search_keeps_true_count_of_its_gain_and_ends_where_no_move_gains(seed, crowd):
    problem, _ = random_problem(seed, **crowd)
    start = any_choice(problem, seed)
    search = Search(problem, start)
    search.move(np.arange(problem.vehicles), any_choice(problem, seed + 1))
    search.descend(NO_DEADLINE)
    cost = problem.cost(search.choice)
    assert search.change == pytest.approx(cost - problem.cost(start), abs=1e-6)
    for vehicle in range(problem.vehicles):
        for route in range(problem.first[vehicle], problem.first[vehicle + 1]):
            assert problem.cost(np.where(np.arange(problem.vehicles) == vehicle, route, search.choice)) > cost - 1e-6


@given(seeds)
def test_every_ground_state_of_the_qubo_is_a_best_valid_choice(seed):
    problem, _ = random_problem(seed, 4)
    qubo = Qubo(problem, problem.first[:-1], problem.first[:-1])
    best = min(problem.cost(np.array(choice)) for choice in every_choice(problem.first))
    for sample, energy in dimod.ExactSolver().sample(qubo.to_bqm()).lowest().data(["sample", "energy"]):
        choice, valid = qubo.repair(np.array([sample[variable] for variable in range(qubo.variables)]))
        assert valid
        assert problem.cost(choice) == pytest.approx(best) == energy + qubo.penalty * problem.vehicles


@given(seeds)
def test_a_cluster_that_sees_its_neighbours_prices_its_choices_as_the_fleet_does(seed):
    problem, _ = random_problem(seed, 7)
    start, members = any_choice(problem, seed), np.array([1, 4, 5])
    fleet = FleetSearch(problem, start, problem.first[:-1])
    qubo = fleet.qubo(members, fleet.route_costs(problem.routes_of(members)))
    for choice in map(np.array, itertools.islice(every_choice(qubo.problem.first), 8)):
        fleet.adopt(members, qubo, choice)
        inside = qubo.problem.cost(choice) - qubo.problem.cost(qubo.start)
        assert inside == pytest.approx(problem.cost(fleet.choice) - problem.cost(start), abs=1e-6)
