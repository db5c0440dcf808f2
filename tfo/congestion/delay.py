"""The delay objective: two vehicles cost the seconds for which one holds up the other at a junction.

A road lets vehicles out one each 1/capacity seconds, so in a queue that is what each costs everyone behind it.
Two vehicles that reach a junction at about the same time cost that much, times a factor that grows with the
forecast load. Each route leaves one mark on each busy junction, at the time that it gets there.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tfo.congestion.junctions import FACING_DEG, RightOfWay
from tfo.congestion.marks import Marks
from tfo.kernels.arrays import Bools, Floats, Ints, offsets
from tfo.kernels.compiling import kernel, lean_kernel, unsigned
from tfo.network.graph import RoadNetwork
from tfo.network.road_classes import CLASS_INDEX
from tfo.parameters import Parameters, setting
from tfo.routing.timetable import Timetable, Tolls

EVERYWHERE_FROM = 4  # With this many route links for each edge of the map, listing the junctions in use saves nothing.


class DelayTuning(NamedTuple):
    """The delay model's constants, for experiments. They are not settings.

    An *estimate* has no outside source: the estimates were checked only together, by the results of `tfo evaluate`.
    """

    lane_flow: float = 0.5  # A lane's capacity in vehicles a second: the customary 1,800 an hour.
    local_share: float = 0.6  # A residential street's share of that, as parked cars narrow it. An estimate.
    green_share: float = 0.45  # A signal's green time: half of a two-phase cycle, less the time to clear.
    gap_s: float = 3.0  # The gap in the major road's traffic that a vehicle needs to join it. An estimate.
    least_gap_share: float = 0.2  # A minor road keeps this share of its capacity, since some drivers let others in.
    facing_deg: float = FACING_DEG  # See `RightOfWay`.
    open_road_m: float = 300.0  # A priority road queues once in this length, so splitting an edge adds no cost.
    junction_share: float = 0.7  # The share of time in which a junction serves either stream. An estimate.
    crossing_weight: float = 3.0  # Crossing streams cost this many queues, since simulated gridlocks began there.
    spillback_weight: float = 2.0  # The extra cost of a queue that overflows its edge and blocks the junction behind.
    spillback_m: float = 30.0  # The edge length over which that extra cost decays: a queue of about four cars.
    blocking_weight: float = 6.0  # Blocking an edge counts this many times, as it spreads to the junction behind.
    blocking_under_m: float = 150.0  # On a longer edge, under 1% of that weight is left, so the work is skipped.
    interlock_s: float = 300.0  # A turn's toll while the opposing turn's lane is full. An estimate of a lock's length.
    interlock_under_m: float = 40.0  # Two signals that are nearer than this are one junction, with a wide median.
    queued_m: float = 7.5  # The length of road that a car takes in a queue, as in SUMO.
    most_pressure: float = 3.0  # The cap on squared saturation, so that one overloaded road cannot outweigh all else.
    observed_weight: float = 0.7  # Seconds of delay that a vehicle causes for each second that it waits. An estimate.
    most_observed_s: float = 60.0  # The cap on an edge's observed delay. Travel times already price a longer jam.
    few_vehicles: float = 3.0  # Added to the count that shares an observed delay, since so few cannot have caused it.
    ordinary_pace: float = 1.2  # Up to this multiple of the free-flow time is ordinary driving, and no delay.
    delayed_saturation: float = 0.25  # The mean saturation of delayed roads, by the map's capacities. An estimate.
    least_share: float = 0.02  # The floor on the fleet's share of traffic, so that observed delay is never free.
    negligible_s: float = 0.02  # A pair that costs less leaves no mark, which keeps the solver's problem small.
    usual_s: float = 120.0  # A road's usual load is averaged over this time, which spans a signal's cycle.
    least_usual: float = 0.01  # A road with fewer vehicles a period counts as unused, which keeps the area small.
    in_travel_times: float = 0.5  # The share of a toll that is the vehicle's own wait: a pair shares its cost equally.


DELAY_TUNING = DelayTuning()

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
    delay_weight: float = setting(0.5, "Weight of a second of forecast delay, relative to driving.", at_least=0)

    @property
    def periods(self) -> int:
        return int(np.ceil(self.horizon_s / self.spread_s))


class DelayModel:
    def __init__(self, network: RoadNetwork, parameters: DelayParameters, tuning: DelayTuning = DELAY_TUNING) -> None:
        edges = network.edges
        junctions = RightOfWay(network, tuning.facing_deg)
        self.tuning = tuning
        self._network = network
        self._parameters = parameters
        flow = tuning.lane_flow * edges.lanes
        local = edges.road_class >= CLASS_INDEX["residential"]
        weight = parameters.delay_weight * (1 + tuning.spillback_weight * np.exp(-edges.length_m / tuning.spillback_m))
        queues = np.where(edges.signal | junctions.gives_way, 1, np.minimum(edges.length_m / tuning.open_road_m, 1))
        roads = np.empty(network.edge_count, _ROAD)
        roads["edge"] = np.arange(network.edge_count)
        roads["per_lane_flow"] = 1 / (flow * parameters.spread_s)
        roads["capacity"] = (
            flow * np.where(local, tuning.local_share, 1) * np.where(edges.signal, tuning.green_share, 1)
        )
        roads["queue_weight"] = weight * queues
        roads["crossing_s"] = tuning.crossing_weight * weight / flow
        roads["is_main"] = junctions.is_main
        roads["is_foremost"] = junctions.is_foremost
        roads["gives_way"] = junctions.gives_way
        self._roads = roads[np.argsort(edges.head, kind="stable")]
        self._first = offsets(np.bincount(edges.head))

    @cached_property
    def everywhere(self) -> "Area":
        return self._area(np.diff(self._first) > 0)

    def around(self, table: Timetable, edges: Ints) -> "Area":
        """An area with every junction that these routes pass or these edges end at. A small fleet's area is small."""
        network = self._network
        if len(table.routes.links) > EVERYWHERE_FROM * network.edge_count:
            return self.everywhere
        wanted = np.zeros(len(self._first) - 1, bool)
        wanted[network.edges.head.take(network.turns.link_edge.take(table.routes.links))] = True
        wanted[network.edges.head[edges]] = True
        return self._area(wanted)

    def _area(self, junctions: Bools) -> "Area":
        row = np.full(self._network.edge_count, -1, np.int32)
        rows = _Rows(self._roads, *_list_rows(self._roads, self._first, junctions, row), row, self.tuning)
        return Area(self._network, rows, self._parameters)


class _Rows(NamedTuple):
    roads: np.ndarray  # every edge of the map, junction by junction
    first: Ints  # the rows of each junction
    road: Ints  # of each row
    edge: Ints
    row: Ints  # of each edge, or -1
    tuning: DelayTuning


class Area:
    """The edges into some junctions. Its arrays are (rows, periods), for periods of `spread_s` from the forecast on."""

    def __init__(self, network: RoadNetwork, rows: _Rows, parameters: DelayParameters) -> None:
        self._network = network
        self._rows = rows
        self._spread_s = float(parameters.spread_s)
        self.tuning = rows.tuning
        self.edge = rows.edge
        self.row = rows.row
        self.shape = len(rows.edge), parameters.periods

    def count(self, table: Timetable, now_s: float, share: Floats | None = None, onto: Floats | None = None) -> Floats:
        """Count the vehicles that leave each edge in each period. Route `r` carries `share[r]` vehicles, or one."""
        vehicles = np.zeros(self.shape, np.float32) if onto is None else onto
        share = np.ones(table.routes.size) if share is None else share
        _count(self._network.turns.link_edge, self.row, table, share, float(now_s), self._spread_s, vehicles)
        return vehicles

    def observed_s(self, edge_s: Floats) -> Floats:
        """The observed delay on each row, which reveals traffic outside the fleet and limits that the map lacks."""
        ordinary_s = self.tuning.ordinary_pace * self._network.free_flow_s.take(self.edge)
        return np.clip(edge_s.take(self.edge) - ordinary_s, 0, self.tuning.most_observed_s)

    def fleet_share(self, usual: Floats, observed_s: Floats) -> float:
        """Estimate the fleet's share of all traffic, from how far its `usual` load alone fills the delayed roads."""
        lost_s = usual * observed_s
        full = usual / self._rows.roads["capacity"][self._rows.road] / self._spread_s
        saturation = (lost_s * full).sum() / max(lost_s.sum(), 1e-9)
        return float(np.clip(saturation / self.tuning.delayed_saturation, self.tuning.least_share, 1))

    def pair_s(self, vehicles: Floats, observed_s: Floats, share: float = 1.0) -> Floats:
        """The cost of two vehicles that leave an edge together. From two edges, the cost is the geometric mean.

        All traffic causes an observed delay, so the fleet is charged only its `share`.
        """
        caused_s = (self.tuning.observed_weight * share * observed_s).astype(np.float32)
        return _pair_s(self._rows, vehicles, caused_s, np.float32(self._spread_s))

    def tolls(self, pair_s: Floats, vehicles: Floats, edge_s: Floats) -> Tolls:
        """The cost that one more vehicle would add among `vehicles`, on each road in each period.

        A toll is paid on entering a road, for the load at its far end: on a slow road, that of a later period.
        """
        return Tolls(_tolls(self._rows, pair_s, vehicles, edge_s, self._spread_s), self._spread_s, self.row)

    def marks(self, table: Timetable, pair_s: Floats, now_s: float) -> Marks:
        turns, edges = self._network.turns, self._network.edges
        least_s = self.tuning.negligible_s
        most = len(table.leave_s)
        out = Marks(np.zeros(table.routes.size + 1, np.int64), np.empty(most, np.int32), np.empty(most), np.empty(most))
        _mark(turns.link_edge, edges.head, self.row, table, float(now_s), self._spread_s, pair_s, least_s, out)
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


@kernel
def _pair_s(rows: _Rows, vehicles: Floats, caused_s: Floats, spread_s: np.float32) -> Floats:
    """The cost of a pair of vehicles: queueing, plus crossing, plus the observed delay."""
    periods = vehicles.shape[1]
    pair_s = np.empty(vehicles.shape, np.float32)
    main, side = np.empty(periods, np.float32), np.empty(periods, np.float32)
    foremost, contested = np.empty(periods, np.float32), np.empty(periods, np.float32)
    zero, one = np.float32(0), np.float32(1)
    tuning = rows.tuning
    most_pressure, least_gaps = np.float32(tuning.most_pressure), np.float32(tuning.least_gap_share)
    per_junction, few_vehicles = np.float32(1 / tuning.junction_share), np.float32(tuning.few_vehicles)
    per_foremost = np.float32(-tuning.gap_s) / spread_s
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
        for period in range(periods):  # Crossing costs nothing with one stream, and most with two equal ones.
            both = main[period] + side[period] + np.float32(1e-6)
            evenness = np.float32(4) * main[period] * side[period] / (both * both)
            saturation = both * per_junction
            contested[period] = min(saturation * saturation, most_pressure) * evenness

        for row in own_rows:
            road = rows.roads[unsigned(rows.road[row])]
            for period in range(periods):
                observed_s = caused_s[row] / (vehicles[row, period] + few_vehicles)
                pair_s[row, period] = road["crossing_s"] * contested[period] + observed_s
            waiting = zero  # Vehicles that cannot leave in one period wait for the next.
            for period in range(periods):
                if vehicles[row, period] == 0 and waiting == 0:
                    continue
                headway_s = one / road["capacity"]
                if road["gives_way"]:
                    headway_s /= max(np.exp(per_foremost * foremost[period]), least_gaps)
                saturation = vehicles[row, period] * headway_s / spread_s + waiting
                waiting = saturation - one if saturation > one else zero
                pair_s[row, period] += road["queue_weight"] * min(saturation * saturation, most_pressure) * headway_s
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
    least_s: float,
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
            size += seconds >= least_s
        out.first[route + 1] = size
