"""Sharing out caps' places and kerbs' queues, each against a slow and obvious way."""

import itertools

import numpy as np
import pytest

from tfo.congestion.marks import Marks
from tfo.optimize.deadline import NO_DEADLINE
from tfo.optimize.places import NO_ROUTE, Claims, peak_loads, problem_with, share_out
from tfo.optimize.qubo import Qubo
from tfo.optimize.queues import Calls, KerbChoice, KerbTerms, waits_s
from tfo.optimize.solvers.built_in import LocalSolver

SEEDS = range(40)


def most_at_once(claims, limit):
    own = claims.take(claims.limit == limit)
    return max((((own.from_s <= at_s) & (at_s < own.to_s)).sum() for at_s in own.from_s), default=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_places_go_as_in_the_best_of_all_choices(seed):
    """Each vehicle may enter one of two caps, or go round. Two others have entered already."""
    random = np.random.default_rng(seed)
    count, capacity = 7, random.integers(1, 4, 2)
    first = 2 * np.arange(count + 1)
    cost_s = np.column_stack([np.zeros(count), random.uniform(1, 300, count)]).ravel()
    from_s = random.integers(0, 12, count + 2) * 50.0
    limit = np.append(random.integers(0, 2, count), [0, 1])
    claims = Claims(np.append(first[:-1], [NO_ROUTE] * 2), limit, from_s, from_s + 300)
    assert peak_loads(claims, 2).tolist() == [most_at_once(claims, limit) for limit in (0, 1)]

    def holds(choice):
        return all(most_at_once(claims.under(choice), limit) <= capacity[limit] for limit in (0, 1))

    choices = (first[:-1] + each for each in itertools.product((0, 1), repeat=count))
    best_s = min(cost_s[choice].sum() for choice in choices if holds(choice))
    choice = share_out(first, cost_s, claims, capacity)
    assert holds(choice) and cost_s[choice].sum() == pytest.approx(best_s)


def waits_by_the_second(calls, capacity):
    wait_s, leaves_s = np.zeros(len(calls.kerb)), {}
    for call in np.argsort(calls.arrive_s, kind="stable"):
        kerb, at_s = calls.kerb[call], calls.arrive_s[call]
        while kerb >= 0 and sum(each > at_s for each in leaves_s.get(kerb, [])) >= capacity[kerb]:
            at_s += 1
        leaves_s.setdefault(kerb, []).append(at_s + calls.dwell_s[call])
        wait_s[call] = at_s - calls.arrive_s[call]
    return wait_s


@pytest.mark.parametrize("seed", SEEDS[:10])
def test_no_vehicle_could_lower_the_sum_by_going_to_its_other_kerb(seed):
    random = np.random.default_rng(seed)
    count, capacity = 12, random.integers(1, 3, 2)
    calls = Calls(random.integers(-1, 2, 2 * count), *(random.integers(1, 90, 2 * count) * 1.0 for _ in range(2)))
    assert waits_s(calls, capacity) == pytest.approx(waits_by_the_second(calls, capacity))
    first, cost_s = 2 * np.arange(count + 1), random.uniform(0, 100, 2 * count)

    def total_s(choice):
        return cost_s[choice].sum() + waits_by_the_second(Calls(*(each[choice] for each in calls)), capacity).sum()

    choice = KerbChoice(calls, capacity, first, first[:-1]).cheapest(cost_s)
    assert total_s(choice) <= min(total_s(choice ^ (np.arange(count) == one)) for one in range(count)) + 1e-6


class Rush:
    """Vehicle `v` may make the call `2 * v` or the next, each by one route. Four other calls are made in any case."""

    def __init__(self, seed, count):
        random = np.random.default_rng(seed)
        size = 2 * count + 4
        self.calls = Calls(
            random.integers(-1, 2, size), *(random.integers(*each, size) * 1.0 for each in ((0, 150), (40, 90)))
        )
        self.capacity, self.first = random.integers(1, 3, 2), 2 * np.arange(count + 1)
        self.cost_s = random.uniform(0, 150, 2 * count)

    def total_s(self, calls):
        made = self.calls.take(np.append(calls, self.first[-1] + np.arange(4)))
        return self.cost_s[calls].sum() + waits_by_the_second(made, self.capacity).sum()

    def posed(self, held):
        """The call of each route, the terms and the problem. A vehicle's first route makes the call that it holds."""
        call = np.column_stack([held, held ^ 1]).ravel()
        terms = KerbTerms(self.first, call, KerbChoice(self.calls, self.capacity, self.first, held))
        no_marks = Marks(np.zeros(len(call) + 1, np.int64), np.empty(0, np.int32), np.empty(0), np.empty(0))
        return call, terms, problem_with(self.first, self.cost_s[call], no_marks, [terms])


@pytest.mark.parametrize("seed", SEEDS[:10])
def test_the_kerbs_terms_give_the_true_change_in_the_waits_when_one_stop_moves(seed):
    rush = Rush(seed, 12)
    start = rush.first[:-1]
    call, _, problem = rush.posed(start + np.random.default_rng(seed).integers(0, 2, 12))
    bqm = Qubo(problem, start, start).to_bqm()

    def energy(choice):
        return bqm.energy({route: int(route in choice) for route in range(24)})

    for moved in start + np.identity(12, int):
        assert energy(moved) - energy(start) == pytest.approx(rush.total_s(call[moved]) - rush.total_s(call[start]))


def test_the_kerbs_terms_are_true_for_every_choice_of_vehicles_that_come_together_to_kerbs_for_one():
    rush = Rush(0, 6)
    rush.calls = Calls(np.arange(16) % 2, np.zeros(16), np.full(16, 60.0))
    rush.capacity = np.ones(2, int)
    start = rush.first[:-1]
    _, _, problem = rush.posed(start)
    for choice in (start + each for each in itertools.product((0, 1), repeat=6)):
        assert problem.cost(choice) - problem.cost(start) == pytest.approx(rush.total_s(choice) - rush.total_s(start))


@pytest.mark.parametrize("seed", SEEDS[:10])
def test_whatever_a_solver_answers_no_move_is_left_that_loses_in_the_real_queues(seed):
    rush = Rush(seed, 12)
    start = rush.first[:-1]
    _, terms, problem = rush.posed(start)
    answer = start + np.random.default_rng(seed).integers(0, 2, 12)
    kept = terms.without_losses(answer, problem)
    assert (kept <= answer).all() and rush.total_s(kept) <= rush.total_s(start)
    for vehicle in terms.moving(kept):
        assert rush.total_s(kept) <= rush.total_s(kept - (np.arange(12) == vehicle))


def test_a_swap_of_kerbs_that_gains_nothing_is_dropped():
    rush = Rush(0, 2)
    rush.calls = Calls(np.array([0, 1, 1, 0, -1, -1, -1, -1]), np.zeros(8), np.full(8, 300.0))
    rush.capacity, rush.cost_s = np.ones(2, int), np.array([0, 60.0, 0, 60])
    start = rush.first[:-1]
    _, terms, problem = rush.posed(start)
    assert terms.without_losses(start + 1, problem).tolist() == start.tolist()


def test_a_few_cycles_come_close_to_the_best_of_all_choices_of_kerbs():
    saved_s = most_s = 0.0
    for seed in SEEDS[:10]:
        rush = Rush(seed, 6)
        held = start = rush.first[:-1]
        for _ in range(3):
            call, terms, problem = rush.posed(held)
            answer = LocalSolver().solve(Qubo(problem, start, start), NO_DEADLINE, 0).choice
            held = call[terms.without_losses(answer, problem)]
        saved_s += rush.total_s(start) - rush.total_s(held)
        most_s += rush.total_s(start) - min(rush.total_s(start + each) for each in itertools.product((0, 1), repeat=6))
    assert saved_s >= 0.95 * most_s > 0


def test_vehicles_are_rivals_if_shared_kerbs_link_them():
    first = 2 * np.arange(6)
    calls = Calls(np.array([0, 1, 2, -1, 1, 3, -1, -1, 3, -1]), np.zeros(10), np.ones(10))
    terms = KerbTerms(first, np.arange(10), KerbChoice(calls, np.ones(4, int), first, first[:-1]))
    assert [each.tolist() for each in terms.rivals] == [[0, 2, 4], [1]]
