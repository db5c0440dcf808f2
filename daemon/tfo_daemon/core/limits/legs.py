"""The legs that the fleet has yet to drive, timed, and with what a search for another route needs to know."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.optimize.diversions import Grouping, LegGroup
from tfo.routing.closures.navigator import Navigator
from tfo.routing.timetable import Timetable
from tfo_daemon.core.dispatch.legs import end_alike, later_legs
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import fork, frozen_links
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.traffic.road_state import RoadState

FIRST_LEG = -1
STANDING_MPS = 1.0


class Legs(NamedTuple):
    slot: Ints
    row: Ints  # of the stop that a later leg leads to, or `FIRST_LEG`
    kind: Ints
    table: Timetable

    @classmethod
    def of(cls, roads: RoadState, fleet: Fleet, slots: Ints, *, later: bool = True) -> "Legs":
        """The first legs come first."""
        slots = slots[fleet.held.has_route(slots)]
        kind = fleet.kinds(slots)
        table = roads.schedule(fleet.routes(slots), fleet.depart_s(slots), kind)
        first = cls(slots, np.full(len(slots), FIRST_LEG), kind, table)
        if not (later and fleet.stop_progress["goes_on"][slots].any()):
            return first
        vehicle, row, theirs = later_legs(roads, fleet, slots, table)
        return cls(
            np.append(slots, slots[vehicle]),
            np.append(first.row, row),
            np.append(kind, fleet.leg_kinds(row)),
            Timetable.pick([table, theirs], np.arange(len(slots) + len(row))),
        )

    def take(self, which: Ints) -> "Legs":
        return Legs(self.slot[which], self.row[which], self.kind[which], self.table.take(which))


class Freedom(NamedTuple):
    """How each of some legs may change."""

    frozen: Ints  # its first links, which may be all of them
    either_way: Bools  # it may start in the other direction
    either_side: Bools
    escape: Ints

    @classmethod
    def of(
        cls, roads: RoadState, fleet: Fleet, legs: Legs, stability: Stability, now_s: float, *, is_told: bool
    ) -> "Freedom":
        """A route that its vehicle has not been told is frozen only as far as the vehicle's speed demands."""
        slots = legs.slot
        routes = legs.table.routes
        is_first = legs.row == FIRST_LEG
        motion = fleet.motion(slots)
        frozen = frozen_links(roads.open_map.network, routes, motion, now_s, stability)
        is_unbound = is_first & (not is_told) & (motion.speed_mps < STANDING_MPS) & np.isnan(motion.frozen_m)
        frozen[is_unbound | ~is_first] = 1
        escape = fleet.held.escape_links(slots)
        either_side = fleet.either_side(slots)
        rows = legs.row[~is_first]
        escape[~is_first] = fleet.stops.held.escape_links(rows)
        either_side[~is_first] = ~fleet.stops["at_kerb"][rows] & (fleet.stops["next"][rows] < 0)
        is_fixed = fleet.trips["emergency"][slots] | fleet.locations.awaited(slots)
        frozen = np.where(is_fixed, np.diff(routes.first), np.maximum(frozen, escape))
        either_way = is_unbound & ~fleet.locations["direction_known"][slots] & (escape == 0)
        return cls(frozen, either_way, either_side, escape)

    def grouping(self, table: Timetable, navigators: Callable[[Ints], Iterable[tuple[Navigator, Ints]]]) -> Grouping:
        """`navigators` splits some of the legs of `table` by the navigator that each needs."""
        is_free = (self.frozen < np.diff(table.routes.first)) | self.either_way

        def group(navigator: Navigator, legs: Ints) -> LegGroup:
            network = navigator.network
            held = table.routes.take(legs)
            start = fork(held, self.frozen[legs])
            queries = navigator.metric.queries(
                start.origins, held.ends(network), self.either_way[legs], self.either_side[legs]
            )

            def is_legal(new: Timetable, leg: Ints) -> Bools:
                joins = end_alike(network, new.routes, np.arange(len(leg)), table.routes, leg, self.either_side[leg])
                return joins & ~navigator.blocked(new, self.escape[leg])

            return LegGroup(legs, navigator.metric, start.lead, queries, is_legal)

        def groups(legs: Ints) -> Iterator[LegGroup]:
            legs = legs[is_free[legs]]
            return (group(navigator, legs[which]) for navigator, which in navigators(legs))

        return groups
