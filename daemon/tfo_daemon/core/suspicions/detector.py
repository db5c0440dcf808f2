"""`ClosureDetector`, the way into this package: sightings go in, and costs, alerts and probes come out."""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from datetime import tzinfo

import numpy as np

from tfo.errors import InputError
from tfo.kernels.arrays import Bools, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.road_rules import RoadRule
from tfo.traffic.history.passes import Passes
from tfo.traffic.local_time import DAY, quarters_at
from tfo_daemon.core.dispatch.blocked_routes import rules_on_routes
from tfo_daemon.core.dispatch.rerouting import Issue, Rerouter
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.headings import places_of
from tfo_daemon.core.fleet.trips import Pending
from tfo_daemon.core.incidents.registry import Effects
from tfo_daemon.core.limits.keeper import LimitKeeper
from tfo_daemon.core.monitoring.alerts import AlertBook
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.profiles import Records
from tfo_daemon.core.suspicions.evidence import ANY, Passage, Sightings, SuspicionTuning, Witness
from tfo_daemon.core.suspicions.forbidden_turns import ForbiddenTurns
from tfo_daemon.core.suspicions.map_issues import MapIssues
from tfo_daemon.core.suspicions.probes import find_probes
from tfo_daemon.core.suspicions.silences import Silences
from tfo_daemon.core.suspicions.standstills import queues, still_standing
from tfo_daemon.core.suspicions.strays import Strays
from tfo_daemon.core.suspicions.suspected import Suspicion, Suspicions
from tfo_daemon.core.tracking.arrivals import Departures
from tfo_daemon.core.tracking.progress import Progress
from tfo_daemon.core.traffic.road_state import RoadState, around, disturbed_by

DISMISSIBLE = "suspected_closure", "missed_turn"
WHOLE_SHARE = 0.99  # of an edge that was driven from end to end
MOST_PROBE_DOUBLINGS = 3
LET_THROUGH_S = 30.0  # in which one vehicle's way through is seen, edge by edge


class ClosureDetector:
    def __init__(
        self,
        network: RoadNetwork,
        fleet: Fleet,
        departures: Departures,
        alerts: AlertBook,
        zone: tzinfo,
        tuning: SuspicionTuning | None = None,
    ) -> None:
        self._tuning = tuning = tuning or SuspicionTuning()
        self.map_issues = MapIssues(network, alerts, tuning)
        self._alerts = alerts
        self._network = network
        self._fleet = fleet
        self._zone = zone
        self._sightings = Sightings(tuning)
        self._strays = Strays(fleet, departures, self._sightings.rate, tuning)
        self._silences = Silences(fleet, tuning)
        self._suspicions = Suspicions(network, alerts, tuning)
        self._forbidden_turns = ForbiddenTurns(network, fleet)
        self._through_s = np.full(network.edge_count, -np.inf)
        self._is_watched = np.zeros(network.edge_count, bool)  # the edges of all passages that have had a witness
        self._dismissed: dict[Passage, float] = {}  # until when
        self._suspected_s: dict[int, float] = {}  # by edge, when it was last under suspicion
        self._begun: list[str] = []
        # A queue that has got through may have been waved on. It remains a witness until another vehicle follows.
        self._waved_on: list[Witness] = []

    @property
    def rules(self) -> dict[str, RoadRule]:
        """The costs that keep the fleet away, by the id of each suspicion. It is another object after any change."""
        return self._suspicions.rules

    def note_progress(self, roads: RoadState, progress: Progress, now_s: float) -> None:
        """For a batch of fixes, before any trip or route changes."""
        self._sightings.rate.turns += len(progress.edge)
        self._note_driven(progress.edge, progress.onto, progress.is_through, now_s)
        for witness in self._strays.take_confirmed(self._network.turns.link_edge):
            self._hear(witness, now_s)
        if len(progress.strayed):
            self._strays.note(roads.open_map, progress.strayed, now_s)

    def note_reports(self, roads: RoadState, located: Ints, pending: Ints, now_s: float) -> None:
        """For vehicles whose trips have been brought up to date, before they are answered."""
        fleet = self._fleet
        for slot, passage in self._forbidden_turns.made_by(roads, located):
            self.map_issues.note_forbidden(passage, fleet.ids[slot], self._day(now_s), now_s)
        for slot in fleet.trips.with_pending(pending, Pending.REFUSAL).tolist():
            for refused in fleet.refusals.get(slot, ())[-1:]:
                road, onto = places_of(roads.open_map, [refused.road, refused.onto or refused.road]).edge.tolist()
                if min(road, onto) >= 0:
                    passages = (Passage(road, onto),) * bool(refused.onto) + (Passage(ANY, onto),)
                    self._hear(Witness(fleet.ids[slot], "cannot_pass", passages, now_s), now_s)

    def note_passes(self, roads: RoadState, passes: Passes, now_s: float) -> Passes:
        """These show the way of vehicles that have no route, too. Returns those that a suspicion has not delayed."""
        movements = roads.present.movements
        turns = passes.movement[(passes.movement < movements.turn_count) & (passes.share >= WHOLE_SHARE)]
        self._note_driven(movements.edge[turns], movements.onto[turns], np.ones(len(turns), bool), now_s, counts=False)
        return (
            passes.take(~self._around(self._suspected_s)[movements.edge[passes.movement]])
            if self._suspected_s
            else passes
        )

    def note_incidents(self, effects: Effects, known: Container[str], now_s: float) -> None:
        """A suspicion ends once the desk has confirmed it, by its own incident or by any other that shuts the way."""
        closed = set(effects.closed_to_all.edge.tolist()) if self._suspicions.open or self.map_issues.tallies else set()
        bans = (rule for rule in effects.road_rules.values() if rule.kind == "turn_ban" and not rule.profiles)
        banned = {tuple(rule.spans.edge.tolist()) for rule in bans}

        def is_shut(name: str, passages: Sequence[Passage]) -> bool:
            return name in known or any(each.edge in closed or each in banned for each in passages)

        for name in [name for name, each in self._suspicions.open.items() if is_shut(name, each.passages)]:
            self._suspicions.end(name, now_s)
        tallies = self.map_issues.tallies.items()
        missed = [(passage, tally.name) for (kind, passage), tally in tallies if kind == "missed_turn"]
        self.map_issues.drop([name for passage, name in missed if is_shut(name, [passage])], now_s)

    def dismiss(self, alert_id: str, by: str, now_s: float) -> bool:
        """The desk says that the way is open. Returns whether that ended the alert."""
        alert = self._alerts.find(alert_id)
        if alert and alert.kind not in DISMISSIBLE:
            raise InputError(f"a `{alert.kind}` alert ends with its cause: it can be acknowledged, not dismissed")
        if not alert or alert.ended_at:
            return False
        self._alerts.acknowledge(alert_id, by)
        name = alert.incident_id or ""
        if suspicion := self._suspicions.open.get(name):
            self._dismissed |= dict.fromkeys(suspicion.passages, now_s + self._tuning.dismissed_s)
            self._suspicions.end(name, now_s)
        self.map_issues.drop([name], now_s)
        return True

    def review(self, roads: RoadState, now_s: float) -> None:
        """What is due once a cycle: old sightings lapse, and the vehicles that stand or are silent are heard."""
        tuning = self._tuning
        self._sightings.age(now_s)
        self._strays.age(now_s)
        while self._waved_on and self._waved_on[0].time_s < now_s - 2 * LET_THROUGH_S:
            self._sightings.add(self._waved_on.pop(0))
        self._sightings.withdraw(self._silences.take_returned(now_s))
        for witness in self._silences.take_new(roads, now_s):
            self._hear(witness, now_s)
        self.map_issues.age(self._day(now_s), now_s)
        self._dismissed = {passage: until_s for passage, until_s in self._dismissed.items() if until_s > now_s}
        self._suspected_s = {
            edge: at_s for edge, at_s in self._suspected_s.items() if at_s > now_s - tuning.aftermath_s
        }
        suspected = [edge for each in self._suspicions.open.values() for edge in each.way]
        self._suspected_s |= dict.fromkeys(suspected, now_s)
        explained = None
        for queue in queues(roads, self._fleet, self._through_s, now_s, tuning):
            passages = queue[0].passages
            if suspicion := self._suspicions.at(passages):
                # Whoever stands there will show when the way opens.
                suspicion.retry_s = max(suspicion.retry_s, now_s + tuning.probe_wait_s)
                self._corroborate(suspicion, queue, now_s)
                continue
            if explained is None:
                explained = disturbed_by(self._network, roads.effects) | self._around(suspected)
            if not explained[passages[0].edge]:
                self._judge(passages, queue, now_s)

    def steer(self, roads: RoadState, rerouter: Rerouter, now_s: float) -> None:
        """Reroute the vehicles that are bound for a new suspicion. `roads` must have the `rules`."""
        if not self._begun:
            return
        fleet = self._fleet
        new = {name: self.rules[name] for name in self._begun if name in self.rules}
        self._begun = []
        is_settled = ~fleet.locations.awaited() & (fleet.trips["pending"] == 0)  # The rest are about to be routed.
        if causes := rules_on_routes(roads, fleet, np.flatnonzero(is_settled), new):
            rerouter.reroute(roads, np.array(sorted(causes)), "closure", now_s, causes, "suspected_closure")

    def probe(self, roads: RoadState, stability: Stability, limits: LimitKeeper, issue: Issue, now_s: float) -> None:
        """Send one vehicle to each suspicion that is due for another try."""
        fleet = self._fleet
        tuning = self._tuning
        self._release_probes(roads)
        for suspicion in self._suspicions.open.values():
            if suspicion.probe or now_s < suspicion.retry_s or still_standing(fleet, suspicion.queue):
                continue
            doublings = min((now_s - suspicion.retry_s) // tuning.probe_wait_s, MOST_PROBE_DOUBLINGS)
            for risk_s, slot, route in find_probes(roads, fleet, suspicion.way, stability, now_s, tuning):
                slots = np.array([slot])
                if risk_s <= tuning.probe_risk_s * 2**doublings and limits.allow(roads, slots, route, now_s)[0]:
                    fleet.set_routes(slots, route)
                    fleet.trips.set_probing(slots, True)
                    fleet.assignments.note_choice(slots, "shortest", np.zeros(1))
                    self._suspicions.note_probe(suspicion, fleet.ids[slot], now_s)
                    issue(slots, "congestion", now_s, causes={slot: [suspicion.name]}, cause="probe")
                    break

    def take_unsaved(self) -> Records:
        return self._suspicions.take_unsaved() | self.map_issues.take_unsaved()

    def restore(self, records: Mapping[str, bytes], roads: RoadState, now_s: float) -> None:
        """Call it once the alerts are back."""
        self._suspicions.restore(records, roads.open_map, now_s)
        self.map_issues.restore(records, roads.open_map, now_s)
        self._watch([passage for each in self._suspicions.open.values() for passage in each.passages])
        self._watch([passage for _, passage in self.map_issues.tallies])

    def _hear(self, witness: Witness, now_s: float) -> None:
        if suspicion := self._suspicions.at(witness.passages):
            self._corroborate(suspicion, [witness], now_s)
            return
        self._watch(witness.passages)
        self._sightings.add(witness)
        if not self._judge(witness.passages, (), now_s) and self._sightings.rate.weight(1):
            self.map_issues.note_missed(witness.passages[0], witness, self._day(now_s), now_s)

    def _judge(self, passages: Sequence[Passage], queue: Collection[Witness], now_s: float) -> bool:
        """Whether a suspicion has begun."""
        if not (passages := [each for each in passages if each not in self._dismissed]):
            return False
        suspected, witnesses = self._sightings.verdict(passages, queue)
        if suspected:
            self._watch(suspected)
            self._sightings.withdraw(witnesses)
            suspicion = self._suspicions.begin(suspected, witnesses, now_s)
            self._begun.append(suspicion.name)
            self._corroborate(suspicion, witnesses, now_s)
        return bool(suspected)

    def _corroborate(self, suspicion: Suspicion, witnesses: Collection[Witness], now_s: float) -> None:
        self._suspicions.corroborate(suspicion, witnesses, now_s)
        suspicion.queue |= {each.vehicle_id for each in witnesses if each.sign == "stood"}
        for witness in witnesses:
            self.map_issues.note_missed(suspicion.passages[0], witness, self._day(now_s), now_s)

    def _note_driven(self, edge: Ints, onto: Ints, is_through: Bools, now_s: float, *, counts: bool = True) -> None:
        """Unless it `counts`, a turn may have been noted already."""
        through = edge[is_through]
        self._through_s[through] = now_s
        made = self._is_watched[onto]
        driven = [Passage(ANY, each) for each in through[self._is_watched[through]].tolist()]
        driven += map(Passage, edge[made].tolist(), onto[made].tolist())
        if not driven:
            return
        self._sightings.refute(driven)
        for passage in driven if counts else ():
            self.map_issues.note_through(passage, now_s)
        for suspicion in list(self._suspicions.open.values()):
            queue, passages = suspicion.queue, tuple(suspicion.passages)
            if not set(driven).isdisjoint(passages) and not self._is_let_through(suspicion, now_s):
                self._suspicions.narrow(suspicion, set(driven), now_s)
                if queue and not suspicion.passages:
                    self._waved_on.append(Witness(min(queue), "stood", passages, now_s, self._tuning.most_weight))

    def _is_let_through(self, suspicion: Suspicion, now_s: float) -> bool:
        """Whether it was one of the queue that got through, while the rest stand on. The way is then not open."""
        standing = still_standing(self._fleet, suspicion.queue)
        if standing != suspicion.queue:
            suspicion.queue, suspicion.let_through_s = standing, now_s
        return bool(standing) and now_s - suspicion.let_through_s <= LET_THROUGH_S

    def _release_probes(self, roads: RoadState) -> None:
        """A probe keeps its route for as long as that leads to its suspicion."""
        fleet = self._fleet
        probing = np.flatnonzero(fleet.trips["is_probe"])
        met = rules_on_routes(roads, fleet, probing, self.rules) if len(probing) else {}
        fleet.trips.set_probing(probing, False)
        for suspicion in self._suspicions.open.values():
            slot = fleet.slots.get(suspicion.probe or "", -1)
            if suspicion.name in met.get(slot, ()):
                fleet.trips.set_probing(slot, True)
            else:
                suspicion.probe = None

    def _watch(self, passages: Sequence[Passage]) -> None:
        self._is_watched[[each.edge for each in passages]] = True

    def _around(self, edges: Iterable[int]) -> Bools:
        suspected = np.zeros(self._network.edge_count, bool)
        suspected[list(edges)] = True
        return around(self._network, suspected)

    def _day(self, now_s: float) -> int:
        return int(quarters_at(self._zone, np.array([now_s]))[0] // DAY)
