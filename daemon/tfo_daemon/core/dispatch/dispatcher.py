"""Giving vehicles routes at once, without waiting for a cycle."""

import functools
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.network.turns import TURN_TIMES
from tfo.routing.closures.navigator import Navigation, Navigator
from tfo.routing.routes import Routes
from tfo.routing.search.alternatives import cheapest_routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import Tolls, schedule
from tfo_daemon.core.dispatch.blocked_routes import closed_near_stops, stopped
from tfo_daemon.core.dispatch.control_group import COORDINATED, UNCOORDINATED, ControlGroup
from tfo_daemon.core.dispatch.legs import choose_stop_sides, joins_next_leg, route_later_legs
from tfo_daemon.core.dispatch.refusals import navigators_for
from tfo_daemon.core.fleet.assignments import OFF_MAP, OK, UNREACHABLE
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import fork, fork_after_s, frozen_links, rejoin
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.road_state import RoadState

REACTION_S = 2.0  # a vehicle with no route is assumed to keep straight on for this long
STEERED = 512  # of a crowd routed at once. The rest get their fastest route, and are due for a search.
SAME_END_M = 0.05  # a stored line has its points to a centimetre
EMERGENCY_GAIN_S = 5.0  # a smaller gain is within the noise of live speeds


class RouteLimits(Protocol):
    """Caps and kerbs, which have a say in each new route. Both methods return the vehicles for which they acted."""

    def keep_caps(self, roads: RoadState, slots: Ints, now_s: float, *, later: bool) -> Bools: ...

    def choose_places(self, roads: RoadState, slots: Ints, now_s: float) -> Bools: ...


class Dispatcher:
    def __init__(self, network: RoadNetwork, fleet: Fleet, parameters: CoordinatorParameters) -> None:
        self._network = network
        self._fleet = fleet
        self._parameters = parameters
        self.control_group = ControlGroup(fleet, parameters)
        self.tolls: Tolls | None = None  # from the last cycle
        self.limits: RouteLimits | None = None

    def route(self, roads: RoadState, slots: Ints, now_s: float, *, only_blocked: bool = False) -> Bools:
        """Give these vehicles the best legal route through all their stops. Returns for which that changed anything.

        With `only_blocked`, a trip with stops keeps the legs that are still open, where it can.
        """
        fleet = self._fleet
        before = fleet.routes(slots), fleet.held.escape_links(slots)
        changed = (self._mend if only_blocked else self.route_as_placed)(roads, slots, now_s)
        if self.limits and len(moved := np.flatnonzero(self.limits.choose_places(roads, slots, now_s))):
            fleet.set_routes(slots[moved], before[0].take(moved), before[1][moved])  # It is these that are frozen.
            self.route_as_placed(roads, slots[moved], now_s)
            changed[moved] = True
        return changed

    def route_as_placed(self, roads: RoadState, slots: Ints, now_s: float) -> Bools:
        """As `route`, but no stop moves to or from an alternative."""
        going_on = np.flatnonzero(self._fleet.stop_progress["goes_on"][slots])
        self._choose_sides(roads, slots[going_on])
        changed = self.route_first_legs(roads, slots, now_s)
        changed[going_on] |= self._route_on(roads, slots[going_on], now_s)
        return changed

    def _mend(self, roads: RoadState, slots: Ints, now_s: float) -> Bools:
        """Stops keep their sides, unless a closure is near one or cuts one off."""
        fleet = self._fleet
        going_on = np.flatnonzero(fleet.stop_progress["goes_on"][slots])
        tours = slots[going_on]
        if not len(tours):
            return self.route_first_legs(roads, slots, now_s)
        is_replanned = closed_near_stops(roads, fleet, tours) | np.isin(tours, stopped(fleet, tours))
        is_replanned |= ~fleet.held.has_route(tours)
        self._choose_sides(roads, tours[is_replanned])
        kinds = fleet.kinds(tours)
        is_blocked = roads.blocked(roads.schedule(fleet.routes(tours), fleet.depart_s(tours), kinds), kinds)
        changed = np.ones(len(slots), bool)
        changed[going_on] = is_replanned | is_blocked
        routed = np.flatnonzero(changed)
        changed[routed] = self.route_first_legs(roads, slots[routed], now_s)
        changed[going_on] |= self._route_on(roads, tours, now_s, only_blocked=True)
        if len(cut_off := stopped(fleet, tours[~is_replanned])):
            self.route_as_placed(roads, cut_off, now_s)
        return changed

    def _choose_sides(self, roads: RoadState, slots: Ints) -> None:
        for navigator, which in self._navigators(roads, slots):
            choose_stop_sides(navigator.metric, self._fleet, slots[which])

    def _route_on(self, roads: RoadState, slots: Ints, now_s: float, *, only_blocked: bool = False) -> Bools:
        if not len(slots):
            return np.zeros(0, bool)
        changed = route_later_legs(roads, self._fleet, slots, only_blocked=only_blocked)
        return changed | self.limits.keep_caps(roads, slots, now_s, later=True) if self.limits else changed

    def route_first_legs(self, roads: RoadState, slots: Ints, now_s: float) -> Bools:
        """As `route`, as far as the next stop."""
        fleet = self._fleet
        told = self._fleet.assignments
        before = fleet.routes(slots)
        status_before = told["status"][slots]
        has_profile = roads.profiles.are_defined(fleet.profiles["number"][slots])
        placed = (fleet.locations["link"][slots] >= 0) & (fleet.trips["destination_edge"][slots] >= 0) & has_profile
        fleet.set_routes(slots[~placed], Routes.none(len(slots[~placed])))
        told.set_status(slots, np.where(has_profile, OFF_MAP, UNREACHABLE))
        detour_s = np.zeros(len(slots))
        navigate = functools.partial(self._navigate, now_s=now_s)
        for navigator, which in self._navigators(roads, slots[placed]):
            which = np.flatnonzero(placed)[which]
            group = slots[which]
            found = self.control_group.plain_routes(roads, navigator, group, navigate(navigator, group), navigate)
            self._excuse_starts(group, found.routes)
            fleet.set_routes(group, found.routes, found.escape)
            told.set_status(group, found.outcome)
            most = math.ceil(STEERED * len(group) / np.count_nonzero(placed))
            for control, tolls in ((COORDINATED, self.tolls), (UNCOORDINATED, None)):
                if (steered := fleet.trips["control"][group] == control).any():
                    detour_s[which[steered]] = self._steer(navigator, group[steered], tolls, most, now_s)
        diverted = self.limits.keep_caps(roads, slots, now_s, later=False) if self.limits else np.False_
        after = fleet.routes(slots)
        changed = (before.fingerprints() != after.fingerprints()) | (status_before != told["status"][slots])
        changed |= after.found & (np.abs(before.end_m - after.end_m) > SAME_END_M)
        for solver, chosen in (("shortest", changed & ~diverted), ("forecast", changed & ~diverted & (detour_s > 0))):
            told.note_choice(slots[chosen], solver, detour_s[chosen])
        return changed

    def hasten(self, roads: RoadState, now_s: float) -> Ints:
        """Move emergency vehicles to their fastest route, with no price or cooldown. Returns those that moved."""
        fleet = self._fleet
        slots = np.flatnonzero(
            fleet.trips["emergency"] & (fleet.assignments["status"] == OK) & ~fleet.locations.awaited()
        )
        slots = slots[
            fleet.held.has_route(slots) & (fleet.held.escape_links(slots) == 0) & ~fleet.trips["holds_route"][slots]
        ]
        moved = np.zeros(len(slots), bool)
        for navigator, which in self._navigators(roads, slots):
            group = slots[which]
            held = fleet.routes(group)
            found = self._navigate(navigator, group, now_s)
            held_s, best_s = (schedule(navigator.metric, routes).duration_s for routes in (held, found.routes))
            better = np.flatnonzero((found.outcome == OK) & (best_s < held_s - EMERGENCY_GAIN_S))
            better = better[joins_next_leg(self._network, fleet, group, found.routes, better)]
            fleet.set_routes(group[better], found.routes.take(better), found.escape[better])
            moved[which[better]] = True
        return slots[moved]

    def _navigators(self, roads: RoadState, slots: Ints) -> Iterator[tuple[Navigator, Ints]]:
        return navigators_for(roads, self._fleet, slots, self._fleet.kinds(slots))

    def _excuse_starts(self, slots: Ints, routes: Routes) -> None:
        """A route may begin the other way round, or on the next street. Its vehicle is on it until it drives on."""
        fleet = self._fleet
        link_edge = self._network.turns.link_edge
        slots = slots[routes.found]
        own = link_edge[fleet.locations["link"][slots]]
        first = link_edge[routes.links[routes.first[:-1][routes.found]]]
        turned = (first == self._network.edges.twin[own]) & fleet.locations["direction_known"][slots]
        fleet.locations.note_turning_round(slots[turned])
        if len(aside := slots[(first != own) & (first != self._network.edges.twin[own])]):
            fleet.stop_progress.dwell(
                aside, fleet.locations["x"][aside], fleet.locations["y"][aside], fleet.stop_progress["leaves_s"][aside]
            )

    def _steer(self, navigator: Navigator, slots: Ints, tolls: Tolls | None, most: int, now_s: float) -> Floats:
        """Swap these vehicles' fastest routes for the cheapest, at the times and tolls ahead. Returns the detours."""
        fleet = self._fleet
        metric = navigator.metric
        detour_s = np.zeros(len(slots))
        motion = fleet.motion(slots)
        fastest = fleet.routes(slots)
        frozen = frozen_links(self._network, fastest, motion, now_s, self._parameters.stability)
        free = (fleet.assignments["status"][slots] == OK) & ~fleet.trips["emergency"][slots]
        free = np.flatnonzero(free & (fleet.held.escape_links(slots) == 0) & (frozen < np.diff(fastest.first)))
        fleet.assignments.note_search(slots[free[most:]], -np.inf)
        free = free[:most]
        if not len(free):
            return detour_s
        fastest = fastest.take(free)
        start = fork(fastest, frozen[free])
        queries = metric.queries(start.origins, fastest.ends(self._network), either_side=fleet.either_side(slots[free]))
        stretch = self._parameters.routing.max_stretch
        later_s = fork_after_s(metric, fastest, frozen[free], motion.seen_s[free])
        trips = metric, queries, fastest_routes(metric, queries)
        cheapest, query = cheapest_routes(*trips, tolls or Tolls.none(), stretch, later_s, approximate=fleet.is_large)
        if not len(query):
            return detour_s
        table = schedule(metric, cheapest.after(start.lead.take(query)), motion.seen_s[free[query]])
        usable = np.flatnonzero(~navigator.blocked(table))
        fleet.set_routes(slots[free[query[usable]]], table.routes.take(usable))
        longer_s = table.duration_s - schedule(metric, fastest.take(query), table.depart_s).duration_s
        detour_s[free[query[usable]]] = np.maximum(longer_s[usable], 0)
        return detour_s

    def _navigate(self, navigator: Navigator, slots: Ints, now_s: float) -> Navigation:
        """Keep to the road just ahead where that is open and leads somewhere; else start from the spot."""
        fleet = self._fleet
        tracks = self._fleet.locations.take(slots)
        destinations = fleet.trips.destinations(slots)
        depart_s = fleet.depart_s(slots)
        either_side = fleet.either_side(slots)
        origins = fleet.locations.places(slots)
        found = navigator.navigate(origins, destinations, ~tracks["direction_known"], depart_s, either_side=either_side)

        ahead = fleet.routes(slots)
        frozen = frozen_links(self._network, ahead, fleet.motion(slots), now_s, self._parameters.stability)
        edge = self._network.turns.link_edge[tracks["link"]]
        reaction_m = tracks["speed_mps"] * REACTION_S - (self._network.edges.length_m[edge] - tracks["offset_m"])
        rushing = np.flatnonzero(~ahead.found & tracks["direction_known"] & (reaction_m > 0))
        paths = [self._straight_on(int(tracks["link"][i]), reaction_m[i]) for i in rushing]
        ahead = ahead.replace(rushing, Routes.of(paths, tracks["offset_m"][rushing], np.zeros(len(paths))))
        frozen[rushing] = [len(path) for path in paths]

        length = np.diff(found.routes.first)
        may_part = length > frozen
        # A destination round the corner overrules the settings. A profile states what its vehicles cannot do.
        is_strict = ~(np.isnan(fleet.profiles["frozen_s"][slots]) & np.isnan(fleet.profiles["frozen_m"][slots]))
        if is_strict.any():
            may_part |= is_strict & (rejoin(ahead, np.arange(len(slots)), found.routes, length) != ahead.first[:-1])
        bound = np.flatnonzero((frozen > 1) & may_part & (found.escape == 0))
        if not len(bound):
            return found
        start = fork(ahead.take(bound), frozen[bound])
        later = navigator.navigate(
            start.origins, destinations.take(bound), False, depart_s[bound], either_side=either_side[bound]
        )
        routes = later.routes.after(start.lead)
        # Navigation may have turned round in front of a closure, and then the two do not join.
        joins = later.routes.found & (later.outcome == found.outcome[bound]) & (later.escape == 0)
        joins[joins] = later.routes.links[later.routes.first[:-1][joins]] == start.origins.edge[joins]
        usable = np.flatnonzero(joins & ~navigator.blocked(schedule(navigator.metric, routes, depart_s[bound])))
        return found._replace(routes=found.routes.replace(bound[usable], routes.take(usable)))

    def _straight_on(self, link: int, metres: float) -> list[int]:
        turns = self._network.turns
        edges = self._network.edges
        path = [link]
        while metres > 0 and turns.first[link] < turns.first[link + 1]:
            turn = turns.first[link] + turns.cost_s[turns.first[link] : turns.first[link + 1]].argmin()
            if turns.cost_s[turn] > TURN_TIMES.signal_s * edges.signal[turns.link_edge[link]]:
                break
            link = int(turns.to[turn])
            path.append(link)
            metres -= edges.length_m[turns.link_edge[link]]
        return path
