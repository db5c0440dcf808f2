"""Whose routes will no longer do."""

import numpy as np

from tfo.arrays import Ints
from tfo_daemon.core.traffic.roads import Roads
from tfo_daemon.core.vehicles.assignments import DESTINATION_BLOCKED, UNREACHABLE
from tfo_daemon.core.vehicles.fleet import Fleet
from tfo_daemon.core.vehicles.legs import later_legs


def blocked(roads: Roads, fleet: Fleet, among: Ints, *, may_escape: bool = False) -> Ints:
    """Those who would meet a closure or break a rule, on any leg. `may_escape` excuses the way out of a closure."""
    slots = among[fleet.held.has_route(among)]
    if not len(slots):
        return slots
    kinds = fleet.kinds(slots)
    table = roads.schedule(fleet.routes(slots), fleet.depart_s(slots), kinds)
    hit = roads.blocked(table, kinds, fleet.held.escape_links(slots) if may_escape else None)
    if fleet.calls["goes_on"][slots].any():
        later = later_legs(roads, fleet, slots, table)
        escaping = fleet.stops.held.escape_links(later.row) if may_escape else None
        hit[later.vehicle[roads.blocked(later.table, kinds[later.vehicle], escaping)]] = True
    return slots[hit]


def stopped(fleet: Fleet, among: Ints) -> Ints:
    """Those who cannot get to a destination or a stop of theirs."""
    statuses = DESTINATION_BLOCKED, UNREACHABLE
    is_stopped = np.isin(fleet.assignments["status"][among], statuses)
    if fleet.stops.named:
        is_stopped |= np.isin(among, fleet.stops.vehicles_with(*statuses))
    return among[is_stopped & (fleet.tracks["link"][among] >= 0)]
