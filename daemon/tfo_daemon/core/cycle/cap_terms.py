"""A cycle's part in keeping caps: ways round for the vehicles that hold places, and the caps' terms in the QUBO."""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints, lookup, owners
from tfo.optimize.diversions import ways_round
from tfo.optimize.places import CapTerms, Claims
from tfo.routing.caps import Bypasses
from tfo.routing.routes import Routes
from tfo.routing.timetable import Timetable
from tfo_daemon.core.cycle.candidates import Candidates
from tfo_daemon.core.cycle.snapshot import Snapshot
from tfo_daemon.core.limits.cap_state import CapState
from tfo_daemon.core.limits.legs import FIRST_LEG, Freedom
from tfo_daemon.core.traffic.road_state import RoadState

HOLDERS_A_CYCLE = 256  # for which a way round is sought. A larger number take turns.


class CycleCaps(NamedTuple):
    state: CapState
    slots: Ints  # of the snapshot's vehicles

    def detours(
        self, roads: RoadState, snapshot: Snapshot, planned: Timetable, contested: Ints, turn: int
    ) -> tuple[Routes, Ints]:
        """Routes round the caps that others want, with their vehicles. `contested` are those of the last cycle."""
        state = self.state
        booked = state.booked
        booked = booked.take((booked.row == FIRST_LEG) & np.isin(booked.limit, np.append(state.wanted, contested)))
        vehicle = lookup(self.slots, booked.slot)
        avoided: dict[int, frozenset[int]] = {}
        for index in np.flatnonzero((vehicle >= 0) & snapshot.movable[vehicle]).tolist():
            avoided[vehicle.item(index)] = avoided.get(vehicle.item(index), frozenset()) | {booked.limit.item(index)}
        if not avoided:
            return Routes.none(0), vehicle[:0]
        turns = -(-len(avoided) // HOLDERS_A_CYCLE)
        avoided = dict(list(avoided.items())[turn % turns :: turns])
        never = np.zeros(len(snapshot.trip), bool)
        freedom = Freedom(snapshot.frozen, never, snapshot.either_side, never.astype(np.int64))
        groups = freedom.grouping(planned, lambda vehicles: roads.by_kind(snapshot.kind[vehicles]))
        found = ways_round(Bypasses(state.caps), planned, avoided, groups)
        return found.table.routes, found.leg

    def terms(self, roads: RoadState, snapshot: Snapshot, candidates: Candidates, linear: Floats) -> CapTerms | None:
        """None if no choice among the candidates could exceed a cap."""
        state = self.state
        first = candidates.first
        has_choice = np.diff(first) > 1
        has_choice[snapshot.vehicles :] = False  # A later leg keeps its booking until its stop has moved.
        passing = state.caps.passing(candidates.table.routes)
        vehicle = owners(first)[passing]
        passing, vehicle = passing[has_choice[vehicle]], vehicle[has_choice[vehicle]]
        if not len(passing):
            return None
        # A candidate's own timetable may be from an earlier cycle.
        routes = candidates.table.routes.take(passing)._replace(start_m=snapshot.current.start_m[vehicle])
        claims = state.claims_of(snapshot.schedule(roads, routes, vehicle), snapshot.kind[vehicle], self.slots[vehicle])
        fixed = state.fixed_claims(state.first_legs_of(self.slots[vehicle]))
        claims = Claims.join(claims._replace(route=passing[claims.route]), fixed)
        terms = CapTerms(state.caps, first, linear, claims, state.worth_s)
        return terms if len(terms.contested) else None
