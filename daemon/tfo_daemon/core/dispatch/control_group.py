"""Routing the control group as it would be routed without TFO. Its vehicles still count as traffic for the rest."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.routing.closures.navigator import Navigation, Navigator
from tfo.routing.profile_map import ProfileMap
from tfo.routing.timetable import schedule
from tfo_daemon.core.dispatch.legs import joins_next_leg
from tfo_daemon.core.fleet.assignments import OK
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.incidents.registry import Effects
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.road_state import RoadState

COORDINATED, PLAIN, UNCOORDINATED = range(3)  # the last two are `CONTROL_KINDS`
SEARCHES_A_CYCLE = 1024


class _Plain(NamedTuple):
    navigator: Navigator
    effects: Effects
    profile_map: ProfileMap
    start_s: float


class ControlGroup:
    def __init__(self, fleet: Fleet, parameters: CoordinatorParameters) -> None:
        self._fleet = fleet
        self._parameters = parameters
        self._plain: dict[int, _Plain] = {}

    def plain_routes(
        self,
        roads: RoadState,
        navigator: Navigator,
        slots: Ints,
        found: Navigation,
        navigate: Callable[[Navigator, Ints], Navigation],
    ) -> Navigation:
        """`found`, with the fastest route at the map's own speeds for each vehicle that is to have one.

        Unless that would meet a closure at the time that the vehicle really gets there.
        """
        trips = self._fleet.trips
        which = np.flatnonzero((trips["control"][slots] == PLAIN) & ~trips["emergency"][slots])
        which = which[~trips["has_refusals"][slots[which]]]
        if not len(which):
            return found
        plain = navigate(self._at_map_speeds(roads, int(self._fleet.profiles["number"][slots[0]])), slots[which])
        table = schedule(navigator.metric, plain.routes, self._fleet.depart_s(slots[which]))
        usable = np.flatnonzero((plain.outcome == found.outcome[which]) & ~navigator.blocked(table, plain.escape))
        found.escape[which[usable]] = plain.escape[usable]
        return found._replace(routes=found.routes.replace(which[usable], plain.routes.take(usable)))

    def follow_traffic(self, roads: RoadState, route: Callable[[RoadState, Ints, float], Bools], now_s: float) -> Ints:
        """Reroute the vehicles that no cycle plans for, where that is worth a change. Returns those that moved."""
        fleet = self._fleet
        told = fleet.assignments
        stability = self._parameters.stability
        due = np.where(fleet.trips["control"], fleet.trips["control"] == UNCOORDINATED, fleet.trips["has_refusals"])
        due &= ~(fleet.trips["emergency"] | fleet.trips["holds_route"]) & (told["status"] == OK)
        due &= told["searched_s"] <= now_s - self._parameters.search_every_s
        due &= told["switched_s"] <= now_s - stability.cooldown_s
        slots = np.flatnonzero(due & fleet.held.has_route() & ~fleet.locations.awaited())
        slots = slots[fleet.held.escape_links(slots) == 0]
        slots = slots[np.argsort(told["searched_s"][slots], kind="stable")[:SEARCHES_A_CYCLE]]
        if not len(slots):
            return slots
        before = fleet.routes(slots)
        route(roads, slots, now_s)
        told.note_search(slots, now_s)
        after = fleet.routes(slots)
        held_s, new_s = (
            roads.schedule(r, fleet.depart_s(slots), fleet.kinds(slots)).duration_s for r in (before, after)
        )
        moves = (new_s < held_s - max(stability.switch_price_s, 1.0)) & (told["status"][slots] == OK)
        moves[moves] = joins_next_leg(roads.open_map.network, fleet, slots, after, np.flatnonzero(moves))
        fleet.set_routes(slots[~moves], before.take(np.flatnonzero(~moves)))
        told.set_status(slots, OK)
        told.note_switch(slots[moves], now_s)
        return slots[moves]

    def _at_map_speeds(self, roads: RoadState, profile: int) -> Navigator:
        profile_map = roads.profiles.map_of(profile)
        plain = self._plain.get(profile)
        is_same = plain and plain.effects is roads.effects and plain.profile_map is profile_map
        if not (plain and is_same) or profile_map.rules_changed(plain.start_s, roads.start_s):
            ruled, closed, upcoming = roads.restrictions(profile, emergency=False)
            navigator = ruled.navigator(roads.start_s, closed=closed, upcoming=upcoming)
            plain = self._plain[profile] = _Plain(navigator, roads.effects, profile_map, roads.start_s)
        return plain.navigator
