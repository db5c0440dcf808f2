"""Following vehicles: each fix moves a track, a place on a route, and what is known of the roads' speeds."""

import math
from typing import NamedTuple

import numpy as np

from tfo.arrays import Ints
from tfo.congestion.window import Tally
from tfo.kernels import inline_kernel, lean_kernel, wide
from tfo.network.graph import Edges, Grid, Shapes, Turns
from tfo.network.matching import Beliefs, Workspace, match
from tfo_daemon.core.vehicles.assignments import OK
from tfo_daemon.core.vehicles.held_routes import advance_to, end_route, place_on_route
from tfo_daemon.core.vehicles.passes import PassLog, reset_timer, time_passes
from tfo_daemon.core.vehicles.progress import Street, drop_anchor, is_parked, observe
from tfo_daemon.core.vehicles.table import Rows
from tfo_daemon.core.vehicles.tracks import (
    LONGEST_GAP_S,
    Fixes,
    Step,
    begin_anew,
    believe,
    doubt,
    hear,
    may_be_noise,
    move_to,
    note_motion,
    step_to,
)

# What a fix turned out to be.
OUTCOMES = ("stale", "doubted", "off_map", "tracked", "off_route", "arrived")
STALE, DOUBTED, LOST, TRACKED, OFF_ROUTE, AT_DESTINATION = range(len(OUTCOMES))

ARRIVAL_M = 20.0
BACKLOG_S = 600.0  # an older fix says nothing of the roads now


class Roads(NamedTuple):
    grid: Grid
    shapes: Shapes
    edges: Edges
    turns: Turns


class Vehicles(NamedTuple):
    tracks: Rows
    beliefs: Beliefs
    progress: Rows
    timers: Rows
    held: Rows
    links: Ints
    assignments: Rows


@lean_kernel
def track_fixes(
    roads: Roads,
    vehicles: Vehicles,
    street: Street,
    tally: Tally,
    fixes: Fixes,
    now_s: float,
    room: Workspace,
    path: Ints,
    log: PassLog,
    outcome: Ints,
) -> None:
    edges, turns = roads.edges, roads.turns
    tracks = vehicles.tracks
    for i in range(len(outcome)):
        slot = fixes.slot[i]
        if not hear(tracks, slot, fixes.time_s[i], now_s):
            outcome[i] = STALE
            continue
        step = step_to(tracks, fixes, i, edges, turns)
        outcome[i] = _match(roads, vehicles, fixes, i, step, now_s, room)
        if outcome[i] != TRACKED:
            continue
        note_motion(tracks, vehicles.beliefs, slot, step, fixes.speed_mps[i], turns.link_edge, edges.twin)
        outcome[i] = _follow_route(roads, vehicles, slot, step)
        if now_s - BACKLOG_S < fixes.time_s[i]:
            parked = is_parked(vehicles.progress, tracks, slot, turns.link_edge, street)
            if fixes.time_s[i] < now_s + BACKLOG_S:
                time_passes(vehicles.timers, tracks, slot, parked, edges, turns, room.reach, path, log)
            observe(vehicles.progress, tracks, slot, step.moved_m, edges, turns, street, tally, room.reach, path)


@inline_kernel
def _match(roads: Roads, vehicles: Vehicles, fixes: Fixes, i: int, step: Step, now_s: float, room: Workspace) -> int:
    """Take a fix into the vehicle's beliefs. One that is off the map is doubted too, until the next bears it out."""
    slot = fixes.slot[i]
    x, y = fixes.x[i], fixes.y[i]
    if step.believable and not step.continuous:
        begin_anew(vehicles.beliefs, slot)
        drop_anchor(vehicles.progress, slot)
        reset_timer(vehicles.timers, slot)
    elapsed_s = min(abs(step.elapsed_s), LONGEST_GAP_S)
    matched = step.believable and match(
        roads.grid, roads.shapes, roads.edges, roads.turns, vehicles.beliefs,
        slot, x, y, step.heading_deg, step.moved_m, elapsed_s, room,
    )  # fmt: skip
    track = vehicles.tracks[slot]
    if not matched and track["link"] >= 0 and not (step.borne_out and math.hypot(x, y) < 1e6):
        doubt(vehicles.tracks, fixes, i)
        return DOUBTED
    believe(vehicles.tracks, fixes, i, now_s)
    if matched:
        return TRACKED
    move_to(vehicles.tracks, slot, wide(-1), track["offset_m"], False)
    drop_anchor(vehicles.progress, slot)
    reset_timer(vehicles.timers, slot)
    end_route(vehicles.held, slot)
    return LOST


@inline_kernel
def _follow_route(roads: Roads, vehicles: Vehicles, slot: int, step: Step) -> int:
    """Move the vehicle to its likeliest place, with a bias toward its route."""
    tracks = vehicles.tracks
    beliefs = vehicles.beliefs
    held = vehicles.held
    if held[slot]["at"] >= held[slot]["stop"]:
        move_to(tracks, slot, wide(beliefs.link[slot, 0]), beliefs.offset_m[slot, 0], False)
        return TRACKED
    within_m = 3 * step.moved_m + 300 if step.continuous else np.inf
    link_edge = roads.turns.link_edge
    h, index, left_m = place_on_route(
        held, vehicles.links, slot, tracks[slot]["offset_m"], beliefs, link_edge, roads.edges.length_m, within_m
    )
    if h >= 0:
        advance_to(held, slot, index)
        move_to(tracks, slot, wide(vehicles.links[index]), beliefs.offset_m[slot, h], True)
    elif left_m > step.moved_m and may_be_noise(tracks, slot, beliefs, roads.edges, link_edge):
        return TRACKED
    else:
        move_to(tracks, slot, wide(beliefs.link[slot, 0]), beliefs.offset_m[slot, 0], False)
    # Between two fixes a vehicle can pass its destination and drive on.
    reached = left_m <= ARRIVAL_M if h >= 0 else step.continuous and left_m <= min(step.moved_m, 300.0)
    arrived = reached and vehicles.assignments[slot]["status"] == OK
    if arrived or h < 0:
        end_route(held, slot)
    return AT_DESTINATION if arrived else OFF_ROUTE if h < 0 else TRACKED
