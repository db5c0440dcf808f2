"""The delay objective: two vehicles cost the seconds for which one holds up the other at a junction.

A road lets vehicles out one each 1/capacity seconds, so in a queue that is what each costs everyone behind it.
Two vehicles that reach a junction at about the same time cost that much, times a factor that grows with the
forecast load. Each route leaves one mark on each busy junction, at the time that it gets there.
"""

from dataclasses import dataclass

import numpy as np

from tfo.arrays import Floats, Ints
from tfo.congestion.junctions import Junctions
from tfo.congestion.marks import Marks
from tfo.kernels import lean_kernel, unsigned
from tfo.network.graph import RoadNetwork
from tfo.network.tags import CLASS_INDEX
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


@dataclass(frozen=True, kw_only=True)
class DelayParameters(Parameters):
    horizon_s: float = setting(720.0, "How far ahead the load on each road is forecast.", above=0, at_most=7200)
    spread_s: float = setting(60.0, "Vehicles this far apart in time no longer delay each other.", at_least=10)
    delay_weight: float = setting(0.5, "What a second of forecast delay counts beside one of driving.", at_least=0)

    @property
    def periods(self) -> int:
        return int(np.ceil(self.horizon_s / self.spread_s))


class DelayModel:
    """Its arrays are (edges, periods), for periods of `spread_s` from the moment of the forecast."""

    def __init__(self, network: RoadNetwork, parameters: DelayParameters) -> None:
        edges = network.edges
        self._link_edge = network.turns.link_edge
        self._junctions = Junctions(network)
        self._spread_s = float(parameters.spread_s)
        self.shape = network.edge_count, parameters.periods
        flow = LANE_FLOW * edges.lanes
        local = edges.road_class >= CLASS_INDEX["residential"]
        self._ordinary_s = ORDINARY_PACE * network.free_flow_s
        self._flow = _column(flow)
        self._capacity = _column(flow * np.where(local, LOCAL_SHARE, 1) * np.where(edges.signal, GREEN_SHARE, 1))
        weight = parameters.delay_weight * (1 + SPILLBACK_WEIGHT * np.exp(-edges.length_m / SPILLBACK_M))
        queues = np.where(edges.signal | self._junctions.gives_way, 1, np.minimum(edges.length_m / OPEN_ROAD_M, 1))
        self._queue_weight = _column(weight * queues)
        self._crossing_s = _column(CROSSING_WEIGHT * weight / flow)

    def count(self, table: Timetable, now_s: float, share: Floats | None = None) -> Floats:
        """The vehicles that leave each edge, when `share[r]` of one, by default a whole one, takes route `r`."""
        vehicles = np.zeros(self.shape, np.float32)
        share = np.ones(table.routes.size) if share is None else share
        _count(self._link_edge, table, share, float(now_s), self._spread_s, vehicles)
        return vehicles

    def observed_s(self, edge_s: Floats) -> Floats:
        """The time lost on each edge. It tells of what the map does not, and of unseen traffic."""
        return np.clip(edge_s - self._ordinary_s, 0, MOST_OBSERVED_S)

    def fleet_share(self, usual: Floats, observed_s: Floats) -> float:
        """Of all the traffic, given the fleet's `usual` load of each edge. Others fill the delayed roads up."""
        lost_s = usual * observed_s
        saturation = lost_s @ (usual / self._capacity[:, 0]) / self._spread_s / max(lost_s.sum(), 1e-9)
        return float(np.clip(saturation / DELAYED_SATURATION, LEAST_SHARE, 1))

    def pair_s(self, vehicles: Floats, observed_s: Floats, share: float = 1.0) -> Floats:
        """What two cost that leave an edge together. Two from different edges cost the geometric mean.

        An observed delay is the work of all the traffic, of which the fleet is this `share`.
        """
        observed = _column(OBSERVED_WEIGHT * share * observed_s) / (vehicles + FEW_VEHICLES)
        return self._queueing(vehicles) + self._crossing(vehicles) + observed

    def tolls(self, pair_s: Floats, vehicles: Floats, edge_s: Floats) -> Tolls:
        """What one more vehicle would add to the cost among these, on each road at each time.

        A toll is paid on entering a road, for the load at its far end: on a slow road, that of a later period.
        """
        amplitude = np.sqrt(pair_s)
        periods = self.shape[1]
        seconds = amplitude * self._junctions.total(amplitude * vehicles)
        slow = np.flatnonzero(edge_s > self._spread_s / 2)[:, None]
        early = np.arange(periods) + (edge_s[slow] // self._spread_s).astype(np.int64)
        early_s, late_s = (seconds[slow, np.minimum(period, periods - 1)] for period in (early, early + 1))
        seconds[slow[:, 0]] = np.maximum(early_s, late_s)
        return Tolls(seconds, self._spread_s)

    def marks(self, table: Timetable, pair_s: Floats, now_s: float) -> Marks:
        room = len(table.leave_s)
        out = Marks(np.zeros(table.routes.size + 1, np.int64), np.empty(room, np.int32), np.empty(room), np.empty(room))
        _mark(self._link_edge, self._junctions.of_edge, table, float(now_s), self._spread_s, pair_s, out)
        used = slice(out.first[-1])
        return Marks(out.first, out.edge[used], out.position[used], out.amplitude[used])

    def _queueing(self, vehicles: Floats) -> Floats:
        capacity = np.repeat(self._capacity, self.shape[1], axis=1)
        gaps = np.exp(-GAP_S / self._spread_s * self._junctions.with_priority(vehicles))
        capacity[self._junctions.gives_way] *= np.maximum(gaps, 0.2)
        # What a period cannot let out waits for the next.
        saturation = vehicles / (capacity * self._spread_s)
        for period in range(1, self.shape[1]):
            saturation[:, period] += np.maximum(saturation[:, period - 1] - 1, 0)
        return self._queue_weight * _pressure(saturation) / capacity

    def _crossing(self, vehicles: Floats) -> Floats:
        """Nothing where one stream has the junction to itself, and most where the two are even."""
        main, side = self._junctions.streams(vehicles / (self._flow * self._spread_s))
        both = main + side + 1e-6
        contested = _pressure(both / JUNCTION_SHARE) * 4 * main * side / both**2
        return self._crossing_s * contested[self._junctions.of_edge]


def _pressure(saturation: Floats) -> Floats:
    return np.minimum(saturation**2, MOST_PRESSURE)


def _column(values: Floats) -> Floats:
    return values.astype(np.float32)[:, None]


@lean_kernel
def _count(link_edge: Ints, table: Timetable, share: Floats, now_s: float, spread_s: float, vehicles: Floats) -> None:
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
            edge = unsigned(link_edge[unsigned(routes.links[unsigned(index)])])
            if period >= periods:
                break
            vehicles[edge, unsigned(period)] += part * (1 - (place - period))
            if period + 1 < periods:
                vehicles[edge, unsigned(period + 1)] += part * (place - period)


@lean_kernel
def _mark(
    link_edge: Ints, junction: Ints, table: Timetable, now_s: float, spread_s: float, pair_s: Floats, out: Marks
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
            seconds = pair_s[edge, unsigned(position)]
            out.edge[slot] = junction[edge]
            out.position[slot] = position
            out.amplitude[slot] = np.sqrt(seconds)
            size += seconds >= NEGLIGIBLE_S
        out.first[route + 1] = size
