"""Putting a cycle's choices into effect, as far as the events since it began have left them possible."""

import numpy as np

from tfo.kernels.arrays import Bools, Ints, gather
from tfo.routing.routes import Routes
from tfo_daemon.core.cycle.planning import Cycle, Proposal
from tfo_daemon.core.dispatch.legs import end_alike
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import frozen_links, rejoin
from tfo_daemon.core.limits.keeper import LimitKeeper
from tfo_daemon.core.limits.kerb_choice import StopMove
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.traffic.road_state import RoadState


def possible_moves(fleet: Fleet, cycle: Cycle, proposal: Proposal) -> dict[str, list[StopMove]]:
    """Those of the proposal's moves of stops that can still be made. Call it before `switch`."""
    if not proposal.moves:
        return {}
    slots = set(cycle.slots[_unchanged(fleet, cycle)].tolist())
    moves = {solver: [each for each in theirs if each.slot in slots] for solver, theirs in proposal.moves.items()}
    return {solver: theirs for solver, theirs in moves.items() if theirs}


def switch(
    roads: RoadState,
    fleet: Fleet,
    cycle: Cycle,
    proposal: Proposal,
    stability: Stability,
    limits: LimitKeeper,
    now_s: float,
) -> Ints:
    """Returns the vehicles that were given another route to the same place."""
    network = roads.open_map.network
    candidates = proposal.candidates
    choice = proposal.step.choice
    same_trip = _on_same_trip(fleet, cycle)
    fleet.assignments.note_search(cycle.slots[candidates.searched[same_trip[candidates.searched]]], cycle.report.time_s)
    moving = [each.slot for theirs in proposal.moves.values() for each in theirs]  # They get new routes throughout.
    unchanged = _unchanged(fleet, cycle) & ~np.isin(cycle.slots, moving)
    vehicle, detour_s = (column[unchanged[proposal.switches.vehicle]] for column in proposal.switches)

    slots = cycle.slots[vehicle]
    wanted = candidates.table.routes.take(choice[vehicle])
    current = fleet.routes(slots)
    frozen = frozen_links(network, current, fleet.motion(slots), now_s, stability)
    start = rejoin(wanted, np.arange(len(slots)), current, frozen)
    first, links = gather(wanted.links, np.where(start >= 0, start, wanted.first[1:]), wanted.first[1:])
    routes = Routes(first, links, current.start_m, wanted.end_m)
    kinds = fleet.kinds(slots)
    blocked = roads.blocked(roads.schedule(routes, fleet.depart_s(slots), kinds), kinds)
    possible = np.flatnonzero(routes.found & ~blocked)
    either_side = fleet.either_side(slots[possible])
    possible = possible[end_alike(network, routes, possible, current, possible, either_side)]
    possible = possible[limits.allow(roads, slots[possible], routes.take(possible), now_s)]

    vehicle = vehicle[possible]
    slots = slots[possible]
    fleet.set_routes(slots, routes.take(possible))
    fleet.assignments.note_switch(slots, now_s)
    solver = proposal.step.solvers_of(vehicle)
    for name in np.unique(solver).tolist():
        fleet.assignments.note_choice(slots[solver == name], name, detour_s[possible][solver == name])
    cycle.report.rerouted = len(slots)
    return slots


def _on_same_trip(fleet: Fleet, cycle: Cycle) -> Bools:
    return fleet.trips["number"][cycle.slots] == cycle.snapshot.trip[: len(cycle.slots)]


def _unchanged(fleet: Fleet, cycle: Cycle) -> Bools:
    """Which of the cycle's vehicles are as it found them, and may be given another route."""
    return (
        _on_same_trip(fleet, cycle)
        & (fleet.assignments["version"][cycle.slots] == cycle.versions)
        & ~(fleet.trips["emergency"][cycle.slots] | fleet.trips.keep_their_routes(cycle.slots))
    )
