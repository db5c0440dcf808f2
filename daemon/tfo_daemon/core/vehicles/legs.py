"""The legs after a vehicle's next stop. Each leaves its stop the way that the one before arrived."""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Bools, Ints
from tfo.network.graph import SAME_SPOT_M, Places, RoadNetwork
from tfo.routing.metric import Metric
from tfo.routing.navigation import Navigator
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable, schedule
from tfo_daemon.core.traffic.roads import Roads
from tfo_daemon.core.vehicles.assignments import OFF_MAP, UNREACHABLE
from tfo_daemon.core.vehicles.fleet import Fleet
from tfo_daemon.core.vehicles.tracking import ARRIVAL_M


class LaterLegs(NamedTuple):
    """All second legs, then all third ones, and so on."""

    vehicle: Ints  # an index into the slots that were asked for
    row: Ints  # of the stop that each leads to
    table: Timetable


def later_legs(roads: Roads, fleet: Fleet, slots: Ints, first: Timetable, until_s: float = np.inf) -> LaterLegs:
    """Those that have a route and begin before `until_s`, for vehicles whose own routes go by `first`."""
    stops = fleet.stops
    kinds = fleet.kinds(slots)
    vehicle = np.flatnonzero(fleet.calls["goes_on"][slots])
    row = fleet.calls["stop"][slots[vehicle]]
    arrive_s = first.arrive_s[vehicle]
    parts: list[LaterLegs] = []
    while len(vehicle) or not parts:
        depart_s = arrive_s + stops["dwell_s"][row]
        row = stops["next"][row]
        kept = (row >= 0) & stops.held.has_route(row) & (depart_s < until_s)
        vehicle = vehicle[kept]
        row = row[kept]
        table = roads.schedule(stops.legs(row), depart_s[kept], kinds[vehicle])
        arrive_s = table.arrive_s
        parts.append(LaterLegs(vehicle, row, table))
    row = np.concatenate([part.row for part in parts])
    table = Timetable.pick([part.table for part in parts], np.arange(len(row)))
    return LaterLegs(np.concatenate([part.vehicle for part in parts]), row, table)


def route_later_legs(navigator: Navigator, fleet: Fleet, slots: Ints, *, only_missing: bool = False) -> Bools:
    """From the end of each vehicle's own route. Returns for which of them that changed anything."""
    stops = fleet.stops
    routes = fleet.routes(slots)
    at = Places(np.full(len(slots), -1, np.int32), np.zeros(len(slots)))
    _move_to_ends(at, np.arange(len(slots)), routes)
    next_stop = fleet.calls["stop"][slots]
    depart_s = schedule(navigator.metric, routes, fleet.depart_s(slots)).arrive_s + stops["dwell_s"][next_stop]
    changed = np.zeros(len(slots), bool)
    for which, rows in stops.in_order(stops["next"][next_stop]):
        target = not_just_behind(navigator.metric, at.take(which), stops.places(rows))
        status = np.where(target.edge >= 0, UNREACHABLE, OFF_MAP)
        before = stops.legs(rows)
        is_kept = before.found & only_missing
        status[is_kept] = stops["status"][rows[is_kept]]
        escape = stops.held.escape_links(rows) * is_kept
        routes = before if only_missing else Routes.none(len(rows))
        if len(asked := np.flatnonzero((at.edge[which] >= 0) & (target.edge >= 0) & ~is_kept)):
            either_side = ~stops["at_kerb"][rows[asked]] & (stops["next"][rows[asked]] < 0)
            found = navigator.navigate(
                at.take(which[asked]), target.take(asked), False, depart_s[which[asked]], either_side=either_side
            )
            routes = routes.replace(asked, found.routes)
            status[asked] = found.outcome
            escape[asked] = found.escape
        differs = (before.fingerprints() != routes.fingerprints()) | (status != stops["status"][rows])
        differs |= routes.found & (np.abs(before.end_m - routes.end_m) > SAME_SPOT_M)
        changed[which] |= differs
        stops.set_legs(rows, routes, status, escape)
        _move_to_ends(at, which, routes)
        depart_s[which] = schedule(navigator.metric, routes, depart_s[which]).arrive_s + stops["dwell_s"][rows]
    return changed


def end_alike(
    network: RoadNetwork, mine: Routes, which: Ints, theirs: Routes, other: Ints, either_side: Bools
) -> Bools:
    """Whether `mine[which]` end where `theirs[other]` do. Unless `either_side` will do, on the very same link."""
    my_link, their_link = mine.links[mine.first[which + 1] - 1], theirs.links[theirs.first[other + 1] - 1]
    link_edge = network.turns.link_edge
    ends = Places(link_edge[my_link], mine.end_m[which]), Places(link_edge[their_link], theirs.end_m[other])
    return network.same_spot(*ends) & (either_side | (my_link == their_link))


def joins_next_leg(network: RoadNetwork, fleet: Fleet, slots: Ints, routes: Routes, which: Ints) -> Bools:
    """For the vehicles `which`, whether `routes` end where their next legs begin, if they have any."""
    joins = ~fleet.calls["goes_on"][slots[which]]
    if len(asked := which[~joins]):
        legs = fleet.stops.legs(fleet.stops["next"][fleet.calls["stop"][slots[asked]]])
        starts = Routes(
            np.arange(len(asked) + 1), np.append(legs.links, 0)[legs.first[:-1]], legs.start_m, legs.start_m
        )
        alike = end_alike(network, routes, asked, starts, np.arange(len(asked)), np.zeros(len(asked), bool))
        joins[~joins] = alike | ~legs.found
    return joins


def _move_to_ends(at: Places, which: Ints, routes: Routes) -> None:
    """Onto each route's last link, which remembers a restriction that the vehicle is in the middle of."""
    at.edge[which] = -1
    at.edge[which[routes.found]] = routes.links[routes.first[1:][routes.found] - 1]
    at.offset_m[which] = routes.end_m


def joined(parts: list[Places]) -> Places:
    return Places(np.concatenate([part.edge for part in parts]), np.concatenate([part.offset_m for part in parts]))


def not_just_behind(metric: Metric, origins: Places, targets: Places) -> Places:
    """A stop a few steps behind the last is served from there, and not by driving round the block."""
    behind_m = origins.offset_m - targets.offset_m
    is_near = (metric.network.turns.link_edge[origins.edge] == targets.edge) & (behind_m > 0) & (behind_m <= ARRIVAL_M)
    return Places(targets.edge, np.where(is_near, origins.offset_m, targets.offset_m))
