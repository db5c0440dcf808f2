"""A town with two ways across it, and what was seen there."""

from datetime import UTC

import numpy as np

from tests.support.maps import draw
from tfo.traffic.history.cells import Cells
from tfo.traffic.history.model import History
from tfo.traffic.live.window import WindowParameters
from tfo.traffic.local_time import QUARTER_S
from tfo.traffic.travel_times import TravelTimes

MONDAY_S = 1_799_625_600.0  # its midnight, in UTC
HOUR_S, DAY_S = 3600.0, 86_400.0
PICTURE = """
    X1------A---2---B---3---C------9Y
            |       |       |
            D---4---E---5---F
"""
TOWN = draw(PICTURE, nodes={"B": {"highway": "traffic_signals"}})


def at(day, hour):
    return MONDAY_S + day * DAY_S + hour * HOUR_S


def fresh(town=TOWN):
    return TravelTimes(town.network, UTC, WindowParameters())


def turn(times, letters, town=TOWN):
    """The movement from the first two letters onto the last two."""
    edge, onto = (np.array([town.edge(name)]) for name in (letters[:2], letters[-2:]))
    return int(times.movements.between(edge, onto)[0])


def having_seen(*rows):
    """Travel times after rows of a turn, a time, and how long it took four vehicles."""
    times, history = fresh(), History()
    letters, when_s, took_s = zip(*rows, strict=True)
    movement = np.array([turn(times, each) for each in letters])
    history.add(Cells.of(movement, np.array(when_s) // QUARTER_S, np.full(len(rows), 4), np.array(took_s)))
    times.start_from(history, max(when_s))
    return times


def usual_s(times, letters, time_s, town=TOWN):
    return float(times.present(time_s).usual_s(time_s)[turn(times, letters, town)])
