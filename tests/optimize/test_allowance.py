from collections import Counter

import numpy as np
import pytest

from tfo.optimize.allowance import HOUR_S, Allowance, MemoryLedger
from tfo.optimize.backend import Fallback


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


def booked(allowance, seconds):
    try:
        allowance.book(seconds)
    except Fallback as refusal:
        assert refusal.cause == "paid_cap"
        return False
    return True


def spend(cap_s, regions, hours, price_s=lambda: 3.0):
    """Each region in turn buys all that it may, every 10 s. Returns each job's time, price and region."""
    clock = Clock()
    ledger = MemoryLedger(clock)
    jobs = []
    for clock.now_s in np.arange(0, hours * HOUR_S, 10.0):
        for region in regions:
            while booked(Allowance(cap_s, ledger, region), seconds := price_s()):
                jobs.append((clock.now_s, seconds, region))
    return jobs


def test_paid_seconds_come_back_an_hour_after_they_were_spent():
    clock = Clock()
    allowance = Allowance(6, MemoryLedger(clock), paced=False)
    assert [booked(allowance, 3) for clock.now_s in (0, 100, 3599, 3600, 3601, 3700)] == [1, 1, 0, 1, 0, 1]


def test_the_hour_s_seconds_are_spread_over_it_and_nearly_all_spent():
    by_ten_minutes = Counter(time_s // 600 for time_s, _, _ in spend(600, "a", 2))
    assert len(by_ten_minutes) == 12
    assert all(90 <= 3 * jobs <= 110 for jobs in by_ten_minutes.values())


@pytest.mark.parametrize("regions", ["ab", "abc", "abcdefgh"])
def test_regions_on_one_beat_share_the_cap_evenly(regions):
    jobs = Counter(region for _, _, region in spend(600, regions, 2))
    assert jobs.total() == 400 and min(jobs[region] for region in regions) > 0.8 * 400 / len(regions)


@pytest.mark.parametrize("seed", range(3))
def test_no_hour_ever_holds_more_than_the_cap(seed):
    random = np.random.default_rng(seed)
    cap_s = random.uniform(20, 400)
    jobs = spend(cap_s, "ab", 2.5, lambda: random.choice([0.1, 3, 5, 17]))
    assert all(sum(s for t, s, _ in jobs if start <= t < start + HOUR_S) <= cap_s + 1e-6 for start, _, _ in jobs)
    assert sum(seconds for _, seconds, _ in jobs) > 1.5 * cap_s


def test_a_check_books_nothing_and_a_cap_of_zero_allows_nothing():
    allowance = Allowance(3)
    allowance.check(3)
    assert booked(allowance, 3)
    with pytest.raises(Fallback):
        allowance.check(3)
    assert not booked(Allowance(0), 0.1)
