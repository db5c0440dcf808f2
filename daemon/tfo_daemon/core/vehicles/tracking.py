"""Following vehicles: each fix moves a track, a place on a route, and what is known of the roads' speeds."""

import math
from typing import NamedTuple

import numpy as np

from tfo.arrays import Ints
from tfo.congestion.window import SpeedWindow, Tally
from tfo.kernels import inline_kernel, lean_kernel, wide
from tfo.network.graph import Edges, Grid, RoadNetwork, Shapes, Turns
from tfo.network.matching import Beliefs, Workspace, match
from tfo_daemon.core.vehicles.assignments import OK
from tfo_daemon.core.vehicles.fleet import Fleet
from tfo_daemon.core.vehicles.held_routes import advance_to, end_route, place_on_route
from tfo_daemon.core.vehicles.progress import Street, drop_anchor, observe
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


class _Map(NamedTuple):
    grid: Grid
    shapes: Shapes
    edges: Edges
    turns: Turns


class _Vehicles(NamedTuple):
    tracks: Rows
    beliefs: Beliefs
    progress: Rows
    held: Rows
    links: Ints
    assignments: Rows


class Tracker:
    def __init__(self, network: RoadNetwork, fleet: Fleet, window: SpeedWindow) -> None:
        self._network = network
        self._fleet = fleet
        self._window = window
        self.street = Street(np.zeros(network.edge_count, np.int32), np.full(network.edge_count, -np.inf))
        self._map = _Map(network.grid, network.shapes, network.edges, network.turns)
        self._room = Workspace.of(network)
        self._path = np.empty(256, np.int32)

    def track(self, fixes: Fixes, now_s: float) -> Ints:
        """Apply the fixes, and return what each turned out to be."""
        fleet = self._fleet
        vehicles = _Vehicles(
            tracks=fleet.tracks.rows,
            beliefs=fleet.tracks.beliefs,
            progress=fleet.progress.rows,
            held=fleet.held.rows,
            links=fleet.held.links,
            assignments=fleet.assignments.rows,
        )
        outcome = np.empty(len(fixes.slot), np.int8)
        tally = self._window.tally(now_s)
        _track(self._map, vehicles, self.street, tally, fixes, float(now_s), self._room, self._path, outcome)
        return outcome

    def count_standing(self) -> None:
        """Refresh how many stand on each edge. A vehicle with nowhere to go is no company: it may be at a rank."""
        progress = self._fleet.progress
        stuck = np.flatnonzero(progress["standing"] & (progress["anchor_link"] >= 0))
        edges = self._network.turns.link_edge[progress["anchor_link"][stuck]]
        company = np.where(self._fleet.held.has_route(stuck), 1.0, 0.25)
        self.street.standing[:] = np.bincount(edges, company, self._network.edge_count)


@lean_kernel
def _track(
    roads: _Map,
    vehicles: _Vehicles,
    street: Street,
    tally: Tally,
    fixes: Fixes,
    now_s: float,
    room: Workspace,
    path: Ints,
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
        if fixes.time_s[i] > now_s - BACKLOG_S:
            observe(vehicles.progress, tracks, slot, step.moved_m, edges, turns, street, tally, room.reach, path)


@inline_kernel
def _match(roads: _Map, vehicles: _Vehicles, fixes: Fixes, i: int, step: Step, now_s: float, room: Workspace) -> int:
    """Take a fix into the vehicle's beliefs. One that is off the map is doubted too, until the next bears it out."""
    slot = fixes.slot[i]
    x, y = fixes.x[i], fixes.y[i]
    if step.believable and not step.continuous:
        begin_anew(vehicles.beliefs, slot)
        drop_anchor(vehicles.progress, slot)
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
    end_route(vehicles.held, slot)
    return LOST


@inline_kernel
def _follow_route(roads: _Map, vehicles: _Vehicles, slot: int, step: Step) -> int:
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
