"""Simulated drivers at a closed road."""

import numpy as np
import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw
from tfo.network.spatial.spans import Spans
from tfo.planning.trips import Trips
from tfo_simulators.simulation import DriverParameters, Simulation

TOWN = draw(
    """
    X1----A--2--B--Y
          |     |
          P     Q
    """
)


@pytest.mark.parametrize("past_m", [0.0, 0.5])
def test_a_line_that_ends_at_the_mouth_of_a_closed_road_is_driven_to_its_end(past_m):
    desk = Desk(TOWN)
    (assignment,) = desk.report("v", "1", EAST, to="2")
    assignment.geometry.coordinates[-1] = TOWN.at("A", east=past_m)[::-1]
    trips = Trips(["v"], *(np.array([each]) for each in (*TOWN.at("1"), *TOWN.at("2"), 0.0)))
    simulation = Simulation(TOWN.network, trips, DriverParameters(), 0)
    simulation.close(Spans.whole(TOWN.network, np.array([TOWN.edge("AB")])))
    simulation.assign([assignment])
    for _ in range(40):
        simulation.step()
    assert simulation.finished
