"""Stops are served on evidence, whatever the drivers do and however seldom they report."""

import math
import random

import numpy as np
import pytest

from tests.support.desk import EAST, SOUTH, START_S, Desk
from tests.support.maps import FRAME, draw
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.results.reporting import records_of
from tfo_daemon.core.results.trip_rows import TripRows
from tfo_daemon.protocol.messages import Position, Stop

GRID = draw(
    """
    A-1-B---C-2-D
    |   |   |   |
    |   3   |   |
    |   |   |   |
    E---F-4-G---H
    |   |   |   |
    5   |   |   6
    |   |   |   |
    I---J-7-K---L
    |   |   |   |
    |   |   8   |
    |   |   |   |
    M-9-N---O---P
    """,
    metres=50,
)
BLOCK_M, SPEED_MPS, DWELL_S = 200, 9.0, 20.0
CORNERS = {complex(*xy) for name, xy in GRID.spots.items() if name.isalpha()}


def keeping():
    desk = Desk(GRID, CoordinatorParameters(chain=ChainParameters(solvers=("shortest",)), vehicle_timeout_s=400))
    desk.coordinator.recorder.is_keeping = True
    return desk


def legs_of(desk):
    legs = TripRows.join(desk.coordinator.recorder.take_legs())
    return records_of(legs, np.arange(legs.size))


def by_road_m(a, b):
    return abs(a.real - b.real) + abs(a.imag - b.imag)


class Driver:
    """Follows its assignment's line, and dwells where a leg ends. `track` has where it truly was in each second."""

    def __init__(self, name, chance, every_s, misses, mishaps):
        self.name, self.chance, self.every_s, self.misses, self.mishaps = name, chance, every_s, misses, mishaps
        start, *self.spots = chance.sample("123456789", 4)
        self.place, self.way = complex(*GRID.spots[start]), None
        self.ahead, self.is_lost, self.version = [], False, 0
        self.stands_s = self.silent_s = 0
        self.track, self.reports, self.served = [], [], []

    def take(self, told):
        if told.version == self.version:
            return
        self.version, self.is_lost = told.version, False
        self.served += [(spot, len(self.track) - 1) for spot in self.spots[len(self.served) : 3 - len(told.legs or ())]]
        lon, lat = np.array(told.geometry.coordinates if told.geometry else np.empty((0, 2))).T
        x, y = np.round(FRAME.to_xy(lat, lon))
        calls = {leg.geometry_index for leg in told.legs or ()}
        self.ahead = [(point, index in calls) for index, point in enumerate((x + 1j * y).tolist())][1:]

    def drive(self):
        chance = self.chance
        self.stands_s = chance.randint(30, 200) if chance.random() < self.mishaps else self.stands_s - 1
        self.silent_s = chance.randint(30, 120) if chance.random() < self.mishaps else self.silent_s - 1
        left_m = SPEED_MPS
        while self.ahead and self.stands_s <= 0 and left_m > 0:
            goal, is_call = self.ahead[0]
            if apart_m := abs(goal - self.place):
                self.way = (goal - self.place) / apart_m
                self.place += min(apart_m, left_m) * self.way
            left_m -= apart_m
            if left_m >= 0:
                self.place, self.ahead, self.stands_s = goal, self.ahead[1:], is_call * DWELL_S
                if goal in CORNERS and (self.is_lost or chance.random() < self.misses):
                    onward = [each for each in sorted(CORNERS, key=str) if abs(each - goal) == BLOCK_M]
                    onward = [each for each in onward if abs(each - goal + BLOCK_M * self.way) > 50]
                    self.ahead, self.is_lost = [(chance.choice(onward), False)], True
        self.track.append(self.place)

    def report(self, desk):
        if (len(self.track) - 1) % self.every_s or (self.silent_s > 0 and self.reports):
            return []
        self.reports.append(len(self.track) - 1)
        point = self.place + complex(self.chance.gauss(0, 1.5), self.chance.gauss(0, 1.5))
        heading = self.way and (90 - math.degrees(np.angle(self.way))) % 360
        lat, lon = map(float, FRAME.to_lat_lon(point.real, point.imag))
        return [Position(self.name, desk.now_s, lat, lon, heading, stops=desk.stops(self.spots, dwell_s=DWELL_S))]

    def has_evidence(self, spot, second):
        """It was at the stop since its last report, or had the time to go there and on."""
        stop = complex(*GRID.spots[spot])
        before = self.reports[self.reports.index(second) - 1]
        if min(abs(each - stop) for each in self.track[before : second + 1]) <= 30:
            return True
        return second - before >= (by_road_m(self.track[before], stop) + by_road_m(stop, self.track[second])) / 10


def drive(seed, rates_s, misses, mishaps):
    chance, desk = random.Random(seed), keeping()
    drivers = [Driver(f"v{number}", chance, every_s, misses, mishaps) for number, every_s in enumerate(rates_s)]
    while any(len(each.served) < 3 for each in drivers) and desk.now_s < START_S + 4000:
        going = [each for each in drivers if len(each.served) < 3]
        for driver in going:
            driver.drive()
        if positions := [position for driver in going for position in driver.report(desk)]:
            desk.send(*positions)
        if desk.now_s % 30 == 0:
            desk.cycle()
            for state in desk.coordinator.monitor.states(desk.coordinator.roads, desk.now_s):
                times = [leg.arrives_at.timestamp() for leg in state.legs if leg.arrives_at]
                assert times == sorted(times) and min(times, default=math.inf) >= desk.now_s
        for driver in going:
            if driver.reports[-1] == len(driver.track) - 1:
                driver.take(desk.held[driver.name])
        desk.now_s += 1
    return desk, drivers


@pytest.mark.parametrize("seed", range(2))
def test_imperfect_drivers_lose_no_stop_serve_none_unseen_and_have_no_eta_in_the_past(seed):
    desk, drivers = drive(seed, [1 + seed, *[5, 10, 15, 30, 45, 60] * 4], misses=0.15, mishaps=0.001)
    legs = legs_of(desk)
    for driver in drivers:
        assert [leg.stop_id for leg in legs if leg.vehicle_id == driver.name] == driver.spots, driver.every_s
        assert all(driver.has_evidence(*each) for each in driver.served), driver.every_s
    assert {"missed_stop", "late"} <= {alert.kind for alert in desk.alerts.values()}
    desk.cycle()
    assert [alert for alert in desk.alerts.values() if not alert.ended_at] == []


def test_drivers_who_do_as_they_are_told_are_never_sent_back():
    desk, drivers = drive(0, [1, *[5, 10, 15, 20, 30, 45, 60] * 6], misses=0, mishaps=0)
    assert all(len(driver.served) == 3 for driver in drivers)
    assert "missed_stop" not in {alert.kind for alert in desk.alerts.values()}


def test_a_missed_pick_up_stays_in_the_trip_with_an_alert_until_it_is_served():
    desk = keeping()
    desk.report("v", "1", EAST, stops=desk.stops("36", dwell_s=30.0), east=50)
    (told,) = desk.report("v", "B", EAST, east=100, after=15)
    assert [leg.stop_id for leg in told.legs] == ["3", "6"] and desk.open_alerts() >= {"missed_stop"}
    (told,) = desk.report("v", "3", SOUTH, after=60)
    assert [leg.stop_id for leg in told.legs] == ["6"] and "missed_stop" not in desk.open_alerts()


def test_a_vehicle_on_its_pin_in_a_yard_has_arrived():
    desk = keeping()
    desk.report("v", "1", EAST, stops=(Stop(*GRID.at("3", east=60)),))
    (told,) = desk.report("v", "3", east=60, speed_mps=0.0, after=40)
    assert told.status == "arrived"


def test_each_leg_keeps_its_first_promise_its_ids_and_its_profile_when_the_next_job_is_queued():
    desk = keeping()
    desk.profile("occupied")
    ride = desk.stops("3") + desk.stops("4", profile="occupied")
    (first,) = desk.report("v", "1", EAST, stops=ride, trip_id="ride-1")
    desk.report("v", "3", SOUTH, after=25)
    desk.restart()
    desk.report("v", "3", SOUTH, stops=ride + desk.stops("6"), trip_id="ride-2", after=200)
    desk.report("v", "4", EAST, after=25)
    desk.report("v", "6", SOUTH, after=45)
    late, empty = legs_of(desk)
    assert [(each.trip_id, each.stop_id, each.profile) for each in (late, empty)] == [
        ("ride-1", "4", "occupied"),
        ("ride-2", "6", "default"),
    ]
    assert late.promised_s == pytest.approx(first.duration_s - 25, abs=1) and late.actual_s == 225
    assert (late.distance_m, empty.distance_m) == pytest.approx((200, 400), abs=10)


@pytest.mark.parametrize(("spot", "gap_s", "has_arrived"), [("3", 25, True), ("4", 45, False), ("4", 150, True)])
def test_far_past_its_destination_a_vehicle_has_arrived_only_if_it_had_time_for_slow_traffic_too(
    spot, gap_s, has_arrived
):
    desk = Desk(draw("A-1-----2--3--------4-B"))
    desk.report("v", "1", EAST, to="2")
    desk.report("v", spot, EAST, after=gap_s)
    assert (desk.held["v"].status == "arrived") == has_arrived
    assert desk.open_alerts() - {"late"} == (set() if has_arrived else {"missed_stop"})
