"""The kernel that takes each fix through the filter, map matching, off-route and arrival detection, and timing."""

import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, lean_kernel, prefetch, wide
from tfo.matching.online import HYPOTHESES, Beliefs, MatchWorkspace, match
from tfo.network.graph import Edges, Grid, Shapes, Turns
from tfo.routing.closures.navigator import RouteStatus
from tfo.traffic.live.window import SpeedTally
from tfo_daemon.core.fleet.held_routes import advance_to, end_route
from tfo_daemon.core.fleet.stop_progress import DWELL_M, still_dwells
from tfo_daemon.core.fleet.table import Rows
from tfo_daemon.core.tracking.arrivals import ARRIVAL_M, is_seen_at_end, note_departure
from tfo_daemon.core.tracking.coarse_fixes import COARSE_M, ERRORS, USELESS_M, nearest_on_route, place_ahead
from tfo_daemon.core.tracking.fix_filter import (
    HEADING_FROM_MPS,
    LONGEST_GAP_S,
    TOP_SPEED_MPS,
    Fixes,
    Move,
    begin_anew,
    believe,
    doubt,
    heads_along_nearest_road,
    hear,
    move_to,
    note_motion,
    note_speed,
    note_standstill,
    step_to,
)
from tfo_daemon.core.tracking.off_route import ON_ROUTE, UNSURE, check_route
from tfo_daemon.core.tracking.road_speeds import EdgeActivity, drop_anchor, is_parked, observe
from tfo_daemon.core.tracking.turn_times import PassLog, reset_timer, time_passes

# What a fix turned out to be.
OUTCOMES = ("stale", "doubted", "off_map", "tracked", "off_route", "arrived")
STALE, DOUBTED, LOST, TRACKED, OFF_ROUTE, AT_DESTINATION = range(len(OUTCOMES))

_OK = int(RouteStatus.OK)
IS_BELIEVED = ~np.isin(range(len(OUTCOMES)), (STALE, DOUBTED))  # by outcome
BACKLOG_S = 600.0  # an older fix says nothing of the roads now


class TrackedMap(NamedTuple):
    grid: Grid
    shapes: Shapes
    edges: Edges
    turns: Turns


class TrackedTables(NamedTuple):
    locations: Rows
    beliefs: Beliefs
    anchors: Rows
    timers: Rows
    departures: Rows
    held: Rows
    links: Ints
    assignments: Rows
    stop_progress: Rows
    profiles: Rows
    refused_facts: Bools  # by the profile's number


@lean_kernel
def apply_fixes(
    roads: TrackedMap,
    vehicles: TrackedTables,
    street: EdgeActivity,
    tally: SpeedTally,
    fixes: Fixes,
    now_s: float,
    room: MatchWorkspace,
    path: Ints,
    log: PassLog,
    outcome: Ints,
) -> None:
    edges, turns = roads.edges, roads.turns
    locations = vehicles.locations
    for i in range(len(outcome)):
        slot = fixes.slot[i]
        _prefetch_rows(vehicles, fixes.slot[min(i + 1, len(outcome) - 1)])
        if not hear(locations, fixes, i, now_s):
            outcome[i] = STALE
            continue
        is_coarse = fixes.accuracy_m[i] > COARSE_M
        if is_coarse and locations[slot]["link"] >= 0:
            outcome[i] = _take_coarse(roads, vehicles, fixes, i, now_s)
            if outcome[i] != LOST:
                continue
        at_rest = fixes.speed_mps[i] < HEADING_FROM_MPS and not math.isnan(fixes.heading_deg[i])
        is_placed = locations[slot]["link"] >= 0
        has_heading = not at_rest or (
            not is_placed and heads_along_nearest_road(roads.grid, roads.shapes, fixes, i, room)
        )
        step = step_to(locations, fixes, i, has_heading, edges, turns)
        outcome[i] = _match(roads, vehicles, fixes, i, step, now_s, room)
        if outcome[i] != TRACKED:
            continue
        note_motion(locations, vehicles.beliefs, slot, step, fixes.speed_mps[i], turns.link_edge, edges.twin)
        dwells = still_dwells(vehicles.stop_progress, slot, fixes.x[i], fixes.y[i], 0.0)
        outcome[i], left_m = _follow_route(roads, vehicles, slot, step, dwells)
        may_have_called = vehicles.stop_progress[slot]["has_stops"] and (left_m <= DWELL_M or outcome[i] != TRACKED)
        is_slow = vehicles.profiles[slot]["top_mps"] < edges.speed_mps[turns.link_edge[locations[slot]["link"]]] - 0.01
        if dwells or may_have_called or is_slow or is_coarse:  # Its time says nothing of the road's.
            _stop_timing(vehicles, slot)
        elif now_s - BACKLOG_S < fixes.time_s[i]:
            parked = is_parked(vehicles.anchors, locations, slot, turns.link_edge, street)
            if fixes.time_s[i] < now_s + BACKLOG_S:
                time_passes(vehicles.timers, locations, slot, parked, edges, turns, room.reach, path, log)
            observe(vehicles.anchors, locations, slot, step.moved_m, edges, turns, street, tally, room.reach, path)


@inline_kernel
def _prefetch_rows(vehicles: TrackedTables, slot: int) -> None:
    """A large fleet's rows have left the processor's cache by the time that each vehicle reports again."""
    prefetch(vehicles.locations, slot)
    prefetch(vehicles.locations, slot + 1)
    prefetch(vehicles.anchors, slot)
    prefetch(vehicles.timers, slot)
    prefetch(vehicles.held, slot)
    prefetch(vehicles.stop_progress, slot)
    prefetch(vehicles.profiles, slot)
    beliefs = vehicles.beliefs
    prefetch(beliefs.spread, slot)
    prefetch(beliefs.link, HYPOTHESES * slot)
    prefetch(beliefs.offset_m, HYPOTHESES * slot)
    prefetch(beliefs.cost, HYPOTHESES * slot)
    prefetch(beliefs.motion, HYPOTHESES * slot)


@inline_kernel
def _stop_timing(vehicles: TrackedTables, slot: int) -> None:
    drop_anchor(vehicles.anchors, slot)
    reset_timer(vehicles.timers, slot)


@inner_kernel
def _take_coarse(roads: TrackedMap, vehicles: TrackedTables, fixes: Fixes, i: int, now_s: float) -> int:
    """Move the vehicle along its route, as far as it has surely gone. `LOST` if it is surely somewhere else."""
    slot = fixes.slot[i]
    x, y = fixes.x[i], fixes.y[i]
    accuracy_m = fixes.accuracy_m[i]
    location = vehicles.locations[slot]
    held = vehicles.held
    link_edge = roads.turns.link_edge
    elapsed_s = abs(fixes.time_s[i] - location["reported_s"])
    is_near = math.hypot(x - location["x"], y - location["y"]) <= ERRORS * accuracy_m
    within_m = TOP_SPEED_MPS * elapsed_s + ERRORS * accuracy_m
    nearest = nearest_on_route(
        held, vehicles.links, slot, location["offset_m"], x, y, within_m, roads.shapes, link_edge
    )
    is_on_route = nearest.away_m <= ERRORS * accuracy_m
    if accuracy_m > USELESS_M:
        return DOUBTED if is_near or is_on_route or elapsed_s < LONGEST_GAP_S else LOST
    if not is_on_route:
        return DOUBTED if is_near and held[slot]["at"] >= held[slot]["stop"] else LOST

    ahead_m = max(nearest.ahead_m - accuracy_m, 0.0)
    length_m = roads.edges.length_m
    index, offset_m = place_ahead(held, vehicles.links, slot, location["offset_m"], ahead_m, link_edge, length_m)
    believe(vehicles.locations, fixes, i, now_s)
    note_standstill(vehicles.locations, slot, accuracy_m / 2)
    note_speed(vehicles.locations, slot, fixes.speed_mps[i], ahead_m / elapsed_s)
    advance_to(held, slot, index)
    move_to(vehicles.locations, slot, wide(vehicles.links[index]), offset_m, True)
    begin_anew(vehicles.beliefs, slot)
    _stop_timing(vehicles, slot)
    still_dwells(vehicles.stop_progress, slot, x, y, accuracy_m)
    if nearest.left_m <= ARRIVAL_M and nearest.away_m <= accuracy_m and _may_arrive(vehicles, slot):
        move_to(vehicles.locations, slot, wide(vehicles.links[held[slot]["stop"] - 1]), held[slot]["end_m"], True)
        end_route(held, slot)
        return AT_DESTINATION
    return TRACKED


@inline_kernel
def _may_arrive(vehicles: TrackedTables, slot: int) -> bool:
    """A route that ends short of a destination does not get there. One that ends short of a stop goes on."""
    return vehicles.assignments[slot]["status"] == _OK or vehicles.stop_progress[slot]["goes_on"]


@inline_kernel
def _match(
    roads: TrackedMap, vehicles: TrackedTables, fixes: Fixes, i: int, step: Move, now_s: float, room: MatchWorkspace
) -> int:
    """Take a fix into the vehicle's beliefs. One that is off the map is doubted too, until the next bears it out."""
    slot = fixes.slot[i]
    x, y = fixes.x[i], fixes.y[i]
    if step.believable and not step.continuous:
        begin_anew(vehicles.beliefs, slot)
        _stop_timing(vehicles, slot)
    elapsed_s = min(abs(step.elapsed_s), LONGEST_GAP_S)
    refused = vehicles.refused_facts[vehicles.profiles[slot]["number"]]
    matched = step.believable and match(
        roads.grid, roads.shapes, roads.edges, roads.turns, vehicles.beliefs,
        slot, x, y, step.heading_deg, step.moved_m, elapsed_s, refused, room,
    )  # fmt: skip
    location = vehicles.locations[slot]
    if not matched and location["link"] >= 0 and not (step.borne_out and math.hypot(x, y) < 1e6):
        doubt(vehicles.locations, fixes, i)
        return DOUBTED
    believe(vehicles.locations, fixes, i, now_s)
    note_standstill(vehicles.locations, slot, math.sqrt(vehicles.beliefs.spread[slot]["scatter"]))
    if matched:
        return TRACKED
    move_to(vehicles.locations, slot, wide(-1), location["offset_m"], False)
    _stop_timing(vehicles, slot)
    end_route(vehicles.held, slot)
    return LOST


@inline_kernel
def _follow_route(roads: TrackedMap, vehicles: TrackedTables, slot: int, step: Move, dwells: bool) -> tuple[int, float]:
    """What a matched fix means for the vehicle's route, and the metres that the route has left, if few."""
    locations = vehicles.locations
    beliefs = vehicles.beliefs
    held = vehicles.held
    if held[slot]["at"] >= held[slot]["stop"]:
        move_to(locations, slot, wide(beliefs.link[slot, 0]), beliefs.offset_m[slot, 0], False)
        return TRACKED, np.inf
    index, from_m = held[slot]["at"], locations[slot]["offset_m"]
    adherence, left_m = check_route(
        locations, beliefs, held, vehicles.links, slot, step, dwells, roads.edges, roads.turns
    )
    if adherence == UNSURE or (adherence == ON_ROUTE and left_m > ARRIVAL_M):
        return TRACKED, left_m
    if adherence == ON_ROUTE and not _may_arrive(vehicles, slot):
        return TRACKED, left_m
    outcome = AT_DESTINATION if adherence == ON_ROUTE and is_seen_at_end(left_m) else OFF_ROUTE
    if outcome == OFF_ROUTE:
        note_departure(vehicles.departures, locations, held, slot, index, from_m, step, _may_arrive(vehicles, slot))
    end_route(held, slot)
    return outcome, left_m
