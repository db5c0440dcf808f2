"""Finding the vehicles whose routes are blocked or illegal, and the closures that block them."""

from collections.abc import Mapping

import numpy as np

from tfo.kernels.arrays import Bools, Ints, offsets, owners, ranges
from tfo.kernels.compiling import kernel, unsigned
from tfo.network.spatial.spans import Spans
from tfo.routing.closures.navigator import Navigator
from tfo.routing.road_rules import RoadRule, routes_meeting
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.dispatch.legs import legs_in_turn
from tfo_daemon.core.dispatch.refusals import navigators_for
from tfo_daemon.core.fleet.assignments import DESTINATION_BLOCKED, UNREACHABLE
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.held_routes import HeldRoutes
from tfo_daemon.core.traffic.road_state import RoadState, groups

NEAR_LINKS = 3  # a closure so near to a stop may well make the other side of the street the better one


def blocked(roads: RoadState, fleet: Fleet, among: Ints, *, may_escape: bool = False) -> Ints:
    """Those who would meet a closure or break a rule, on any leg. `may_escape` excuses the way out of a closure."""
    slots = among[fleet.held.has_route(among)]
    if not len(slots):
        return slots
    kinds = fleet.kinds(slots)
    table = roads.schedule(fleet.routes(slots), fleet.depart_s(slots), kinds)
    hit = roads.blocked(table, kinds, fleet.held.escape_links(slots) if may_escape else None)
    for vehicle, row, later in legs_in_turn(roads, fleet, slots, table) if fleet.stops.named else ():
        escaping = fleet.stops.held.escape_links(row) if may_escape else None
        hit[vehicle[roads.blocked(later, fleet.leg_kinds(row), escaping)]] = True
    return slots[hit]


def newly_blocked(roads: RoadState, fleet: Fleet, among: Ints, *, roads_changed: bool) -> Ints:
    """As `blocked`, of routes that were sound when they were given. Only the legs that pass a change are looked at.

    A whole trip is timed only if it passes something that depends on the time. Unless the roads have changed, whoever
    is on the way out of a closure is excused.
    """
    among = among[fleet.held.has_route(among)]
    timed = among[:0]
    if (links := roads.may_block(roads_changed=False)) is not None:
        slots, rows = _legs_over(links, fleet, among)
        timed = np.union1d(slots, fleet.stops["slot"][rows])
    hit = blocked(roads, fleet, timed, may_escape=not roads_changed)
    if not roads_changed or (links := roads.may_block(roads_changed=True)) is None:
        return hit
    slots, rows = _legs_over(links, fleet, np.setdiff1d(among, timed, assume_unique=True))
    owner, kinds, routes = _legs(fleet, slots, rows)
    at_any_time = roads.schedule(routes, np.full(len(owner), roads.start_s), kinds)
    return np.union1d(hit, owner[roads.blocked(at_any_time, kinds)])


def closed_near_stops(roads: RoadState, fleet: Fleet, slots: Ints) -> Bools:
    """Which of these vehicles pass what may block them just before or after one of their stops."""
    if (links := roads.may_block(roads_changed=True)) is None or not len(slots):
        return np.zeros(len(slots), bool)
    own, rows = _legs_over(links, fleet, slots)
    owner, _, routes = _legs(fleet, own, rows)
    first, last = routes.first[:-1, None], routes.first[1:, None] - 1
    at_start, at_end = (
        links[routes.links[np.clip(index, first, last)]].any(axis=1)
        for index in (first + np.arange(NEAR_LINKS), last - np.arange(NEAR_LINKS))
    )
    is_later = np.arange(len(owner)) >= len(own)
    return np.isin(slots, owner[(at_start & is_later) | at_end])


def _legs(fleet: Fleet, slots: Ints, rows: Ints) -> tuple[Ints, Ints, Routes]:
    """These vehicles' own routes, and then the legs to these stops: the vehicle of each, its kind, and the routes."""
    kinds = np.concatenate([fleet.kinds(slots), fleet.leg_kinds(rows)])
    routes = Routes.concatenate([fleet.routes(slots), fleet.stops.legs(rows)])
    return np.concatenate([slots, fleet.stops["slot"][rows]]), kinds, routes


def _legs_over(links: Bools, fleet: Fleet, slots: Ints) -> tuple[Ints, Ints]:
    """Of these vehicles' legs, those that have one of the links: the first by their slots, the later by their rows."""

    def over(held: HeldRoutes, which: Ints) -> Ints:
        return which[_has_any(links, held.links, held["at"][which], held["stop"][which])]

    rows = fleet.stops.rows_from(fleet.stop_progress["stop"][slots])
    return over(fleet.held, slots), over(fleet.stops.held, rows)


@kernel
def _has_any(is_marked: Bools, links: Ints, starts: Ints, stops: Ints) -> Bools:
    has_any = np.empty(len(starts), np.bool_)
    for route in range(len(starts)):
        found = False
        for index in range(np.uint64(starts[route]), np.uint64(stops[route])):
            found |= is_marked[unsigned(links[index])]
        has_any[route] = found
    return has_any


def forbidden(roads: RoadState, fleet: Fleet, slots: Ints) -> Ints:
    """Those with a leg that their profile may drive at no hour. They must all have a route."""
    rows = fleet.stops.rows_from(fleet.stop_progress["stop"][slots])
    rows = rows[fleet.stops.held.has_route(rows)]
    owner = np.concatenate([slots, fleet.stops["slot"][rows]])
    routes = Routes.concatenate([fleet.routes(slots), fleet.stops.legs(rows)])
    hit = np.zeros(len(owner), bool)
    for number, which in groups(np.concatenate([fleet.profiles["number"][slots], fleet.leg_profiles(rows)])):
        open_map = roads.profiles.map_of(number).open_map
        hit[which] = Navigator(open_map, open_map).blocked(schedule(open_map, routes.take(which)))
    return np.unique(owner[hit])


def stopped(fleet: Fleet, among: Ints) -> Ints:
    """Those who cannot get to a destination or a stop of theirs."""
    statuses = DESTINATION_BLOCKED, UNREACHABLE
    is_stopped = np.isin(fleet.assignments["status"][among], statuses)
    if fleet.stops.named:
        is_stopped |= np.isin(among, fleet.stops.vehicles_with(*statuses))
    return among[is_stopped & (fleet.locations["link"][among] >= 0)]


def rules_on_routes(roads: RoadState, fleet: Fleet, among: Ints, rules: Mapping[str, RoadRule]) -> dict[int, list[str]]:
    """By slot, the `rules` that lie on what is left of each vehicle's legs, and bind it there."""
    if not rules:
        return {}
    slots = among[fleet.held.has_route(among)]
    owner, kinds, routes = _legs(fleet, slots, fleet.stops.rows_from(fleet.stop_progress["stop"][slots]))
    met: dict[int, list[str]] = {}
    for name, legs in zip(rules, routes_meeting(roads.open_map.network, list(rules.values()), routes), strict=True):
        for slot in np.unique(owner[legs[roads.bound_by(rules[name], kinds[legs])]]).tolist():
            met.setdefault(slot, []).append(name)
    return met


def blocking_incidents(roads: RoadState, fleet: Fleet, slots: Ints) -> dict[int, list[str]]:
    """By slot, the closures, turn bans and size limits that lie on what is left of each vehicle's legs."""
    closures = roads.effects.closures_by_id
    spans = Spans.union(closures.values())
    network = roads.open_map.network
    is_closed = np.zeros(network.edge_count, bool)
    is_closed[spans.edge] = True
    owner, _, routes = _legs(fleet, *_legs_over(is_closed.take(network.turns.link_edge), fleet, slots))
    edge = network.turns.link_edge[routes.links]
    from_m, to_m = np.full(len(edge), -1.0), np.full(len(edge), np.inf)
    found = np.flatnonzero(routes.found)
    from_m[routes.first[found]], to_m[routes.first[found + 1] - 1] = routes.start_m[found], routes.end_m[found]
    incident = np.repeat(np.arange(len(closures)), np.array([len(each.edge) for each in closures.values()], np.int64))
    order = np.argsort(spans.edge, kind="stable")
    starts, stops = (np.searchsorted(spans.edge[order], edge, side) for side in ("left", "right"))
    span, link = order[ranges(starts, stops)], owners(offsets(stops - starts))
    overlaps = (from_m[link] < spans.to_m[span]) & (to_m[link] > spans.from_m[span])
    pairs = zip(owner[owners(routes.first)[link[overlaps]]].tolist(), incident[span[overlaps]].tolist(), strict=True)
    names = list(closures)
    strict = {name: rule for name, rule in roads.effects.road_rules.items() if rule.is_strict}
    causes = rules_on_routes(roads, fleet, slots, strict)
    for slot, number in sorted(set(pairs)):
        causes.setdefault(slot, []).append(names[number])
    return causes


def is_shut_in(roads: RoadState, fleet: Fleet, slot: int) -> bool:
    """Whether a vehicle with no route has a closure on its own edge, around it or ahead of it."""
    slots = np.array([slot])
    link, offset_m = fleet.locations.places(slot)
    if link < 0 or fleet.held.has_route(slots)[0]:
        return False
    ((navigator, _),) = navigators_for(roads, fleet, slots, fleet.kinds(slots))
    return navigator.closures.open_until_m(navigator.network.turns.link_edge.item(link), float(offset_m)) < np.inf
