"""Taking in a batch of positions: new vehicles, their fixes, their profiles and their trips."""

import functools
import logging
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.snap_destinations import take_up_profiles
from tfo_daemon.core.fleet.trips import Pending, TripState
from tfo_daemon.core.profiles import IDLE_FIELD, ProfileRegistry
from tfo_daemon.core.tracking.apply_fixes import AT_DESTINATION, IS_BELIEVED, OFF_ROUTE, STALE
from tfo_daemon.core.tracking.arrivals import at_their_pins, is_there
from tfo_daemon.core.tracking.fix_filter import Fixes
from tfo_daemon.core.tracking.progress import Progress
from tfo_daemon.core.tracking.tracker import Tracker
from tfo_daemon.core.tracking.unseen_stops import judge_departures
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.core.trips.state_machine import TripMachine
from tfo_daemon.core.trips.stored_vehicles import VehicleRecords
from tfo_daemon.core.trips.updates import TripReports, take_requests, update_trips
from tfo_daemon.protocol.messages import Position, to_seconds

log = logging.getLogger(__name__)

OVER_CAPACITY, UNKNOWN_PROFILE = -1, -2
NO_PROFILE = -1
WORK_A_STOP = 2  # in plain trips, since its side of the street has to be chosen too


class Received(NamedTuple):
    outcome: Ints  # of each position: one of `apply_fixes.OUTCOMES`, `OVER_CAPACITY` or `UNKNOWN_PROFILE`
    slots: Ints  # the vehicles that reported
    located: Ints  # and those of them with a fix that was believed
    warnings: dict[int, str]  # by the index of their position


def _seconds(times: list[datetime | float]) -> list[float]:
    """A fleet's reports share few times."""
    seconds = {time: to_seconds(time) for time in set(times)}
    return [seconds[time] for time in times]


def routing_work(fleet: Fleet, positions: Sequence[Position]) -> Ints:
    """Roughly how much routing each position would cause, in plain trips. Naming a trip again causes none."""
    slots = np.array([fleet.slots.get(p.vehicle_id, -1) for p in positions], np.int64)
    goals = [p.destination for p in positions]
    lat, lon = np.array([[goal and goal.lat for goal in goals], [goal and goal.lon for goal in goals]], float)
    work = (~np.isnan(lat)).astype(np.int64)
    known = np.flatnonzero(slots >= 0)
    work[known[fleet.trips.are_bound_for(slots[known], lat[known], lon[known])]] = 0
    for index, stops in [(index, p.stops) for index, p in enumerate(positions) if p.stops]:
        itinerary = fleet.itineraries.get(slots.item(index))
        work[index] = 0 if itinerary and itinerary.named == stops else WORK_A_STOP * len(stops)
    return work


class Intake:
    """`on_moved` is called with the vehicles whose fixes have been applied, before their trips change."""

    def __init__(
        self,
        fleet: Fleet,
        tracker: Tracker,
        machine: TripMachine,
        profiles: ProfileRegistry,
        records: VehicleRecords,
        capacity: int,
        on_moved: Callable[[Ints, Progress, float], None],
    ) -> None:
        self._fleet = fleet
        self._tracker = tracker
        self._machine = machine
        self._profiles = profiles
        self._records = records
        self._capacity = capacity
        self._on_moved = on_moved
        self._has_warned = False
        self._applied: list[tuple[Ints, Floats, Ints]] = []  # the slots, times and outcomes of this batch's fixes
        self._interrupted: dict[tuple[int, float], int] = {}

    def rounds(self, positions: Sequence[Position]) -> list[list[int]] | None:
        """The positions in parts to `receive` one after another, or None if they can be taken all at once.

        In one part, all of a vehicle's reports say the same of its trip. A vehicle with stops may serve one between
        any two of its reports, so each of those needs a part of its own.
        """
        self._applied = []
        if len({p.vehicle_id for p in positions}) == len(positions):
            return None
        fleet = self._fleet
        parts: list[list[int]] = []
        rounds = Counter[str]()
        latest: dict[str, object] = {}
        stepwise = {p.vehicle_id for p in positions if p.stops or p.cancel_trip} | self._records.shelf.keys()
        stepwise.update(fleet.ids[slot] for slot in np.flatnonzero(fleet.stop_progress["goes_on"]).tolist())
        for index in np.argsort(_seconds([p.time for p in positions]), kind="stable").tolist():
            name = positions[index].vehicle_id
            orders = positions[index].orders()
            rounds[name] += name in stepwise or latest.get(name) != orders
            latest[name] = orders
            if rounds[name] > len(parts):
                parts.append([])
            parts[rounds[name] - 1].append(index)
        return parts

    def interrupt(self) -> None:
        """The batch has failed. When its fixes come again, they are not to count as stale."""
        for slots, times_s, outcomes in self._applied:
            self._interrupted |= zip(zip(slots.tolist(), times_s.tolist(), strict=True), outcomes.tolist(), strict=True)

    def suspend(self, silent: Ints, now_s: float) -> None:
        """Call it once a cycle, for the vehicles that are about to be forgotten. Their trips go on the shelf."""
        self._machine.time_out(silent, now_s)
        self._tracker.end_tracks(silent)
        self._records.shelve(silent, now_s)
        self._interrupted = {}

    def receive(self, roads: RoadState, positions: Sequence[Position], now_s: float) -> Received:
        fleet = self._fleet
        slots = fleet.slots
        goals = [p.destination for p in positions]
        columns = (  # NumPy reads None as NaN.
            [slots[p.vehicle_id] if p.vehicle_id in slots else self._admit(p, now_s) for p in positions],
            _seconds([p.time for p in positions]),
            [p.lat for p in positions],
            [p.lon for p in positions],
            [p.heading_deg for p in positions],
            [p.speed_mps for p in positions],
            [goal and goal.lat for goal in goals],
            [goal and goal.lon for goal in goals],
            [p.priority and p.priority == "emergency" for p in positions],
        )
        detailed = [
            index
            for index, p in enumerate(positions)
            if p.stops
            or p.cancel_trip
            or p.accuracy_m
            or (p.destination and p.destination.approach)
            or p.steps is not None
            or p.trip_id is not None
            or p.hold_route is not None
            or p.cannot_pass
        ]
        table = np.array(columns, float)
        every_slot = table[0].astype(np.int64)
        names = [p.profile for p in positions]
        numbers = {name: self._number_of(name) for name in set(names)}
        profile = np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))
        every_slot[profile == UNKNOWN_PROFILE] = UNKNOWN_PROFILE
        every_slot[[index for index in detailed if self._profiles.unknown_in(positions[index])]] = UNKNOWN_PROFILE
        accuracy_m = np.zeros(len(positions))
        accuracy_m[detailed] = [positions[index].accuracy_m or 0.0 for index in detailed]
        order = np.flatnonzero(every_slot >= 0)
        order = order[np.argsort(table[1, order], kind="stable")]
        slot = every_slot[order]
        _, time_s, lat, lon, heading_deg, speed_mps, goal_lat, goal_lon, urgent = table.take(order, axis=1)
        frame = roads.open_map.network.frame
        fixes = Fixes(slot, time_s, *frame.to_xy(lat, lon), heading_deg, speed_mps, accuracy_m[order])

        vehicles, which = np.unique(slot, return_inverse=True)
        last = np.zeros(len(vehicles), np.int64)
        last[which] = np.arange(len(slot))
        had_ended = fleet.trips.is_in(vehicles, TripState.ARRIVED, TripState.CANCELLED)
        outcome = np.minimum(every_slot, 0).astype(np.int8)
        outcome[order] = self._follow(roads, fixes, vehicles, now_s)
        is_new, is_believed = (
            np.bincount(which, each, len(vehicles)) > 0
            for each in (outcome[order] != STALE, IS_BELIEVED[outcome[order]])
        )
        with_detail = np.flatnonzero(np.isin(order[last], detailed)).tolist() if detailed else []
        details = {index: positions[order[last[index]]] for index in with_detail}
        reports = TripReports(
            vehicles, time_s[last], is_new, is_believed, had_ended, goal_lat[last], goal_lon[last], details
        )
        self._records.take_back(vehicles, reports.time_s, now_s)
        self._update_priorities(reports, urgent[last])
        self._update_profiles(roads, reports, profile[order[last]])
        self._update_steps(reports)
        warnings = update_trips(self._machine, fleet, reports, now_s)
        warnings |= take_requests(roads.open_map.network, self._machine, fleet, reports)
        self._machine.settle(roads, vehicles, now_s)
        by_position = {order.item(last[index]): warning for index, warning in warnings.items()}
        return Received(outcome, vehicles, vehicles[is_believed], by_position)

    def _follow(self, roads: RoadState, fixes: Fixes, vehicles: Ints, now_s: float) -> Ints:
        """Apply the fixes, and tell the state machine who has left or reached a stop. Returns their outcomes."""
        fleet = self._fleet
        network = roads.open_map.network
        machine = self._machine
        outcome, progress = self._tracker.follow(fixes, now_s, self._profiles.now.refused_facts)
        reached = np.unique(fixes.slot[outcome == AT_DESTINATION])
        strayed = np.unique(fixes.slot[outcome == OFF_ROUTE])
        believed = Fixes(*(column[IS_BELIEVED[outcome]] for column in fixes))
        for index in np.flatnonzero(outcome == STALE).tolist() if self._interrupted else ():
            outcome[index] = self._interrupted.pop((fixes.slot.item(index), fixes.time_s.item(index)), STALE)
        self._applied.append((fixes.slot, fixes.time_s, outcome))
        self._on_moved(vehicles, progress, now_s)
        if fleet.stops.named:
            machine.leave_stop(vehicles[~fleet.stop_progress["dwelling"][vehicles]])
        reached = np.union1d(reached, at_their_pins(network, fleet, believed))
        if len(strayed := np.setdiff1d(strayed, reached)):
            is_seen = is_there(network, fleet, strayed) & self._tracker.departures["may_arrive"][strayed]
            reached = np.union1d(reached, strayed[is_seen])
            serve = functools.partial(machine.reach, roads, now_s=now_s)
            machine.miss_stop(
                judge_departures(roads.open_map, fleet, self._tracker.departures, strayed[~is_seen], serve)
            )
        machine.reach(roads, reached, now_s)
        outcome[(outcome == OFF_ROUTE) & fleet.trips.is_in(fixes.slot, TripState.ARRIVED)] = AT_DESTINATION
        return outcome

    def _update_priorities(self, reports: TripReports, urgent: Floats) -> None:
        fleet = self._fleet
        stated = np.flatnonzero(~np.isnan(urgent))
        slot = reports.slot[stated]
        is_current = reports.is_new[stated] | (reports.time_s[stated] == fleet.locations["reported_s"][slot])
        changed = is_current & (fleet.trips["emergency"][slot] != urgent[stated])
        fleet.trips.set_priority(slot[changed], urgent[stated[changed]] > 0)
        fleet.trips.add_pending(slot[changed], Pending.PRIORITY)

    def _update_profiles(self, roads: RoadState, reports: TripReports, number: Ints) -> None:
        fleet = self._fleet
        if not len(named := np.flatnonzero(number >= 0)):
            return
        is_latest = reports.time_s[named] >= fleet.profiles["named_s"][reports.slot[named]]
        named = named[reports.is_believed[named] | is_latest]
        fleet.profiles.note_named(reports.slot[named], reports.time_s[named])
        named = named[number[named] != fleet.profiles["own"][reports.slot[named]]]
        slots = reports.slot[named]
        fleet.profiles.set_own(slots, number[named])
        take_up_profiles(roads, fleet, slots)
        fleet.unsaved.update(slots.tolist())
        fleet.trips.add_pending(slots, Pending.PROFILE | Pending.SNAPPING)

    def _update_steps(self, reports: TripReports) -> None:
        fleet = self._fleet
        for index, position in reports.detailed.items():
            slot = int(reports.slot[index])
            if position.steps not in (None, fleet.profiles["wants_steps"][slot]) and reports.is_new[index]:
                fleet.profiles.ask_for_steps(slot, bool(position.steps))
                fleet.unsaved.add(slot)
                if position.steps:
                    fleet.trips.add_pending(slot, Pending.RESEND)

    def _number_of(self, profile: str | None) -> int:
        """Until a profile is defined, the field may be the fleet's own."""
        if profile is None:
            return NO_PROFILE
        if profile in self._profiles.numbers or self._profiles.any_defined:
            return self._profiles.numbers.get(profile, UNKNOWN_PROFILE)
        if not self._has_warned:
            self._has_warned = True
            log.warning("in positions: %s", IDLE_FIELD)
        return NO_PROFILE

    def _admit(self, position: Position, now_s: float) -> int:
        if len(self._fleet.slots) >= self._capacity or self._profiles.unknown_in(position):
            return OVER_CAPACITY
        return self._fleet.add(position.vehicle_id, now_s)
