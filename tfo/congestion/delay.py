"""The delay objective: two vehicles cost the seconds for which one holds up the other in a queue.

A road lets vehicles out one each 1/capacity seconds, so in a queue that is what each costs everyone behind it.
Two vehicles that leave a road at about the same time cost that much, times the chance that they share a queue,
which follows from the forecast load. Each route leaves one mark on each busy road, at the time that it leaves it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from tfo.arrays import Floats, Ints
from tfo.congestion.marks import Marks
from tfo.kernels import kernel
from tfo.network.graph import RoadNetwork
from tfo.network.tags import CLASS_INDEX
from tfo.parameters import Parameters, setting
from tfo.routing.timetable import Timetable, Tolls

LANE_FLOW = 0.5  # vehicles a second: the usual 1,800 an hour
LOCAL_SHARE = 0.6  # of that, on a residential street
GREEN_SHARE = 0.45
GAP_S = 3.0  # a minor road's capacity falls by the chance of finding no gap this long in the major one's traffic
STEEPNESS = 2.0  # the chance of sharing a queue is the saturation to this power
OPEN_ROAD_M = 300.0  # a road with right of way queues once in about this length, however many edges that is
NEGLIGIBLE_S = 0.02
MOST = 1.0


@dataclass(frozen=True, kw_only=True)
class DelayParameters(Parameters):
    horizon_s: float = setting(720.0, "How far ahead the load on each road is forecast.", above=0, at_most=7200)
    spread_s: float = setting(60.0, "Vehicles this far apart in time no longer delay each other.", at_least=10)
    delay_weight: float = setting(0.7, "What a second of forecast delay counts beside one of driving.", at_least=0)


class Forecast(NamedTuple):
    """(edges, periods) arrays, for periods of `spread_s` from `start_s`."""

    start_s: float
    vehicles: Floats  # that leave the edge around the middle of the period
    pair_s: Floats  # what two that leave it together cost


class DelayModel:
    def __init__(self, network: RoadNetwork, parameters: DelayParameters) -> None:
        self._link_edge, self._parameters, edges = network.turns.link_edge, parameters, network.edges
        self._shape = network.edge_count, int(np.ceil(parameters.horizon_s / parameters.spread_s))
        local = edges.road_class >= CLASS_INDEX["residential"]
        flow = LANE_FLOW * edges.lanes * np.where(local, LOCAL_SHARE, 1) * np.where(edges.signal, GREEN_SHARE, 1)
        self._capacity = flow.astype(np.float32)[:, None]

        rank = np.where(edges.roundabout, -1, edges.road_class)
        foremost = np.full(edges.head.max() + 1, rank.max())
        np.minimum.at(foremost, edges.head, rank)
        gives_way, major = (rank > foremost[edges.head]) & ~edges.signal, np.flatnonzero(rank == foremost[edges.head])
        ends = (np.ones(len(major), np.float32), (edges.head[major], major))
        self._minor = np.flatnonzero(gives_way)
        self._crossing = scipy.sparse.csr_array(ends, shape=(len(foremost), len(rank)))[edges.head[self._minor]]
        queues = np.where(edges.signal | gives_way, 1, np.minimum(edges.length_m / OPEN_ROAD_M, 1))
        self._weight = (parameters.delay_weight * queues).astype(np.float32)[:, None]

    def forecast(self, table: Timetable, now_s: float, share: Floats | None = None) -> Forecast:
        """The load when `share[r]` of a vehicle, by default a whole one, takes route `r`."""
        spread_s, vehicles = float(self._parameters.spread_s), np.zeros(self._shape, np.float32)
        share = np.ones(table.routes.size) if share is None else share
        _count(self._link_edge, table, share, float(now_s), spread_s, vehicles)
        capacity = np.repeat(self._capacity, self._shape[1], axis=1)
        capacity[self._minor] *= np.maximum(np.exp(-GAP_S / spread_s * (self._crossing @ vehicles)), 0.2)
        # What a period cannot let out waits for the next.
        saturation = vehicles / (capacity * spread_s)
        for period in range(1, self._shape[1]):
            saturation[:, period] += np.maximum(saturation[:, period - 1] - 1, 0)
        return Forecast(now_s, vehicles, self._weight * np.minimum(saturation**STEEPNESS, MOST) / capacity)

    def tolls(self, forecast: Forecast) -> Tolls:
        """What one more vehicle would add to the cost, on each road at each time."""
        return Tolls(forecast.pair_s * forecast.vehicles, float(self._parameters.spread_s))

    def marks(self, table: Timetable, forecast: Forecast) -> Marks:
        spread_s, room = float(self._parameters.spread_s), len(table.leave_s)
        out = Marks(np.zeros(table.routes.size + 1, np.int64), np.empty(room, np.int32), np.empty(room), np.empty(room))
        _mark(self._link_edge, table, float(forecast.start_s), spread_s, forecast.pair_s, out)
        return Marks(out.first, *(column[: out.first[-1]] for column in out[1:]))


@kernel
def _count(link_edge: Ints, table: Timetable, share: Floats, now_s: float, spread_s: float, vehicles: Floats) -> None:
    """Each exit is split between the two nearest periods. A route never leaves its last edge."""
    routes, periods = table.routes, vehicles.shape[1]
    for route in range(len(share)):
        for index in range(routes.first[route], routes.first[route + 1] - 1):
            place = max((table.leave_s[index] - now_s) / spread_s - 0.5, 0.0)
            period, edge = int(place), link_edge[routes.links[index]]
            if period >= periods:
                break
            vehicles[edge, period] += share[route] * (1 - (place - period))
            if period + 1 < periods:
                vehicles[edge, period + 1] += share[route] * (place - period)


@kernel
def _mark(link_edge: Ints, table: Timetable, now_s: float, spread_s: float, pair_s: Floats, out: Marks) -> None:
    routes, size = table.routes, 0
    for route in range(len(out.first) - 1):
        for index in range(routes.first[route], routes.first[route + 1] - 1):
            position, edge = max(table.leave_s[index] - now_s, 0.0) / spread_s, link_edge[routes.links[index]]
            if position >= pair_s.shape[1]:
                break
            if pair_s[edge, int(position)] >= NEGLIGIBLE_S:
                out.edge[size], out.position[size] = edge, position
                out.amplitude[size], size = np.sqrt(pair_s[edge, int(position)]), size + 1
        out.first[route + 1] = size
