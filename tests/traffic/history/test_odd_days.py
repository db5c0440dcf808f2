import numpy as np
import pytest

from tests.support.traffic import MONDAY_S, fresh
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.odd_days import odd_days
from tfo.traffic.local_time import DAY

MOVEMENTS = fresh().movements
FIRST = int(MONDAY_S // 86_400)  # 11 January 2027, in Slovakia


def set_aside(paces, first=0, passes=20):
    """Which days are odd, of days on which every turn took so many times its default, give or take 2%."""
    day, movement = (each.ravel() for each in np.indices((len(paces), MOVEMENTS.turn_count)))
    pace = np.array(paces) * np.random.default_rng(0).lognormal(0, 0.02, len(paces))
    time_s = MOVEMENTS.times_s()[movement] * pace[day]
    cells = Cells.of(movement, (FIRST + first + day) * DAY + 32, np.full(len(day), passes), time_s)
    return (odd_days(MOVEMENTS, cells) - FIRST - first).tolist()


@pytest.mark.parametrize(
    ("paces", "odd"),
    [
        ([1] * 21, []),
        ([1, 1, 1, 1, 1, 0.7, 0.7] * 3, []),
        ([1, 1, 1.4, 1, 1, 1, 1] * 3, []),
        ([1] * 15 + [1.5, 1.5] + [1] * 4, [15, 16]),
        ([1] * 21 + [1.25] * 5 + [1] * 2, [21, 22, 23, 24, 25]),
        ([1] * 21 + [1.5] * 2, [21, 22]),
        ([1] * 21 + [1.5] * 3, []),
        ([1] * 21 + [1.5] * 10 + [1] * 4, []),
    ],
    ids=["steady", "weekends", "market days", "a storm", "a bad week", "two days", "the new usual", "a season"],
)
def test_abnormal_days(paces, odd):
    assert set_aside(paces) == odd


def test_a_day_with_little_driving_is_not_judged():
    assert set_aside([1] * 15 + [2] + [1] * 5, passes=0.5) == []


def test_a_public_holiday_is_set_aside_once_other_days_are_known():
    epiphany = -5
    assert set_aside([1] * 3, epiphany - 1) == [1]
    assert set_aside([1] * 2, epiphany) == []
