import numpy as np
import pytest

from tests.support.traffic import at, having_seen, usual_s
from tfo.traffic.history import model as history


@pytest.mark.parametrize("most", [2000, 500, 100])
def test_a_history_keeps_to_its_bound_and_still_knows_the_rush_hour(monkeypatch, most):
    monkeypatch.setattr(history, "MOST_CELLS", most)
    hours = np.arange(0, 24, 0.25)
    times = having_seen(*(("ABC", at(day, hour), 90 if 6 <= hour < 9 else 40) for day in range(28) for hour in hours))
    assert 0 < times.history.size <= most
    assert [usual_s(times, "ABC", at(29, hour)) for hour in (7.5, 15)] == pytest.approx([90, 40], rel=0.15)
