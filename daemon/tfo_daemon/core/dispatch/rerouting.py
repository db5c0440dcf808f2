"""Telling vehicles where to drive, as their reports, the incidents and their profiles call for it."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.road_rules import RoadRule
from tfo_daemon.core.dispatch.blocked_routes import (
    blocked,
    blocking_incidents,
    forbidden,
    newly_blocked,
    rules_on_routes,
    stopped,
)
from tfo_daemon.core.dispatch.dispatcher import Dispatcher
from tfo_daemon.core.dispatch.legs import route_later_legs
from tfo_daemon.core.fleet.assignments import ARRIVED, CANCELLED, DESTINATION_BLOCKED, OFF_MAP, OK, UNREACHABLE
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.snap_destinations import snap_destinations
from tfo_daemon.core.fleet.trips import Pending
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.road_state import RoadState
from tfo_daemon.protocol.live import Cause
from tfo_daemon.protocol.messages import Reason

Causes = dict[int, list[str]]  # incident ids, by slot

_ON_THE_WAY = Pending.NEW_TRIP | Pending.NEW_STOPS | Pending.NEXT_LEG

RENEW_AFTER = 0.8  # of an assignment's life
RETRY_S = 60.0


class Issue(Protocol):
    def __call__(
        self,
        slots: Ints,
        reason: Reason,
        now_s: float,
        *,
        rerouted: Ints | None = None,
        causes: Causes | None = None,
        cause: Cause | None = None,
    ) -> None:
        """Make assignments. Unless `rerouted` says whose routes are new, all are. A `cause` refines the reason."""


class Rerouter:
    """Decides who needs a route now, and has `issue` tell them."""

    def __init__(
        self,
        network: RoadNetwork,
        fleet: Fleet,
        parameters: CoordinatorParameters,
        issue: Issue,
    ) -> None:
        self._network = network
        self._fleet = fleet
        self._parameters = parameters
        self._issue = issue
        self._reviewed_s = self._retried_s = np.inf
        self._tried = set[tuple[int, object]]()  # the stranded vehicles of the last cycle, each with where it was
        self.dispatcher = Dispatcher(network, fleet, parameters)

    def answer_trips(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """For the trips that have ended, begun, changed or reached a stop."""
        fleet = self._fleet
        trips = fleet.trips
        going = trips.with_pending(slots, _ON_THE_WAY)
        ended = np.setdiff1d(trips.with_pending(slots, Pending.END), going)
        for status in (ARRIVED, CANCELLED):
            self._issue(ended[fleet.assignments["status"][ended] == status], "refresh", now_s)
        slots = slots[trips.under_way(slots)]
        moved_on = trips.with_pending(slots, Pending.NEXT_LEG)
        routed = trips.with_pending(slots, Pending.NEW_TRIP | Pending.NEW_STOPS | Pending.PROFILE | Pending.REFUSAL)
        if len(routed := np.union1d(routed, moved_on[~fleet.held.has_route(moved_on)])):
            routed = routed[self.dispatcher.route(roads, routed, now_s)]
        new = trips.with_pending(going, Pending.NEW_TRIP)
        refusing = np.setdiff1d(trips.with_pending(slots, Pending.REFUSAL), new)
        going = np.setdiff1d(going, np.union1d(new, refusing))
        reprofiled = np.setdiff1d(trips.with_pending(slots, Pending.PROFILE), np.concatenate([going, new, refusing]))
        fleet.assignments.note_cause(going, "stop_served")
        fleet.assignments.note_cause(trips.with_pending(going, Pending.NEW_STOPS), "stops_changed")
        self._issue(new, "new_trip", now_s)
        self._issue(going, "stops", now_s)
        self._issue(refusing, "cannot_pass", now_s)
        self._issue(reprofiled, "profile", now_s, rerouted=np.intersect1d(reprofiled, routed))
        trips.drop_pending(new, Pending.PRIORITY)

    def answer_requests(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """For a new priority, which is stored with the assignment even if the route stays, and a request for steps."""
        trips = self._fleet.trips
        going = slots[trips.under_way(slots)]
        if len(reclassed := trips.with_pending(going, Pending.PRIORITY | Pending.ROUTE)):
            self.dispatcher.route(roads, reclassed, now_s)
        self._issue(reclassed, "refresh", now_s)
        self._issue(trips.with_pending(going, Pending.RESEND), "refresh", now_s)
        trips.drop_pending(slots, ~Pending(0))

    def bring_back(self, roads: RoadState, slots: Ints, now_s: float) -> None:
        """Of vehicles that were just located: for those that have left their routes, or are back on the map."""
        fleet = self._fleet
        status = fleet.assignments["status"][slots]
        placed = fleet.locations["link"][slots] >= 0
        back_on_map = (status == OFF_MAP) & placed & (fleet.trips["destination_edge"][slots] >= 0)
        self.reroute(roads, slots[self._adrift(slots) | back_on_map], "off_route", now_s)

    def avoid_closures(self, roads: RoadState, among: Ints, now_s: float, *, opened: bool = True) -> None:
        """For when the roads have changed: those who would meet a closure, and those whom one may have stopped.

        Unless something has `opened`, whoever had no route still has none.
        """
        hindered = stopped(self._fleet, among)
        if not opened:
            hindered = hindered[self._fleet.held.has_route(hindered)]
        hindered = np.union1d(hindered, newly_blocked(roads, self._fleet, among, roads_changed=True))
        self.reroute(roads, hindered, "closure", now_s, only_blocked=True)

    def obey_new_rules(self, roads: RoadState, known: Mapping[str, RoadRule], among: Ints, now_s: float) -> None:
        """Route anew the vehicles whose routes meet an `avoid` or a `no_through` that is not among those `known`."""
        rules = roads.effects.road_rules.items()
        new = {name: rule for name, rule in rules if not rule.is_strict and known.get(name) is not rule}
        if causes := rules_on_routes(roads, self._fleet, among[~self._fleet.locations.awaited(among)], new):
            self.reroute(roads, np.array(sorted(causes)), "closure", now_s, causes)

    def obey_profile(self, roads: RoadState, number: int, now_s: float) -> None:
        """For when a profile has changed: those whose route breaks it, or whose stops it moves or may have freed."""
        fleet = self._fleet
        slots = np.flatnonzero((fleet.profiles["number"] == number) & (fleet.locations["heard_s"] < np.inf))
        fleet.profiles.set(slots, number, roads.profiles.map_of(number).profile)
        rows = np.flatnonzero(fleet.stops["slot"] >= 0)
        slots = np.union1d(slots, fleet.stops["slot"][rows[fleet.leg_profiles(rows) == number]])
        slots = slots[fleet.trips.under_way(slots)]
        moved = snap_destinations(roads, fleet, slots)
        unplaced = slots[fleet.assignments["status"][slots] == OFF_MAP]
        profile = roads.profiles.map_of(number).profile
        # Under a profile with costs, any route may no longer be the cheapest.
        costed = slots if profile.road_cost_factors or profile.turn_costs_s else slots[:0]
        hindered = np.concatenate(
            [
                moved,
                unplaced,
                costed[~fleet.locations.awaited(costed)],
                stopped(fleet, slots),
                blocked(roads, fleet, slots, may_escape=True),
            ]
        )
        self.reroute(roads, np.unique(hindered), "profile", now_s)

    def obey_restored_rules(self, roads: RoadState, now_s: float) -> None:
        """The profiles or the map may have changed since the routes were stored."""
        fleet = self._fleet
        slots = fleet.routed()
        undefined = slots[~roads.profiles.are_defined(fleet.profiles["number"][slots])]
        slots = np.union1d(undefined, forbidden(roads, fleet, slots))
        is_car = fleet.profiles["number"][slots] == 0
        self.reroute(roads, slots[is_car], "closure", now_s)
        self.reroute(roads, slots[~is_car], "profile", now_s)

    def review(self, roads: RoadState, now_s: float) -> None:
        """What is due once a cycle, before it plans."""
        fleet = self._fleet
        told = fleet.assignments
        located = ~fleet.locations.awaited()
        hindered = newly_blocked(roads, fleet, np.flatnonzero(located), roads_changed=False)
        self.reroute(roads, hindered, "closure", now_s, only_blocked=True)
        self._try_again(roads, located, now_s)
        self._issue(self.dispatcher.hasten(roads, now_s), "congestion", now_s)
        quicker = self.dispatcher.control_group.follow_traffic(roads, self.dispatcher.route_first_legs, now_s)
        self._issue(quicker, "congestion", now_s)
        aging = told["issued_s"] <= now_s - RENEW_AFTER * self._parameters.assignment_ttl_s
        aging &= ~self._adrift(np.arange(len(aging)))
        self._issue(np.flatnonzero(aging & fleet.trips.under_way() & located), "refresh", now_s)

    def reroute(
        self,
        roads: RoadState,
        slots: Ints,
        reason: Reason,
        now_s: float,
        rules: Causes | None = None,
        cause: Cause | None = None,
        *,
        only_blocked: bool = False,
    ) -> None:
        """`rules` are causes besides the closures on the vehicles' routes."""
        if not len(slots):
            return
        trips = self._fleet.trips
        trips.add_pending(slots, Pending.ROUTE)  # Should this fail half-way, the vehicle's next report is answered.
        causes = blocking_incidents(roads, self._fleet, slots) if reason == "closure" else {}
        for slot, names in (rules or {}).items():
            causes.setdefault(slot, []).extend(names)
        changed = self.dispatcher.route(roads, slots, now_s, only_blocked=only_blocked)
        self._issue(slots[changed], reason, now_s, causes=causes, cause=cause)
        trips.drop_pending(slots, Pending.ROUTE)

    def _adrift(self, slots: Ints) -> Bools:
        """Who was given a route and has none: it has left it, or the stored one does not fit this map."""
        status = self._fleet.assignments["status"][slots]
        return ~self._fleet.held.has_route(slots) & ((status == OK) | (status == DESTINATION_BLOCKED))

    def _try_again(self, roads: RoadState, located: Bools, now_s: float) -> None:
        """For those with no way to a stop. A search that fails is dear, so it waits until they move, or for a while."""
        fleet = self._fleet
        tracks = fleet.locations
        is_due = abs(now_s - self._retried_s) >= RETRY_S
        stranded = np.flatnonzero((fleet.assignments["status"] == UNREACHABLE) & (tracks["link"] >= 0))
        tried = self._tried
        self._tried = set(
            zip(stranded.tolist(), tracks.take(stranded)[["link", "direction_known"]].tolist(), strict=True)
        )
        if not is_due:
            stranded = np.array(sorted(slot for slot, _ in self._tried - tried), np.int64)
        reviewed_s, self._reviewed_s = min(self._reviewed_s, now_s), now_s
        if any(each.rules_changed(reviewed_s, now_s) for each in roads.profiles.maps if each):
            stranded = np.union1d(stranded, stopped(fleet, np.flatnonzero(located)))
        self.reroute(roads, stranded, "refresh", now_s)
        if is_due:
            self._retried_s = now_s
            self._issue(self._find_missing_legs(roads, located), "refresh", now_s)

    def _find_missing_legs(self, roads: RoadState, located: Bools) -> Ints:
        """Try again for the later stops that could not be reached. Returns the vehicles for which that helped."""
        fleet = self._fleet
        slots = fleet.stops.vehicles_with(UNREACHABLE)
        slots = slots[fleet.held.has_route(slots) & located[slots]]
        return slots[route_later_legs(roads, fleet, slots, only_missing=True)] if len(slots) else slots
