"""The state machine of a trip. `TRANSITIONS` is all of it, and `python -m` on this module prints it for the manual."""

import enum
from typing import NamedTuple, Protocol

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.routes import Routes
from tfo_daemon.core.fleet import assignments
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.snap_destinations import snap_destinations, take_up_profiles
from tfo_daemon.core.fleet.trips import Pending, TripState
from tfo_daemon.core.tracking.arrivals import is_there
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.core.trips.next_leg import serve_stops
from tfo_daemon.core.trips.promises import update_promises
from tfo_daemon.protocol.results import Outcome

IDLE, DRIVING, AT_STOP, ARRIVED, CANCELLED, SUSPENDED = TripState
UNDER_WAY = DRIVING, AT_STOP
NOTHING = Pending(0)


class TripEvent(enum.Enum):
    ORDER = "A report names a new destination, a list with none of the stops ahead, or a new `trip_id`"
    AMEND = "A report changes the list of stops, and keeps at least one"
    REACH_STOP = "The vehicle serves a stop, and has another"
    MISS_STOP = "The vehicle goes past its stop or destination without the time to call"
    REFUSE = "The vehicle sends `cannot_pass`"
    LEAVE_STOP = "The vehicle drives off from the stop"
    REACH_END = "The vehicle reaches its destination or its last stop"
    CANCEL = "The vehicle or the operator cancels the trip"
    RELEASE = "A report no longer names the trip that has ended"
    TIME_OUT = "The vehicle is silent for `vehicle_timeout_s`"
    RESUME = "The vehicle reports again"
    EXPIRE = "The vehicle is silent for `trip_timeout_s`"


class Transition(NamedTuple):
    sources: tuple[TripState, ...]
    target: TripState | None  # None keeps the state
    pending: Pending = NOTHING  # what the vehicle must then be told
    obsolete: Pending = NOTHING  # and what it no longer need be


TRANSITIONS = {
    TripEvent.ORDER: Transition(
        (IDLE, *UNDER_WAY, ARRIVED, CANCELLED), DRIVING, Pending.NEW_TRIP | Pending.SNAPPING, Pending.END
    ),
    TripEvent.AMEND: Transition(UNDER_WAY, None, Pending.NEW_STOPS | Pending.SNAPPING),
    TripEvent.REACH_STOP: Transition(UNDER_WAY, AT_STOP, Pending.NEXT_LEG),
    TripEvent.MISS_STOP: Transition(UNDER_WAY, DRIVING),
    TripEvent.REFUSE: Transition(UNDER_WAY, None, Pending.REFUSAL),
    TripEvent.LEAVE_STOP: Transition((AT_STOP,), DRIVING),
    TripEvent.REACH_END: Transition(UNDER_WAY, ARRIVED, Pending.END),
    TripEvent.CANCEL: Transition((*UNDER_WAY, SUSPENDED), CANCELLED, Pending.END, ~NOTHING),
    TripEvent.RELEASE: Transition((ARRIVED, CANCELLED), IDLE),
    TripEvent.TIME_OUT: Transition(UNDER_WAY, SUSPENDED),
    TripEvent.RESUME: Transition((SUSPENDED,), DRIVING, Pending.NEW_TRIP | Pending.SNAPPING),
    TripEvent.EXPIRE: Transition((SUSPENDED, CANCELLED), IDLE),
}


def state_after(state: TripState, event: TripEvent) -> TripState:
    """For a trip that is stored while its vehicle is silent. An event that does not apply changes nothing."""
    sources, target, *_ = TRANSITIONS[event]
    return target if state in sources and target is not None else state


class TripListener(Protocol):
    """Hears of trips as they begin, change and end."""

    def begin(self, roads: RoadState, slots: Ints, now_s: float) -> None: ...

    def amend(self, slots: Ints) -> None: ...

    def serve(self, roads: RoadState, slots: Ints, is_last: Bools, now_s: float) -> None: ...

    def end(self, slots: Ints, outcome: Outcome, now_s: float) -> None: ...


class TripMachine:
    """Each method is an event. It passes over the vehicles whose state has no transition for it.

    It routes nothing: `dispatch` answers what is then `Pending`.
    """

    def __init__(self, network: RoadNetwork, fleet: Fleet, listener: TripListener) -> None:
        self._network = network
        self._fleet = fleet
        self._listener = listener
        self._missed: list[Ints] = []

    def order(self, slots: Ints, time_s: Floats) -> None:
        """The destination or the stops must be in the fleet's tables."""
        self._fleet.trips.begin(slots, time_s)
        self._fleet.assignments.begin_trips(self._fire(TripEvent.ORDER, slots))
        self._forget_requests(slots)

    def amend(self, slots: Ints) -> None:
        slots = self._fire(TripEvent.AMEND, slots)
        self._fleet.assignments.begin_trips(slots)
        update_promises(self._fleet, slots)
        self._listener.amend(slots)

    def reach(self, roads: RoadState, slots: Ints, now_s: float) -> Ints:
        """These vehicles are at their next stop. Returns those that go on to another."""
        if not len(slots):
            return slots
        fleet = self._fleet
        goes_on = fleet.stop_progress["goes_on"][slots]
        going = self._fire(TripEvent.REACH_STOP, slots[goes_on])
        ended = self._fire(TripEvent.REACH_END, slots[~goes_on])
        served = np.union1d(going, ended)
        self._listener.serve(roads, served, np.isin(served, ended), now_s)
        for slot in going.tolist():
            del fleet.promises.get(slot, [])[:1]
        serve_stops(self._network, fleet, served[fleet.stop_progress["stop"][served] >= 0])
        take_up_profiles(roads, fleet, going)
        self._end(ended, assignments.ARRIVED, "arrived", now_s)
        return going

    def miss_stop(self, slots: Ints) -> None:
        """The stop stays in the trip."""
        self._missed.append(self._fire(TripEvent.MISS_STOP, slots))

    def take_missed(self) -> Ints:
        """The vehicles that have missed a stop since this was last called."""
        missed, self._missed = self._missed, []
        return np.concatenate([np.empty(0, np.int64), *missed])

    def refuse(self, slots: Ints) -> None:
        """The refusal must be in the fleet's notes."""
        self._fire(TripEvent.REFUSE, slots)

    def leave_stop(self, slots: Ints) -> None:
        self._fleet.unsaved.update(self._fire(TripEvent.LEAVE_STOP, slots).tolist())

    def cancel(self, slots: Ints, now_s: float) -> Ints:
        slots = self._fire(TripEvent.CANCEL, slots)
        self._fleet.stop_progress.leave(slots)
        self._end(slots, assignments.CANCELLED, "cancelled", now_s)
        return slots

    def release(self, slots: Ints) -> None:
        """From now on, naming the same destination or stops is a new trip. A repeat of an earlier report is not."""
        fleet = self._fleet
        if len(slots := self._fire(TripEvent.RELEASE, slots)):
            fleet.trips.note_named(slots, np.nextafter(fleet.trips["named_s"][slots], np.inf))
            fleet.forget_itineraries(slots)

    def time_out(self, slots: Ints, now_s: float) -> None:
        self._listener.end(self._fire(TripEvent.TIME_OUT, slots), "lost", now_s)

    def resume(self, slots: Ints, time_s: Floats) -> None:
        self._fleet.trips.begin(slots, time_s)
        self._fire(TripEvent.RESUME, slots)

    def restore(self, slots: Ints, state: Ints | int) -> None:
        """Put stored trips back in the state that they had."""
        self._fleet.trips.set_state(slots, state)

    def settle(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """Call it after a batch of events. It snaps new stops, and serves those that a vehicle is at already."""
        fleet = self._fleet
        trips = fleet.trips
        if not len(slots := slots[(trips["pending"][slots] > 0) & trips.under_way(slots)]):
            return
        slots = np.unique(slots)
        if len(unsnapped := trips.with_pending(slots, Pending.SNAPPING)):
            begun = trips.with_pending(unsnapped, Pending.NEW_TRIP)
            update_promises(fleet, begun)
            snap_destinations(roads, fleet, unsnapped)
            self._listener.begin(roads, begun, now_s)
            trips.drop_pending(unsnapped, Pending.SNAPPING)
        slots = trips.with_pending(slots, Pending.NEW_TRIP | Pending.NEW_STOPS | Pending.NEXT_LEG)
        while len(slots):
            slots = self.reach(roads, slots[is_there(self._network, fleet, slots)], now_s)

    def _fire(self, event: TripEvent, slots: Ints) -> Ints:
        """Returns the vehicles for which the event has a transition."""
        if not len(slots):
            return slots
        fleet = self._fleet
        trips = fleet.trips
        transition = TRANSITIONS[event]
        slots = slots[trips.is_in(slots, *transition.sources)]
        # The stored assignment does not tell an idle vehicle from one whose trip has ended, so its record does.
        if IDLE in (transition.target, *transition.sources):
            is_told = fleet.assignments["version"][slots] > 0
            fleet.unsaved.update(slots[is_told & ~trips.under_way(slots)].tolist())
        if transition.target is not None:
            trips.set_state(slots, transition.target)
        trips.drop_pending(slots, transition.obsolete)
        trips.add_pending(slots, transition.pending)
        return slots

    def _forget_requests(self, slots: Ints) -> None:
        """A vehicle's refusals, and its wish to keep its route, last as long as the trip."""
        fleet = self._fleet
        fleet.unsaved.update(slots[fleet.trips["holds_route"][slots]].tolist())
        fleet.trips.set_holding(slots, False)
        for slot in slots[fleet.trips["has_refusals"][slots]].tolist():
            fleet.set_refusals(slot, ())

    def _end(self, slots: Ints, status: int, outcome: Outcome, now_s: float) -> None:
        if not len(slots):
            return
        fleet = self._fleet
        self._listener.end(slots, outcome, now_s)
        fleet.set_routes(slots, Routes.none(len(slots)))
        fleet.assignments.set_status(slots, status)
        self._forget_requests(slots)
        for slot in slots.tolist():
            fleet.promises.pop(slot, None)
        for slot in slots[fleet.stop_progress["stop"][slots] >= 0].tolist():
            fleet.set_stops(slot, ())


def transitions_table() -> str:
    """As Markdown."""
    rows = ["| event | when | from | to |", "|---|---|---|---|"]
    for event, (sources, target, *_) in TRANSITIONS.items():
        names = ", ".join(f"`{state.name.lower()}`" for state in sources)
        to = "the same" if target is None else f"`{target.name.lower()}`"
        rows.append(f"| `{event.name.lower()}` | {event.value} | {names} | {to} |")
    return "\n".join(rows)


if __name__ == "__main__":
    print(transitions_table())
