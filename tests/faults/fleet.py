"""A grid of streets, and vehicles that drive whatever routes they are given on it."""

import itertools
import math
import time

SIDE = 9
STEP_DEG = 0.001
SPEED_DEG = 0.00012  # a second: 9 to 13 m/s
NEAR_DEG = 0.0004  # 30 to 45 m
CELLS = list(itertools.product(range(SIDE), repeat=2))
ROADS = [((x, y), (x + dx, y + dy)) for x, y in CELLS for dx, dy in ((1, 0), (0, 1)) if max(x + dx, y + dy) < SIDE]
# These may close. They are so far apart that every place can always be reached, and no trip ends on one.
CLOSABLE = [((x, y), (x + 1, y)) for x in (1, 3, 6) for y in (2, 4, 6)]


def node_id(cell):
    return 1 + cell[0] * SIDE + cell[1]


def way_id(road, edition):
    """Each edition of the map gives every id to another road."""
    return 1 + (ROADS.index(road) + 7 * edition) % len(ROADS)


def lon_lat(cell):
    return [round(17 + cell[0] * STEP_DEG, 7), round(48 + cell[1] * STEP_DEG, 7)]


def write_map(path, edition):
    nodes = ('<node id="{}" lon="{}" lat="{}"/>'.format(node_id(cell), *lon_lat(cell)) for cell in CELLS)
    ways = (
        f'<way id="{way_id(road, edition)}"><nd ref="{node_id(road[0])}"/><nd ref="{node_id(road[1])}"/>'
        '<tag k="highway" v="residential"/><tag k="maxspeed" v="40"/></way>'
        for road in sorted(ROADS, key=lambda road: way_id(road, edition))
    )
    path.write_text(f'<osm version="0.6">{"".join(nodes)}{"".join(ways)}</osm>')
    return path


_NODE_AT = {tuple(lon_lat(cell)): node_id(cell) for cell in CELLS}


def _spot(rng):
    (x, y), (to_x, to_y) = rng.choice([road for road in ROADS if road not in CLOSABLE])
    share = rng.uniform(0.3, 0.7)
    return lon_lat((x + share * (to_x - x), y + share * (to_y - y)))


class Vehicle:
    """One that `hops` takes short trips, and finishes them. `reached` has the ids of the trips whose end it came to."""

    def __init__(self, name, region, rng, *, hops=False):
        self.name, self.region, self._rng, self.hops = name, region, rng, hops
        self.trip_id, self.reached = 0, set()
        self.place, self.held, self._ahead, self._heading = _spot(rng), None, [], None
        self._goals = [self.place]
        self.new_trip()

    def new_trip(self):
        """Well away from the last few destinations: one within centimetres would count as the same."""
        spots = iter(lambda: _spot(self._rng), None)
        spots = (spot for spot in spots if all(math.dist(spot, old) > 1e-4 for old in self._goals))
        lon, lat = goal = min(itertools.islice(spots, 300 if self.hops else 1), key=lambda s: math.dist(s, self.place))
        self.trip_id += 1
        self.destination, self._goals = {"lat": lat, "lon": lon}, [*self._goals[-10:], goal]

    @property
    def is_served(self):
        return bool(self.held) and self.held["destination"] == self.destination

    @property
    def nodes_ahead(self):
        return [_NODE_AT[tuple(point)] for point in self._ahead if tuple(point) in _NODE_AT]

    def take(self, assignment):
        """It joins a route where that passes it. With one that does not, it waits for another."""
        if self.held and assignment["version"] <= self.held["version"]:
            return
        self.held, line = assignment, (assignment["geometry"] or {}).get("coordinates", [])
        self._ahead = []
        for at, (start, end) in enumerate(itertools.pairwise(line)):
            if math.dist(start, self.place) + math.dist(self.place, end) < math.dist(start, end) + 1e-5:
                self._ahead = line[at + 1 :]
                break

    def drive(self, seconds):
        left = SPEED_DEG * seconds
        while self._ahead and left > 0:
            (lon, lat), (to_lon, to_lat) = self.place, self._ahead[0]
            if (apart := math.dist(self.place, self._ahead[0])) > 1e-6:
                self._heading = round(math.degrees(math.atan2(to_lon - lon, to_lat - lat))) % 360
            share = min(left / apart, 1) if apart else 1
            self.place = [lon + share * (to_lon - lon), lat + share * (to_lat - lat)]
            self._ahead, left = self._ahead[share == 1 :], left - apart

    def report(self):
        lon, lat = self.place
        fix = {"vehicle_id": self.name, "time": time.time(), "lat": lat, "lon": lon, "heading_deg": self._heading}
        for trips_ago, goal in enumerate(self._goals[:0:-1]):  # A report may end a trip as it names the next.
            if math.dist(self.place, goal) < NEAR_DEG:
                self.reached.add(self.trip_id - trips_ago)
        return fix | {"destination": self.destination, "trip_id": self.trip_id}
