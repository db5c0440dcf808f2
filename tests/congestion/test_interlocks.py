"""The toll on opposing turns that can lock a junction."""

import numpy as np
import pytest

from tests.support.desk import EAST, WEST, Desk
from tests.support.maps import draw
from tfo.congestion.delay import DELAY_TUNING
from tfo.congestion.interlocks import Interlocks
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.timetable import Tolls, schedule
from tfo_daemon.core.parameters import CoordinatorParameters

NORTHWARD, SOUTHWARD, AHEAD = "AB BC CE", "DC CB BF", "AB BC CD"


def crossing(signals="BC", metres=15):
    """Eastbound vehicles turn left at C, and westbound vehicles at B. The way by G is a few seconds longer."""
    picture = """
                              E
                              |
                              2
                              |
        A---------------1---B-C-------------------D-----------------------------3-X
                            |                     |
                            F---------------------G
                            |
                            H---------------------------------------------------4-Y
    """
    nodes = {name: {"highway": "traffic_signals"} for name in signals}
    return draw(picture, nodes=nodes, ways={"DGF": {"maxspeed": "19"}}, metres=metres)


def tolls_s(town, counts, until_s=300.0):
    """What going northward, southward and ahead pays, with so many vehicles on each route."""
    network = town.network

    def table(names):
        paths = [[town.edge(road) for road in name.split()] for name in names]
        return schedule(Metric(network), Routes.of(paths, np.zeros(len(paths)), np.ones(len(paths))))

    interlocks = Interlocks(network, DELAY_TUNING)
    interlocks.note(table([name for name, count in counts.items() for _ in range(count)]), until_s, 1.0)
    tolls = Tolls(np.zeros((network.edge_count, 12), np.float32), 60.0, turns=interlocks.tolls())
    return tolls.paid_s(network, table([NORTHWARD, SOUTHWARD, AHEAD]), 0.0).tolist()


@pytest.mark.parametrize(
    ("counts", "fills"),
    [
        ({NORTHWARD: 2, SOUTHWARD: 1}, [0.25, 0.5, 0]),  # The 30 m between the signals hold four cars.
        ({NORTHWARD: 40}, [0, 1, 0]),
        ({AHEAD: 40}, [0, 0, 0]),
        ({"AB BC": 1, "CE": 1}, [0, 0, 0]),  # One route's end and the next route's start are no turn.
    ],
)
def test_a_turn_pays_by_how_full_the_opposing_turn_is(counts, fills):
    assert tolls_s(crossing(), counts) == pytest.approx(np.multiply(fills, DELAY_TUNING.interlock_s), rel=0.01)


def test_vehicles_that_turn_later_do_not_count():
    assert tolls_s(crossing(), {NORTHWARD: 40}, until_s=10.0) == [0, 0, 0]


@pytest.mark.parametrize("shape", [{"signals": ""}, {"signals": "B"}, {"metres": 25}])
def test_only_a_short_street_between_two_signals_locks(shape):
    assert tolls_s(crossing(**shape), {NORTHWARD: 40, SOUTHWARD: 40}) == [0, 0, 0]


@pytest.mark.parametrize(("others_to", "passes"), [("2", "G"), ("3", "B")])
def test_a_new_trip_goes_round_while_the_fleet_makes_the_opposing_turn(others_to, passes):
    desk = Desk(crossing(), CoordinatorParameters(coordination=True))
    for _ in range(3):
        desk.send(*(desk.position(f"v{n}", "1", EAST, others_to, east=10 * n, speed_mps=10.0) for n in range(4)))
        desk.cycle()
        desk.now_s += 30
    desk.report("late", "3", WEST, "4")
    assert passes in desk.route("late")
