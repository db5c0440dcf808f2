"""A route through several places, and other ways between two."""

from collections.abc import Callable

import numpy as np

from tfo.arrays import Ints
from tfo.network.graph import Places
from tfo.routing.alternatives import RouteParameters, alternative_routes
from tfo.routing.metric import Queries
from tfo.routing.navigation import Outcome
from tfo.routing.quotes.quoter import Quoter, starts_of
from tfo.routing.quotes.waypoints import Waypoints
from tfo.routing.timetable import Timetable, schedule

LEGS_AT_ONCE = 64
NO_WAY_S = 1e7  # counted for a leg with no route, so that the other legs still choose their sides


class NoWay(Exception):
    """It says between which places, and why."""


def journey(
    quoter: Quoter, places: Waypoints, depart_s: float, straight_on: bool, give_way: Callable[[], None]
) -> Timetable:
    """A route from each place to the next. With `straight_on`, each leaves the way that the one before arrived."""
    count = len(places.edge)
    sides = _quickest_sides(quoter, places, depart_s, give_way) if straight_on and count > 2 else None
    link, from_m = places.edge[:1], places.offset_m[:1]
    legs = []
    for stop in range(1, count):
        query = Queries(link, from_m, places.edge[stop : stop + 1], places.offset_m[stop : stop + 1])
        if sides is not None and stop + 1 < count:
            side = [sides[stop], 1 - sides[stop]]
            query = query._replace(
                target_edge=query.target_edge[:, side].copy(), target_m=query.target_m[:, side].copy()
            )
            query.target_edge[0, 1] = -1
        leg = quoter.routes(query, depart_s)
        if not len(leg.leave_s):
            raise NoWay(f"no route leads from place {stop - 1} to place {stop}: {_why_not(quoter, query, depart_s)}")
        if count == 2:
            return leg
        legs.append(leg)
        depart_s = leg.leave_s.item(-1)
        reached = Places(leg.routes.links[-1:], leg.routes.end_m)
        may_turn = not straight_on and (places.edge[stop, 1] >= 0)
        link, from_m, *_ = quoter.metric.queries(reached, leg.routes.ends(quoter.network), bool(may_turn))
        give_way()
    return Timetable.pick(legs, np.arange(len(legs)))


def _quickest_sides(quoter: Quoter, places: Waypoints, depart_s: float, give_way: Callable[[], None]) -> Ints:
    """The direction in which to pass each place so that the whole trip is quickest, by Viterbi's method."""
    seconds = np.where((places.edge[:-1, :, None] >= 0) & (places.edge[1:, None, :] >= 0), NO_WAY_S, np.inf)
    leg, left, reached = np.nonzero(np.isfinite(seconds))
    origins = Places(places.edge[leg, left], places.offset_m[leg, left])
    targets = Places(places.edge[leg + 1, reached], places.offset_m[leg + 1, reached])
    queries = quoter.metric.queries(origins, targets, either_side=False)
    for start in range(0, len(leg), LEGS_AT_ONCE):
        give_way()
        some = slice(start, start + LEGS_AT_ONCE)
        table, _ = quoter.quickest.routes(queries.take(some), depart_s, is_clear_ahead=True)
        seconds[leg[some], left[some], reached[some]] = np.minimum(table.duration_s, NO_WAY_S)
    total_s = np.zeros(2)
    came_from = []
    for leg_s in seconds:
        through_s = total_s[:, None] + leg_s
        came_from.append(through_s.argmin(axis=0))
        total_s = through_s.min(axis=0)
    sides = [total_s.argmin()]
    for before in reversed(came_from):
        sides.append(before[sides[-1]])
    return np.array(sides[::-1])


def _why_not(quoter: Quoter, query: Queries, depart_s: float) -> str:
    if quoter.navigator.answer(query, depart_s).outcome[0] == Outcome.DESTINATION_BLOCKED:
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
