"""A city that is taught as a user would teach it, a grid of streets, and the files that a fleet there would export."""

from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np

from tests.support.desk import Desk
from tests.support.maps import FRAME, draw
from tests.support.traffic import at
from tfo.files.streams import InputFile
from tfo.network.graph import Places
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.history.importing import Importer, Options
from tfo_daemon.protocol.messages import Position
from tfo_daemon.web.quotes.situations import Quoters, Wanted

SIDE, BLOCK_M = 5, 300
_STREETS = ["-".join(chr(ord("A") + SIDE * row + column) for column in range(SIDE)) for row in range(SIDE)]
GRID = draw("\n| | | | |\n".join(_STREETS), metres=BLOCK_M / 2)
USUAL_MPS = 7.0
TODAY_S = at(60, 0)


class City(Desk):
    """Its clock starts after all of the tests' files."""

    def __init__(self, town=GRID, now_s=TODAY_S, time_zone="UTC"):
        super().__init__(town, CoordinatorParameters(time_zone=time_zone))
        self.now_s = now_s

    @classmethod
    def on(cls, network, now_s):
        return cls(SimpleNamespace(network=network), now_s, None)

    @property
    def times(self):
        return self.coordinator.times

    def read(self, data, *columns, force=False):
        file = InputFile.of(data.encode() if isinstance(data, str) else data, "the file")
        return Importer.of(self.times, self.now_s).read(file, Options(columns, force))

    def load(self, data, *columns, force=False):
        """Import a file, and return the receipt."""
        source, receipt = self.read(data, *columns, force=force)
        if source:
            self.coordinator.memory.learn(source, self.coordinator.memory.encode(source))
        return receipt

    def forget(self, source_id):
        assert self.coordinator.memory.forget(source_id)

    def live(self, fixes):
        """Report rows of a log as they happen, with a cycle each minute."""
        minutes = {}
        for fix in sorted(fixes, key=lambda fix: fix["time"]):
            minutes.setdefault(fix["time"] // 60, []).append(Position(**fix))
        for positions in minutes.values():
            self.now_s = positions[-1].time
            self.send(*positions)
            self.cycle()

    def quotes(self, depart_s, trips=40):
        """Two rows, for trips all over the city: the expected times, and those that are promised."""
        self.times.remember()
        self.times.start_from(self.times.history, self.now_s)
        coordinator, network = self.coordinator, self.town.network
        coordinator.look_at_roads(self.now_s)
        quoter = Quoters().get(coordinator.roads, Wanted(0, (), depart_s), coordinator.incidents)
        edges = np.random.default_rng(0).choice(np.flatnonzero(network.core), (2, trips), False).astype(np.int32)
        ends = (Places(each, network.edges.length_m[each] / 2) for each in edges)
        table = quoter.routes(quoter.metric.queries(*ends, True), depart_s)
        route_s, correction = table.duration_s[table.routes.found], self.times.history.arrivals
        return correction.expected_s(route_s) + np.outer((0, 1), correction.margin_s(route_s))


def change(after, before):
    """By what share the expected times or the promises have moved over the city, whichever moved more."""
    return max(after.sum(axis=1) / before.sum(axis=1) - 1, key=abs)


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def sheet(rows):
    rows = list(rows)
    return "\n".join(",".join(map(str, row)) for row in [rows[0].keys(), *(row.values() for row in rows)]) + "\n"


def fixes(start_s, vehicles=4, minutes=20, mps=USUAL_MPS, name="car", every_s=15):
    """Of vehicles that wander over the grid at about this speed, each in turn."""
    rows = []
    for number in range(vehicles):
        random = np.random.default_rng([int(start_s), number])
        corners = [random.integers(SIDE, size=2)]
        while len(corners) < minutes * 60 * mps * 1.1 / BLOCK_M + 2:
            onto = corners[-1] + [(0, 1), (1, 0), (0, -1), (-1, 0)][random.integers(4)]
            if onto.min() >= 0 and onto.max() < SIDE and (len(corners) < 2 or (onto != corners[-2]).any()):
                corners.append(onto)
        since_s = np.arange(0, minutes * 60, every_s)
        blocks = 0.3 + since_s * mps * random.uniform(0.97, 1.03) / BLOCK_M
        x, y = (np.interp(blocks, np.arange(len(corners)), axis) * BLOCK_M for axis in np.transpose(corners))
        places = np.round(FRAME.to_lat_lon(x, -y), 6).tolist()
        for time_s, lat, lon in zip(start_s + number + since_s, *places, strict=True):
            rows.append({"vehicle_id": f"{name}{number}", "time": int(time_s), "lat": lat, "lon": lon})
    return rows


def trips(days, count=40, pace=1.0):
    """So many on each day's morning, from the middle of one east-west street to that of another."""
    rows = []
    for day in days:
        random = np.random.default_rng([day + 10_000, count])
        for _ in range(count):
            column, row = random.choice(SIDE - 1, 2, False) + 0.5, random.integers(SIDE, size=2)
            lat, lon = np.round(FRAME.to_lat_lon(column * BLOCK_M, -row * BLOCK_M), 6).tolist()
            distance_m = int(BLOCK_M * (np.ptp(column) + np.ptp(row)))
            rows.append(
                {
                    "depart_at": stamp(round(at(day, random.uniform(7, 10)))),
                    "origin_lat": lat[0],
                    "origin_lon": lon[0],
                    "destination_lat": lat[1],
                    "destination_lon": lon[1],
                    "duration_s": round(distance_m / USUAL_MPS * pace * random.lognormal(0, 0.1)),
                    "distance_m": distance_m,
                }
            )
    return rows


def segments():
    """The node ids at the ends of each block, in both directions."""
    return [(ord(way[end]), ord(way[1 - end])) for way in GRID.way_ids for end in (0, 1)]


def speeds(kph, values=1):
    """For every street, as OSRM's traffic files have them."""
    return "".join(f"{start},{end}{f',{kph}' * values}\n" for start, end in segments())
