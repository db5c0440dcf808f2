"""Whose routes will no longer do."""

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.routing.closures.navigator import Navigator
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo_daemon.core.dispatch.legs import later_legs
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
        hit[later.vehicle[roads.blocked(later.table, kinds[later.vehicle], escaping)]] = True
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
    for number, which in groups(fleet.profiles["number"][owner]):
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
