"""The delay objective: two vehicles cost the seconds for which one holds up the other at a junction.

A road lets vehicles out one each 1/capacity seconds, so in a queue that is what each costs everyone behind it.
Two vehicles that reach a junction at about the same time cost that much, times a factor that grows with the
forecast load. Each route leaves one mark on each busy junction, at the time that it gets there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tfo.congestion.junctions import RightOfWay
from tfo.congestion.marks import Marks
from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.kernels.compiling import inline_kernel, kernel, lean_kernel, unsigned
from tfo.network.graph import RoadNetwork
from tfo.network.road_classes import CLASS_INDEX
from tfo.parameters import Parameters, setting
from tfo.routing.timetable import Timetable, Tolls

LANE_FLOW = 0.5  # vehicles a second: the usual 1,800 an hour
LOCAL_SHARE = 0.6  # of that, on a residential street
GREEN_SHARE = 0.45
GAP_S = 3.0  # a minor road's capacity falls by the chance of finding no gap this long in the major one's traffic
OPEN_ROAD_M = 300.0  # a road with right of way queues once in about this length, however many edges that is
JUNCTION_SHARE = 0.7  # of the time, in which a junction can serve one stream or the other
CROSSING_WEIGHT = 3.0  # of two streams that cross, beside one queue
SPILLBACK_WEIGHT = 2.0  # what a queue costs besides, on an edge too short to hold it
SPILLBACK_M = 30.0
MOST_PRESSURE = 3.0
OBSERVED_WEIGHT = 0.7  # the delay that a vehicle causes others, for each second that it is held up itself
MOST_OBSERVED_S = 60.0
FEW_VEHICLES = 3.0  # so few cannot be the cause of a delay
ORDINARY_PACE = 1.2  # of the time at the speed limit. Only what is lost beyond it is a delay.
DELAYED_SATURATION = 0.25  # how full the roads that hold vehicles up are, on average and by the map's capacities
LEAST_SHARE = 0.02
NEGLIGIBLE_S = 0.02
EVERYWHERE_FROM = 4  # links of routes for each edge of the map

_ROAD = np.dtype(
    [
        ("edge", "i4"),
        ("per_lane_flow", "f4"),  # the share of a period that one vehicle takes of the junction
        ("capacity", "f4"),
        ("queue_weight", "f4"),
        ("crossing_s", "f4"),
        ("is_main", "?"),
        ("is_foremost", "?"),
        ("gives_way", "?"),
    ],
    align=True,
)


@dataclass(frozen=True, kw_only=True)
class DelayParameters(Parameters):
    horizon_s: float = setting(720.0, "How far ahead the load on each road is forecast.", above=0, at_most=7200)
    spread_s: float = setting(60.0, "Vehicles this far apart in time no longer delay each other.", at_least=10)
    delay_weight: float = setting(0.5, "What a second of forecast delay counts beside one of driving.", at_least=0)

    @property
    def periods(self) -> int:
        return int(np.ceil(self.horizon_s / self.spread_s))


class DelayModel:
    def __init__(self, network: RoadNetwork, parameters: DelayParameters) -> None:
        edges = network.edges
        junctions = RightOfWay(network)
        self._network = network
        self._parameters = parameters
        flow = LANE_FLOW * edges.lanes
        local = edges.road_class >= CLASS_INDEX["residential"]
        weight = parameters.delay_weight * (1 + SPILLBACK_WEIGHT * np.exp(-edges.length_m / SPILLBACK_M))
        queues = np.where(edges.signal | junctions.gives_way, 1, np.minimum(edges.length_m / OPEN_ROAD_M, 1))
        roads = np.empty(network.edge_count, _ROAD)
        roads["edge"] = np.arange(network.edge_count)
        roads["per_lane_flow"] = 1 / (flow * parameters.spread_s)
        roads["capacity"] = flow * np.where(local, LOCAL_SHARE, 1) * np.where(edges.signal, GREEN_SHARE, 1)
        roads["queue_weight"] = weight * queues
        roads["crossing_s"] = CROSSING_WEIGHT * weight / flow
        roads["is_main"] = junctions.is_main
        roads["is_foremost"] = junctions.is_foremost
        roads["gives_way"] = junctions.gives_way
        self._roads = roads[np.argsort(edges.head, kind="stable")]
        self._first = offsets(np.bincount(edges.head))

    @cached_property
    def everywhere(self) -> "Area":
        return self._area(np.diff(self._first) > 0)

    def around(self, table: Timetable, edges: Ints) -> "Area":
        """At least the junctions on these routes, and those at the ends of these edges. A small fleet meets few."""
        network = self._network
        if len(table.routes.links) > EVERYWHERE_FROM * network.edge_count:
            return self.everywhere
        wanted = np.zeros(len(self._first) - 1, bool)
        wanted[network.edges.head.take(network.turns.link_edge.take(table.routes.links))] = True
        wanted[network.edges.head[edges]] = True
        return self._area(wanted)

    def _area(self, junctions: Bools) -> "Area":
        row = np.full(self._network.edge_count, -1, np.int32)
        rows = _Rows(self._roads, *_list_rows(self._roads, self._first, junctions, row), row)
        return Area(self._network, rows, self._parameters)


class _Rows(NamedTuple):
    roads: np.ndarray  # all, junction by junction
    first: Ints  # the rows of each junction
    road: Ints  # of each row
    edge: Ints
    row: Ints  # of each edge, or -1


class Area:
    """The edges into some junctions. Its arrays are (rows, periods), for periods of `spread_s` from the forecast on."""

    def __init__(self, network: RoadNetwork, rows: _Rows, parameters: DelayParameters) -> None:
        self._network = network
        self._rows = rows
        self._spread_s = float(parameters.spread_s)
        self.edge = rows.edge
        self.row = rows.row
        self.shape = len(rows.edge), parameters.periods

    def count(self, table: Timetable, now_s: float, share: Floats | None = None, onto: Floats | None = None) -> Floats:
        """The vehicles that leave each edge, when `share[r]` of one, by default a whole one, takes route `r`."""
        vehicles = np.zeros(self.shape, np.float32) if onto is None else onto
        share = np.ones(table.routes.size) if share is None else share
        _count(self._network.turns.link_edge, self.row, table, share, float(now_s), self._spread_s, vehicles)
        return vehicles

    def observed_s(self, edge_s: Floats) -> Floats:
        """The time lost on each row. It tells of what the map does not, and of unseen traffic."""
        ordinary_s = ORDINARY_PACE * self._network.free_flow_s.take(self.edge)
        return np.clip(edge_s.take(self.edge) - ordinary_s, 0, MOST_OBSERVED_S)

    def fleet_share(self, usual: Floats, observed_s: Floats) -> float:
        """Of all the traffic, given the fleet's `usual` load of each row. Others fill the delayed roads up."""
        lost_s = usual * observed_s
        full = usual / self._rows.roads["capacity"][self._rows.road] / self._spread_s
        saturation = (lost_s * full).sum() / max(lost_s.sum(), 1e-9)
        return float(np.clip(saturation / DELAYED_SATURATION, LEAST_SHARE, 1))

    def pair_s(self, vehicles: Floats, observed_s: Floats, share: float = 1.0) -> Floats:
        """What two cost that leave an edge together. Two from different edges cost the geometric mean.

        An observed delay is the work of all the traffic, of which the fleet is this `share`.
        """
        caused_s = (OBSERVED_WEIGHT * share * observed_s).astype(np.float32)
        return _pair_s(self._rows, vehicles, caused_s, np.float32(self._spread_s))

    def tolls(self, pair_s: Floats, vehicles: Floats, edge_s: Floats) -> Tolls:
        """What one more vehicle would add to the cost among these, on each road at each time.

        A toll is paid on entering a road, for the load at its far end: on a slow road, that of a later period.
        """
        return Tolls(_tolls(self._rows, pair_s, vehicles, edge_s, self._spread_s), self._spread_s, self.row)

    def marks(self, table: Timetable, pair_s: Floats, now_s: float) -> Marks:
        network = self._network
        room = len(table.leave_s)
        out = Marks(np.zeros(table.routes.size + 1, np.int64), np.empty(room, np.int32), np.empty(room), np.empty(room))
        _mark(network.turns.link_edge, network.edges.head, self.row, table, float(now_s), self._spread_s, pair_s, out)
        used = slice(out.first[-1])
        return Marks(out.first, out.edge[used], out.position[used], out.amplitude[used])


@kernel
def _list_rows(roads: np.ndarray, first: Ints, wanted: Bools, row: Ints) -> tuple[Ints, Ints, Ints]:
    first_row = np.zeros(len(first), np.int32)
    road, edge = np.empty(len(roads), np.int32), np.empty(len(roads), np.int32)
    junctions = rows = 0
    for junction in range(len(wanted)):
        if wanted[junction]:
            for each in range(first[junction], first[junction + 1]):
                road[rows] = each
                edge[rows] = roads[each]["edge"]
                row[edge[rows]] = rows
                rows += 1
            junctions += 1
            first_row[junctions] = rows
    return first_row[: junctions + 1], road[:rows], edge[:rows]


@inline_kernel
def _pressure(saturation: np.float32) -> np.float32:
    return min(saturation * saturation, np.float32(MOST_PRESSURE))


@kernel
def _pair_s(rows: _Rows, vehicles: Floats, caused_s: Floats, spread_s: np.float32) -> Floats:
    """The sum of queueing, crossing and what is observed."""
    periods = vehicles.shape[1]
    pair_s = np.empty(vehicles.shape, np.float32)
    main, side = np.empty(periods, np.float32), np.empty(periods, np.float32)
    foremost, contested = np.empty(periods, np.float32), np.empty(periods, np.float32)
    zero, one = np.float32(0), np.float32(1)
    for junction in range(len(rows.first) - 1):
        own_rows = range(unsigned(rows.first[junction]), unsigned(rows.first[junction + 1]))
        for period in range(periods):
            main[period] = side[period] = foremost[period] = zero
        for row in own_rows:
            road = rows.roads[unsigned(rows.road[row])]
            in_main = road["per_lane_flow"] * np.float32(road["is_main"])
            in_side = road["per_lane_flow"] - in_main
            for period in range(periods):
                main[period] += in_main * vehicles[row, period]
                side[period] += in_side * vehicles[row, period]
                foremost[period] += np.float32(road["is_foremost"]) * vehicles[row, period]
        for period in range(periods):  # Nothing where one stream has the junction to itself, and most where even.
            both = main[period] + side[period] + np.float32(1e-6)
            evenness = np.float32(4) * main[period] * side[period] / (both * both)
            contested[period] = _pressure(both * np.float32(1 / JUNCTION_SHARE)) * evenness

        for row in own_rows:
            road = rows.roads[unsigned(rows.road[row])]
            for period in range(periods):
                observed_s = caused_s[row] / (vehicles[row, period] + np.float32(FEW_VEHICLES))
                pair_s[row, period] = road["crossing_s"] * contested[period] + observed_s
            waiting = zero  # What a period cannot let out waits for the next.
            for period in range(periods):
                if vehicles[row, period] == 0 and waiting == 0:
                    continue
                headway_s = one / road["capacity"]
                if road["gives_way"]:
                    headway_s /= max(np.exp(np.float32(-GAP_S) / spread_s * foremost[period]), np.float32(0.2))
                saturation = vehicles[row, period] * headway_s / spread_s + waiting
                waiting = saturation - one if saturation > one else zero
                pair_s[row, period] += road["queue_weight"] * _pressure(saturation) * headway_s
    return pair_s


@kernel
def _tolls(rows: _Rows, pair_s: Floats, vehicles: Floats, edge_s: Floats, spread_s: float) -> Floats:
    periods = vehicles.shape[1]
    seconds = np.empty(vehicles.shape, np.float32)
    total = np.empty(periods, np.float32)
    for junction in range(len(rows.first) - 1):
        own_rows = range(unsigned(rows.first[junction]), unsigned(rows.first[junction + 1]))
        for period in range(periods):
            total[period] = 0
        for row in own_rows:
            for period in range(periods):
                seconds[row, period] = np.sqrt(pair_s[row, period])
                total[period] += seconds[row, period] * vehicles[row, period]
        for row in own_rows:
            for period in range(periods):
                seconds[row, period] *= total[period]
            takes = edge_s[unsigned(rows.edge[row])] / spread_s
            if takes > 0.5:
                for period in range(periods):
                    early = min(period + int(takes), periods - 1)
                    seconds[row, period] = max(seconds[row, early], seconds[row, min(early + 1, periods - 1)])
    return seconds


@lean_kernel
def _count(
    link_edge: Ints, row_of: Ints, table: Timetable, share: Floats, now_s: float, spread_s: float, vehicles: Floats
) -> None:
    """Each exit is split between the two nearest periods. A route never leaves its last edge."""
    routes = table.routes
    periods = vehicles.shape[1]
    for route in range(len(share)):
        part = share[route]
        if part == 0:
            continue
        for index in range(routes.first[route], routes.first[route + 1] - 1):
            place = max((table.leave_s[unsigned(index)] - now_s) / spread_s - 0.5, 0.0)
            period = int(place)
            if period >= periods:
                break
            row = unsigned(row_of[unsigned(link_edge[unsigned(routes.links[unsigned(index)])])])
            vehicles[row, unsigned(period)] += part * (1 - (place - period))
            if period + 1 < periods:
                vehicles[row, unsigned(period + 1)] += part * (place - period)


@lean_kernel
def _mark(
    link_edge: Ints,
    junction: Ints,
    row_of: Ints,
    table: Timetable,
    now_s: float,
    spread_s: float,
    pair_s: Floats,
    out: Marks,
) -> None:
    routes = table.routes
    size = 0
    for route in range(len(out.first) - 1):
        for index in range(routes.first[route], routes.first[route + 1] - 1):
            position = max(table.leave_s[unsigned(index)] - now_s, 0.0) / spread_s
            if position >= pair_s.shape[1]:
                break
            edge = unsigned(link_edge[unsigned(routes.links[unsigned(index)])])
            slot = unsigned(size)
            seconds = pair_s[unsigned(row_of[edge]), unsigned(position)]
            out.edge[slot] = junction[edge]
            out.position[slot] = position
            out.amplitude[slot] = np.sqrt(seconds)
            size += seconds >= NEGLIGIBLE_S
        out.first[route + 1] = size
