"""Following vehicles: which fixes to believe, where they are on the map, and whether they keep to their route."""

import math
from typing import NamedTuple

import numpy as np

from tfo.arrays import Floats, Ints
from tfo.congestion.window import SpeedWindow, Tally
from tfo.kernels import lean_kernel, wide
from tfo.network.graph import Edges, Grid, RoadNetwork, Shapes, Turns
from tfo.network.matching import HYPOTHESES, Beliefs, Workspace, match, noise_m
from tfo_daemon.core.fleet import OK, Fleet, Records
from tfo_daemon.core.observing import Street, observe

# What a fix turned out to be.
OUTCOMES = ("stale", "doubted", "off_map", "tracked", "off_route", "arrived")
STALE, DOUBTED, LOST, TRACKED, OFF_ROUTE, AT_DESTINATION = range(len(OUTCOMES))

TOP_SPEED_MPS = 70.0
DASH_MPS, DASH_S = 50.0, 15.0  # believed of any vehicle for this long
SPEEDING_MPS = 15.0  # and beyond that, this much over its last speed or its road's
JUMP_SLACK_M = 80.0
CLOCK_SKEW_S = 60.0
ON_ROUTE_CREDIT = 6.0  # how much less likely a place on the route may be, and still be believed
DIRECTION_MARGIN = 2.0  # how much less likely the other direction must be for one to be known
NOISY_M, GRACE_S = 3.0, 3.5
ARRIVAL_M = 20.0
HEADING_FROM_MPS = 1.0  # a receiver's heading is noise below this speed


class Fixes(NamedTuple):
    """Reports, in the order to apply them. An unknown heading or speed is NaN."""

    slot: Ints
    time_s: Floats
    x: Floats
    y: Floats
    heading_deg: Floats
    speed_mps: Floats


class Tracker:
    def __init__(self, network: RoadNetwork, fleet: Fleet, window: SpeedWindow) -> None:
        self._network, self._fleet, self._window = network, fleet, window
        self.street = Street(np.zeros(network.edge_count, np.int32), np.full(network.edge_count, -np.inf))
        self._room, self._path = Workspace.of(network), np.empty(256, np.int32)

    def track(self, fixes: Fixes, now_s: float) -> Ints:
        """Apply the fixes, and return what each turned out to be."""
        network, fleet, outcome = self._network, self._fleet, np.empty(len(fixes.slot), np.int8)
        roads = network.grid, network.shapes, network.edges, network.turns
        state = fleet.records, fleet.beliefs, fleet.links, self.street, self._window.tally(now_s)
        _track(*(*roads, *state), fixes, float(now_s), self._room, self._path, outcome)
        return outcome

    def count_standing(self) -> None:
        """Refresh how many stand on each edge. A vehicle with nowhere to go is no company: it may be at a rank."""
        records = self._fleet.records
        stuck = records["standing"] & (records["anchor_link"] >= 0)
        edges = self._network.turns.link_edge[records["anchor_link"][stuck]]
        has_route = (records["route_stop"] > records["route_at"])[stuck]
        self.street.standing[:] = np.bincount(edges, np.where(has_route, 1.0, 0.25), self._network.edge_count)


@lean_kernel
def _reach_m(usual_mps: float, elapsed_s: float) -> float:
    """How far a vehicle can have gone. A fix beyond this is a jump."""
    return max(DASH_MPS * min(elapsed_s, DASH_S), (usual_mps + SPEEDING_MPS) * elapsed_s) + JUMP_SLACK_M


@lean_kernel
def _direction_is_clear(beliefs: Beliefs, slot: int, link_edge: Ints, twin: Ints) -> bool:
    opposite = twin[link_edge[beliefs.link[slot, 0]]]
    for h in range(1, HYPOTHESES):
        if beliefs.link[slot, h] < 0 or beliefs.cost[slot, h] > DIRECTION_MARGIN:
            break
        if link_edge[beliefs.link[slot, h]] == opposite:
            return False
    return True


@lean_kernel
def _may_be_noise(vehicles: Records, slot: int, beliefs: Beliefs, edges: Edges, link_edge: Ints) -> bool:
    """Whether a vehicle that seems off its route should keep its place on it for now.

    A noisy one gets a few seconds. And noise may have carried it over a junction that it is still waiting at.
    """
    vehicle = vehicles[slot]
    if beliefs.spread[slot]["scatter"] > NOISY_M**2 and 0 < vehicle["reported_s"] - vehicle["on_route_s"] <= GRACE_S:
        return True
    held, held_m = link_edge[vehicle["link"]], vehicle["offset_m"]
    for h in range(HYPOTHESES):
        if beliefs.link[slot, h] < 0 or beliefs.cost[slot, h] > DIRECTION_MARGIN:
            break
        edge = link_edge[beliefs.link[slot, h]]
        if edges.head[edge] == edges.tail[held] and edge != edges.twin[held]:
            if edges.length_m[edge] - beliefs.offset_m[slot, h] + held_m < 5 * noise_m(beliefs, slot):
                return True
    return False


@lean_kernel
def _place_on_route(
    vehicles: Records, slot: int, beliefs: Beliefs, links: Ints, link_edge: Ints, length_m: Floats, within_m: float
) -> tuple[int, int, float]:
    """The likeliest hypothesis on the route ahead, its index in `links`, and the metres that the route has left.

    If there is none, the hypothesis is -1 and the metres are counted from the vehicle's last place.
    They are exact only up to `within_m`.
    """
    vehicle = vehicles[slot]
    best, best_index, best_m = -1, -1, 0.0
    index, metres = vehicle["route_at"], -vehicle["offset_m"]
    while index < vehicle["route_stop"] and metres <= within_m:
        edge = link_edge[links[index]]
        for h in range(HYPOTHESES if best < 0 else best):
            if beliefs.link[slot, h] < 0 or beliefs.cost[slot, h] > ON_ROUTE_CREDIT:
                break
            if link_edge[beliefs.link[slot, h]] == edge:
                best, best_index, best_m = h, index, metres + beliefs.offset_m[slot, h]
                break
        index += 1
        metres += vehicle["route_end_m"] if index == vehicle["route_stop"] else length_m[edge]
    return best, best_index, metres - best_m if index == vehicle["route_stop"] else np.inf


@lean_kernel
def _track(
    grid: Grid,
    shapes: Shapes,
    edges: Edges,
    turns: Turns,
    vehicles: Records,
    beliefs: Beliefs,
    links: Ints,
    street: Street,
    tally: Tally,
    fixes: Fixes,
    now_s: float,
    room: Workspace,
    path: Ints,
    outcome: Ints,
) -> None:
    for i in range(len(outcome)):
        slot, time_s, x, y = fixes.slot[i], fixes.time_s[i], fixes.x[i], fixes.y[i]
        vehicle = vehicles[slot]
        elapsed_s, moved_m = time_s - vehicle["reported_s"], math.hypot(x - vehicle["x"], y - vehicle["y"])
        # One stamp from the far future must not make all later reports look old.
        back_in_step = elapsed_s < -2 * CLOCK_SKEW_S and time_s <= now_s + CLOCK_SKEW_S
        clock_was_reset = vehicle["reported_s"] > now_s + CLOCK_SKEW_S and (back_in_step or elapsed_s < -3600)
        if (elapsed_s <= 0 and not clock_was_reset) or time_s == vehicle["doubted_s"]:
            outcome[i] = STALE
            continue
        vehicle["heard_s"] = now_s

        # A strange fix is believed only when the next one bears it out.
        since_doubt_s = time_s - vehicle["doubted_s"]
        from_doubt_m = math.hypot(x - vehicle["doubted_x"], y - vehicle["doubted_y"])
        borne_out = 0 < since_doubt_s < np.inf
        borne_out &= from_doubt_m <= min(TOP_SPEED_MPS * since_doubt_s + JUMP_SLACK_M, moved_m)
        tracked = vehicle["link"] >= 0
        usual_mps = max(edges.speed_mps[turns.link_edge[vehicle["link"]]], min(vehicle["speed_mps"], TOP_SPEED_MPS))
        jumped = tracked and moved_m > _reach_m(usual_mps, abs(elapsed_s))
        continuous = tracked and not jumped and 0 < elapsed_s < 600
        if not continuous and (borne_out or not jumped):
            beliefs.link[slot, 0], vehicle["anchor_link"] = -1, -1
        heading_deg = np.nan if fixes.speed_mps[i] < HEADING_FROM_MPS and tracked else fixes.heading_deg[i]
        matched = (borne_out or not jumped) and match(
            grid, shapes, edges, turns, beliefs, slot, x, y, heading_deg, moved_m, min(abs(elapsed_s), 600.0), room
        )
        if not matched and tracked and not (borne_out and math.hypot(x, y) < 1e6):
            vehicle["doubted_s"], vehicle["doubted_x"], vehicle["doubted_y"] = time_s, x, y
            outcome[i] = DOUBTED
            continue
        inferred_mps = min(from_doubt_m / since_doubt_s, TOP_SPEED_MPS) if borne_out else 0.0
        vehicle["reported_s"], vehicle["x"], vehicle["y"], vehicle["doubted_s"] = time_s, x, y, -np.inf
        vehicle["seen_s"] = min(time_s, now_s) if time_s > now_s - CLOCK_SKEW_S else now_s
        if not matched:
            vehicle["link"], vehicle["anchor_link"] = -1, -1
            vehicle["route_at"], outcome[i] = vehicle["route_stop"], LOST
            continue
        if continuous:  # The filter takes a few fixes to catch up with a vehicle that has clearly moved.
            clearly_m = moved_m - 4 * math.sqrt(beliefs.spread[slot]["scatter"])
            inferred_mps = min(max(beliefs.motion[slot, 0]["speed_mps"], clearly_m / elapsed_s), TOP_SPEED_MPS)
        vehicle["speed_mps"] = inferred_mps if math.isnan(fixes.speed_mps[i]) else fixes.speed_mps[i]
        vehicle["direction_known"] |= not math.isnan(heading_deg) or (
            continuous and _direction_is_clear(beliefs, slot, turns.link_edge, edges.twin)
        )

        link, offset_m, outcome[i] = beliefs.link[slot, 0], beliefs.offset_m[slot, 0], TRACKED
        if vehicle["route_at"] < vehicle["route_stop"]:
            within_m = 3 * moved_m + 300 if continuous else np.inf
            h, index, left_m = _place_on_route(
                vehicles, slot, beliefs, links, turns.link_edge, edges.length_m, within_m
            )
            if h >= 0:
                vehicle["route_at"], link, offset_m = index, links[index], beliefs.offset_m[slot, h]
                vehicle["on_route_s"] = time_s
            elif left_m > moved_m and _may_be_noise(vehicles, slot, beliefs, edges, turns.link_edge):
                h, left_m, link, offset_m = 0, np.inf, vehicle["link"], vehicle["offset_m"]
            # Between two fixes a vehicle can pass its destination and drive on.
            reached = left_m <= ARRIVAL_M if h >= 0 else continuous and left_m <= min(moved_m, 300.0)
            if reached and vehicle["status"] == OK:
                vehicle["route_at"], outcome[i] = vehicle["route_stop"], AT_DESTINATION
            elif h < 0:
                vehicle["route_at"], outcome[i] = vehicle["route_stop"], OFF_ROUTE
        vehicle["link"], vehicle["offset_m"] = link, offset_m
        if time_s > now_s - 600:  # A backlog says nothing of the roads now.
            observe(vehicles, slot, wide(link), offset_m, moved_m, edges, turns, street, tally, room.reach, path)
