"""`LimitKeeper`, the way into this package. While there is no cap and no kerb, each method returns at once."""

from collections.abc import Container, Mapping
from types import MappingProxyType

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.routing.caps import Limit, LimitMap
from tfo.routing.road_rules import RoadRule
from tfo.routing.routes import Routes
from tfo_daemon.core.dispatch.rerouting import Causes, Issue, Rerouter
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.table import Table
from tfo_daemon.core.incidents.rules import Rule
from tfo_daemon.core.limits.cap_state import CapState, FullCaps
from tfo_daemon.core.limits.caps import CapKeeper
from tfo_daemon.core.limits.definitions import LIMIT_KINDS, keeping_out, limit_of
from tfo_daemon.core.limits.kerb_choice import KerbChooser, StopMove, StopOptions
from tfo_daemon.core.limits.kerbs import KerbKeeper
from tfo_daemon.core.limits.ledger import LimitLedger
from tfo_daemon.core.limits.passages import Passages
from tfo_daemon.core.monitoring.alerts import AlertBook
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.traffic.road_state import RoadState, split_kind
from tfo_daemon.protocol.results import RuleUse

WAIT_STEP_S, WAIT_STEP_SHARE = 30.0, 0.2  # an assignment is sent again when its wait has changed by both


class _ToldWaits(Table):
    FIELDS = MappingProxyType({"queue_s": ("f8", 0)})  # at each vehicle's next stop


class LimitKeeper:
    def __init__(
        self,
        network: RoadNetwork,
        fleet: Fleet,
        stability: Stability,
        alerts: AlertBook,
        rerouter: Rerouter,
        issue: Issue,
    ) -> None:
        self.ledger = LimitLedger()
        self.full_caps: FullCaps | None = None
        self._keeping_out: list[RoadRule] = []  # by cap
        self._stability = stability
        self._network = network
        self._fleet = fleet
        self._alerts = alerts
        self._rerouter = rerouter
        self._issue = issue
        self._rules: dict[str, Rule] = {}
        self._profiles: tuple[str, ...] = ()
        self._nothing = LimitMap(network, [])
        self._passages = Passages(fleet)
        self._caps = CapKeeper(self._nothing, fleet, self.ledger, stability)
        self._kerbs = KerbKeeper(self._nothing, fleet, self.ledger, stability)
        self._told = fleet.attach(_ToldWaits())
        self._is_changed = False

    def restore(self, records: Mapping[str, bytes], roads: RoadState, known: Container[str], now_s: float) -> None:
        """Call it once the fleet has its routes back. It changes none of them."""
        self.ledger.restore(records)
        self.note_rules(roads, known, now_s)
        self._is_changed = False
        self._told.rows["queue_s"] = self._fleet.next_queue_s(np.arange(len(self._fleet.ids)))

    def note_rules(self, roads: RoadState, known: Container[str], now_s: float) -> None:
        """Call it when the incidents or the profiles may have changed, before anyone is rerouted."""
        effects = roads.effects
        rules = {
            name: rule
            for name, rule in (effects.upcoming_rules | effects.rules).items()
            if rule.incident.kind in LIMIT_KINDS
        }
        self.ledger.keep_only(known)
        if self._profiles == roads.profiles.names and rules.keys() == self._rules.keys():
            if all(_is_same(rule, self._rules[name]) for name, rule in rules.items()):
                return
        self._is_changed = bool(rules or self._rules)
        self._rules, self._profiles = rules, roads.profiles.names
        if not self._is_changed:
            return
        limits: dict[str | None, list[Limit]] = {kind: [] for kind in LIMIT_KINDS}
        for name, rule in sorted(rules.items()):
            self.ledger.open(name, rule.incident.kind or "")
            limits[rule.incident.kind].append(limit_of(rule, kinds_in(roads)))
        caps, kerbs = (LimitMap(self._network, each) if each else self._nothing for each in limits.values())
        self._caps.set_caps(caps)
        self._passages.note_places(np.arange(len(self._fleet.ids)))
        self._kerbs.set_kerbs(kerbs)
        self._keeping_out = [keeping_out(rules[each.name]) for each in caps.limits]
        self._book_all(roads, now_s)
        self._note_full_caps(now_s)

    def settle(self, roads: RoadState, now_s: float) -> None:
        """Call it after each event. It acts at once on a new rule, and on a cap that a vehicle was too many for."""
        if self._is_changed or self._caps.is_due:
            self._enforce(roads, now_s, with_waits=self._is_changed)
        self._note_full_caps(now_s)

    def review(self, roads: RoadState, now_s: float) -> None:
        """What is due once a cycle, before it plans."""
        if self._rules or self._alerts.open["rule_exceeded"] or self._fleet.stops["choice"].any():
            self._book_all(roads, now_s)
            self._enforce(roads, now_s, with_waits=True)
            self._note_full_caps(now_s)

    def note_moves(self, roads: RoadState, slots: Ints) -> None:
        """For vehicles whose fixes have been applied, before their trips or routes change."""
        if self._caps.caps:
            self._caps.note_ways(*self._passages.take(roads.open_map, self._caps.caps, slots))

    def note_reports(self, slots: Ints, now_s: float) -> None:
        """For vehicles whose trips have been brought up to date, before they are answered."""
        if self._kerbs.kerbs:
            self._kerbs.note_reports(slots, now_s)

    def note_routes(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """For vehicles that are about to be told their routes."""
        if self._caps.caps:
            self._passages.note_places(slots)
            self._caps.book(roads, slots)
        if self._kerbs.kerbs:
            self._kerbs.book(roads, slots, now_s)
        if self._kerbs.kerbs or self._told["queue_s"][slots].any():
            self._told.rows["queue_s"][slots] = self._fleet.next_queue_s(slots)

    def keep_caps(self, roads: RoadState, slots: Ints, now_s: float, *, later: bool) -> Bools:
        """As `CapKeeper.admit`."""
        return self._caps.admit(roads, slots, now_s, later=later) if self._caps.caps else np.zeros(len(slots), bool)

    def choose_places(self, roads: RoadState, slots: Ints, now_s: float) -> Bools:
        """Which of these vehicles, just routed, have had a stop moved to or from an alternative."""
        moved = self._kerbs.choose_places(roads, slots, now_s) if self._kerbs.kerbs else {}
        return np.isin(slots, list(moved)) if moved else np.zeros(len(slots), bool)

    def allow(self, roads: RoadState, slots: Ints, routes: Routes, now_s: float) -> Bools:
        """As `CapKeeper.allow`."""
        return self._caps.allow(roads, slots, routes, now_s) if self._caps.caps else np.ones(len(slots), bool)

    def cap_state(self, now_s: float) -> CapState | None:
        return self._caps.state_for_cycle(now_s) if self._caps.caps else None

    def stop_options(self, roads: RoadState, now_s: float) -> StopOptions | None:
        """The places among which a cycle chooses. Call it after `review`."""
        if not (self._kerbs.kerbs or self._fleet.stops["choice"].any()):
            return None
        return self._kerbs.options(roads, self._kerbs.choosers(), now_s)

    def move_stops(self, roads: RoadState, kerbs: LimitMap, moves: Mapping[str, list[StopMove]], now_s: float) -> int:
        """Make a cycle's moves, which are listed by solver, unless its `kerbs` are out of date. Counts the vehicles."""
        if kerbs is not self._kerbs.kerbs:
            return 0
        moved = self._kerbs.move_stops([move for theirs in moves.values() for move in theirs])
        self._send_to_places(
            roads, moved, now_s, {each.slot: name for name, theirs in moves.items() for each in theirs}
        )
        self._tell_waits(now_s)
        self.settle(roads, now_s)
        return len(moved)

    def uses(self, now_s: float) -> list[RuleUse]:
        """Of each cap and kerb that is in force or about to be."""
        passed = self._caps.loads(now_s)[0].tolist() if self._caps.caps else []
        limits = *self._caps.caps.limits, *self._kerbs.kerbs.limits
        uses = []
        for limit, in_use in zip(limits, passed + self._kerbs.standing().tolist(), strict=True):
            account = self.ledger.accounts[limit.name]
            use = RuleUse(
                incident_id=limit.name,
                kind=account.kind,
                max_vehicles=limit.max_vehicles,
                per_s=limit.per_s if account.kind == "cap" else None,
                in_use=in_use,
                peak=account.peak,
                vehicles=account.vehicles,
                over_limit=account.over_limit,
                diverted=account.diverted,
                added_minutes=round(account.added_s / 60, 1),
                waited_minutes=round(account.waited_s / 60, 1),
            )
            uses.append(use)
        return uses

    def price(self, roads: RoadState, rule: Rule, now_s: float) -> tuple[int, float]:
        """How many trips a cap or a kerb would move if it were in force, and the seconds that it would add."""
        name = rule.incident.incident_id
        limits = LimitMap(self._network, [limit_of(rule, kinds_in(roads))])
        if rule.incident.kind != "cap":
            return KerbChooser(limits, self._fleet, self._stability).price(roads, now_s)
        ledger = LimitLedger()
        ledger.accounts = self.ledger.accounts.copy()  # The entries of a cap that this one would replace still count.
        ledger.open(name, "cap")
        return CapKeeper(limits, self._fleet, ledger, self._stability).price(roads, now_s)

    def _note_full_caps(self, now_s: float) -> None:
        self.full_caps = FullCaps(self._caps.state(now_s), self._keeping_out) if self._caps.caps else None

    def _book_all(self, roads: RoadState, now_s: float) -> None:
        if self._caps.caps:
            self._caps.review(roads, now_s)
        if self._kerbs.kerbs:
            self._kerbs.review(roads, now_s)

    def _enforce(self, roads: RoadState, now_s: float, *, with_waits: bool) -> None:
        is_changed, self._is_changed = self._is_changed, False
        fleet = self._fleet
        if is_changed and (moved := self._kerbs.choose_places(roads, self._kerbs.choosers(), now_s)):
            self._send_to_places(roads, moved, now_s, {})
        diverted: Causes = self._caps.relieve(roads, now_s) if self._caps.caps else {}
        self._caps.is_due = False
        slots = np.array(list(diverted), np.int64)
        fleet.assignments.note_switch(slots, now_s)
        self._issue(slots, "congestion", now_s, causes=diverted)
        if with_waits:
            self._tell_waits(now_s)
        self._raise_alerts(now_s)

    def _send_to_places(self, roads: RoadState, moved: Causes, now_s: float, solvers: Mapping[int, str]) -> None:
        """Route the vehicles whose stops have moved. `solvers` has, by slot, the one that chose the place."""
        told = self._fleet.assignments
        slots = np.array(list(moved), np.int64)
        self._rerouter.dispatcher.route_as_placed(roads, slots, now_s)
        for slot, solver in solvers.items():
            told.note_choice(np.array([slot]), solver, told["detour_s"][[slot]])
        self._issue(slots, "congestion", now_s, causes={slot: names for slot, names in moved.items() if names})

    def _tell_waits(self, now_s: float) -> None:
        fleet = self._fleet
        if self._kerbs.kerbs or self._told["queue_s"].any():
            slots = np.flatnonzero(fleet.held.has_route() & ~fleet.locations.awaited())
            told_s = self._told["queue_s"][slots]
            is_news = np.abs(fleet.next_queue_s(slots) - told_s) > np.maximum(WAIT_STEP_S, WAIT_STEP_SHARE * told_s)
            self._issue(slots[is_news], "refresh", now_s)

    def _raise_alerts(self, now_s: float) -> None:
        exceeded = {}
        caps, kerbs = self._caps.caps, self._kerbs.kerbs
        if caps:
            passed, expected = self._caps.loads(now_s)
            for number in np.flatnonzero(expected > caps.capacity).tolist():
                cap = caps.limits[number]
                cause = (
                    "more vehicles have entered"
                    if passed[number] > cap.max_vehicles
                    else "more vehicles must enter, with no way round"
                )
                allowed = f"{cap.max_vehicles} in {cap.per_s / 60:g} min"
                exceeded[cap.name] = cap, f"the cap {cap.name!r} allows {allowed}, and {cause}"
        for number in np.flatnonzero(self._kerbs.standing() > kerbs.capacity).tolist():
            kerb = kerbs.limits[number]
            detail = f"the kerb {kerb.name!r} has room for {kerb.max_vehicles}, and more vehicles stand there"
            exceeded[kerb.name] = kerb, detail
        is_open = self._alerts.open["rule_exceeded"]
        for name in is_open.keys() - exceeded.keys():
            self._alerts.end("rule_exceeded", name, now_s)
        for name, (limit, detail) in exceeded.items():
            if name not in is_open or is_open[name].detail != detail:
                self._alerts.begin_for_place("rule_exceeded", name, self._point_of(limit), now_s, detail=detail)

    def _point_of(self, limit: Limit) -> tuple[float, float] | tuple[None, None]:
        edge, from_m, to_m = limit.spans
        if not len(edge):
            return None, None
        lat, lon = locate(self._network, Places(edge[:1], (from_m + to_m)[:1] / 2)).lat_lon
        return round(float(lat[0]), 7), round(float(lon[0]), 7)


def kinds_in(roads: RoadState) -> list[tuple[str, bool]]:
    """The profile and the priority of each kind of vehicle."""
    names = roads.profiles.names
    return [(names[number], emergency) for number, emergency in map(split_kind, range(2 * len(names)))]


def _is_same(one: Rule, other: Rule) -> bool:
    return one.incident is other.incident and one.spans is other.spans and one[2:] == other[2:]
