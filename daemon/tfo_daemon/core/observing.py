"""Turning a vehicle's progress into the delays of the roads that it drove.

A standstill is held back until it is known what it was. In company it is a queue, and counts as it happens.
Alone it counts when the vehicle moves on, and only if it was short and nobody drove past: otherwise the
vehicle was parked. One wait at a signal never counts, since the map's turn costs already hold the mean wait.
"""

from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats, Ints
from tfo.congestion.window import Tally
from tfo.kernels import lean_kernel, wide
from tfo.network.graph import Edges, Turns
from tfo.network.matching import Reach, explore
from tfo.network.turns import SIGNAL_S
from tfo_daemon.core.fleet import Records

STRIDE_M = 20.0  # progress that GPS noise seldom fakes
STANDING_S = 15.0  # without a stride
LONE_STOP_S = 45.0
RED_LIGHT_S = 60.0
COMPANY = 2


class Street(NamedTuple):
    """For each edge: the vehicles standing on it, and when the last one to drive through it entered."""

    standing: Ints
    passed_s: Floats


@lean_kernel
def _book(vehicles: Records, slot: int, edges: Edges, edge: int, delay_s: float, tally: Tally) -> None:
    vehicle = vehicles[slot]
    if edges.signal[edge] and delay_s > 0:
        forgiven = min(delay_s, RED_LIGHT_S - vehicle["red_light_s"])
        vehicle["red_light_s"] += forgiven
        delay_s -= forgiven
    tally.delay_s[edge] += delay_s


@lean_kernel
def observe(
    vehicles: Records,
    slot: int,
    link: int,
    offset_m: float,
    moved_m: float,
    edges: Edges,
    turns: Turns,
    street: Street,
    tally: Tally,
    reach: Reach,
    path: Ints,
) -> None:
    """Book the way from the vehicle's anchor to its new place, which it reached at its `reported_s`."""
    vehicle = vehicles[slot]
    start, start_m, elapsed_s = (
        vehicle["anchor_link"],
        vehicle["anchor_m"],
        vehicle["reported_s"] - vehicle["anchor_s"],
    )
    first_edge, count, metres = turns.link_edge[start], 0, np.inf
    if start >= 0 and first_edge == turns.link_edge[link] and offset_m > start_m - 2 * STRIDE_M:
        path[0], count, metres = start, 1, offset_m - start_m
    elif start >= 0:
        explore(turns, edges.length_m, wide(start), start_m, min(1.5 * moved_m + 3 * STRIDE_M, 3000.0), reach)
        if reach.seen[link] == reach.search[0]:
            path[0], count, metres = link, 1, reach.metres[link] + offset_m
            while count < len(path) and (count == 1 or path[count - 1] != start):
                path[count], count = reach.came_from[path[count - 1]], count + 1

    overtaken = street.passed_s[first_edge] > vehicle["seen_s"] - elapsed_s + STANDING_S
    queueing = street.standing[first_edge] >= COMPANY and not overtaken
    if metres < STRIDE_M:
        vehicle["standing"] = elapsed_s >= STANDING_S
        if vehicle["standing"] and queueing:
            _book(vehicles, slot, edges, wide(first_edge), elapsed_s - vehicle["booked_s"], tally)
            vehicle["booked_s"] = elapsed_s
        return

    # `path` runs backward, from the new link to the anchor's.
    free_s, slow = 0.0, count - 1
    for index in range(count):
        edge = turns.link_edge[path[index]]
        driven_m = (offset_m if index == 0 else edges.length_m[edge]) - (start_m if index == count - 1 else 0.0)
        free_s += driven_m / edges.speed_mps[edge]
        if index > 0:
            free_s += turns.cost_s[reach.came_by[path[index - 1]]] - SIGNAL_S * edges.signal[edge]
            slow = index
    delay_s = elapsed_s - free_s
    was_parked = vehicle["standing"] and vehicle["booked_s"] == 0 and (overtaken or delay_s > LONE_STOP_S)
    if count and not was_parked and elapsed_s < 600:
        for index in range(count):
            if edges.signal[turns.link_edge[path[index]]] and index > 0 and not vehicle["standing"]:
                slow = index
                break
        held_at_one_place = vehicle["standing"] or edges.signal[turns.link_edge[path[slow]]]
        delay_s -= vehicle["booked_s"]
        for index in range(count - 1, -1, -1):
            edge = wide(turns.link_edge[path[index]])
            driven_m = (offset_m if index == 0 else edges.length_m[edge]) - (start_m if index == count - 1 else 0.0)
            share = 1.0 * (index == slow) if held_at_one_place and delay_s > 0 else driven_m / metres
            tally.passes[edge] += driven_m / edges.length_m[edge]
            _book(vehicles, slot, edges, edge, share * delay_s, tally)
            if index > 0:
                vehicle["red_light_s"] = 0.0
                if not vehicle["standing"] and delay_s < 0.5 * free_s:
                    entered_s = vehicle["seen_s"] - elapsed_s - edges.length_m[edge] / edges.speed_mps[edge]
                    street.passed_s[edge] = max(street.passed_s[edge], entered_s)
    vehicle["anchor_link"], vehicle["anchor_m"], vehicle["anchor_s"] = link, offset_m, vehicle["reported_s"]
    vehicle["booked_s"], vehicle["standing"] = 0.0, False
