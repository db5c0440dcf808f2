"""From what reports say of trips (a destination, a list of stops, a cancellation) to the state machine's events."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.itineraries import Itinerary, is_same
from tfo_daemon.core.fleet.trips import Pending, TripState
from tfo_daemon.core.trips.cannot_pass import add_refusal, is_repeat
from tfo_daemon.core.trips.state_machine import TripMachine
from tfo_daemon.protocol.messages import Position, Stop, TripId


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


CANCELLED_AGAIN = "this trip was cancelled, so naming it again starts nothing: send a new `trip_id` to order it again"
NO_TRIP_TO_REFUSE = "`cannot_pass` is not used: the vehicle has no trip under way"
NO_ROAD_TO_REFUSE = "`cannot_pass` is not used: it is near no road"


def update_trips(machine: TripMachine, fleet: Fleet, reports: TripReports, now_s: float) -> dict[int, str]:
    """Returns warnings, by the index of their report."""
    trips = fleet.trips
    slot = reports.slot
    # A late report still counts if no later one named the trip: it may be the only one that does.
    counts = reports.is_believed | (reports.time_s >= trips["named_s"][slot])
    has_destination = ~np.isnan(reports.lat)
    names_trip = has_destination.copy()
    cancels = np.zeros(len(slot), bool)
    has_new_id = np.zeros(len(slot), bool)
    replaces_id = np.zeros(len(slot), bool)
    curb = np.full(len(slot), np.nan)
    for index, position in reports.detailed.items():
        names_trip[index] |= bool(position.stops)
        cancels[index] = position.cancel_trip
        if position.trip_id not in (None, held_id := fleet.trip_ids.get(slot.item(index))) and counts[index]:
            has_new_id[index] = True
            replaces_id[index] = held_id is not None
        if position.destination and position.destination.approach:
            curb[index] = position.destination.approach == "curb"
    machine.release(slot[np.where(names_trip, has_new_id, reports.had_ended & reports.is_new)])

    named = np.flatnonzero(has_destination & counts)
    trips.note_named(slot[named], reports.time_s[named])
    is_same_trip = trips.are_bound_for(slot[named], reports.lat[named], reports.lon[named]) & ~replaces_id[named]
    is_same_trip &= (curb[named] != 1 - trips["curb"][slot[named]]) & ~fleet.stop_progress["has_stops"][slot[named]]
    if len(new := named[~is_same_trip | trips.is_in(slot[named], TripState.IDLE)]):
        trips.set_destinations(slot[new], reports.lat[new], reports.lon[new], curb[new] == 1)
        fleet.drop_stops(slot[new])
        for vehicle in slot[new].tolist() if fleet.trip_ids else ():
            fleet.trip_ids.pop(vehicle, None)
        machine.order(slot[new], reports.time_s[new])

    for index, position in reports.detailed.items():
        if counts[index] and (position.stops or position.cancel_trip or position.trip_id is not None):
            one = slice(index, index + 1)
            trips.note_named(slot[index], reports.time_s[index])
            _update_one(machine, fleet, slot[one], reports.time_s[one], position, now_s)
    repeats = names_trip & reports.is_new & ~cancels & trips.is_in(slot, TripState.CANCELLED)
    return dict.fromkeys(np.flatnonzero(repeats).tolist(), CANCELLED_AGAIN)


def take_requests(network: RoadNetwork, machine: TripMachine, fleet: Fleet, reports: TripReports) -> dict[int, str]:
    """`hold_route` and `cannot_pass`. Returns warnings, by the index of their report."""
    trips = fleet.trips
    warnings = {}
    for index, position in reports.detailed.items():
        if position.hold_route is None and position.cannot_pass is None:
            continue
        slots = reports.slot[index : index + 1]
        slot = slots.item()
        is_under_way = trips.under_way(slots).item()
        is_current = reports.is_new[index] or reports.time_s[index] == fleet.locations["reported_s"][slot]
        if position.hold_route not in (None, trips["holds_route"][slot]) and is_current and is_under_way:
            trips.set_holding(slot, bool(position.hold_route))
            fleet.unsaved.add(slot)
        point = position.cannot_pass
        if (
            not point
            or is_repeat(fleet, slot, point)
            or not (is_current or reports.time_s[index] > trips["began_s"][slot])
        ):
            continue
        if not is_under_way:
            warnings[index] = NO_TRIP_TO_REFUSE
        elif add_refusal(network, fleet, slot, point):
            machine.refuse(slots)
        else:
            warnings[index] = NO_ROAD_TO_REFUSE
    return warnings


def _update_one(
    machine: TripMachine, fleet: Fleet, slots: Ints, time_s: Floats, position: Position, now_s: float
) -> None:
    """A cancellation that comes with a new trip, or with new stops, is of what they replace."""
    slot = int(slots[0])
    was_ahead = fleet.stops.listed(int(fleet.stop_progress["stop"][slot])) if position.stops else []
    ahead = _update_stops(fleet, slot, position.stops, was_ahead) if position.stops and not position.destination else []
    goes_on = any(is_same(mine, theirs) for mine in ahead for theirs in was_ahead)
    if ahead and not goes_on:
        fleet.trip_ids.pop(slot, None)
        machine.order(slots, time_s)
    if position.trip_id not in (None, fleet.trip_ids.get(slot)) and fleet.trips.under_way(slots).item():
        _name_trip(fleet, slot, position.trip_id)
    if goes_on:
        machine.amend(slots)
    if ahead:
        return
    if not position.cancel_trip:
        return
    if not (position.destination or position.stops):
        machine.cancel(slots, now_s)
        machine.release(slots)
    elif time_s[0] > fleet.trips["began_s"][slot]:
        machine.cancel(slots, now_s)


def _name_trip(fleet: Fleet, slot: int, trip_id: TripId) -> None:
    """Stops that were ordered under another id keep it. A trip that had none takes this one for all its stops."""
    if slot not in fleet.trip_ids and not fleet.trips["pending"][slot] & Pending.NEW_TRIP:
        for promise in fleet.promises.get(slot, ()):
            promise.trip_id = trip_id
    fleet.trip_ids[slot] = trip_id
    fleet.trips.add_pending(slot, Pending.RESEND)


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
