"""The decision logic as one object: events and a time go in, assignments come out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from msgspec import UNSET

from tfo.errors import InputError
from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.optimize.allowance import Allowance
from tfo.optimize.deadline import NO_DEADLINE, Deadline
from tfo.routing.closures.navigator import Navigator
from tfo.routing.profile_map import ProfileMap
from tfo.traffic.history.passes import Passes
from tfo_daemon.core.changes import Changes, SavedState
from tfo_daemon.core.cycle.planning import Cycle, CyclePlanner, CycleReport, PastCycle
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.cycle.switching import switch
from tfo_daemon.core.dispatch.issuing import Issuer
from tfo_daemon.core.dispatch.rerouting import Rerouter
from tfo_daemon.core.dispatch.snap_destinations import snap_destinations
from tfo_daemon.core.fleet.assignments import ARRIVED, CANCELLED
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.incidents.registry import IncidentRegistry, StaleIncident
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.profiles import ProfileRegistry, Records, read_profiles
from tfo_daemon.core.restoring import restore_vehicles
from tfo_daemon.core.results.recorder import Recorder
from tfo_daemon.core.tracking.queues import standing_delay_s
from tfo_daemon.core.tracking.timeouts import gone
from tfo_daemon.core.tracking.tracker import Tracker
from tfo_daemon.core.traffic.road_state import RoadState, disturbed_by
from tfo_daemon.core.traffic.stored_history import StoredHistory
from tfo_daemon.core.trips.intake import Receiver
from tfo_daemon.core.trips.stored_vehicles import VehicleRecords
from tfo_daemon.protocol.messages import Assignment, Incident, IncidentAck, Position, Reason, to_datetime

OUTDATED_S = 120.0  # beyond a cycle's period, as when a simulated clock leaps


class Reported(NamedTuple):
    changes: Changes
    outcomes: Ints  # of each position, as in `Intake`


class Coordinator:
    """Not thread-safe: call it from one thread. Only `Cycle.run` may run beside it.

    The same events, times and seed give the same assignments, unless a deadline cuts a cycle short.
    """

    def __init__(
        self, network: RoadNetwork, parameters: CoordinatorParameters | None = None, allowance: Allowance | None = None
    ) -> None:
        self.network = network
        self.parameters = parameters = parameters or CoordinatorParameters()
        self.fleet = Fleet()
        self.memory = StoredHistory(network, parameters)
        self.times = self.memory.times
        self.window = self.times.window
        self.incidents = IncidentRegistry(network, parameters.max_incidents)
        defined = read_profiles(parameters.profiles)
        self.profiles = ProfileRegistry(network, self.times.zone, defined, parameters.max_profiles)
        self.recorder = Recorder(network, self.fleet, parameters)
        self.last_cycle: PastCycle | None = None
        self._cycle_number = 0
        self._ended_trips: list[Floats] = []
        self._awaited = np.empty(0, np.int64)
        self._tracker = Tracker(network, self.fleet, self.window, self.times.movements.queues)
        self._records = VehicleRecords(network, self.fleet, self.profiles, parameters)
        self._receiver = Receiver(self.fleet, self._tracker, self.profiles, self._records, parameters.max_vehicles)
        self._guide = Rerouter(network, self.fleet, parameters, self._issue)
        self._issuer = Issuer(network, self.fleet, parameters.assignment_ttl_s)
        self._planner = CyclePlanner(network, parameters, allowance)
        self._roads = RoadState(self.profiles.now, self.times.present(0.0), self.incidents.effects(0.0), 0.0)

    @property
    def navigator(self) -> Navigator:
        return self._roads.navigator

    @property
    def highest_version(self) -> int:
        return self.fleet.assignments.highest_version

    @property
    def roads(self) -> RoadState:
        return self._roads

    def unsaved_records(self, *, everything: bool = True) -> dict[str, bytes | None]:
        """What has been learned since this was last called, for a store."""
        self._take_passes(self._roads.start_s)
        return self.memory.unsaved_records(everything=everything)

    def take_driven(self) -> Passes:
        """The turns that were driven since this was last called, for the results."""
        self._take_passes(self._roads.start_s)
        return self.recorder.take_passes()

    def close(self) -> None:
        self._planner.chain.close()

    def restore(self, saved: SavedState, now_s: float) -> Changes:
        """Start from what a store kept. Call it before anything else.

        Routes are checked against the closures as their vehicles report: until then, one may as well lie behind.
        """
        self.fleet.assignments.count_from(saved.highest_version)
        for record in saved.incidents:
            self.incidents.restore(record)
        self.memory.restore(saved.records, now_s)
        overruled = self.profiles.restore(saved.records)
        slots = np.array([self.fleet.add(each.vehicle_id, now_s) for each in saved.assignments], np.int64)
        let_go = self._records.restore(saved.records, now_s)
        self.look_at_roads(now_s)
        restore_vehicles(self._roads, self.fleet, slots, saved.assignments, now_s)
        self.fleet.forget_trips(let_go[self.fleet.assignments.has_ended(let_go)])
        self._awaited = self.fleet.routed()
        self._roads = self._roads.under(self.incidents.effects(now_s))
        self.recorder.restore(saved.records, saved.assignments)
        self.recorder.note_incidents(self._roads, self.incidents)
        return Changes(self._guide.obey_restored_rules(self._roads, now_s), records=overruled)

    def take_over(self, saved: SavedState, now_s: float) -> Changes:
        """As `restore`, after an owner that may have published versions that it never stored. These overrule them.

        A route that is issued anew must avoid every closure, even one that its vehicle may have passed.
        """
        saved.highest_version += 1
        for assignment in saved.assignments:
            assignment.version = saved.highest_version
        changes = self.restore(saved, now_s)
        changes.assignments += self._guide.avoid_closures(self._roads, self._awaited, now_s)
        replaced = {assignment.vehicle_id for assignment in changes.assignments}
        issued_at = to_datetime(now_s)
        for assignment in saved.assignments:
            assignment.issued_at = issued_at
        changes.assignments[:0] = [each for each in saved.assignments if each.vehicle_id not in replaced]
        return changes

    def report(self, positions: Sequence[Position], now_s: float) -> Reported:
        """Take positions. A vehicle with a new destination, or off its route, is answered at once."""
        changes = self.advance(now_s)
        if (rounds := self._receiver.rounds(positions)) is None:
            outcomes = self._take(positions, changes, now_s)
        else:
            outcomes = np.empty(len(positions), np.int8)
            for indices in rounds:
                outcomes[indices] = self._take([positions[index] for index in indices], changes, now_s)
        changes.records |= self._records.take_unsaved()
        return Reported(changes, outcomes)

    def cancel(self, vehicle_id: str, now_s: float) -> tuple[Changes, bool]:
        """End a vehicle's trip. Also returns whether it had one."""
        slots = np.array([self.fleet.slots[vehicle_id]] if vehicle_id in self.fleet.slots else [], np.int64)
        assignments = self._cancel(slots[self.fleet.assignments.under_way(slots)], now_s)
        had_trip = bool(assignments) or self._records.cancel(vehicle_id)
        return Changes(assignments, records=self._records.take_unsaved()), had_trip

    def put_profile(self, name: str, profile_map: ProfileMap, now_s: float) -> tuple[Changes, int]:
        """Define or change a profile, as laid out by `profiles.lay_out`. Also returns how many that rerouted."""
        return self._obey_profile(name, self.profiles.put(name, profile_map), now_s)

    def delete_profile(self, name: str, now_s: float) -> tuple[Changes, int]:
        users = self.fleet.profiles["number"] == self.profiles.numbers.get(name, -1)
        trips = int(np.count_nonzero(users & self.fleet.assignments.under_way()))
        return self._obey_profile(name, self.profiles.delete(name, trips), now_s)

    def update_incidents(
        self, incidents: Sequence[Incident], now_s: float, *, may_repeat: bool = False
    ) -> tuple[Changes, list[IncidentAck]]:
        """Take incidents and clearings, and reroute at once everyone whom they block.

        `may_repeat` says that they came by a way that can deliver old messages again.
        """
        acks = []
        records = []
        for incident in incidents:
            name = incident.incident_id
            matched = self.incidents.edges_matched(name)
            try:
                warnings = self.profiles.check(incident)
                records.append(self.incidents.apply(incident, now_s, may_repeat=may_repeat))
            except InputError as error:
                acks.append(
                    IncidentAck(name, "stale" if isinstance(error, StaleIncident) else "refused", error=str(error))
                )
                continue
            if incident.status == "cleared":
                acks.append(IncidentAck(name, "cleared", matched))
            else:
                acks.append(IncidentAck(name, "accepted", self.incidents.edges_matched(name), warnings=warnings))
        changes = self.advance(now_s)
        changes.incidents = records
        for ack in acks:
            ack.vehicles_rerouted = 0 if ack.error else len(changes.assignments)
        return changes, acks

    def advance(self, now_s: float) -> Changes:
        """Let incidents start and end. Cheap when none does."""
        if abs(now_s - self._roads.start_s) > OUTDATED_S + self.parameters.cycle_s:
            self.look_at_roads(now_s)
        if not self.incidents.has_changed(now_s):
            return Changes()
        self._take_passes(now_s)  # They were driven under the old incidents.
        before = self._roads
        self._roads = roads = before.under(self.incidents.effects(now_s))
        self.recorder.note_incidents(roads, self.incidents)
        everyone = np.arange(len(self.fleet.ids))
        return Changes(self._guide.avoid_closures(roads, everyone, now_s, opened=roads.opens_anything(before)))

    def cycle(self, now_s: float, deadline: Deadline = NO_DEADLINE) -> Changes:
        """A whole planning cycle on this thread."""
        changes, cycle = self.begin_cycle(now_s)
        cycle.run(deadline)
        changes.assignments += self.finish_cycle(cycle, now_s).assignments
        return changes

    def begin_cycle(self, now_s: float) -> tuple[Changes, Cycle]:
        """Forget the silent, take the window's speeds, and make the snapshot that the cycle plans on."""
        fleet = self.fleet
        forgotten = self._forget_silent(now_s)
        self.look_at_roads(now_s)
        self._cycle_number += 1
        changes = self.advance(now_s)
        changes.forgotten_vehicles = forgotten
        changes.forgotten_incidents = self.incidents.prune(now_s)
        changes.records |= self._records.take_unsaved()
        changes.assignments += self._guide.review(self._roads, now_s)

        slots = fleet.routed()
        slots = slots[np.argsort(fleet.trips["number"][slots])]
        snapshot = Snapshot.of(self._roads, fleet, slots, now_s, self.parameters)
        report = CycleReport(self._cycle_number, now_s)
        versions = fleet.assignments["version"][slots]
        study = self.times.study_if_due(now_s)
        return changes, Cycle(self._planner, self._roads, snapshot, slots, versions, report, study)

    def finish_cycle(self, cycle: Cycle, now_s: float) -> Changes:
        """Issue those of the cycle's switches that the events since it began have left possible."""
        changes = self.advance(now_s)
        self.last_cycle = PastCycle(cycle.snapshot, cycle.slots, cycle.report, cycle.proposal)
        if cycle.study:
            self.times.adopt(cycle.study)
        self._guide.dispatcher.tolls = cycle.proposal.tolls if cycle.proposal else None
        if cycle.proposal:
            self.times.fleet_share = cycle.proposal.fleet_share
            switched = switch(self._roads, self.fleet, cycle, cycle.proposal, self.parameters.stability, now_s)
            changes.assignments += self._issue(switched, "congestion", now_s)
        return changes

    def look_at_roads(self, now_s: float) -> None:
        """Route by all that is known by now. Every cycle does this."""
        self._take_passes(now_s)
        self._tracker.count_standing()
        present = self.times.present(now_s, standing_delay_s(self.network, self.fleet, self._tracker.street, now_s))
        self._roads = self._roads.later(self.profiles.now, present, now_s)

    def _take(self, positions: Sequence[Position], changes: Changes, now_s: float) -> Ints:
        """Add to `changes` what one round of positions calls for, and return what each turned out to be."""
        fleet = self.fleet
        roads = self._roads
        was_urgent = np.flatnonzero(fleet.trips["emergency"])
        had_steps = np.flatnonzero(fleet.profiles["wants_steps"])
        awaited = self._awaited = self._awaited[fleet.tracks.awaited(self._awaited)]
        intake = self._receiver.receive(roads, positions, now_s)
        new = intake.named.new_trips
        self.recorder.note_reports(intake.slot)
        self.recorder.end(intake.arrived, "arrived", now_s)
        arrived = np.setdiff1d(intake.arrived, new)
        fleet.assignments.set_status(arrived, ARRIVED)
        self._note_arrivals(arrived)
        changes.assignments += self._issue(arrived, "refresh", now_s)
        changes.assignments += self._cancel(intake.named.cancelled, now_s)
        fleet.forget_trips(intake.named.let_go)
        if len(unaimed := np.concatenate([new, intake.named.changed, intake.reprofiled])):
            snap_destinations(roads, fleet, np.unique(unaimed))
        if len(new):
            self.recorder.begin(roads, new, now_s)
        self.recorder.promise_anew(intake.named.changed)
        changes.assignments += self._guide.follow_trips(roads, intake, now_s)
        changes.assignments += self._guide.bring_back(roads, intake, now_s)
        if len(awaited):
            changes.assignments += self._guide.avoid_closures(roads, awaited[~fleet.tracks.awaited(awaited)], now_s)
        reclassed = np.setdiff1d(np.setxor1d(was_urgent, np.flatnonzero(fleet.trips["emergency"])), new)
        changes.assignments += self._guide.reclass(roads, reclassed, now_s)
        if len(asking := np.setdiff1d(np.flatnonzero(fleet.profiles["wants_steps"]), had_steps)):
            told = [fleet.slots[each.vehicle_id] for each in changes.assignments if each.steps is not UNSET]
            asking = np.setdiff1d(asking[fleet.assignments.under_way(asking)], told)
            changes.assignments += self._issue(asking, "refresh", now_s)
        return intake.outcome

    def _cancel(self, slots: Ints, now_s: float) -> list[Assignment]:
        if len(slots):
            self.fleet.end_trips(slots, CANCELLED)
        return self._issue(slots, "refresh", now_s)

    def _obey_profile(self, name: str, records: Records, now_s: float) -> tuple[Changes, int]:
        changes = self.advance(now_s)
        changes.records |= records
        self.look_at_roads(now_s)
        rerouted = self._guide.obey_profile(self._roads, self.profiles.number(name), now_s)
        changes.assignments += rerouted
        return changes, len(rerouted)

    def _take_passes(self, now_s: float) -> None:
        passes = self._tracker.take_passes()
        self.recorder.note_passes(passes)
        self.times.observe(passes, disturbed_by(self.network, self._roads.effects), now_s)
        self.times.history.add_trips(*np.concatenate([np.empty((0, 2)), *self._ended_trips]).T)
        self._ended_trips = []

    def _note_arrivals(self, slots: Ints) -> None:
        trips = self.fleet.trips
        slots = slots[trips["route_s"][slots] > 0]
        took_s = self.fleet.tracks["reported_s"][slots] - trips["began_s"][slots]
        self._ended_trips.append(np.column_stack([trips["route_s"][slots], took_s]))

    def _issue(self, slots: Ints, reason: Reason, now_s: float) -> list[Assignment]:
        assignments = self._issuer.issue(
            self._roads, self.times.history.arrivals, slots, reason, self._cycle_number, now_s
        )
        self.recorder.note_issued(slots, assignments, now_s)
        return assignments

    def _forget_silent(self, now_s: float) -> list[str]:
        fleet = self.fleet
        silent = gone(self.network, fleet, self.parameters, now_s)
        assigned = [self.fleet.ids[slot] for slot in silent[fleet.assignments["version"][silent] > 0].tolist()]
        self.recorder.end(silent, "lost", now_s)
        self._tracker.end_tracks(silent)
        self._records.shelve(silent, now_s)
        self.fleet.forget(silent)
        return assigned
