"""A street with a kerb at 2, an alternative at 3, and trips that call there."""

from tests.support.desk import EAST
from tests.support.maps import draw
from tfo_daemon.protocol.messages import Alternative, Point, Stop

TOWN = draw("X1--------------5------------A--2--B--3--C--4--Y")
KERB = Point(TOWN.lon_lat("2"))


def kerb(desk, most=2):
    ack = desk.incident("kerb", KERB, kind="stop_capacity", max_vehicles=most)
    assert ack.result == "accepted", ack.error


def start(desk, vehicles, penalty_s=None, before=(), **fields):
    others = None if penalty_s is None else (Alternative("side", *TOWN.at("3"), penalty_s),)
    for vehicle in vehicles:
        stops = *before, Stop(*TOWN.at("2"), "door", dwell_s=100, alternatives=others), Stop(*TOWN.at("4"), "end")
        desk.report(vehicle, "1", EAST, stops=stops, speed_mps=0.0, **fields)


def crowd(desk, **fields):
    """`a` and `b` are told the door, and then three come that have no alternative.

    With the price of a change, moving `a` alone gains 190 s, `b` alone 40 s, and both 130 s.
    """
    kerb(desk, 1)
    start(desk, "a", 150, **fields)
    start(desk, "b", 300, **fields)
    start(desk, "cde", **fields)
    assert moved(desk) == []


def moved(desk):
    return sorted(name for name, held in desk.held.items() if "side" in [leg.chosen_id for leg in held.legs])
