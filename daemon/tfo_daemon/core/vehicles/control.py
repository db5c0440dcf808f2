"""Routing the control group as it would be routed without TFO. Its vehicles still count as traffic for the rest."""

from collections.abc import Callable

import numpy as np

from tfo.arrays import Bools, Ints
from tfo.routing.navigation import Navigation, Navigator
from tfo.routing.timetable import schedule
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.roads import Roads
from tfo_daemon.core.vehicles.assignments import OK
from tfo_daemon.core.vehicles.fleet import Fleet

COORDINATED, PLAIN, UNCOORDINATED = range(3)  # the last two are `CONTROL_KINDS`
SEARCHES_A_CYCLE = 1024


class ControlGroup:
    def __init__(self, fleet: Fleet, parameters: CoordinatorParameters) -> None:
        self._fleet = fleet
        self._parameters = parameters
        self._plain: tuple[object, Navigator] | None = None

    def plain_routes(
        self,
        roads: Roads,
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
        if not len(which):
            return found
        plain = navigate(self._at_map_speeds(roads), slots[which])
        table = schedule(navigator.metric, plain.routes, self._fleet.tracks["seen_s"][slots[which]])
        usable = np.flatnonzero((plain.outcome == found.outcome[which]) & ~navigator.blocked(table, plain.escape))
        found.escape[which[usable]] = plain.escape[usable]
        return found._replace(routes=found.routes.replace(which[usable], plain.routes.take(usable)))

    def follow_traffic(self, roads: Roads, route: Callable[[Roads, Ints, float], Bools], now_s: float) -> Ints:
        """Move the uncoordinated to their fastest route where that is worth a change. Returns those that moved."""
        fleet = self._fleet
        told = fleet.assignments
        stability = self._parameters.stability
        due = (fleet.trips["control"] == UNCOORDINATED) & ~fleet.trips["emergency"] & (told["status"] == OK)
        due &= told["searched_s"] <= now_s - self._parameters.search_every_s
        due &= told["switched_s"] <= now_s - stability.cooldown_s
        slots = np.flatnonzero(due & fleet.held.has_route() & ~fleet.tracks.awaited())
        slots = slots[fleet.held.escape_links(slots) == 0]
        slots = slots[np.argsort(told["searched_s"][slots], kind="stable")[:SEARCHES_A_CYCLE]]
        if not len(slots):
            return slots
        before = fleet.routes(slots)
        route(roads, slots, now_s)
        told.note_search(slots, now_s)
        seen_s = fleet.tracks["seen_s"][slots]
        held_s, new_s = (schedule(roads.navigator.metric, r, seen_s).duration_s for r in (before, fleet.routes(slots)))
        moves = (new_s < held_s - max(stability.switch_price_s, 1.0)) & (told["status"][slots] == OK)
        fleet.set_routes(slots[~moves], before.take(np.flatnonzero(~moves)))
        told.set_status(slots, OK)
        told.note_switch(slots[moves], now_s)
        return slots[moves]

    def _at_map_speeds(self, roads: Roads) -> Navigator:
        effects = roads.effects
        if not self._plain or self._plain[0] is not effects:
            self._plain = (
                effects,
                Navigator(roads.open_map.changed(closed=effects.closed), roads.open_map, effects.upcoming),
            )
        return self._plain[1]
