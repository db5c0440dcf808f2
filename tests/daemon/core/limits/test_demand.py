"""What a cap's place is worth, and a cap and a kerb against simulated traffic."""

import numpy as np
import pytest

from benchmarks.rules import busiest, kerb_day, kerb_places
from tfo.routing.caps import Limit
from tfo_daemon.core.limits.demand import Demand

CAP = Limit("cap", None, 30, 3600.0)


def day(a_period, seed, *, priced):
    """Legs ask at random for eight periods. Returns when those that got a place entered, and what the others lost."""
    random = np.random.default_rng(seed)
    demand, entries_s, lost_s = Demand(0.0), [], 0.0
    asked_s = np.sort(random.uniform(0, 8 * CAP.per_s, 8 * a_period))
    for leg, (now_s, detour_s) in enumerate(zip(asked_s, random.exponential(100, len(asked_s)), strict=True)):
        is_free = sum(each > now_s - CAP.per_s for each in entries_s) < CAP.max_vehicles
        if is_free and not (priced and detour_s < demand.worth_s(CAP, now_s)):
            entries_s.append(now_s)
        else:
            lost_s += detour_s
        demand.note(leg, now_s, now_s, detour_s)
    return entries_s, lost_s


@pytest.mark.parametrize("seed", range(3))
def test_a_price_loses_less_than_first_come_first_served_and_still_fills_most_places(seed):
    entries_s, lost_s = day(90, seed, priced=True)
    assert lost_s < 0.8 * day(90, seed, priced=False)[1]
    assert len(entries_s) > 0.8 * 8 * CAP.max_vehicles and busiest(entries_s, CAP.per_s) <= CAP.max_vehicles


def test_a_cap_that_has_never_been_full_sends_nobody_round():
    assert day(15, 0, priced=True)[1] == 0
    demand = Demand(0.0)
    for leg in range(CAP.max_vehicles):
        demand.note(leg, 1.0, 1.0, 10.0 + leg)
    assert demand.worth_s(CAP, 2.0) == 0


def test_sixty_vehicles_queue_far_less_together_than_if_each_chose_alone(riverton):
    places = kerb_places(riverton, 1)
    (_, real, cost_s), (_, alone, alone_s) = (kerb_day(riverton, places, 1, together=each) for each in (True, False))
    assert 0 < real.mean_wait_s < alone.mean_wait_s / 2
    assert real.longest_queue < alone.longest_queue and cost_s < alone_s
