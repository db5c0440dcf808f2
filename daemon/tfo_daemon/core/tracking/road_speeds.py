"""Turning a vehicle's progress into the delays of the roads that it drove.

A standstill is held back until it is known what it was. In company it is a queue, and counts as it happens.
Alone it counts when the vehicle moves on, and only if it was short and nobody drove past: otherwise the
vehicle was parked. One wait at a signal never counts, since this is to find jams: `passes` times the waits.
"""

from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, wide
from tfo.network.bounded_search import Explored, add_goal, explore_toward
from tfo.network.graph import Edges, Turns
from tfo.network.turns import TURN_TIMES
from tfo.traffic.live.window import SpeedTally
from tfo_daemon.core.fleet.table import Rows

STRIDE_M = 20.0  # progress that GPS noise seldom fakes
STANDING_S = 15.0  # without a stride
LONE_STOP_S = 45.0
RED_LIGHT_S = 60.0
COMPANY = 2
LONGEST_QUEUE_S = 180.0  # that a vehicle alone is believed to stand where queues form


class EdgeActivity(NamedTuple):
    """For each edge: the vehicles standing on it, and when the last one to drive through it entered."""

    standing: Ints
    passed_s: Floats
    queues: Bools  # whether a signal or a busier road is just ahead, so that other traffic may hold a vehicle up


class _Stride(NamedTuple):
    """The way from an anchor to a new place. Its `count` links are in `path`, the last first."""

    count: int  # type: ignore[assignment]
    start_m: float
    end_m: float
    metres: float  # infinity if there is no way


@inline_kernel
def drop_anchor(anchors: Rows, slot: int) -> None:
    anchors[slot]["anchor_link"] = -1
    anchors[slot]["standing"] = False


@inline_kernel
def is_parked(anchors: Rows, locations: Rows, slot: int, link_edge: Ints, street: EdgeActivity) -> bool:
    """Whether the vehicle stands for reasons of its own."""
    vehicle = anchors[slot]
    if not vehicle["standing"] or vehicle["anchor_link"] < 0:
        return False
    edge = link_edge[vehicle["anchor_link"]]
    stood_s = locations[slot]["reported_s"] - vehicle["anchor_s"]
    if street.queues[edge]:
        return stood_s > LONGEST_QUEUE_S and vehicle["booked_s"] == 0
    overtaken = street.passed_s[edge] > locations[slot]["seen_s"] - stood_s + STANDING_S
    return vehicle["booked_s"] == 0 and (overtaken or stood_s > LONE_STOP_S)


@inner_kernel
def observe(
    anchors: Rows,
    locations: Rows,
    slot: int,
    moved_m: float,
    edges: Edges,
    turns: Turns,
    street: EdgeActivity,
    tally: SpeedTally,
    reach: Explored,
    path: Ints,
) -> None:
    """Book the way from the vehicle's anchor to where its track now is."""
    vehicle = anchors[slot]
    location = locations[slot]
    elapsed_s = location["reported_s"] - vehicle["anchor_s"]
    began_s = location["seen_s"] - elapsed_s
    stride = _find_stride(anchors, locations, slot, moved_m, edges, turns, reach, path)
    first_edge = wide(turns.link_edge[vehicle["anchor_link"]])
    overtaken = street.passed_s[first_edge] > began_s + STANDING_S
    if stride.metres < STRIDE_M:
        vehicle["standing"] = elapsed_s >= STANDING_S
        if vehicle["standing"] and street.standing[first_edge] >= COMPANY and not overtaken:
            _book(anchors, slot, edges, first_edge, elapsed_s - vehicle["booked_s"], tally)
            vehicle["booked_s"] = elapsed_s
        return

    free_s = _free_s(stride, path, edges, turns, reach)
    delay_s = elapsed_s - free_s
    was_parked = vehicle["standing"] and vehicle["booked_s"] == 0 and (overtaken or delay_s > LONE_STOP_S)
    if stride.count and not was_parked and elapsed_s < 600:
        delay_s -= vehicle["booked_s"]
        _book_stride(anchors, slot, stride, path, delay_s, edges, turns, tally)
        if not vehicle["standing"] and delay_s < 0.5 * free_s:
            _note_passing(stride, path, began_s, edges, turns, street)
    vehicle["anchor_link"] = location["link"]
    vehicle["anchor_m"] = location["offset_m"]
    vehicle["anchor_s"] = location["reported_s"]
    vehicle["booked_s"] = 0.0
    vehicle["standing"] = False


@inline_kernel
def _find_stride(
    anchors: Rows, locations: Rows, slot: int, moved_m: float, edges: Edges, turns: Turns, reach: Explored, path: Ints
) -> _Stride:
    start = wide(anchors[slot]["anchor_link"])
    start_m = anchors[slot]["anchor_m"]
    link, end_m = wide(locations[slot]["link"]), locations[slot]["offset_m"]
    if start < 0:
        return _Stride(0, start_m, end_m, np.inf)
    if turns.link_edge[start] == turns.link_edge[link] and end_m > start_m - 2 * STRIDE_M:
        path[0] = start
        return _Stride(1, start_m, end_m, end_m - start_m)
    limit_m = min(1.5 * moved_m + 3 * STRIDE_M, 3000.0)
    explore_toward(turns, edges.length_m, start, start_m, limit_m, add_goal(reach, wide(0), link, limit_m), reach)
    if reach.seen[link] != reach.search[0]:
        return _Stride(0, start_m, end_m, np.inf)
    path[0] = link
    count = 1
    while count < len(path) and (count == 1 or path[count - 1] != start):
        path[count] = reach.came_from[path[count - 1]]
        count += 1
    return _Stride(count, start_m, end_m, reach.metres[link] + end_m)


@inline_kernel
def _driven_m(stride: _Stride, index: int, length_m: float) -> float:
    return (stride.end_m if index == 0 else length_m) - (stride.start_m if index == stride.count - 1 else 0.0)


@inline_kernel
def _free_s(stride: _Stride, path: Ints, edges: Edges, turns: Turns, reach: Explored) -> float:
    free_s = 0.0
    for index in range(stride.count):
        edge = turns.link_edge[path[index]]
        free_s += _driven_m(stride, index, edges.length_m[edge]) / edges.speed_mps[edge]
        if index > 0:
            free_s += turns.cost_s[reach.came_by[path[index - 1]]] - TURN_TIMES.signal_s * edges.signal[edge]
    return free_s


@inline_kernel
def _book_stride(
    anchors: Rows,
    slot: int,
    stride: _Stride,
    path: Ints,
    delay_s: float,
    edges: Edges,
    turns: Turns,
    tally: SpeedTally,
) -> None:
    """The delay goes where the vehicle stood, or else to the last signal that it passed, or else all along."""
    standing = anchors[slot]["standing"]
    slow = stride.count - 1
    for index in range(1, stride.count):
        if edges.signal[turns.link_edge[path[index]]] and not standing:
            slow = index
            break
    held_at_one_place = standing or edges.signal[turns.link_edge[path[slow]]]
    for index in range(stride.count - 1, -1, -1):
        edge = wide(turns.link_edge[path[index]])
        driven_m = _driven_m(stride, index, edges.length_m[edge])
        share = 1.0 * (index == slow) if held_at_one_place and delay_s > 0 else driven_m / stride.metres
        tally.passes[edge] += driven_m / edges.length_m[edge]
        _book(anchors, slot, edges, edge, share * delay_s, tally)
        if index > 0:
            anchors[slot]["red_light_s"] = 0.0


@inline_kernel
def _note_passing(
    stride: _Stride, path: Ints, began_s: float, edges: Edges, turns: Turns, street: EdgeActivity
) -> None:
    for index in range(1, stride.count):
        edge = turns.link_edge[path[index]]
        street.passed_s[edge] = max(street.passed_s[edge], began_s - edges.length_m[edge] / edges.speed_mps[edge])


@inner_kernel
def _book(anchors: Rows, slot: int, edges: Edges, edge: int, delay_s: float, tally: SpeedTally) -> None:
    vehicle = anchors[slot]
    if edges.signal[edge] and delay_s > 0:
        forgiven = min(delay_s, RED_LIGHT_S - vehicle["red_light_s"])
        vehicle["red_light_s"] += forgiven
        delay_s -= forgiven
    tally.delay_s[edge] += delay_s
