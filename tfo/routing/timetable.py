"""When a route is where."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, gather, pick
from tfo.kernels.compiling import in_chunks, inline_kernel, kernel, lean_kernel, unsigned, wide
from tfo.network.graph import RoadNetwork, Turns
from tfo.routing.metric import Costs, Metric
from tfo.routing.routes import Routes
from tfo.routing.timeline import Timeline, time_at, turn_time


class Timetable(NamedTuple):
    """Routes with the time of their start, and of leaving each link (its turn included)."""

    routes: Routes
    depart_s: Floats
    leave_s: Floats

    @property
    def next_s(self) -> Floats:
        """When each leaves its first link."""
        return self._left_s(self.routes.first[:-1])

    @property
    def arrive_s(self) -> Floats:
        return self._left_s(self.routes.first[1:] - 1)

    def _left_s(self, index: Ints) -> Floats:
        """Infinity where there is no route."""
        left_s = np.full(self.routes.size, np.inf)
        found = self.routes.found
        left_s[found] = self.leave_s[index[found]]
        return left_s

    @property
    def duration_s(self) -> Floats:
        return self.arrive_s - self.depart_s

    def take(self, which: Ints) -> "Timetable":
        _, leave_s = gather(self.leave_s, self.routes.first[which], self.routes.first[which + 1])
        return Timetable(self.routes.take(which), self.depart_s[which], leave_s)

    @classmethod
    def pick(cls, parts: list["Timetable"], which: Ints) -> "Timetable":
        """The routes `which`, when those of all the parts are numbered one after another."""
        routes, depart_s, _ = zip(*parts, strict=True)
        _, leave_s = pick([(part.routes.first, part.leave_s) for part in parts], which)
        return cls(Routes.pick(routes, which), np.concatenate(depart_s)[which], leave_s)


class TurnTolls(NamedTuple):
    """Tolls on turns, at most one off each edge. The arrays are by edge, and empty if every turn is free."""

    seconds: Floats = np.empty(0, np.float32)
    onto: Ints = np.empty(0, np.int32)

    @classmethod
    def on(cls, edge_count: int, edges: Ints, onto: Ints, seconds: Floats) -> "TurnTolls":
        if not len(edges):
            return cls()
        tolls = cls(np.zeros(edge_count, np.float32), np.zeros(edge_count, np.int32))
        tolls.seconds[edges], tolls.onto[edges] = seconds, onto
        return tolls


class Tolls(NamedTuple):
    """Seconds added to the cost, but not the duration, of entering an edge in each period from the start."""

    seconds: Floats  # float32 (rows, periods); later times pay nothing
    period_s: float
    row: Ints = np.empty(0, np.int32)  # of each edge, or -1 if it is free. With none, the rows are the edges.
    turns: TurnTolls = TurnTolls()  # paid in any of the periods

    @classmethod
    def on(cls, edge_count: int, edges: Ints, seconds: Floats, period_s: float) -> "Tolls":
        row = np.full(edge_count, -1, np.int32)
        row[edges] = np.arange(len(edges))
        return cls(seconds, period_s, row)

    def of(self, edges: Ints) -> Floats:
        """(edges, periods)."""
        if not len(self.row):
            return self.seconds[edges]
        seconds = np.zeros((len(edges), self.seconds.shape[1]), np.float32)
        tolled = self.row[edges] >= 0
        seconds[tolled] = self.seconds[self.row[edges[tolled]]]
        return seconds

    def plus(self, other: "Tolls") -> "Tolls":
        """`other` must have the same periods, rows of its own, and no tolls on turns."""
        edges = np.flatnonzero((other.row >= 0) | (self.row >= 0 if len(self.row) else True))
        both = Tolls.on(len(other.row), edges, self.of(edges) + other.of(edges), self.period_s)
        return both._replace(turns=self.turns)

    @classmethod
    def none(cls) -> "Tolls":
        return cls(np.zeros((1, 0), np.float32), 1.0)

    def paid_s(self, network: RoadNetwork, table: Timetable, start_s: float) -> Floats:
        """The tolls on each route, if the first period begins at `start_s`. The road that it starts on is free."""
        return _paid_s(network.turns.link_edge, table, self, float(start_s))


def schedule(metric: Metric, routes: Routes, depart_s: Floats | float | None = None) -> Timetable:
    """Drive the routes at the metric's speeds, heedless of its closures. By default they leave at its start."""
    timeline = metric.timeline
    depart_s = timeline.start_s if depart_s is None else depart_s
    table = Timetable(routes, np.zeros(routes.size) + depart_s, np.empty(len(routes.links)))
    in_chunks(lambda a, b: drive(metric.network.turns, metric.costs, timeline, table, a, b), routes.size, 1024)
    return table


def distances_m(network: RoadNetwork, routes: Routes) -> Floats:
    """The length of each route; 0 where there is none."""
    found = np.flatnonzero(routes.found)
    length_m = network.edges.length_m[network.turns.link_edge[routes.links]]
    total = np.zeros(routes.size)
    if len(found):
        unused = routes.start_m[found] + length_m[routes.first[found + 1] - 1] - routes.end_m[found]
        total[found] = np.maximum(np.add.reduceat(length_m, routes.first[found]) - unused, 0)
    return total


def extra_cost_s(metric: Metric, routes: Routes) -> Floats:
    """What each route costs besides its time, by `routing.costs`."""
    cost_s = np.zeros(routes.size)
    if metric.has_extra_costs:
        _add_turn_costs(metric.network.turns, metric.costs.extra_ms, routes, cost_s)
    return cost_s


@inline_kernel
def _turn_onto(turns: Turns, link: int, onto: int) -> int:
    """The turn between two links, or -1."""
    turn = unsigned(turns.first[link])
    stop = unsigned(turns.first[link + unsigned(1)])
    for _ in range(3):  # Three tries with no branch find nearly every turn, and a mispredicted branch costs more.
        turn += unsigned((turn + unsigned(1) < stop) & (turns.to[turn] != onto))
    while turn < stop and turns.to[turn] != onto:
        turn += unsigned(1)
    return wide(turn) if turn < stop else -1


@lean_kernel
def drive(turns: Turns, costs: Costs, timeline: Timeline, table: Timetable, start: int, stop: int) -> None:
    """Fill in when the routes from `start` to `stop` leave each link."""
    routes = table.routes
    knots_s = timeline.knots_s
    for route in range(start, stop):
        first, last = routes.first[route], routes.first[route + 1] - 1
        now = table.depart_s[route]
        for index in range(first, last + 1):
            link = unsigned(routes.links[unsigned(index)])
            turn = _turn_onto(turns, link, routes.links[unsigned(index + 1)]) if index < last else -1
            edge = unsigned(turns.link_edge[link])
            after_s = now - timeline.start_s
            if len(knots_s) and turn >= 0:
                done = min(routes.start_m[route] / costs.length_m[edge], 1.0) if index == first else 0.0
                now += turn_time(timeline, unsigned(turn), edge, after_s, done)
            else:
                edge_s = time_at(knots_s, timeline.edge_s, edge, after_s) if len(knots_s) else costs.edge_s[edge]
                if first < index < last:
                    now += edge_s
                else:
                    to_m = routes.end_m[route] if index == last else costs.length_m[edge]
                    from_m = routes.start_m[route] if index == first else 0.0
                    now += edge_s * max(to_m - from_m, 0.0) / costs.length_m[edge]
                if turn >= 0:
                    now += turns.cost_s[turn]
            table.leave_s[unsigned(index)] = now


@inline_kernel
def toll_s(tolls: Tolls, edge: int, period: int) -> float:
    row = tolls.row[unsigned(edge)] if len(tolls.row) else edge
    return tolls.seconds[unsigned(row), unsigned(period)] if row >= 0 and period < tolls.seconds.shape[1] else 0.0


@inline_kernel
def turn_toll_s(tolls: Tolls, edge: int, period: int) -> float:
    """The toll for turning off this edge onto `tolls.turns.onto[edge]`."""
    return tolls.turns.seconds[unsigned(edge)] if len(tolls.turns.seconds) and period < tolls.seconds.shape[1] else 0.0


@kernel
def _paid_s(link_edge: Ints, table: Timetable, tolls: Tolls, start_s: float) -> Floats:
    routes = table.routes
    paid_s = np.zeros(len(table.depart_s))
    for route in range(len(paid_s)):
        total = 0.0
        for index in range(routes.first[route] + 1, routes.first[route + 1]):
            period = int(max(table.leave_s[unsigned(index - 1)] - start_s, 0.0) / tolls.period_s)
            if period >= tolls.seconds.shape[1]:
                break
            before = wide(link_edge[unsigned(routes.links[unsigned(index - 1)])])
            edge = wide(link_edge[unsigned(routes.links[unsigned(index)])])
            total += toll_s(tolls, edge, period)
            turn_s = turn_toll_s(tolls, before, period)
            if turn_s and tolls.turns.onto[unsigned(before)] == edge:
                total += turn_s
        paid_s[route] = total
    return paid_s


@lean_kernel
def _add_turn_costs(turns: Turns, extra_ms: Ints, routes: Routes, cost_s: Floats) -> None:
    for route in range(len(cost_s)):
        for index in range(routes.first[route], routes.first[route + 1] - 1):
            turn = _turn_onto(turns, unsigned(routes.links[index]), routes.links[index + 1])
            cost_s[route] += extra_ms[turn] / 1000 if turn >= 0 else 0.0
