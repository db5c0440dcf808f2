"""Taking in positions: new vehicles, their fixes, their profiles and their trips."""

import logging
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Ints
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.positions import Fixes
from tfo_daemon.core.profiles import IDLE_FIELD, ProfileRegistry
from tfo_daemon.core.tracking.arrivals import Approaches, serve
from tfo_daemon.core.tracking.kernel import AT_DESTINATION, DOUBTED, OFF_ROUTE, STALE
from tfo_daemon.core.tracking.tracker import Tracker
from tfo_daemon.core.traffic.road_state import RoadState, groups
from tfo_daemon.core.trips.stored_vehicles import VehicleRecords
from tfo_daemon.core.trips.updates import Named, Said, name_trips
from tfo_daemon.protocol.messages import Position, to_seconds

log = logging.getLogger(__name__)

OVER_CAPACITY, UNKNOWN_PROFILE = -1, -2


class Intake(NamedTuple):
    slot: Ints  # of each position, or negative where it was refused
    outcome: Ints  # of each position: one of `tracking.OUTCOMES`, `OVER_CAPACITY` or `UNKNOWN_PROFILE`
    arrived: Ints  # the vehicles that reached the end of the trip that they had
    moved_on: Ints  # and those that reached another stop
    reprofiled: Ints
    named: Named


def _seconds(times: list[datetime | float]) -> list[float]:
    """A fleet's reports share few times."""
    seconds = {time: to_seconds(time) for time in set(times)}
    return [seconds[time] for time in times]


class Receiver:
    def __init__(
        self, fleet: Fleet, tracker: Tracker, profiles: ProfileRegistry, records: VehicleRecords, capacity: int
    ) -> None:
        self._fleet = fleet
        self._tracker = tracker
        self._profiles = profiles
        self._records = records
        self._capacity = capacity
        self._returned: list[int] = []
        self._has_warned = False

    def rounds(self, positions: Sequence[Position]) -> list[list[int]] | None:
        """The positions in parts to `receive` one after another, or None if they can be taken all at once.

        A vehicle with stops may serve one between any two of its reports, so each of those needs a part of its own.
        """
        fleet = self._fleet
        stepwise = {p.vehicle_id for p in positions if p.stops or p.cancel_trip}
        if fleet.stops.named or self._records.shelf:
            going_on = fleet.calls["goes_on"]
            names = {p.vehicle_id for p in positions}
            stepwise |= {name for name in names & fleet.slots.keys() if going_on[fleet.slots[name]]}
            stepwise |= names & self._records.shelf.keys()
        theirs = [index for index, p in enumerate(positions) if p.vehicle_id in stepwise] if stepwise else []
        if len(theirs) == len(stepwise):
            return None
        parts = [[index for index, p in enumerate(positions) if p.vehicle_id not in stepwise]]
        taken = Counter[str]()
        for index in sorted(theirs, key=lambda index: to_seconds(positions[index].time)):
            name = positions[index].vehicle_id
            if taken[name] == len(parts):
                parts.append([])
            parts[taken[name]].append(index)
            taken[name] += 1
        return parts

    def receive(self, roads: RoadState, positions: Sequence[Position], now_s: float) -> Intake:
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
        unusual = [
            index
            for index, p in enumerate(positions)
            if p.stops
            or p.cancel_trip
            or p.accuracy_m
            or (p.destination and p.destination.approach)
            or p.steps is not None
        ]
        table = np.array(columns, float)
        every_slot = table[0].astype(np.int64)
        accuracy_m = np.zeros(len(positions))
        names = [p.profile for p in positions]
        numbers = {name: self._number_of(name) for name in set(names)}
        profile = np.fromiter(map(numbers.__getitem__, names), np.int64, len(names))
        accuracy_m[unusual] = [positions[index].accuracy_m or 0.0 for index in unusual]
        every_slot[profile == UNKNOWN_PROFILE] = UNKNOWN_PROFILE
        order = np.flatnonzero(every_slot >= 0)
        order = order[np.argsort(table[1, order], kind="stable")]
        slot = every_slot[order]
        _, time_s, lat, lon, heading_deg, speed_mps, goal_lat, goal_lon, urgent = table.take(order, axis=1)

        outcome = np.minimum(every_slot, 0).astype(np.int8)
        network = roads.open_map.network
        fixes = Fixes(slot, time_s, *network.frame.to_xy(lat, lon), heading_deg, speed_mps, accuracy_m[order])
        outcome[order], arrived, moved_on = self._follow(roads, fixes, now_s)
        resumed, untold = self._take_back(slot, time_s)
        is_heard = outcome[order] != STALE
        stated = (is_heard | (time_s == fleet.tracks["reported_s"][slot])) & ~np.isnan(urgent)
        fleet.trips.set_priority(slot[stated], urgent[stated] > 0)

        places = np.flatnonzero(np.isin(order, unusual)).tolist() if unusual else []
        by_place = {place: positions[order[place]] for place in places}
        said = Said(slot, time_s, is_heard, outcome[order] > DOUBTED, goal_lat, goal_lon, by_place)
        reprofiled = self._name_profiles(said, profile[order])
        for place, position in by_place.items():
            if position.steps not in (None, fleet.profiles["wants_steps"][slot[place]]) and is_heard[place]:
                fleet.profiles.ask_for_steps(slot[place], bool(position.steps))
                fleet.unsaved.add(int(slot[place]))
        named = name_trips(fleet, said)
        if untold:
            unchanged = np.setdiff1d(untold, np.concatenate([named.new_trips, named.changed]))
            named = named._replace(cancelled=np.union1d(named.cancelled, unchanged))
        intake = Intake(every_slot, outcome, arrived, moved_on, reprofiled, named)
        return self._without_overlaps(intake, resumed) if resumed or unusual or len(reprofiled) else intake

    def _without_overlaps(self, intake: Intake, resumed: list[int]) -> Intake:
        """A trip that has ended can neither be cancelled nor change, and one that is cancelled does nothing else."""
        named = intake.named
        new = np.union1d(named.new_trips, np.array(resumed, np.int64))

        def with_a_trip(slots: Ints) -> Ints:
            goes_on = self._fleet.assignments.under_way(slots) & ~np.isin(slots, intake.arrived)
            return slots[goes_on | np.isin(slots, new)]

        cancelled = with_a_trip(named.cancelled)
        return intake._replace(
            moved_on=np.setdiff1d(intake.moved_on, cancelled),
            reprofiled=np.setdiff1d(with_a_trip(intake.reprofiled), cancelled),
            named=named._replace(new_trips=np.setdiff1d(new, cancelled), cancelled=cancelled),
        )

    def _follow(self, roads: RoadState, fixes: Fixes, now_s: float) -> tuple[Ints, Ints, Ints]:
        """What each fix turned out to be, who has arrived, and who has reached a stop on the way."""
        fleet = self._fleet
        approaches = Approaches.of(fleet, fixes.slot) if fleet.stops.named else None
        outcome = self._tracker.track(fixes, now_s, self._profiles.now.refused_facts)
        reached = np.unique(fixes.slot[outcome == AT_DESTINATION])
        if approaches is None:
            return outcome, reached, reached[:0]
        reached = np.union1d(reached, approaches.served_unseen(roads.open_map, fleet, fixes.slot[outcome == OFF_ROUTE]))
        goes_on = fleet.calls["goes_on"][reached]
        serve(roads.open_map.network, fleet, reached[fleet.calls["stop"][reached] >= 0])
        return outcome, reached[~goes_on], reached[goes_on]

    def _take_back(self, slot: Ints, time_s: np.ndarray) -> tuple[list[int], list[int]]:
        """The vehicles that have returned from the shelf with a trip, and those whose trip was cancelled there."""
        returned, self._returned = self._returned, []
        first_s = dict(zip(slot[::-1].tolist(), time_s[::-1].tolist(), strict=True)) if returned else {}
        records = {each: self._records.take_back(each, first_s[each]) for each in returned}
        resumed = [each for each in returned if records[each].destination]
        return resumed, [each for each in resumed if records[each].cancelled]

    def _name_profiles(self, said: Said, number: Ints) -> Ints:
        """Returns the vehicles whose profile this changes."""
        table = self._fleet.profiles
        named = np.flatnonzero(number >= 0)[::-1]
        if not len(named):
            return named
        named = named[said.is_believed[named] | (said.time_s[named] >= table["named_s"][said.slot[named]])]
        last = named[np.unique(said.slot[named], return_index=True)[1]]
        table.note_named(said.slot[last], said.time_s[last])
        last = last[number[last] != table["number"][said.slot[last]]]
        for each, which in groups(number[last]):
            table.set(said.slot[last[which]], each, self._profiles.now.map_of(each).profile)
        self._fleet.unsaved.update(said.slot[last].tolist())
        return said.slot[last]

    def _number_of(self, profile: str | None) -> int:
        """It is -1 for none. Until a profile is defined, the field may be the fleet's own."""
        if profile is None:
            return -1
        if profile in self._profiles.numbers or self._profiles.any_defined:
            return self._profiles.numbers.get(profile, UNKNOWN_PROFILE)
        if not self._has_warned:
            self._has_warned = True
            log.warning("in positions: %s", IDLE_FIELD)
        return -1

    def _admit(self, position: Position, now_s: float) -> int:
        if len(self._fleet.slots) >= self._capacity or self._number_of(position.profile) == UNKNOWN_PROFILE:
            return OVER_CAPACITY
        slot = self._fleet.add(position.vehicle_id, now_s)
        if position.vehicle_id in self._records.shelf:
            self._returned.append(slot)
        return slot
