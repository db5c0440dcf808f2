"""Off-route detection: whether a matched vehicle is still on its route. What to do about it is for `dispatch`."""

import math

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, wide
from tfo.matching.online import HYPOTHESES, Beliefs, noise_m
from tfo.network.graph import Edges, Turns
from tfo_daemon.core.fleet.held_routes import advance_to
from tfo_daemon.core.fleet.table import Rows
from tfo_daemon.core.tracking.fix_filter import DIRECTION_MARGIN, Move, move_to

ON_ROUTE, UNSURE, LEFT_ROUTE = range(3)
ON_ROUTE_CREDIT = 6.0  # how much less likely a place on the route may be, and still be believed
NOISY_M = 3.0  # a receiver with more scatter than this gets a grace period
GRACE_S = 3.5
TURNING_M = 20.0  # a vehicle that was told to turn round may face the old way until it has gone this far


@inline_kernel
def check_route(
    locations: Rows,
    beliefs: Beliefs,
    held: Rows,
    links: Ints,
    slot: int,
    step: Move,
    dwells: bool,
    edges: Edges,
    turns: Turns,
) -> tuple[int, float]:
    """Move a vehicle to its likeliest place, with a bias toward its route. Also gives the metres left, if few."""
    within_m = 3 * step.moved_m + 300 if step.continuous else np.inf
    link_edge = turns.link_edge
    h, index, left_m = _place_on_route(
        held, links, slot, locations[slot]["offset_m"], beliefs, link_edge, edges.length_m, within_m
    )
    location = locations[slot]
    is_turning = math.hypot(location["x"] - location["turn_x"], location["y"] - location["turn_y"]) <= TURNING_M
    if not is_turning:
        location["turn_x"] = np.nan
    if h >= 0:
        advance_to(held, slot, index)
        move_to(locations, slot, wide(links[index]), beliefs.offset_m[slot, h], True)
        return ON_ROUTE, left_m
    if dwells or is_turning or (left_m > step.moved_m and _may_be_noise(locations, slot, beliefs, edges, link_edge)):
        return UNSURE, left_m
    move_to(locations, slot, wide(beliefs.link[slot, 0]), beliefs.offset_m[slot, 0], False)
    return LEFT_ROUTE, left_m


@inner_kernel
def _place_on_route(
    held: Rows,
    links: Ints,
    slot: int,
    offset_m: float,
    beliefs: Beliefs,
    link_edge: Ints,
    length_m: Floats,
    within_m: float,
) -> tuple[int, int, float]:
    """The likeliest hypothesis on the route ahead, its index in `links`, and the metres that the route has left.

    If there is none, the hypothesis is -1 and the metres are counted from the vehicle's last place, `offset_m`.
    They are exact only up to `within_m`.
    """
    route = held[slot]
    best = best_index = -1
    best_m = 0.0
    index = route["at"]
    metres = -offset_m
    while index < route["stop"] and metres <= within_m:
        edge = link_edge[links[index]]
        for h in range(HYPOTHESES if best < 0 else best):
            if beliefs.link[slot, h] < 0 or beliefs.cost[slot, h] > ON_ROUTE_CREDIT:
                break
            if link_edge[beliefs.link[slot, h]] == edge:
                best = h
                best_index = index
                best_m = metres + beliefs.offset_m[slot, h]
                break
        index += 1
        metres += route["end_m"] if index == route["stop"] else length_m[edge]
    return best, best_index, metres - best_m if index == route["stop"] else np.inf


@inner_kernel
def _may_be_noise(locations: Rows, slot: int, beliefs: Beliefs, edges: Edges, link_edge: Ints) -> bool:
    """Whether a vehicle that seems off its route should keep its place on it for now.

    A noisy one gets a few seconds. And noise may have carried it over a junction that it is still waiting at.
    """
    location = locations[slot]
    if beliefs.spread[slot]["scatter"] > NOISY_M**2 and 0 < location["reported_s"] - location["on_route_s"] <= GRACE_S:
        return True
    held = link_edge[location["link"]]
    held_m = location["offset_m"]
    for h in range(HYPOTHESES):
        if beliefs.link[slot, h] < 0 or beliefs.cost[slot, h] > DIRECTION_MARGIN:
            break
        edge = link_edge[beliefs.link[slot, h]]
        if edges.head[edge] == edges.tail[held] and edge != edges.twin[held]:
            if edges.length_m[edge] - beliefs.offset_m[slot, h] + held_m < 5 * noise_m(beliefs, slot):
                return True
    return False
