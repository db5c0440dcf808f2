"""From what reports say of trips (a destination, a list of stops, a cancellation) to the state machine's events."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.itineraries import Itinerary, is_same
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.trips.state_machine import TripMachine
from tfo_daemon.protocol.messages import Position, Stop


class TripReports(NamedTuple):
    """One report for each of some vehicles."""

    slot: Ints
    time_s: Floats
    is_new: Bools  # it is no repeat, and no older than another
    is_believed: Bools  # its fix is
    had_ended: Bools  # the vehicle's trip, before this report
    lat: Floats  # of the destination, or NaN
    lon: Floats
    detailed: dict[int, Position]  # by their index here, those that say more than a fix and a plain destination


def update_trips(machine: TripMachine, fleet: Fleet, reports: TripReports, now_s: float) -> None:
    trips = fleet.trips
    slot = reports.slot
    # A late report still counts if no later one named the trip: it may be the only one that does.
    counts = reports.is_believed | (reports.time_s >= trips["named_s"][slot])
    has_destination = ~np.isnan(reports.lat)
    names_trip = has_destination.copy()
    curb = np.full(len(slot), np.nan)
    for index, position in reports.detailed.items():
        names_trip[index] |= bool(position.stops)
        if position.destination and position.destination.approach:
            curb[index] = position.destination.approach == "curb"
    machine.release(slot[reports.had_ended & reports.is_new & ~names_trip])

    named = np.flatnonzero(has_destination & counts)
    trips.note_named(slot[named], reports.time_s[named])
    is_same_trip = trips.are_bound_for(slot[named], reports.lat[named], reports.lon[named])
    is_same_trip &= (curb[named] != 1 - trips["curb"][slot[named]]) & ~fleet.stop_progress["has_stops"][slot[named]]
    if len(new := named[~is_same_trip | trips.is_in(slot[named], TripState.IDLE)]):
        trips.set_destinations(slot[new], reports.lat[new], reports.lon[new], curb[new] == 1)
        fleet.drop_stops(slot[new])
        machine.order(slot[new], reports.time_s[new])

    for index, position in reports.detailed.items():
        if counts[index] and (position.stops or position.cancel_trip):
            trips.note_named(slot[index], reports.time_s[index])
            _update_one(machine, fleet, slot[index : index + 1], reports.time_s[index : index + 1], position, now_s)


def _update_one(
    machine: TripMachine, fleet: Fleet, slots: Ints, time_s: Floats, position: Position, now_s: float
) -> None:
    """A cancellation that comes with a new trip, or with new stops, is of what they replace."""
    slot = int(slots[0])
    if position.stops and not position.destination:
        was_ahead = fleet.stops.listed(int(fleet.stop_progress["stop"][slot]))
        if ahead := _update_stops(fleet, slot, position.stops, was_ahead):
            goes_on = any(is_same(mine, theirs) for mine in ahead for theirs in was_ahead)
            machine.amend(slots) if goes_on else machine.order(slots, time_s)
            return
    if not position.cancel_trip:
        return
    if not (position.destination or position.stops):
        machine.cancel(slots, now_s)
        machine.release(slots)
    elif time_s[0] > fleet.trips["began_s"][slot]:
        machine.cancel(slots, now_s)


def _update_stops(fleet: Fleet, slot: int, stops: tuple[Stop, ...], was_ahead: list[Stop]) -> list[Stop]:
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
    if behind and fleet.stop_progress["dwelling"][slot]:
        longer_s = (behind[-1].dwell_s or 0.0) - (itinerary.served[-1].dwell_s or 0.0)
        fleet.stop_progress.prolong(slot, longer_s)
        itinerary.served = (*itinerary.served[:-1], behind[-1])
    if was_ahead and not ahead:  # The trip is to end at a stop that it has reached.
        ahead = [stops[-1]]
    if ahead != was_ahead:
        fleet.set_stops(slot, ahead)
        fleet.trips.set_destinations(slot, ahead[-1].lat, ahead[-1].lon, ahead[-1].approach == "curb")
    return ahead if ahead != was_ahead or longer_s else []
