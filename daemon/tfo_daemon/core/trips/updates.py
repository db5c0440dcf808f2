"""What positions say of trips: destinations, lists of stops, and cancellations."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, lookup
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.itineraries import Itinerary, is_same
from tfo_daemon.protocol.messages import LatLon, Position, Stop


class Said(NamedTuple):
    """Reports, in the order to apply them. Of a vehicle that names stops or cancels, there is only one."""

    slot: Ints
    time_s: Floats
    is_heard: Bools  # it is no repeat, and no older than another
    is_believed: Bools
    lat: Floats  # of the destination, or NaN
    lon: Floats
    unusual: dict[int, Position]  # by their place here, those with any field that a simple fleet lacks


class Named(NamedTuple):
    new_trips: Ints
    changed: Ints  # whose trips go on with other stops
    cancelled: Ints
    let_go: Ints  # the cancelled that no longer name the trip either


def name_trips(fleet: Fleet, said: Said) -> Named:
    trips = fleet.trips
    slot = said.slot
    names_any = ~np.isnan(said.lat)
    curb = np.full(len(slot), np.nan)
    listing, cancelling = [], []
    for index, position in said.unusual.items():
        if position.destination and position.destination.approach:
            curb[index] = position.destination.approach == "curb"
        elif position.stops and not position.destination:
            listing.append(index)
        if position.cancel_trip:
            cancelling.append(index)
    # A late report still counts if no later one named a destination: it may be the only one that does.
    counts = said.is_believed | (said.time_s >= trips["named_s"][slot])
    named = np.flatnonzero(names_any & counts)[::-1]
    names_any[listing] = True

    last = named[np.unique(slot[named], return_index=True)[1]]
    # Once a vehicle whose trip is over stops naming its destination, naming it again is a new trip.
    idle = np.flatnonzero(said.is_heard & fleet.assignments.has_ended(slot))
    elsewhere = np.isin(idle, named) & ~trips.are_bound_for(slot[idle], said.lat[idle], said.lon[idle])
    idle = idle[~names_any[idle] | elsewhere]
    is_later = idle > np.append(last, len(slot))[lookup(slot[last], slot[idle])]
    fleet.forget_trips(slot[idle[~is_later]])
    had_stops = fleet.calls["has_stops"][slot[last]]
    new = trips.name_destinations(slot[last], said.lat[last], said.lon[last], curb[last], said.time_s[last], had_stops)
    fleet.drop_stops(new)
    if is_later.any():
        fleet.forget_trips(np.setdiff1d(slot[idle[is_later]], new))
    fleet.unsaved.update(new[fleet.assignments.has_ended(new)].tolist())

    begun: list[int] = []
    changed: list[int] = []
    cancelled: list[int] = []
    for index in (index for index in listing if counts[index]):
        vehicle = int(slot[index])
        trips.note_named(vehicle, said.time_s[index])
        was_ahead = fleet.stops.listed(int(fleet.calls["stop"][vehicle]))
        if ahead := _name_stops(fleet, vehicle, said.unusual[index].stops or (), was_ahead):
            goes_on = any(is_same(mine, theirs) for mine in ahead for theirs in was_ahead)
            (changed if goes_on else begun).append(index)
    if begun:
        trips.begin(slot[begun], said.time_s[begun])
        new = np.union1d(new, slot[begun])
    for index in (index for index in cancelling if counts[index]):
        vehicle = int(slot[index])
        trips.note_named(vehicle, said.time_s[index])
        if not names_any[index] or (index not in changed and said.time_s[index] > trips["began_s"][vehicle]):
            cancelled.append(index)
    fleet.assignments.begin_trips(np.concatenate([new, slot[changed]]))
    return Named(new, slot[changed], slot[cancelled], slot[[each for each in cancelled if not names_any[each]]])


def _name_stops(fleet: Fleet, slot: int, stops: tuple[Stop, ...], was_ahead: list[Stop]) -> list[Stop]:
    """Returns the stops ahead, unless the list changes nothing."""
    itinerary = fleet.itineraries.setdefault(slot, Itinerary())
    if stops == itinerary.named:
        return []
    ahead = list(itinerary.still_to_serve(stops, was_ahead))
    behind = stops[: len(stops) - len(ahead)]
    given_up = [] if was_ahead else list(itinerary.still_to_serve(itinerary.named, ()))
    itinerary.named = stops
    fleet.unsaved.add(slot)
    if ahead and ahead == given_up:  # It repeats what was left of a cancelled trip.
        return []
    longer_s = 0.0
    if behind and fleet.calls["dwelling"][slot]:
        longer_s = (behind[-1].dwell_s or 0.0) - (itinerary.served[-1].dwell_s or 0.0)
        fleet.calls.prolong(slot, longer_s)
        itinerary.served = (*itinerary.served[:-1], behind[-1])
    if was_ahead and not ahead:  # The trip is to end at a stop that it has reached.
        ahead = [stops[-1]]
    if ahead != was_ahead:
        fleet.set_stops(slot, ahead)
        fleet.trips.head_for(slot, LatLon(ahead[-1].lat, ahead[-1].lon, ahead[-1].approach))
    return ahead if ahead != was_ahead or longer_s else []
