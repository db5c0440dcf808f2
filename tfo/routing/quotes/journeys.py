"""A quoted route through its waypoints, and alternatives to it."""

from collections.abc import Callable

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import Places
from tfo.routing.closures.navigator import Navigation, RouteStatus
from tfo.routing.metric import Queries
from tfo.routing.multi_stop import StopLists, choose_sides, route_legs
from tfo.routing.quotes.quoter import Quoter, starts_of
from tfo.routing.search.alternatives import RouteParameters, alternative_routes
from tfo.routing.snapping import Waypoints, is_at_kerb
from tfo.routing.timetable import Timetable, schedule

LEGS_AT_ONCE = 64


class NoWay(Exception):
    """No route joins two of the places. The message says which, and why."""


def journey(
    quoter: Quoter, wishes: Floats, places: Waypoints, depart_s: float, straight_on: bool, give_way: Callable[[], None]
) -> Timetable:
    """A route from each place to the next. With `straight_on`, each leaves the way that the one before arrived."""
    legs: list[Timetable] = []

    def add_leg(query: Queries, leaves_s: float) -> Timetable:
        leg = quoter.routes(query, leaves_s)
        if not len(leg.leave_s):
            why = _why_not(quoter, query, leaves_s)
            raise NoWay(f"no route leads from place {len(legs)} to place {len(legs) + 1}: {why}")
        legs.append(leg)
        return leg

    def search(_: Ints, query: Queries, leaves_s: Floats) -> tuple[Navigation, Floats]:
        give_way()
        may_enter = quoter.metric.permissions.may_enter
        query.source_link[~may_enter[query.source_link[:, 1]] & bool(legs), 1] = -1
        leg = add_leg(query, leaves_s.item())
        return Navigation(leg.routes, np.full(1, RouteStatus.OK), np.zeros(1, np.int32)), leg.leave_s[-1:]

    def compare(queries: Queries) -> Timetable:
        parts = []
        for start in range(0, len(queries.source_m), LEGS_AT_ONCE):
            give_way()
            some = queries.take(slice(start, start + LEGS_AT_ONCE))
            parts.append(quoter.timed_search.routes(some, depart_s, is_clear_ahead=True)[0])
        return Timetable.pick(parts, np.arange(len(queries.source_m)))

    count = len(wishes) - 1
    if count == 1:
        return add_leg(places.take(slice(1)).to(places.take(slice(1, 2))), depart_s)
    is_bound = is_at_kerb(wishes["approach"], places.spots["distance_m"]) | (wishes["range_deg"] < 180)
    one_side = is_bound & (places.edge[:, 1] < 0)
    starts = Places(places.edge[:1], places.offset_m[:1])
    first_sides = Places(places.edge[1:, 0], places.offset_m[1:, 0])
    stops = StopLists(np.array([0, count]), first_sides, one_side[1:], np.zeros(count))
    if straight_on:
        stops = choose_sides(quoter.metric, starts, stops, compare)
    route_legs(quoter.network, starts, stops, np.array([depart_s]), search, may_turn_round=not straight_on)
    return Timetable.pick(legs, np.arange(count))


def _why_not(quoter: Quoter, query: Queries, depart_s: float) -> str:
    if quoter.navigator.answer(query, depart_s).outcome[0] == RouteStatus.DESTINATION_BLOCKED:
        return "a closure or a timed rule keeps vehicles short of it"
    origin = Places(query.source_link[:, 0].copy(), query.source_m[:, 0].copy())
    target = Places(query.target_edge[:, 0].copy(), query.target_m[:, 0].copy())
    (obstacle,) = quoter.profile_map.obstacles(origin, target, depart_s, query.source_link[:, 1] >= 0)
    return obstacle.text if obstacle else "no open road leads there"


def alternatives(quoter: Quoter, places: Waypoints, best: Timetable, most: int) -> list[Timetable]:
    """Other routes between the same two places, the quickest first."""
    metric = quoter.metric
    either_way = (places.edge[0] >= 0).all() and not metric.is_closed[places.edge[0]].any()
    queries = metric.queries(
        starts_of(best.routes), best.routes.ends(quoter.network), either_way, places.edge[1, 1] >= 0
    )
    routes, _ = alternative_routes(metric, queries, best.routes, RouteParameters(routes=most + 1))
    table = schedule(metric, routes, best.depart_s.item())
    usable = ~quoter.navigator.blocked(table)
    return [table.take(np.array([route])) for route in np.argsort(table.duration_s) if usable[route]]


def where_passed(quoter: Quoter, table: Timetable) -> Places:
    """The start of a journey, and the end of each of its routes."""
    routes = table.routes
    links = routes.links[np.append(0, routes.first[1:] - 1)]
    return Places(quoter.network.turns.link_edge[links], np.append(routes.start_m[0], routes.end_m))
