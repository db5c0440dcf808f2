"""The decision logic as one object: events and a time go in, assignments come out."""

from collections.abc import Sequence

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.network.graph import RoadNetwork
from tfo.optimize.allowance import Allowance
from tfo.optimize.deadline import NO_DEADLINE, Deadline
from tfo.routing.closures.navigator import Navigator
from tfo.routing.profile_map import ProfileMap
from tfo.traffic.history.passes import Passes
from tfo_daemon.core.changes import Changes, Reported, SavedState
from tfo_daemon.core.cycle.planning import Cycle, CyclePlanner, CycleReport, PastCycle
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.cycle.switching import possible_moves, switch
from tfo_daemon.core.dispatch.issuing import Issuer, name_incidents
from tfo_daemon.core.dispatch.rerouting import Causes, Rerouter
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.trips import Pending
from tfo_daemon.core.incidents.acks import apply_incidents
from tfo_daemon.core.incidents.registry import Effects, IncidentRegistry
from tfo_daemon.core.limits.keeper import LimitKeeper
from tfo_daemon.core.monitoring.monitor import Monitor
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.profiles import ProfileRegistry, Records, read_profiles
from tfo_daemon.core.restoring import restore_vehicles
from tfo_daemon.core.results.recorder import Recorder
from tfo_daemon.core.suspicions.detector import ClosureDetector
from tfo_daemon.core.tracking.progress import Progress
from tfo_daemon.core.tracking.queues import standing_delay_s
from tfo_daemon.core.tracking.timeouts import gone
from tfo_daemon.core.tracking.tracker import Tracker
from tfo_daemon.core.traffic.road_state import RoadState, disturbed_by
from tfo_daemon.core.traffic.stored_history import StoredHistory
from tfo_daemon.core.trips.intake import Intake, Received
from tfo_daemon.core.trips.state_machine import TripMachine
from tfo_daemon.core.trips.stored_vehicles import VehicleRecords
from tfo_daemon.protocol.live import Alert, Cause
from tfo_daemon.protocol.messages import Incident, IncidentAck, Position, Reason

OUTDATED_S = 120.0  # beyond a cycle's period, as when a simulated clock leaps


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
        self._outbox = Changes()
        self._awaited = np.empty(0, np.int64)
        self._tracker = Tracker(network, self.fleet, self.window, self.times.movements.queues)
        self._machine = machine = TripMachine(network, self.fleet, self.recorder)
        self._records = VehicleRecords(network, self.fleet, machine, self.profiles, parameters)
        self._intake = Intake(
            self.fleet, self._tracker, machine, self.profiles, self._records, parameters.max_vehicles,
            self._note_moves,
        )  # fmt: skip
        self.monitor = Monitor(self.fleet, self._records, self.times, parameters.vehicle_timeout_s)
        self._rerouter = Rerouter(network, self.fleet, parameters, self._issue)
        self.limits = self._rerouter.dispatcher.limits = LimitKeeper(
            network, self.fleet, parameters.stability, self.monitor.alerts, self._rerouter, self._issue
        )
        self.detector = ClosureDetector(
            network, self.fleet, self._tracker.departures, self.monitor.alerts, self.times.zone
        )
        self._suspected = self.detector.rules  # those that `_roads` has
        self.issuer = Issuer(network, self.fleet, parameters.assignment_ttl_s)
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
        """What has been learned since this was last called, for a store. Only `everything` can change a route."""
        if everything:
            self._take_passes(self._roads.start_s)
        return self.memory.unsaved_records(everything=everything)

    def take_driven(self) -> Passes:
        """The turns that were driven since this was last called, for the results."""
        self.recorder.note_passes(self._tracker.new_passes())
        return self.recorder.take_passes()

    def close(self) -> None:
        self._planner.chain.close()

    def restore(self, saved: SavedState, now_s: float) -> Changes:
        """Start from what a store kept. Call it before anything else.

        Routes are checked against the closures as their vehicles report: until then, a closure may as well lie behind.
        """
        self._restore(saved, now_s)
        return self._take_changes()

    def take_over(self, saved: SavedState, now_s: float) -> Changes:
        """As `restore`, after an owner that may have published versions that it never stored. These overrule them.

        A route that is issued anew must avoid every closure, even one that its vehicle may have passed.
        """
        saved.outrank_last_owner()
        self._restore(saved, now_s)
        self._rerouter.avoid_closures(self._roads, self._awaited, now_s)
        changes = self._take_changes()
        changes.assignments[:0] = saved.issued_again(changes, now_s)
        return changes

    def report(self, positions: Sequence[Position], now_s: float) -> Reported:
        """Take positions. A vehicle with a new destination, or off its route, is answered at once.

        If this raises, nothing that it decided is lost, and any part of the batch may be reported again.
        """
        self._advance(now_s)
        try:
            if (rounds := self._intake.rounds(positions)) is None:
                outcomes, *_, warnings = self._take(positions, now_s)
            else:
                outcomes, warnings = np.empty(len(positions), np.int8), {}
                for indices in rounds:
                    outcomes[indices], *_, theirs = self._take([positions[index] for index in indices], now_s)
                    warnings |= {indices[index]: warning for index, warning in theirs.items()}
        except Exception:
            self._intake.interrupt()
            raise
        changes = self._take_changes()
        changes.warnings = warnings
        return Reported(changes, outcomes)

    def cancel(self, vehicle_id: str, now_s: float) -> tuple[Changes, bool]:
        """End a vehicle's trip. Also returns whether it had one."""
        slots = np.array([self.fleet.slots[vehicle_id]] if vehicle_id in self.fleet.slots else [], np.int64)
        cancelled = self._machine.cancel(slots, now_s)
        self._rerouter.answer_trips(self._roads, cancelled, now_s)
        if was_suspended := self._records.cancel(vehicle_id):
            self.monitor.note_cancelled(vehicle_id, now_s)
        return self._take_changes(), bool(len(cancelled)) or was_suspended

    def acknowledge(self, alert_id: str, by: str) -> tuple[Changes, Alert | None]:
        alert = self.monitor.alerts.acknowledge(alert_id, by)
        return self._take_changes(), alert

    def dismiss(self, alert_id: str, by: str, now_s: float) -> tuple[Changes, Alert | None]:
        """End an alert about a way that the desk knows to be open. Raises `InputError` for any other kind."""
        if self.detector.dismiss(alert_id, by, now_s):
            self._heed_suspicions(now_s)
        return self._take_changes(), self.monitor.alerts.find(alert_id)

    def put_profile(self, name: str, profile_map: ProfileMap, now_s: float) -> tuple[Changes, int]:
        """Define or change a profile, as laid out by `profiles.lay_out`. Also returns how many that rerouted."""
        return self._obey_profile(name, self.profiles.put(name, profile_map), now_s)

    def delete_profile(self, name: str, now_s: float) -> tuple[Changes, int]:
        users = self.fleet.profiles["number"] == self.profiles.numbers.get(name, -1)
        trips = int(np.count_nonzero(users & self.fleet.trips.under_way()))
        return self._obey_profile(name, self.profiles.delete(name, trips), now_s)

    def update_incidents(
        self, incidents: Sequence[Incident], now_s: float, *, may_repeat: bool = False
    ) -> tuple[Changes, list[IncidentAck]]:
        """Take incidents and clearings, and reroute at once everyone whom they block.

        `may_repeat` says that they came by a way that can deliver old messages again.
        """
        records = self._outbox.incidents
        acks = apply_incidents(self.incidents, self.profiles, incidents, records, now_s, may_repeat=may_repeat)
        earlier = len(self._outbox.assignments)
        changes = self.advance(now_s)
        for ack in acks:
            ack.vehicles_rerouted = 0 if ack.error else len(changes.assignments) - earlier
        return changes, acks

    def advance(self, now_s: float) -> Changes:
        """Let incidents start and end. Cheap when none does."""
        self._advance(now_s)
        return self._take_changes()

    def cycle(self, now_s: float, deadline: Deadline = NO_DEADLINE) -> Changes:
        """A whole planning cycle on this thread."""
        cycle = self._begin_cycle(now_s)
        cycle.run(deadline)
        return self.finish_cycle(cycle, now_s)

    def begin_cycle(self, now_s: float) -> tuple[Changes, Cycle]:
        """Forget silent vehicles, take the window's speeds, and make the snapshot that the cycle plans on."""
        cycle = self._begin_cycle(now_s)
        return self._take_changes(), cycle

    def finish_cycle(self, cycle: Cycle, now_s: float) -> Changes:
        """Issue those of the cycle's switches that the events since it began have left possible."""
        self._advance(now_s)
        self.last_cycle = PastCycle(cycle.snapshot, cycle.slots, cycle.report, cycle.proposal)
        if cycle.study:
            self.times.adopt(cycle.study)
        self._rerouter.dispatcher.tolls = cycle.proposal.tolls if cycle.proposal else None
        if cycle.proposal:
            moves = possible_moves(self.fleet, cycle, cycle.proposal)
            switched = switch(
                self._roads, self.fleet, cycle, cycle.proposal, self.parameters.stability, self.limits, now_s
            )
            self._issue(switched, "congestion", now_s)
            if moves and cycle.stops:
                cycle.report.rerouted += self.limits.move_stops(self._roads, cycle.stops.kerbs, moves, now_s)
        return self._take_changes()

    def look_at_roads(self, now_s: float) -> None:
        """Route by all that is known by now. Every cycle does this."""
        self._take_passes(now_s)
        self._tracker.count_standing()
        present = self.times.present(now_s, standing_delay_s(self.network, self.fleet, self._tracker.street, now_s))
        self._roads = self._roads.later(self.profiles.now, present, now_s)

    def _take_changes(self) -> Changes:
        """All that was decided since the last step that succeeded."""
        self._outbox.records |= self._records.take_unsaved() | self.limits.ledger.take_unsaved()
        self._outbox.records |= self.detector.take_unsaved()
        changes, self._outbox = self._outbox, Changes()
        changes.alerts, changes.begun_alerts, records = self.monitor.alerts.take_changes()
        changes.records |= records
        changes.vehicles = self.monitor.take_updates()
        return changes

    def _restore(self, saved: SavedState, now_s: float) -> None:
        self.fleet.assignments.count_from(saved.highest_version)
        for record in saved.incidents:
            self.incidents.restore(record)
        self.memory.restore(saved.records, now_s)
        self._outbox.records |= self.profiles.restore(saved.records)
        slots = np.array([self.fleet.add(each.vehicle_id, now_s) for each in saved.assignments], np.int64)
        released = self._records.restore(saved.records, now_s)
        self.look_at_roads(now_s)
        restore_vehicles(self._roads, self.fleet, self._machine, slots, saved.assignments, now_s)
        self._machine.release(released)
        self._awaited = self.fleet.routed()
        self.monitor.alerts.restore(saved.records)
        self.detector.restore(saved.records, self._roads, now_s)
        self._roads = self._roads.under(self._effects(now_s))
        self.recorder.restore(saved.records, saved.assignments)
        self.recorder.note_incidents(self._roads, self.incidents)
        self.limits.restore(saved.records, self._roads, self.incidents, now_s)
        self._rerouter.obey_restored_rules(self._roads, now_s)

    def _advance(self, now_s: float) -> None:
        if abs(now_s - self._roads.start_s) > OUTDATED_S + self.parameters.cycle_s:
            self.look_at_roads(now_s)
        if not self.incidents.has_changed(now_s):
            return
        self._take_passes(now_s)  # They were driven under the old incidents.
        before = self._roads
        self._roads = roads = before.under(self._effects(now_s))
        self.recorder.note_incidents(roads, self.incidents)
        self.limits.note_rules(roads, self.incidents, now_s)
        everyone = np.arange(len(self.fleet.ids))
        self._rerouter.obey_new_rules(roads, before.effects.road_rules, everyone, now_s)
        self._rerouter.avoid_closures(roads, everyone, now_s, opened=roads.opens_anything(before))
        self.limits.settle(roads, now_s)

    def _effects(self, now_s: float) -> Effects:
        """Those of the incidents, with the costs of the suspicions that no incident has confirmed."""
        effects = self.incidents.effects(now_s)
        self.detector.note_incidents(effects, self.incidents, now_s)
        self._suspected = self.detector.rules
        return effects._replace(road_rules=effects.road_rules | self._suspected)

    def _heed_suspicions(self, now_s: float) -> None:
        if self.detector.rules is not self._suspected:
            effects = self._roads.effects
            rules = {name: rule for name, rule in effects.road_rules.items() if rule is not self._suspected.get(name)}
            self._suspected = self.detector.rules
            self._roads = self._roads.under(effects._replace(road_rules=rules | self._suspected))
        self.detector.steer(self._roads, self._rerouter, now_s)

    def _begin_cycle(self, now_s: float) -> Cycle:
        fleet = self.fleet
        self._forget_silent(now_s)
        self.look_at_roads(now_s)
        self._cycle_number += 1
        self._advance(now_s)
        self._outbox.forgotten_incidents += self.incidents.prune(now_s)
        self.detector.review(self._roads, now_s)
        self._heed_suspicions(now_s)
        self.detector.probe(self._roads, self.parameters.stability, self.limits, self._issue, now_s)
        self._rerouter.review(self._roads, now_s)
        self.limits.review(self._roads, now_s)
        self.monitor.review(self._roads, now_s)
        slots = fleet.routed()
        slots = slots[np.argsort(fleet.trips["number"][slots])]
        snapshot = Snapshot.of(self._roads, fleet, slots, now_s, self.parameters)
        report = CycleReport(self._cycle_number, now_s)
        versions = fleet.assignments["version"][slots]
        study = self.times.study_if_due(now_s)
        caps, stops = self.limits.cap_state(now_s), self.limits.stop_options(self._roads, now_s)
        return Cycle(self._planner, self._roads, snapshot, slots, versions, report, study, caps, stops)

    def _take(self, positions: Sequence[Position], now_s: float) -> Received:
        """Answer one round of positions."""
        fleet = self.fleet
        awaited = self._awaited = self._awaited[fleet.locations.awaited(self._awaited)]
        received = self._intake.receive(self._roads, positions, now_s)
        self.limits.note_reports(received.slots, now_s)
        pending = received.slots[fleet.trips["pending"][received.slots] > 0]
        self.detector.note_reports(self._roads, received.located, pending, now_s)
        self._heed_suspicions(now_s)
        roads = self._roads
        if len(pending):
            self._rerouter.answer_trips(roads, pending, now_s)
        self._rerouter.bring_back(roads, received.located, now_s)
        if len(back := awaited[~fleet.locations.awaited(awaited)]):  # The roads may have changed during a restart.
            self._rerouter.obey_new_rules(roads, {}, back, now_s)
            self._rerouter.avoid_closures(roads, back, now_s)
        if len(pending):
            self._rerouter.answer_requests(roads, pending, now_s)
        self.limits.settle(roads, now_s)
        self.monitor.note_missed(self._machine.take_missed(), now_s)
        self.monitor.note_reports(roads, received.slots, now_s)
        return received

    def _note_moves(self, slots: Ints, progress: Progress, now_s: float) -> None:
        self.detector.note_progress(self._roads, progress, now_s)
        self.recorder.note_reports(slots)
        self.limits.note_moves(self._roads, slots)

    def _obey_profile(self, name: str, records: Records, now_s: float) -> tuple[Changes, int]:
        self._outbox.records |= records
        self._advance(now_s)
        self.look_at_roads(now_s)
        earlier = len(self._outbox.assignments)
        self.limits.note_rules(self._roads, self.incidents, now_s)
        self._rerouter.obey_profile(self._roads, self.profiles.number(name), now_s)
        changes = self._take_changes()
        return changes, len(changes.assignments) - earlier

    def _take_passes(self, now_s: float) -> None:
        self.recorder.note_passes(self._tracker.new_passes())
        passes = self.detector.note_passes(self._roads, self._tracker.take_passes(), now_s)
        self.times.observe(passes, disturbed_by(self.network, self._roads.effects), now_s)
        self.times.note_arrivals(self.recorder.take_arrivals(), now_s)

    def _issue(
        self,
        slots: Ints,
        reason: Reason,
        now_s: float,
        *,
        rerouted: Ints | None = None,
        causes: Causes | None = None,
        cause: Cause | None = None,
    ) -> None:
        if not len(slots):
            return
        fleet = self.fleet
        self.limits.note_routes(self._roads, slots, now_s)
        correction = self.times.history.arrivals
        assignments, etas = self.issuer.issue(self._roads, correction, slots, reason, self._cycle_number, now_s)
        name_incidents(slots, assignments, causes or {})
        self._outbox.assignments += assignments
        rerouted = slots if rerouted is None else rerouted
        if reason not in ("refresh", "stops"):
            fleet.assignments.note_cause(rerouted, cause or reason)
        fleet.trips.drop_pending(slots, ~(Pending.PRIORITY | Pending.SNAPPING))
        self.recorder.note_issued(slots, assignments, rerouted)
        self.monitor.note_issued(self._roads, slots, assignments, etas, now_s)

    def _forget_silent(self, now_s: float) -> None:
        fleet = self.fleet
        silent = gone(self.network, fleet, self.parameters, now_s)
        assigned = silent[fleet.assignments["version"][silent] > 0]
        self._outbox.forgotten_vehicles += [fleet.ids[slot] for slot in assigned.tolist()]
        self._intake.suspend(silent, now_s)
        self.monitor.note_forgotten(silent, now_s)
        fleet.forget(silent)
