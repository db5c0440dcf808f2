"""The decision logic as one object: events and a time go in, assignments come out."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats, Ints, gather
from tfo.errors import InputError
from tfo.network.graph import RoadNetwork
from tfo.optimize.allowance import Allowance
from tfo.optimize.deadline import NO_DEADLINE, Deadline
from tfo.routing.metric import Metric
from tfo.routing.navigation import Navigator
from tfo.routing.routes import Routes
from tfo.routing.timetable import schedule
from tfo.traffic.passes import Passes
from tfo_daemon.core.changes import Changes, SavedState
from tfo_daemon.core.cycle.planning import Cycle, CyclePlanner, CycleReport
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.incidents.registry import IncidentRegistry, StaleIncident
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.restoring import restore_vehicles
from tfo_daemon.core.results.recorder import Recorder
from tfo_daemon.core.traffic.memory import Memory
from tfo_daemon.core.traffic.roads import Roads, disturbed_by
from tfo_daemon.core.vehicles.assignments import ARRIVED, DESTINATION_BLOCKED, NO_TRIP, OFF_MAP, OK, UNREACHABLE
from tfo_daemon.core.vehicles.dispatch import Dispatcher
from tfo_daemon.core.vehicles.fleet import Fleet
from tfo_daemon.core.vehicles.frozen import frozen_links, rejoin
from tfo_daemon.core.vehicles.intake import Receiver
from tfo_daemon.core.vehicles.issuing import Issuer
from tfo_daemon.core.vehicles.queues import standing_delay_s
from tfo_daemon.core.vehicles.tracker import Tracker
from tfo_daemon.core.vehicles.tracking import AT_DESTINATION, LOST
from tfo_daemon.protocol.messages import Assignment, Incident, IncidentAck, Position, Reason, to_datetime

log = logging.getLogger(__name__)

OUTDATED_S = 120.0  # beyond a cycle's period, as when a simulated clock leaps
RENEW_AFTER = 0.8  # of an assignment's life


class Reported(NamedTuple):
    changes: Changes
    outcomes: Ints  # of each position: an index into `tracking.OUTCOMES`, or `intake.OVER_CAPACITY`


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
        self.memory = Memory(network, parameters)
        self.times = self.memory.times
        self.window = self.times.window
        self.incidents = IncidentRegistry(network, parameters.max_incidents)
        self.recorder = Recorder(network, self.fleet, parameters)
        self.last_cycle: Cycle | None = None
        self._cycle_number = 0
        self._ended_trips: list[Floats] = []
        self._awaited = np.empty(0, np.int64)
        self._tracker = Tracker(network, self.fleet, self.window, self.times.movements.queues)
        self._receiver = Receiver(network, self.fleet, self._tracker, parameters.max_vehicles)
        self._dispatcher = Dispatcher(network, self.fleet, parameters)
        self._issuer = Issuer(network, self.fleet, parameters.assignment_ttl_s)
        self._planner = CyclePlanner(network, parameters, allowance)
        self._roads = Roads(Metric(network), self.times.present(0.0), self.incidents.effects(0.0), 0.0)

    @property
    def navigator(self) -> Navigator:
        return self._roads.navigator

    @property
    def highest_version(self) -> int:
        return self.fleet.assignments.highest_version

    @property
    def roads(self) -> Roads:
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
            try:
                self.incidents.restore(record)
            except InputError as error:
                log.warning("the stored incident %r does not fit this map: %s", record.incident.incident_id, error)
        self.memory.restore(saved.records, now_s)
        self.look_at_roads(now_s)
        restore_vehicles(self.network, self.fleet, saved.assignments, now_s)
        self._awaited = self.fleet.routed()
        self._roads = self._roads.under(self.incidents.effects(now_s))
        self.recorder.restore(saved.records, saved.assignments)
        self.recorder.note_incidents(self.incidents)
        return Changes()

    def take_over(self, saved: SavedState, now_s: float) -> Changes:
        """As `restore`, after an owner that may have published versions that it never stored. These overrule them.

        A route that is issued anew must avoid every closure, even one that its vehicle may have passed.
        """
        saved.highest_version += 1
        for assignment in saved.assignments:
            assignment.version = saved.highest_version
        self.restore(saved, now_s)
        around = self._reroute(self._hindered(self._awaited, roads_changed=True), "closure", now_s)
        replaced = {assignment.vehicle_id for assignment in around}
        issued_at = to_datetime(now_s)
        for assignment in saved.assignments:
            assignment.issued_at = issued_at
        return Changes([*(each for each in saved.assignments if each.vehicle_id not in replaced), *around])

    def report(self, positions: Sequence[Position], now_s: float) -> Reported:
        """Take positions. A vehicle with a new destination, or off its route, is answered at once."""
        fleet = self.fleet
        changes = self.advance(now_s)
        was_urgent = np.flatnonzero(fleet.trips["emergency"])
        awaited = self._awaited = self._awaited[self.fleet.tracks.awaited(self._awaited)]
        intake = self._receiver.receive(positions, now_s)
        new = intake.new_trips
        self.recorder.note_reports(intake.slot)
        self.recorder.end(np.unique(intake.slot[intake.outcome == AT_DESTINATION]), "arrived", now_s)
        arrived = np.setdiff1d(intake.slot[intake.outcome == AT_DESTINATION], new)
        fleet.assignments.set_status(arrived, ARRIVED)
        self._note_arrivals(arrived)
        changes.assignments += self._issue(arrived, "refresh", now_s)
        if len(new):
            self.recorder.begin(self._roads, new, now_s)
            self._dispatcher.route(self._roads, new, now_s)
            changes.assignments += self._issue(new, "new_trip", now_s)

        slots = intake.slot[intake.outcome >= LOST]
        status = fleet.assignments["status"][slots]
        placed = fleet.tracks["link"][slots] >= 0
        adrift = ~fleet.held.has_route(slots) & np.isin(status, (OK, DESTINATION_BLOCKED))
        back_on_map = (status == OFF_MAP) & placed & (fleet.trips["destination_edge"][slots] >= 0)
        strayed = np.unique(slots[adrift | back_on_map])
        changes.assignments += self._reroute(strayed, "off_route", now_s)
        if len(awaited):
            heard = np.setdiff1d(awaited[~self.fleet.tracks.awaited(awaited)], np.union1d(new, strayed))
            changes.assignments += self._reroute(self._hindered(heard, roads_changed=True), "closure", now_s)

        # A new priority is issued even with the same route, since assignments are all that a store keeps.
        reclassed = np.setdiff1d(np.setxor1d(was_urgent, np.flatnonzero(fleet.trips["emergency"])), new)
        reclassed = reclassed[~np.isin(fleet.assignments["status"][reclassed], (NO_TRIP, ARRIVED))]
        if len(reclassed):
            self._dispatcher.route(self._roads, reclassed, now_s)
            changes.assignments += self._issue(reclassed, "refresh", now_s)
        return Reported(changes, intake.outcome)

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
                records.append(self.incidents.apply(incident, now_s, may_repeat=may_repeat))
            except InputError as error:
                acks.append(
                    IncidentAck(name, "stale" if isinstance(error, StaleIncident) else "refused", error=str(error))
                )
                continue
            if incident.status == "cleared":
                acks.append(IncidentAck(name, "cleared", matched))
            else:
                acks.append(IncidentAck(name, "accepted", self.incidents.edges_matched(name)))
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
        self._roads = self._roads.under(self.incidents.effects(now_s))
        self.recorder.note_incidents(self.incidents)
        hindered = self._hindered(np.arange(len(self.fleet.ids)), roads_changed=True)
        return Changes(assignments=self._reroute(hindered, "closure", now_s))

    def cycle(self, now_s: float, deadline: Deadline = NO_DEADLINE) -> Changes:
        """A whole planning cycle on this thread."""
        changes, cycle = self.begin_cycle(now_s)
        cycle.run(deadline)
        changes.assignments += self.finish_cycle(cycle, now_s).assignments
        return changes

    def begin_cycle(self, now_s: float) -> tuple[Changes, Cycle]:
        """Forget the silent, take the window's speeds, and make the snapshot that the cycle plans on."""
        parameters = self.parameters
        fleet = self.fleet
        forgotten = self._forget_silent(now_s)
        self.look_at_roads(now_s)
        self._cycle_number += 1
        changes = self.advance(now_s)
        changes.forgotten_vehicles = forgotten
        changes.forgotten_incidents = self.incidents.prune(now_s)
        located = ~fleet.tracks.awaited()
        hindered = self._hindered(np.flatnonzero(located), roads_changed=False)
        changes.assignments += self._reroute(hindered, "closure", now_s)
        stranded = np.flatnonzero((fleet.assignments["status"] == UNREACHABLE) & (fleet.tracks["link"] >= 0))
        changes.assignments += self._reroute(stranded, "refresh", now_s)
        changes.assignments += self._issue(self._dispatcher.hasten(self._roads, now_s), "congestion", now_s)
        quicker = self._dispatcher.control_group.follow_traffic(self._roads, self._dispatcher.route, now_s)
        changes.assignments += self._issue(quicker, "congestion", now_s)
        aging = fleet.assignments["issued_s"] <= now_s - RENEW_AFTER * parameters.assignment_ttl_s
        under_way = ~np.isin(fleet.assignments["status"], (NO_TRIP, ARRIVED))
        changes.assignments += self._issue(np.flatnonzero(aging & under_way & located), "refresh", now_s)

        slots = fleet.routed()
        slots = slots[np.argsort(fleet.trips["number"][slots])]
        snapshot = Snapshot.of(self.network, fleet, slots, now_s, parameters.stability)
        report = CycleReport(self._cycle_number, now_s)
        versions = fleet.assignments["version"][slots]
        return changes, Cycle(
            self._planner, self.navigator, snapshot, slots, versions, report, self.times.study_if_due(now_s)
        )

    def finish_cycle(self, cycle: Cycle, now_s: float) -> Changes:
        """Issue those of the cycle's switches that the events since it began have left possible."""
        changes = self.advance(now_s)
        fleet = self.fleet
        self.last_cycle = cycle
        if cycle.study:
            self.times.adopt(cycle.study)
        self._dispatcher.tolls = cycle.proposal.tolls if cycle.proposal else None
        if (proposal := cycle.proposal) is None:
            return changes
        candidates = proposal.candidates
        choice = proposal.step.choice
        same_trip = fleet.trips["number"][cycle.slots] == cycle.snapshot.trip
        fleet.assignments.note_search(
            cycle.slots[candidates.searched[same_trip[candidates.searched]]], cycle.report.time_s
        )
        unchanged = (
            same_trip
            & (fleet.assignments["version"][cycle.slots] == cycle.versions)
            & ~fleet.trips["emergency"][cycle.slots]
        )
        vehicle, detour_s = (column[unchanged[proposal.switches.vehicle]] for column in proposal.switches)

        slots = cycle.slots[vehicle]
        wanted = candidates.table.routes.take(choice[vehicle])
        current = fleet.routes(slots)
        frozen = frozen_links(self.network, current, fleet.motion(slots), now_s, self.parameters.stability)
        start = rejoin(wanted, np.arange(len(slots)), current, frozen)
        first, links = gather(wanted.links, np.where(start >= 0, start, wanted.first[1:]), wanted.first[1:])
        routes = Routes(first, links, current.start_m, wanted.end_m)
        blocked = self.navigator.blocked(schedule(self.navigator.metric, routes, fleet.tracks["seen_s"][slots]))
        possible = np.flatnonzero(routes.found & ~blocked)
        ends = (each.take(possible).ends(self.network) for each in (routes, current))
        possible = possible[self.network.same_spot(*ends)]

        vehicle = vehicle[possible]
        slots = slots[possible]
        fleet.set_routes(slots, routes.take(possible))
        fleet.assignments.note_switch(slots, now_s)
        solver = proposal.step.solvers_of(vehicle)
        for name in np.unique(solver).tolist():
            fleet.assignments.note_choice(slots[solver == name], name, detour_s[possible][solver == name])
        cycle.report.rerouted = len(slots)
        changes.assignments += self._issue(slots, "congestion", now_s)
        return changes

    def look_at_roads(self, now_s: float) -> None:
        """Route by all that is known by now. Every cycle does this."""
        self._take_passes(now_s)
        self._tracker.count_standing()
        present = self.times.present(now_s, standing_delay_s(self.network, self.fleet, self._tracker.street, now_s))
        self._roads = Roads(self._roads.open_map, present, self._roads.effects, now_s)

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

    def _hindered(self, among: Ints, *, roads_changed: bool) -> Ints:
        """Those who would meet a closure and, if the roads changed, those whom one may have stopped."""
        fleet = self.fleet
        stopped = np.isin(fleet.assignments["status"][among], (DESTINATION_BLOCKED, UNREACHABLE)) & (
            fleet.tracks["link"][among] >= 0
        )
        hindered = among[stopped & roads_changed]
        if self._roads.effects.upcoming or (roads_changed and len(self._roads.effects.closed.edge)):
            routed = among[fleet.held.has_route(among)]
            for navigator, which in self._roads.by_priority(fleet.trips["emergency"][routed]):
                slots = routed[which]
                table = schedule(navigator.metric, fleet.routes(slots), fleet.tracks["seen_s"][slots])
                escaping = None if roads_changed else fleet.held.escape_links(slots)
                hindered = np.union1d(hindered, slots[navigator.blocked(table, escaping)])
        return hindered

    def _reroute(self, slots: Ints, reason: Reason, now_s: float) -> list[Assignment]:
        if not len(slots):
            return []
        return self._issue(slots[self._dispatcher.route(self._roads, slots, now_s)], reason, now_s)

    def _issue(self, slots: Ints, reason: Reason, now_s: float) -> list[Assignment]:
        assignments = self._issuer.issue(
            self.navigator.metric, self.times.history.arrivals, slots, reason, self._cycle_number, now_s
        )
        self.recorder.note_issued(slots, assignments, now_s)
        return assignments

    def _forget_silent(self, now_s: float) -> list[str]:
        fleet = self.fleet
        silent = np.flatnonzero(fleet.tracks["heard_s"] < now_s - self.parameters.vehicle_timeout_s)
        assigned = [self.fleet.ids[slot] for slot in silent[fleet.assignments["version"][silent] > 0].tolist()]
        self.recorder.end(silent, "lost", now_s)
        self._tracker.end_tracks(silent)
        self.fleet.forget(silent)
        return assigned
