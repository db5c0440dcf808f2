"""The fleet as a cycle finds it."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable
from tfo_daemon.core.dispatch.legs import end_alike, later_legs
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import frozen_links, frozen_s
from tfo_daemon.core.parameters import CoordinatorParameters
from tfo_daemon.core.traffic.road_state import RoadState

PLANNING_MARGIN_S = 2.0  # a cycle freezes this much more road, for the driving done while it runs


class Snapshot(NamedTuple):
    """The routed `vehicles`, by rising trip number. After them, each later leg stands as one that cannot be moved."""

    trip: Ints
    current: Routes
    seen_s: Floats  # when it is at its route's start
    frozen: Ints
    movable: Bools  # whether it may be given another route
    switches: Ints  # that it has made on this trip
    searched_s: Floats
    emergency: Bools
    kind: Ints
    either_side: Bools
    frozen_s: Floats
    vehicles: int
    approximate: bool  # whether its searches may miss the cheapest route, for speed

    @classmethod
    def of(
        cls, roads: RoadState, fleet: Fleet, slots: Ints, now_s: float, parameters: CoordinatorParameters
    ) -> "Snapshot":
        stability = parameters.stability
        motion = fleet.motion(slots)
        current = fleet.routes(slots)
        emergency = fleet.trips["emergency"][slots]
        frozen = frozen_links(roads.open_map.network, current, motion, now_s + PLANNING_MARGIN_S, stability)
        movable = (frozen < np.diff(current.first)) & (fleet.held.escape_links(slots) == 0) & ~emergency
        movable &= fleet.assignments["switched_s"][slots] <= now_s - stability.cooldown_s
        movable &= (fleet.trips["control"][slots] == 0) & ~fleet.trips.keep_their_routes(slots)
        movable &= ~fleet.trips["has_refusals"][slots]  # Their roads are their own, so `dispatch` follows the traffic.
        snapshot = cls(
            trip=fleet.trips["number"][slots],
            current=current,
            seen_s=motion.seen_s,
            frozen=frozen,
            movable=movable,
            switches=fleet.assignments["switches"][slots],
            searched_s=fleet.assignments["searched_s"][slots],
            emergency=emergency,
            kind=fleet.kinds(slots),
            either_side=fleet.either_side(slots),
            frozen_s=frozen_s(motion, stability),
            vehicles=len(slots),
            approximate=fleet.is_large,
        )
        until_s = now_s + max(parameters.delay.horizon_s, parameters.sampling.window_s)
        return snapshot._with_later_legs(roads, fleet, slots, until_s) if fleet.stops.named else snapshot

    def schedule(self, roads: RoadState, routes: Routes, vehicle: Ints) -> Timetable:
        return roads.schedule(routes, self.seen_s[vehicle], self.kind[vehicle])

    def ends_alike(self, network: RoadNetwork, routes: Routes, which: Ints, vehicle: Ints) -> Bools:
        """Whether the routes `which` end at the same places as their vehicles' current routes."""
        return end_alike(network, routes, which, self.current, vehicle, self.either_side[vehicle])

    def _with_later_legs(self, roads: RoadState, fleet: Fleet, slots: Ints, until_s: float) -> "Snapshot":
        going_on = np.flatnonzero(fleet.stop_progress["goes_on"][slots])
        first = self.schedule(roads, self.current.take(going_on), going_on)
        later = later_legs(roads, fleet, slots[going_on], first, until_s)
        order = np.argsort(fleet.stops["number"][later.row])
        vehicle = going_on[later.vehicle[order]]
        never = np.zeros(len(order), bool)
        return self._replace(
            trip=np.concatenate([self.trip, fleet.stops["number"][later.row[order]]]),
            current=Routes.concatenate([self.current, later.table.routes.take(order)]),
            seen_s=np.concatenate([self.seen_s, later.table.depart_s[order]]),
            frozen=np.concatenate([self.frozen, np.ones(len(order), np.int64)]),
            movable=np.concatenate([self.movable, never]),
            switches=np.concatenate([self.switches, self.switches[vehicle]]),
            searched_s=np.concatenate([self.searched_s, self.searched_s[vehicle]]),
            emergency=np.concatenate([self.emergency, self.emergency[vehicle]]),
            kind=np.concatenate([self.kind, fleet.leg_kinds(later.row[order])]),
            either_side=np.concatenate([self.either_side, never]),
            frozen_s=np.concatenate([self.frozen_s, self.frozen_s[vehicle]]),
        )
