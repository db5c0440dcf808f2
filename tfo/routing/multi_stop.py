"""Routing through several stops (waypoints), for the daemon, quotes and offline plans alike.

`choose_sides` decides the direction in which each stop is reached, which is also the direction in which it is left.
`route_legs` then routes one leg after another. The caller says how a single leg is searched for.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, offsets, ranges
from tfo.network.graph import Places, RoadNetwork
from tfo.routing.closures.navigator import Navigation
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import Timetable, extra_cost_s, schedule

JUST_BEHIND_M = 20.0  # a stop this far behind the last is served from there, and not by driving round the block
NO_WAY_S = 1e7  # counted for a leg with no route, so that the other legs still choose their sides
SIDES = 5  # at most, of a stop. On a street it has two, and at a junction one for each road that comes in.
AT_JUNCTION_M = 5.0
STOP_LINE_M = 1.0

# From the stops that some legs lead to, their queries and their departures: their routes, and when they arrive.
LegSearch = Callable[[Ints, Queries, Floats], tuple[Navigation, Floats]]

_edges_by_junction: WeakKeyDictionary[RoadNetwork, tuple[Ints, Ints]] = WeakKeyDictionary()


class StopLists(NamedTuple):
    """Trip `t` has the stops `first[t]:first[t + 1]`, its destination last. The other arrays are by stop."""

    first: Ints
    places: Places
    one_side: Bools  # it may be reached only in the direction of its place, as at a kerb
    dwell_s: Floats

    @property
    def is_last(self) -> Bools:
        is_last = np.zeros(self.first[-1], bool)
        is_last[self.first[1:] - 1] = True
        return is_last

    def take(self, trips: Ints) -> tuple[Ints, "StopLists"]:
        """The stops of these trips, and their lists."""
        at = ranges(self.first[trips], self.first[trips + 1])
        return at, StopLists(
            offsets(np.diff(self.first)[trips]), self.places.take(at), self.one_side[at], self.dwell_s[at]
        )

    def in_order(self, start: int = 0) -> Iterator[tuple[Ints, Ints]]:
        """Every trip's stop number `start`, then the next, and so on: the trips that have one, and those stops."""
        counts = np.diff(self.first)
        for ordinal in range(start, counts.max(initial=0)):
            trips = np.flatnonzero(counts > ordinal)
            yield trips, self.first[trips] + ordinal


def choose_sides(
    metric: Metric, starts: Places, stops: StopLists, search: Callable[[Queries], Timetable] | None = None
) -> StopLists:
    """Put each stop on the side that makes its whole trip cheapest, by Viterbi's method.

    `starts` has (trips, 2) arrays, like the sources of `Queries`. The hierarchy is searched unless `search` is given.
    """
    sides = _sides_of(metric, stops)
    previous = Places(np.roll(sides.edge, 1, axis=0), np.roll(sides.offset_m, 1, axis=0))
    previous.edge[stops.first[:-1]], previous.offset_m[stops.first[:-1]] = _padded(starts)
    leg_s = _leg_costs_s(metric, previous, sides, search)
    steps = list(stops.in_order())
    total_s = np.zeros((len(starts.edge), SIDES))
    came_from = np.zeros(sides.edge.shape, np.int64)
    for ordinal, (trips, at) in enumerate(steps):
        # If a trip must break off, the later the better.
        through_s = total_s[trips, :, None] + leg_s[at] * np.where(leg_s[at] < NO_WAY_S, 1, len(steps) - ordinal)
        came_from[at] = through_s.argmin(axis=1)
        total_s[trips] = through_s.min(axis=1)
    side = total_s.argmin(axis=1)
    chosen = np.zeros(len(came_from), np.int64)
    for trips, at in reversed(steps):
        chosen[at] = side[trips]
        side[trips] = came_from[at, chosen[at]]
    every = np.arange(len(chosen))
    return stops._replace(places=Places(sides.edge[every, chosen], sides.offset_m[every, chosen]))


def route_legs(
    network: RoadNetwork,
    starts: Places,
    stops: StopLists,
    depart_s: Floats,
    search: LegSearch,
    *,
    first_leg: int = 0,
    may_turn_round: bool = False,
) -> Navigation:
    """The leg to each stop from number `first_leg` on, which leaves `starts` at `depart_s`.

    Each leaves its stop in the direction in which the leg before arrived, unless it `may_turn_round` there. The legs
    after one that has no route have none either.
    """
    link, from_m = starts.edge.astype(np.int32), starts.offset_m.copy()
    depart_s = depart_s.copy()
    is_last = stops.is_last
    either_side = ~stops.one_side & (is_last | may_turn_round)
    parts, routed = [Navigation.none(1)], [np.empty(0, np.int64)]
    for ordinal, (trips, at) in enumerate(stops.in_order(first_leg), start=first_leg):
        is_asked = (link[trips, 0] >= 0) & (stops.places.edge[at] >= 0)
        link[trips[~is_asked]] = -1
        trips, at = trips[is_asked], at[is_asked]
        if not len(trips):
            break
        target = stops.places.take(at)
        for side in (0, 1):
            origin = Places(np.where(is_last[at] & (ordinal == 0), -1, link[trips, side]), from_m[trips, side])
            target = _unless_just_behind(network, origin, target)
        targets = both_sides(network, target, either_side[at])
        found, arrive_s = search(at, Queries(link[trips], from_m[trips], *targets), depart_s[trips])
        parts.append(found)
        routed.append(at)
        link[trips], from_m[trips] = both_sides(network, last_links(found.routes), either_side[at])
        depart_s[trips] = arrive_s + stops.dwell_s[at]
    order = np.zeros(len(is_last), np.int64)
    order[np.concatenate(routed)] = np.arange(1, 1 + sum(map(len, routed)))
    outcome, escape = (np.concatenate(column)[order] for column in list(zip(*parts, strict=True))[1:])
    return Navigation(Routes.pick([part.routes for part in parts], order), outcome, escape)


def both_sides(network: RoadNetwork, places: Places, either_side: Bools | bool) -> Places:
    """(places, 2) arrays: each place, which may be on a link, and the other side of its street where that is wanted."""
    edge = np.where(places.edge >= 0, network.turns.link_edge[places.edge], -1)
    across = network.opposite(Places(edge, places.offset_m))
    return Places(
        np.column_stack([places.edge, np.where(either_side, across.edge, -1)]).astype(np.int32),
        np.column_stack([places.offset_m, across.offset_m]),
    )


def last_links(routes: Routes) -> Places:
    """Where each route ends, on its link, which remembers a restriction that the vehicle is in the middle of."""
    return Places(np.where(routes.found, np.append(routes.links, -1)[routes.first[1:] - 1], -1), routes.end_m)


def _unless_just_behind(network: RoadNetwork, origins: Places, targets: Places) -> Places:
    behind_m = origins.offset_m - targets.offset_m
    is_same_edge = (origins.edge >= 0) & (network.turns.link_edge[origins.edge] == targets.edge)
    is_just_behind = is_same_edge & (behind_m > 0) & (behind_m <= JUST_BEHIND_M)
    return Places(targets.edge, np.where(is_just_behind, origins.offset_m, targets.offset_m))


def _padded(pairs: Places) -> Places:
    sides = Places(np.full((len(pairs.edge), SIDES), -1, np.int32), np.zeros((len(pairs.edge), SIDES)))
    sides.edge[:, :2], sides.offset_m[:, :2] = pairs
    return sides


def _sides_of(metric: Metric, stops: StopLists) -> Places:
    """As (stops, SIDES). A stop at a junction must not draw its vehicle into whichever road is nearest."""
    network = metric.network
    edges = network.edges
    place = stops.places
    sides = _padded(both_sides(network, place, ~stops.one_side))
    left_m = edges.length_m[place.edge] - place.offset_m
    junction = np.where(place.offset_m < left_m, edges.tail[place.edge], edges.head[place.edge])
    is_free = (place.edge >= 0) & ~stops.one_side & ~stops.is_last
    for stop in np.flatnonzero(is_free & (np.minimum(place.offset_m, left_m) <= AT_JUNCTION_M)).tolist():
        ways_in = _edges_into(network, junction[stop])
        ways_in = ways_in[metric.permissions.may_enter[ways_in] & network.may_stop[ways_in]][:SIDES]
        if len(ways_in):
            length_m = edges.length_m[ways_in]
            sides.edge[stop] = -1
            sides.edge[stop, : len(ways_in)] = ways_in
            sides.offset_m[stop, : len(ways_in)] = length_m - np.minimum(STOP_LINE_M, length_m / 4)
    return sides


def _edges_into(network: RoadNetwork, junction: int) -> Ints:
    if network not in _edges_by_junction:
        head = network.edges.head
        first = offsets(np.bincount(head, minlength=network.edges.tail.max() + 1))
        _edges_by_junction[network] = first, np.argsort(head, kind="stable")
    first, arriving = _edges_by_junction[network]
    return arriving[first[junction] : first[junction + 1]]


def _leg_costs_s(
    metric: Metric, origins: Places, targets: Places, search: Callable[[Queries], Timetable] | None
) -> Floats:
    """From (legs, SIDES) places, the cost of each leg as (legs, side left, side reached)."""
    cost_s = np.where((origins.edge >= 0)[:, :, None] & (targets.edge >= 0)[:, None, :], NO_WAY_S, np.inf)
    leg, left, reached = np.nonzero(np.isfinite(cost_s))
    origin = Places(origins.edge[leg, left], origins.offset_m[leg, left])
    target = Places(targets.edge[leg, reached], targets.offset_m[leg, reached])
    queries = metric.queries(origin, _unless_just_behind(metric.network, origin, target), either_side=False)
    table = search(queries) if search else schedule(metric, fastest_routes(metric, queries))
    cost_s[leg, left, reached] = np.minimum(table.duration_s + extra_cost_s(metric, table.routes), NO_WAY_S)
    cost_s[:, 0, 0] = np.minimum(cost_s[:, 0, 0], NO_WAY_S)  # Even a stop off the map has a side.
    return cost_s
