"""The legs after a vehicle's next stop. Each leaves its stop the way that the one before arrived."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, owners
from tfo.network.graph import SAME_SPOT_M, Places, RoadNetwork
from tfo.routing.closures.navigator import Navigation
from tfo.routing.metric import Metric, Queries
from tfo.routing.multi_stop import both_sides, choose_sides, last_links, route_legs
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable, schedule
from tfo_daemon.core.dispatch.refusals import navigators_for
from tfo_daemon.core.fleet.assignments import OFF_MAP, OK
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.traffic.road_state import RoadState


class LaterLegs(NamedTuple):
    """All second legs, then all third ones, and so on."""

    vehicle: Ints  # an index into the slots that were asked for
    row: Ints  # of the stop that each leads to
    table: Timetable


def legs_in_turn(
    roads: RoadState, fleet: Fleet, slots: Ints, first: Timetable, until_s: float = np.inf
) -> Iterator[LaterLegs]:
    """As `later_legs`: the second legs, then the third ones, and so on. There is at least one part."""
    stops = fleet.stops
    vehicle = np.flatnonzero(fleet.stop_progress["goes_on"][slots])
    row = fleet.stop_progress["stop"][slots[vehicle]]
    arrive_s = first.arrive_s[vehicle]
    while True:
        depart_s = arrive_s + stops["queue_s"][row] + stops["dwell_s"][row]
        row = stops["next"][row]
        kept = (row >= 0) & stops.held.has_route(row) & (depart_s < until_s)
        vehicle = vehicle[kept]
        row = row[kept]
        table = roads.schedule(stops.legs(row), depart_s[kept], fleet.leg_kinds(row))
        arrive_s = table.arrive_s
        yield LaterLegs(vehicle, row, table)
        if not (stops["next"][row] >= 0).any():
            return


def later_legs(roads: RoadState, fleet: Fleet, slots: Ints, first: Timetable, until_s: float = np.inf) -> LaterLegs:
    """Those that have a route and begin before `until_s`, for vehicles whose own routes go by `first`."""
    parts = list(legs_in_turn(roads, fleet, slots, first, until_s))
    row = np.concatenate([part.row for part in parts])
    table = Timetable.pick([part.table for part in parts], np.arange(len(row)))
    return LaterLegs(np.concatenate([part.vehicle for part in parts]), row, table)


def choose_stop_sides(metric: Metric, fleet: Fleet, slots: Ints) -> None:
    """Put these vehicles' stops on the sides of their streets that make each trip quickest."""
    rows, stops = fleet.stops.lists(fleet.stop_progress["stop"][slots])
    starts = both_sides(metric.network, fleet.locations.places(slots), ~fleet.locations["direction_known"][slots])
    fleet.stops.put_at(rows, choose_sides(metric, starts, stops).places, stops.one_side)
    fleet.aim_at_next_stop(slots)


def route_later_legs(
    roads: RoadState, fleet: Fleet, slots: Ints, *, only_missing: bool = False, only_blocked: bool = False
) -> Bools:
    """Route on from the end of each vehicle's own route. Returns for which vehicles that changed anything.

    With `only_blocked`, a leg stays if it still joins its stops, and is open at the time that it would now be driven.
    """
    network = roads.open_map.network
    rows, stops = fleet.stops.lists(fleet.stop_progress["stop"][slots])
    before = Navigation(fleet.stops.legs(rows), fleet.stops["status"][rows], fleet.stops.held.escape_links(rows))

    def search(at: Ints, queries: Queries, depart_s: Floats) -> tuple[Navigation, Floats]:
        found = before.take(at)
        kinds = fleet.leg_kinds(rows[at])
        stays = found.routes.found & only_missing
        if only_blocked:
            stays = (found.outcome == OK) & _answers(network, found.routes, queries)
        arrive_s = np.zeros(len(at))
        if stays.any():
            table = roads.schedule(found.routes, depart_s, kinds)
            arrive_s = table.arrive_s
            stays &= ~roads.blocked(table, kinds) if only_blocked else True
        asked = np.flatnonzero(~stays)
        for navigator, which in navigators_for(roads, fleet, fleet.stops["slot"][rows[at[asked]]], kinds[asked]):
            which = asked[which]
            new = navigator.answer(queries.take(which), depart_s[which])
            found = found.replace(which, new)
            arrive_s[which] = schedule(navigator.metric, new.routes, depart_s[which]).arrive_s
        return found, arrive_s

    routes = fleet.routes(slots)
    arrive_s = roads.schedule(routes, fleet.depart_s(slots), fleet.kinds(slots)).arrive_s
    depart_s = arrive_s + stops.dwell_s[stops.first[:-1]]
    after = route_legs(network, both_sides(network, last_links(routes), False), stops, depart_s, search, first_leg=1)
    status = np.where(stops.places.edge >= 0, after.outcome, OFF_MAP)
    differs = (before.routes.fingerprints() != after.routes.fingerprints()) | (status != before.outcome)
    differs |= after.routes.found & (np.abs(before.routes.end_m - after.routes.end_m) > SAME_SPOT_M)
    later = np.concatenate([rows[:0], *(at for _, at in stops.in_order(1))])
    if only_blocked:
        later = later[(differs | (before.routes.start_m != after.routes.start_m))[later]]
    fleet.stops.set_legs(rows[later], after.routes.take(later), status[later], after.escape[later])
    return np.bincount(owners(stops.first)[later], differs[later], len(slots)) > 0


def _answers(network: RoadNetwork, routes: Routes, queries: Queries) -> Bools:
    """Which routes go from their query's first source to one of its targets."""
    link = np.append(routes.links, -1)
    starts = (link[routes.first[:-1]] == queries.source_link[:, 0]) & (routes.start_m == queries.source_m[:, 0])
    ends = network.turns.link_edge[link[routes.first[1:] - 1], None] == queries.target_edge
    ends &= np.abs(routes.end_m[:, None] - queries.target_m) <= SAME_SPOT_M
    return routes.found & starts & ends.any(axis=1)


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
    joins = ~fleet.stop_progress["goes_on"][slots[which]]
    if len(asked := which[~joins]):
        legs = fleet.stops.legs(fleet.stops["next"][fleet.stop_progress["stop"][slots[asked]]])
        starts = Routes(
            np.arange(len(asked) + 1), np.append(legs.links, 0)[legs.first[:-1]], legs.start_m, legs.start_m
        )
        alike = end_alike(network, routes, asked, starts, np.arange(len(asked)), np.zeros(len(asked), bool))
        joins[~joins] = alike | ~legs.found
    return joins
