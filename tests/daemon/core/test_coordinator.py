"""Random trips, closures, clearings and restarts, judged by a checker that knows only the map file and the messages."""

import itertools
import math
import random

import numpy as np
import pytest

from tests.support.desk import Desk
from tests.support.legality import Law, Patrol
from tests.support.maps import FRAME, draw
from tfo_daemon.protocol.messages import LatLon, Position

GRID = """
    A---B---C---D---E
    |   |   |   |   |
    |   |   |   |   |
    |   |   |   |   |
    F---G---H---I---J
    |   |   |   |   |
    |   |   |   |   |
    |   |   |   |   |
    K---L---M---N---O
    |   |   |   |   |
    |   |   |   |   |
    |   |   |   |   |
    P---Q---R---S---T
"""
BLOCK_M, STEP_M, STEP_S = 200, 50, 5
SPOTS_M = (25, 75, 125, 175)  # so that no step ends on a junction
VEHICLES, STEPS = 12, 80
SOON_S, MUCH_LATER_S = 60, 3400


@pytest.fixture(scope="module")
def town():
    one_way = {way: {"oneway": "yes"} for way in ("GH", "HI", "NM", "ML", "DI", "QL")}
    turns = [("no_left_turn", "GH", "H", "CH"), ("only_straight_on", "BG", "G", "GL")]
    turns.append(("no_u_turn", "HI", ["IN"], "NM"))
    return draw(GRID, ways=one_way, restrictions=turns, metres=BLOCK_M / 4)


class Day:
    """Points are complex numbers, in metres. A street is two letters, in the order of driving."""

    def __init__(self, town, seed):
        self.town, self.desk, self.law, self.random = town, Desk(town), Patrol(Law(town.path)), random.Random(seed)
        self.corners = {name: complex(*spot) for name, spot in town.spots.items()}
        self.streets = [street for way in town.way_ids for street in (way, way[::-1]) if self.is_legal(street)]
        self.cars, self.goals, self.ahead, self.versions = {}, {}, {}, {}
        self.closures = {}  # the street of each, and its start
        self.read = 0

    def is_legal(self, corners):
        return not self.law.faults(list(map(ord, corners)))

    def somewhere(self):
        street = self.random.choice(self.streets)
        start, end = (self.corners[name] for name in street)
        return street, start + (end - start) * self.random.choice(SPOTS_M) / BLOCK_M

    def street_of(self, start, end):
        way, middle = (end - start) / abs(end - start), (start + end) / 2
        behind, before = middle - way * BLOCK_M / 2, middle + way * BLOCK_M / 2
        return "".join(min(self.corners, key=lambda name: abs(self.corners[name] - at)) for at in (behind, before))

    def closed(self, within_s=0):
        ways = [way for way, start_s in self.closures.values() if start_s <= self.desk.now_s + within_s]
        return {*ways, *(way[::-1] for way in ways)}

    def can_reach(self, start, goal, closed):
        """With no U-turn, so it finds only ways that nobody could dispute."""
        walks, seen = [start], set()
        for walk in walks:
            for street in self.streets:
                longer = walk[-3:] + street[1]
                if street[0] == walk[-1] and street[1] != walk[-2] and street not in closed:
                    if longer not in seen and self.is_legal(longer):
                        seen.add(longer)
                        walks.append(longer)
        return any(walk[-2:] in (goal, goal[::-1]) for walk in seen)

    def drive(self, name):
        line, left_m = self.ahead.get(name, []), STEP_M
        if sum(abs(b - a) for a, b in itertools.pairwise(line)) < STEP_M - 1:
            return
        while abs(line[1] - line[0]) < left_m - 1:
            left_m -= abs(line[1] - line[0])
            del line[0]
        street = self.street_of(*line[:2])
        line[0] += (line[1] - line[0]) / abs(line[1] - line[0]) * left_m
        self.cars[name] = street, line[0]

    def move_on(self):
        for name in map(str, range(VEHICLES)):
            if name not in self.cars:
                self.cars[name] = self.somewhere()
            self.drive(name)
            if name not in self.goals or self.desk.held[name].status == "arrived" or self.random.random() < 0.01:
                self.goals[name] = self.somewhere()

    def report(self):
        positions = []
        for name in self.cars:
            (street, point), goal = self.cars[name], self.goals[name][1]
            way = self.corners[street[1]] - self.corners[street[0]]
            heading_deg = math.degrees(math.atan2(way.real, way.imag)) % 360
            here, there = (map(float, FRAME.to_lat_lon(at.real, at.imag)) for at in (point, goal))
            positions.append(Position(name, self.desk.now_s, *here, heading_deg, 10.0, LatLon(*there)))
        self.desk.send(*positions)

    def change_closures(self):
        name = f"closure-{self.random.randrange(8)}"
        if self.closures.pop(name, None):
            assert self.desk.incident(name, status="cleared").result == "cleared"
            return
        way = self.random.choice(list(self.town.way_ids))
        start_s = self.desk.now_s + self.random.choice((0, 0, SOON_S, MUCH_LATER_S))
        self.closures[name] = way, start_s
        assert self.desk.incident(name, osm_way_ids=[self.town.way_id(way)], starts_at=start_s).result == "accepted"

    def check(self):
        for assignment in self.desk.issued[self.read :]:
            self.check_new(assignment)
        self.read = len(self.desk.issued)
        closed, closing = self.closed(), self.closed(within_s=SOON_S)
        for name, held in self.desk.held.items():
            (street, point), (goal_street, goal) = self.cars[name], self.goals[name]
            streets = [self.street_of(a, b) for a, b in itertools.pairwise(self.ahead[name]) if abs(b - a) > 2]
            once_out = set(itertools.dropwhile(closed.__contains__, streets))
            assert not once_out & closed, f"{name} is sent through a closure"
            if held.status == "ok":
                assert abs(self.ahead[name][-1] - goal) < 1, f"{name} is sent elsewhere"
            elif held.status == "arrived":
                assert abs(point - goal) < 1, f"{name} has not arrived"
            elif street not in closing:
                assert not self.can_reach(street, goal_street, closing), f"{name} is told {held.status}"

    def check_new(self, assignment):
        name = assignment.vehicle_id
        assert assignment.version > self.versions.get(name, 0)
        assert not self.law.faults(assignment.osm_node_ids)
        assert (assignment.geometry is not None) == (assignment.status in ("ok", "destination_blocked"))
        self.versions[name], self.ahead[name] = assignment.version, []
        if assignment.geometry:
            lon, lat = np.array(assignment.geometry.coordinates).T
            self.ahead[name] = [complex(round(x), round(y)) for x, y in zip(*FRAME.to_xy(lat, lon), strict=True)]
            assert abs(self.ahead[name][0] - self.cars[name][1]) < STEP_M, f"{name}'s route starts elsewhere"


@pytest.mark.parametrize("seed", range(6))
def test_every_vehicle_holds_a_legal_route_and_a_true_status(town, seed):
    day = Day(town, seed)
    desk, cycle = day.desk, None
    for _ in range(STEPS):
        desk.now_s += STEP_S
        desk.take(desk.coordinator.advance(desk.now_s))
        day.check()
        day.move_on()
        day.report()
        day.check()
        if day.random.random() < 0.4:
            day.change_closures()
            day.check()
        # A cycle lasts a step, so reports and closures come while it runs.
        if cycle:
            cycle.run()
            desk.take(desk.coordinator.finish_cycle(cycle, desk.now_s))
            cycle = None
        elif day.random.random() < 0.1:
            assert not desk.restart(), "a restart changes no route"
            day.report()
        else:
            changes, cycle = desk.coordinator.begin_cycle(desk.now_s)
            desk.take(changes)
        day.check()
    assert {"closure", "new_trip", "refresh"} <= {assignment.reason for assignment in desk.issued}
