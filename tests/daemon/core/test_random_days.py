"""Whatever happens in whatever order, no vehicle holds a route that its profile or a closure forbids."""

import itertools
import random

import numpy as np
import pytest

from tests.support.desk import Desk
from tests.support.maps import FRAME, draw
from tfo.optimize.chain import ChainParameters
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.protocol.messages import LatLon, Position, Stop

PICTURE = """
    A---1---B-------C---2---D
    |       |       |       |
    E-------F-------G-------H
    |       |       |       |
    3       |       |       4
    |       |       |       |
    I-------J-------K-------L
    |       |       |       |
    M---5---N-------O---6---P
"""
TAGS = {
    "FG": {"maxheight": "2.5"},
    "JK": {"maxweight": "3"},
    "FJ": {"access": "no", "taxi": "yes"},
    "GK": {"toll": "yes"},
    "BC": {"tunnel": "yes"},
}
TOWN = draw(PICTURE, ways=TAGS)
# Each with the ways that it may not drive.
PROFILES = [
    ({}, {"FJ"}),
    ({"height_m": 3, "frozen_s": 10}, {"FG", "FJ"}),
    ({"weight_t": 7, "avoid": ["toll"]}, {"JK", "GK", "FJ"}),
    ({"access": ["taxi"], "avoid": ["tunnel", "u_turn"], "max_speed_kph": 25}, {"BC"}),
]
NAMES = ("default", "one", "two")
INNER = ("BF", "CG", "EF", "GH", "IJ", "KL", "JN", "KO", "NO", *TAGS)


class Day:
    def __init__(self, seed):
        self.chance = random.Random(seed)
        kind = ("plain", "uncoordinated")[seed % 2]
        chain = ChainParameters(solvers=("local",))
        self.desk = Desk(TOWN, CoordinatorParameters(control_share=0.3, control_kind=kind, chain=chain))
        self.barred = {"default": PROFILES[0][1]}
        self.closed = {}
        self.profile = {f"v{n}": self.chance.choice(NAMES) for n in range(12)}
        self.place = {vehicle: (*TOWN.at(self.chance.choice("123456")), None) for vehicle in self.profile}
        self.ahead = {vehicle: [] for vehicle in self.profile}  # points 40 m apart
        self.version = {}
        self.checked = 0
        for name in NAMES[1:]:
            self.define(name)

    def define(self, name=None):
        name = name or self.chance.choice(NAMES[1:])
        fields, self.barred[name] = self.chance.choice(PROFILES)
        self.desk.profile(name, **fields)

    def close(self):
        way = self.chance.choice(INNER)
        names = self.chance.sample(NAMES, self.chance.randint(1, 3))
        self.closed = {way: names}
        self.desk.incident("works", osm_way_ids=[TOWN.way_id(way)], profiles=names)

    def jam(self):
        self.desk.incident("jam", kind="slowdown", speed_kph=3, osm_way_ids=[TOWN.way_id(self.chance.choice(INNER))])

    def restart(self):
        self.desk.restart(crashed=self.chance.random() < 0.5)
        self.drive()

    def drive(self):
        chance = self.chance
        self.desk.now_s += 6
        positions = []
        for vehicle, ahead in self.ahead.items():
            self.place[vehicle] = ahead.pop(0) if ahead else self.place[vehicle]
            if chance.random() < 0.05:
                self.profile[vehicle] = chance.choice(NAMES)
            position = Position(vehicle, self.desk.now_s, *self.place[vehicle], profile=self.profile[vehicle])
            if not ahead or chance.random() < 0.1:
                spots = chance.sample("123456", chance.randint(1, 3))
                points = [TOWN.at(spot, 6, 6) for spot in spots]
                approach = chance.choice(["curb", None])
                if chance.random() < 0.3:
                    position.destination = LatLon(*points[0], approach)
                else:
                    position.stops = tuple(Stop(*point, approach=approach) for point in points)
            position.cancel_trip = chance.random() < 0.02
            positions.append(position)
        self.desk.send(*positions)

    def check(self):
        for vehicle, told in self.desk.held.items():
            if self.version.get(vehicle) != told.version:
                self.version[vehicle] = told.version
                self.ahead[vehicle] = points_along(told.geometry.coordinates) if told.geometry else []
            name = self.profile[vehicle]
            assert (told.profile or "default") == name or not told.geometry
            barred = self.barred[name] | {way for way, names in self.closed.items() if name in names}
            # A vehicle that is on such a road, or at its mouth, has to be led off it.
            ways = [way for way, _ in itertools.groupby(way_at(*point[:2]) for point in self.ahead[vehicle])]
            assert not barred & set(ways[2:]), (vehicle, name, told)
            self.checked += len(ways[2:])


def points_along(coordinates):
    lon, lat = np.array(coordinates).T
    line = np.dot((1, 1j), FRAME.to_xy(lat, lon))
    metres = np.append(0, np.abs(np.diff(line)).cumsum())
    at_m = np.append(np.arange(40, metres[-1], 40), metres[-1])
    points = np.interp(at_m, metres, line)
    heading = (90 - np.angle(points - np.interp(at_m - 1, metres, line), deg=True)) % 360
    return list(zip(*(each.tolist() for each in (*FRAME.to_lat_lon(points.real, points.imag), heading)), strict=True))


def way_at(lat, lon):
    point = complex(*FRAME.to_xy(lat, lon))
    ends = {way: [complex(*TOWN.spots[letter]) for letter in way] for way in TOWN.way_ids}
    near = [way for way, (a, b) in ends.items() if abs(point - a) + abs(point - b) < abs(a - b) + 1]
    return near[0] if len(near) == 1 else None


@pytest.mark.parametrize("seed", range(3))
def test_no_route_is_ever_forbidden(seed):
    day = Day(seed)
    events = [day.drive] * 6 + [day.desk.cycle] * 3 + [day.define, day.close, day.jam, day.restart]
    for event in [day.drive, *day.chance.choices(events, k=80)]:
        event()
        day.check()
    assert day.checked > 1000
    assert {each.reason for each in day.desk.issued} >= {"new_trip", "stops", "profile"}
