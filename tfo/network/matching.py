"""Online map matching: a hidden Markov model that keeps a few hypotheses for each vehicle.

A hypothesis is a place on a link with the cost (negative log-likelihood) of the best track that ends there. A
fix costs by its distance and heading from the road. A step costs by how far the legal way between two places
differs from the straight line between their fixes (Newson and Krumm, 2009).
"""

import math
from typing import NamedTuple

import numpy as np

from tfo.arrays import Bools, Floats, Ints
from tfo.heap import pop, push
from tfo.kernels import kernel, wide
from tfo.network.graph import Edges, Grid, RoadNetwork, Shapes, Turns
from tfo.network.snapping import Nearby, find_nearby

HYPOTHESES = 6
CANDIDATES = 16
NOISE_M = 8.0
NEAR_M = 35.0
FAR_M = 120.0  # a fix farther than this from every road is off the map
HEADING_COST = 3.0  # at a right angle; twice this when opposed
U_TURN_M = 30.0
RESTART_COST = 12.0  # of a track that no legal way explains
BEAM = 14.0  # a hypothesis this much worse than the best is dropped


class Beliefs(NamedTuple):
    """(vehicles, HYPOTHESES) arrays, best first. A link of -1 ends a row."""

    link: Ints
    offset_m: Floats
    cost: Floats

    @classmethod
    def empty(cls, vehicles: int) -> "Beliefs":
        shape = (vehicles, HYPOTHESES)
        return cls(np.full(shape, -1, np.int32), np.zeros(shape), np.zeros(shape))


class Reach(NamedTuple):
    """Room for `explore`. A link's entries hold while its `seen` equals `search[0]`."""

    search: Ints
    seen: Ints
    metres: Floats  # to the link's start
    came_by: Ints  # the turn into it
    came_from: Ints  # the link before it
    heap: Ints


class Workspace(NamedTuple):
    """Room for `match`, for one thread."""

    reach: Reach
    nearby: Nearby
    everywhere: Bools
    cost: Floats
    link: Ints

    @classmethod
    def of(cls, network: RoadNetwork) -> "Workspace":
        links = len(network.turns.rank)
        reach = Reach(
            np.zeros(1, np.int64),
            np.zeros(links, np.int64),
            np.zeros(links),
            np.zeros(links, np.int32),
            np.zeros(links, np.int32),
            np.zeros(2 * len(network.turns.to) + 8, np.int64),
        )
        room = np.zeros(CANDIDATES), np.zeros(CANDIDATES, np.int32)
        return cls(reach, Nearby.empty(CANDIDATES), np.ones(network.edge_count, np.bool_), *room)


@kernel
def explore(turns: Turns, length_m: Floats, start: int, offset_m: float, limit_m: float, reach: Reach) -> None:
    """Find the shortest legal distance from a place to the start of each link within `limit_m`."""
    reach.search[0] += 1
    search, queued, link = reach.search[0], 0, start
    at_end = length_m[turns.link_edge[start]] - offset_m
    while True:
        if at_end <= limit_m:
            for turn in range(turns.first[link], turns.first[link + 1]):
                onto, metres = turns.to[turn], at_end + U_TURN_M * turns.u_turn[turn]
                if reach.seen[onto] != search or metres < reach.metres[onto]:
                    reach.seen[onto], reach.metres[onto] = search, metres
                    reach.came_by[onto], reach.came_from[onto] = turn, link
                    if queued < len(reach.heap):
                        queued = push(reach.heap, queued, int(metres * 10), wide(onto))
        if queued == 0:
            return
        link = pop(reach.heap, queued)
        queued -= 1
        at_end = reach.metres[link] + length_m[turns.link_edge[link]]


@kernel
def match(
    grid: Grid,
    shapes: Shapes,
    edges: Edges,
    turns: Turns,
    beliefs: Beliefs,
    vehicle: int,
    x: float,
    y: float,
    heading_deg: float,
    moved_m: float,
    elapsed_s: float,
    room: Workspace,
) -> bool:
    """Update a vehicle's beliefs with a fix `moved_m` from its last. False if no road is near.

    A heading of NaN is unknown.
    """
    near, reach = room.nearby, room.reach
    count = find_nearby(grid, shapes, room.everywhere, x, y, NEAR_M, near)
    if count == 0:
        count = find_nearby(grid, shapes, room.everywhere, x, y, FAR_M, near)
    if count == 0:
        return False
    for k in range(count):
        room.cost[k], room.link[k] = RESTART_COST, near.edge[k]

    # The longer the gap, the more a real road may wind.
    tolerance_m = NOISE_M + 1.5 * elapsed_s
    for h in range(HYPOTHESES):
        link, from_m, before = (
            beliefs.link[vehicle, h],
            beliefs.offset_m[vehicle, h],
            beliefs.cost[vehicle, h],
        )
        if link < 0 or before >= RESTART_COST:
            break
        limit_m = min(moved_m + 4 * tolerance_m, 3000.0)
        explore(turns, edges.length_m, wide(link), from_m, limit_m, reach)
        for k in range(count):
            onto, metres, extra = link, np.inf, 0.0
            if turns.link_edge[link] == near.edge[k]:
                metres = abs(near.offset_m[k] - from_m)
                # Noise can move a fix backward, but a track that keeps doing so is the other direction's.
                extra = 1.5 * metres / NOISE_M if near.offset_m[k] < from_m else 0.0
            copy = near.edge[k]
            while copy >= 0:
                if reach.seen[copy] == reach.search[0]:
                    around = reach.metres[copy] + near.offset_m[k]
                    if abs(around - moved_m) / tolerance_m < abs(metres - moved_m) / tolerance_m + extra:
                        onto, metres, extra = copy, around, 0.0
                copy = turns.next_copy[copy]
            cost = before + abs(metres - moved_m) / tolerance_m + extra
            if cost < room.cost[k]:
                room.cost[k], room.link[k] = cost, onto

    for k in range(count):
        # Squared near the road and linear beyond, since real errors have long tails.
        sigmas = near.distance_m[k] / NOISE_M
        room.cost[k] += sigmas * sigmas / 2 if sigmas < 2 else 2 * sigmas - 2
        if not math.isnan(heading_deg):
            point = near.segment[k]
            road = math.atan2(shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point])
            room.cost[k] += HEADING_COST * (1 - math.cos(road - math.radians(heading_deg)))

    lowest = 0.0
    for h in range(HYPOTHESES):
        best = 0
        for k in range(count):
            if room.cost[k] < room.cost[best]:
                best = k
        lowest = room.cost[best] if h == 0 else lowest
        beliefs.link[vehicle, h] = room.link[best] if room.cost[best] - lowest < BEAM else -1
        beliefs.offset_m[vehicle, h], beliefs.cost[vehicle, h] = near.offset_m[best], room.cost[best] - lowest
        room.cost[best] = np.inf
    return True
