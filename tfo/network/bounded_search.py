"""Searches by distance, out to a limit. They join a vehicle's fixes, and the waypoints of an incident."""

import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, lean_kernel, wide
from tfo.kernels.heap import pop, push
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork, Turns

U_TURN_M = 30.0  # added for a U-turn, so that a slightly longer way without one is preferred
MOST_QUEUED = 2**18  # links at the rim of a search
MOST_GOALS = 256

_GOAL = np.dtype([("link", "i8"), ("within_m", "f8"), ("away_m", "f8")])


class Explored(NamedTuple):
    """Room for `explore`. A link's entries hold while its `seen` equals `search[0]`."""

    search: Ints
    seen: Ints
    metres: Floats  # to the link's start
    came_by: Ints  # the turn into it
    came_from: Ints  # the link before it
    heap: Ints
    goals: Floats  # of `explore_toward`
    is_goal: Ints  # holds as `seen` does
    ends: Floats  # by link: the x and y of its start, and of its end

    @classmethod
    def of(cls, network: RoadNetwork) -> "Explored":
        links = len(network.turns.rank)
        search, seen = np.zeros(1, np.int64), np.zeros(links, np.int64)
        came_by, came_from = np.zeros((2, links), np.int32)
        heap = np.zeros(min(2 * len(network.turns.to) + 8, MOST_QUEUED), np.int64)
        (ends,) = derived(network, lambda: [_link_ends(network)])
        goals = np.zeros(MOST_GOALS, _GOAL)
        return cls(search, seen, np.zeros(links), came_by, came_from, heap, goals, np.zeros(links, np.int64), ends)


def _link_ends(network: RoadNetwork) -> Floats:
    shapes, edge = network.shapes, network.turns.link_edge
    points = np.column_stack([shapes.first[edge], shapes.first[edge + 1] - 1])
    ends = np.stack([shapes.x[points], shapes.y[points]], axis=2).reshape(len(edge), 4).astype(float)
    # Some maps give a road a length below the straight line. Shrunk to fit, no straight line is too long.
    stretch = np.hypot(*(ends[:, 2:] - ends[:, :2]).T) / (network.edges.length_m[edge] + 0.01)
    return ends / (max(stretch.max(initial=0), 1) * 1.001)


@lean_kernel
def explore(turns: Turns, length_m: Floats, start: int, offset_m: float, limit_m: float, reach: Explored) -> None:
    """Find the shortest legal distance from a place to the start of each link within `limit_m`."""
    reach.search[0] += 1
    search = reach.search[0]
    queued = 0
    link = start
    at_end = length_m[turns.link_edge[start]] - offset_m
    while True:
        if at_end <= limit_m:
            for turn in range(turns.first[link], turns.first[link + 1]):
                onto = turns.to[turn]
                metres = at_end + U_TURN_M * turns.u_turn[turn]
                if reach.seen[onto] != search or metres < reach.metres[onto]:
                    reach.seen[onto] = search
                    reach.metres[onto] = metres
                    reach.came_by[onto] = turn
                    reach.came_from[onto] = link
                    if queued < len(reach.heap):
                        queued = push(reach.heap, queued, int(metres * 10), wide(onto))
        if queued == 0:
            return
        link = pop(reach.heap, queued)
        queued -= 1
        at_end = reach.metres[link] + length_m[turns.link_edge[link]]


@inline_kernel
def add_goal(reach: Explored, count: int, link: int, within_m: float) -> int:
    """Have `explore_toward` find the way to a link, if it is no longer than this. Returns the number of goals."""
    if count == MOST_GOALS:
        return count
    reach.goals[count]["link"] = link
    reach.goals[count]["within_m"] = within_m
    return count + 1


@inner_kernel
def explore_toward(
    turns: Turns, length_m: Floats, start: int, offset_m: float, limit_m: float, goals: int, reach: Explored
) -> None:
    """As `explore`, but right only for the first `goals`, which lie close together, and for the ways to them.

    It is A*, so with fixes a minute apart it visits a small part of the links that `explore` does.
    """
    reach.search[0] += 1
    search = reach.search[0]
    x = y = 0.0
    for index in range(goals):
        reach.is_goal[reach.goals[index]["link"]] = search
        x += reach.ends[reach.goals[index]["link"], 0] / goals
        y += reach.ends[reach.goals[index]["link"], 1] / goals
    for index in range(goals):
        goal = reach.goals[index]
        goal["away_m"] = math.sqrt((reach.ends[goal["link"], 0] - x) ** 2 + (reach.ends[goal["link"], 1] - y) ** 2)
    enough_m = _enough_m(reach, goals, limit_m)
    queued = 0
    link = start
    at_end = length_m[turns.link_edge[start]] - offset_m
    if at_end > limit_m:
        return
    while True:
        for turn in range(turns.first[link], turns.first[link + 1]):
            onto = wide(turns.to[turn])
            metres = at_end + U_TURN_M * turns.u_turn[turn]
            is_shorter = reach.seen[onto] != search or metres < reach.metres[onto]
            if not (is_shorter or (metres == reach.metres[onto] and _goes_first(reach, start, link, onto))):
                continue
            reach.came_by[onto] = turn
            reach.came_from[onto] = link
            if not is_shorter:
                continue
            reach.seen[onto] = search
            reach.metres[onto] = metres
            if reach.is_goal[onto] == search:
                enough_m = _enough_m(reach, goals, limit_m)
            metres += length_m[turns.link_edge[onto]]
            least_m = metres + math.sqrt((reach.ends[onto, 2] - x) ** 2 + (reach.ends[onto, 3] - y) ** 2)
            if metres <= limit_m and least_m <= enough_m and queued < len(reach.heap) and onto != start:
                queued = push(reach.heap, queued, int(least_m * 10), onto)
        if queued == 0 or reach.heap[0] >> 32 > enough_m * 10:
            return
        link = pop(reach.heap, queued)
        queued -= 1
        at_end = reach.metres[link] + length_m[turns.link_edge[link]]


@inline_kernel
def _enough_m(reach: Explored, goals: int, limit_m: float) -> float:
    """The key beyond which no link can shorten the way to any goal."""
    enough_m = 0.0
    for index in range(goals):
        goal = reach.goals[index]
        way_m = min(goal["within_m"], limit_m)
        if reach.seen[goal["link"]] == reach.search[0]:
            way_m = min(way_m, reach.metres[goal["link"]])
        enough_m = max(enough_m, way_m + goal["away_m"])
    return enough_m + 0.5  # for rounding


@inline_kernel
def _goes_first(reach: Explored, start: int, link: int, onto: int) -> bool:
    """Of two ways of one length, `explore` keeps that through the link that it takes from its heap first."""
    other = wide(reach.came_from[onto])
    return other != start and (int(reach.metres[link] * 10), link) < (int(reach.metres[other] * 10), other)
