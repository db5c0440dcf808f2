"""The lower bound against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.oracles import every_choice
from tests.support.problems import any_choice, random_problem
from tfo.congestion.bound import lower_bound
from tfo.congestion.whole_vehicles import counts_whole, whole_vehicle_bounds
from tfo.optimize.deadline import NO_DEADLINE
from tfo.optimize.moves import Search

seeds = st.integers(0, 10**6)


def optimum(problem):
    return min(problem.cost(np.array(choice)) for choice in every_choice(problem.first))


@given(seeds, st.sampled_from([0, 1, 30]), st.booleans())
def test_the_lower_bound_is_never_above_the_optimum(seed, sweeps, equal):
    problem, _ = random_problem(seed, 5, most_marks=10, spread=2.0, equal=equal)
    assert lower_bound(problem, any_choice(problem, seed), sweeps) <= optimum(problem) + 1e-6


@settings(max_examples=150)
@given(seeds, st.integers(1, 6), st.sampled_from([1, 4, 12]), st.sampled_from([0.1, 2.0, 8.0]))
def test_each_bound_by_whole_vehicles_holds_from_any_fractional_choice(seed, vehicles, edges, spread):
    problem, _ = random_problem(seed, vehicles, edges=edges, spread=spread, equal=True)
    share = np.random.default_rng(seed).random(len(problem.linear))
    share /= np.add.reduceat(share, problem.first[:-1]).repeat(np.diff(problem.first))
    bounds = list(whole_vehicle_bounds(problem, share)) if counts_whole(problem) else [0]
    assert max(bounds) <= optimum(problem) + 1e-6


@pytest.mark.parametrize(
    ("traffic", "least"), [({"most_marks": 10}, 0.99), ({"edges": 100, "equal": True}, 0.95)], ids=["crowd", "thin"]
)
def test_the_lower_bound_is_tight(traffic, least):
    problem, _ = random_problem(0, 400, **traffic)
    search = Search(problem, problem.first[:-1])
    search.descend(NO_DEADLINE)
    assert least < lower_bound(problem, search.choice) / problem.cost(search.choice) <= 1
