"""The way out of a gridlock."""

import pytest

from tests.support.desk import EAST, Desk
from tests.support.maps import draw


@pytest.mark.parametrize(("stood_s", "turns_off"), [(30, False), (50, True)])
def test_only_a_vehicle_that_is_stuck_is_turned_at_the_junction_just_ahead(stood_s, turns_off):
    town = draw("""
        A-------B---3---C---9-D
                |       |
                E-------F
    """)
    desk = Desk(town)
    for _ in range(0, stood_s + 1, 5):
        desk.report("car", "B", EAST, "9", east=-10, speed_mps=0.0, after=5)
    desk.incident("spill", "BC", kind="slowdown", speed_kph=2)
    desk.cycle()
    assert ("E" in desk.route("car")) == turns_off
