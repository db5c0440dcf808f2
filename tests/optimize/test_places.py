"""Sharing out caps' places and kerbs' queues, each against a slow and obvious way."""

import itertools

import numpy as np
import pytest

from tfo.optimize.places import NO_ROUTE, Claims, peak_loads, share_out
from tfo.optimize.queues import Calls, KerbChoice, waits_s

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
