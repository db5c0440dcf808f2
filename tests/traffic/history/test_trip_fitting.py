from datetime import UTC

import numpy as np
import pytest

from tests.support.traffic import TOWN, at, fresh, turn
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.sources import Source, SourceLabel, by_hour
from tfo.traffic.history.trip_fitting import CompletedTrips, lesson_of_trips
from tfo.traffic.local_time import QUARTER_S


@pytest.mark.parametrize(
    ("kind", "day", "count", "outweighs"),
    [
        ("positions", 0, 1200, True),
        ("positions", 1, 1200, False),
        ("trips", 0, 1200, False),
        ("positions", 0, 100, False),
    ],
)
def test_many_trips_outweigh_the_positions_of_the_same_hours(kind, day, count, outweighs):
    times = fresh()
    depart_s = at(0, 8) + np.linspace(0, 7000, count)
    movement = np.repeat([turn(times, way) for way in ("XAB", "ABC")], count)
    seen = Cells.of(
        movement, np.tile(depart_s + 86_400 * day, 2) // QUARTER_S, np.ones(2 * count), np.full(2 * count, 30)
    )
    times.history.learn(Source(SourceLabel("log", kind), hours=by_hour(seen.summed())))
    times.start_from(times.history, at(2, 0))
    ends = (np.full(count, each) for each in (*TOWN.at("1"), *TOWN.at("3"), 90.0, np.nan))
    lesson = lesson_of_trips(times.movements, UTC, times.usual, CompletedTrips(depart_s, *ends), history=times.history)
    share = lesson.cells.passes.sum() / seen.passes.sum()
    assert share == pytest.approx(3, rel=0.05) if outweighs else share < 0.5
