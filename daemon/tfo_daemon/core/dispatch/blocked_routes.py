"""Finding the vehicles whose routes are blocked or illegal, and the closures that block them."""

from collections.abc import Mapping

import numpy as np

from tfo.kernels.arrays import Ints, offsets, owners, ranges
from tfo.network.spatial.spans import Spans
from tfo.routing.closures.navigator import Navigator
from tfo.routing.road_rules import RoadRule, routes_meeting
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.dispatch.legs import later_legs
from tfo_daemon.core.dispatch.refusals import navigators_for
from tfo_daemon.core.fleet.assignments import DESTINATION_BLOCKED, UNREACHABLE
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.traffic.road_state import RoadState, groups


def blocked(roads: RoadState, fleet: Fleet, among: Ints, *, may_escape: bool = False) -> Ints:
    """Those who would meet a closure or break a rule, on any leg. `may_escape` excuses the way out of a closure."""
    slots = among[fleet.held.has_route(among)]
    if not len(slots):
        return slots
    kinds = fleet.kinds(slots)
    table = roads.schedule(fleet.routes(slots), fleet.depart_s(slots), kinds)
    hit = roads.blocked(table, kinds, fleet.held.escape_links(slots) if may_escape else None)
    if fleet.stop_progress["goes_on"][slots].any():
        later = later_legs(roads, fleet, slots, table)
        escaping = fleet.stops.held.escape_links(later.row) if may_escape else None
        hit[later.vehicle[roads.blocked(later.table, fleet.leg_kinds(later.row), escaping)]] = True
    return slots[hit]


def newly_blocked(roads: RoadState, fleet: Fleet, among: Ints, *, roads_changed: bool) -> Ints:
    """As `blocked`, of routes that were sound when they were given. Most pass nothing that changes, and are not timed.

    Unless the roads have changed, whoever is on the way out of a closure is excused.
    """
    if (links := roads.may_block(roads_changed=roads_changed)) is None:
        return among[:0]
    slots = among[fleet.held.has_route(among)]
    routes = fleet.routes(slots)
    passing = np.searchsorted(routes.first, np.flatnonzero(links.take(routes.links)), "right") - 1
    is_exposed = fleet.stop_progress["goes_on"][slots]
    is_exposed[passing] = True
    return blocked(roads, fleet, slots[is_exposed], may_escape=not roads_changed)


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
    rows = fleet.stops.rows_from(fleet.stop_progress["stop"][slots])
    owner = np.concatenate([slots, fleet.stops["slot"][rows]])
    kinds = np.concatenate([fleet.kinds(slots), fleet.leg_kinds(rows)])
    routes = Routes.concatenate([fleet.routes(slots), fleet.stops.legs(rows)])
    met: dict[int, list[str]] = {}
    for name, legs in zip(rules, routes_meeting(roads.open_map.network, list(rules.values()), routes), strict=True):
        for slot in np.unique(owner[legs[roads.bound_by(rules[name], kinds[legs])]]).tolist():
            met.setdefault(slot, []).append(name)
    return met


def blocking_incidents(roads: RoadState, fleet: Fleet, slots: Ints) -> dict[int, list[str]]:
    """By slot, the closures, turn bans and size limits that lie on what is left of each vehicle's legs."""
    closures = roads.effects.closures_by_id
    rows = fleet.stops.rows_from(fleet.stop_progress["stop"][slots])
    owner = np.concatenate([slots, fleet.stops["slot"][rows]])
    routes = Routes.concatenate([fleet.routes(slots), fleet.stops.legs(rows)])
    edge = roads.open_map.network.turns.link_edge[routes.links]
    from_m, to_m = np.full(len(edge), -1.0), np.full(len(edge), np.inf)
    found = np.flatnonzero(routes.found)
    from_m[routes.first[found]], to_m[routes.first[found + 1] - 1] = routes.start_m[found], routes.end_m[found]
    spans = Spans.union(closures.values())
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
