"""Online map matching: a hidden Markov model that keeps a few hypotheses for each vehicle.

A hypothesis is a place on a link with the cost (negative log-likelihood) of the best track that ends there. A
fix costs by its distance and heading from the road. A step costs by how far the legal way between two places
winds (after Newson and Krumm, 2009), by its turns, and by how far it is from where the vehicle's speed would
have taken it. For that, each hypothesis runs a Kalman filter along its own road.
"""

import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import inner_kernel, wide
from tfo.network.bounded_search import U_TURN_M, Explored, add_goal, explore_toward
from tfo.network.graph import Edges, Grid, RoadNetwork, Shapes, Turns
from tfo.network.spatial.nearest import Nearby, find_nearby
from tfo.network.turns import TURN_TIMES

HYPOTHESES = 12  # kept for each vehicle
CANDIDATES = 24  # edges considered for each fix


class MatchTuning(NamedTuple):
    """The matcher's constants, for experiments. They are not settings.

    The values were chosen on tracks in Porto and Newport, and `refused_cost` was added for Porto Alegre's busways.
    A cost is a negative log-likelihood.
    """

    near_m: float = 45.0  # Candidates are sought within this radius, which is over four times the guessed noise.
    far_m: float = 120.0  # The radius if no road is that near. A fix farther from every road is off the map.
    max_step_m: float = 3000.0  # The longest way that is sought between two fixes, which bounds the work.
    guessed_noise_m: float = 10.0  # A new receiver's noise. It is then learnt from its fixes' distance to the road.
    guess_fixes: float = 3.0  # The number of fixes that this guess is worth, so that a few exact fixes override it.
    noise_memory_fixes: float = 20.0  # The noise is averaged over this many fixes, since it changes along a trip.
    least_noise_m: float = 5.0  # The floor on the noise: lanes lie this far from the map's line.
    acceleration_noise: float = 4.0  # The filter's process noise in m²/s³: speed changes by about 2 m/s in a second.
    unknown_speed_mps: float = 10.0  # The standard deviation of an unknown speed: about that of town traffic.
    winding_m: float = 8.0  # A way that is this much longer than the straight line costs 1.
    winding_mps: float = 2.0  # That length grows with the time between fixes, in which a real road may wind more.
    heading_cost: float = 3.0  # A heading at a right angle to the road. An opposed heading costs twice this.
    # A track's first fix has no way behind it to tell two branches of a fork apart, so there small angles count too.
    fine_heading_deg: float = 7.0  # A moving receiver's error, together with that of the map's line.
    fine_heading_cost: float = 1.5  # The most that this adds, since a vehicle may be changing lanes or on a bend.
    bend_cost: float = 0.7  # A right-angle turn: about half as likely as going straight on.
    slower_road_cost: float = 0.7  # A turn into a road with half the speed: about half as likely as staying.
    dead_end_cost: float = 3.0  # A U-turn where there is no other way on, since few vehicles enter a dead end.
    u_turn_cost: float = 6.0  # Any other U-turn, which is rarer than noise that looks like one.
    refused_cost: float = 1.5  # A noisy fix on a road that the vehicle may not use, such as a bus lane beside its own.
    restart_cost: float = 16.0  # A track that no legal way explains. A hypothesis this far behind the best is dropped.


MATCH_TUNING = MatchTuning()

_MOTION = np.dtype([(name, "f4") for name in ("x", "y", "speed_mps")])
# The filter's covariance does not depend on the road, so a vehicle's hypotheses share it. `scatter` is the mean
# square of the last few `fixes`' distances from the road, and `noise_m` the receiver's noise that follows from it.
_SPREAD = np.dtype(
    [("noise_m", "f8")] + [(name, "f4") for name in ("place", "both", "speed", "scatter", "fixes")], align=True
)
# The fix lies at `seen_m` along an edge, which may be past its ends, and `aside_m` off it. `x` and `y` are the
# edge's nearest point, and `east` and `north` its direction there.
_CANDIDATE = np.dtype(
    [(name, "f8") for name in ("cost", "offset_m", "speed_mps", "seen_m", "aside_m", "x", "y", "east", "north")]
    + [("link", "i8")]
)


class Beliefs(NamedTuple):
    """(vehicles, HYPOTHESES) arrays, best first. A link of -1 ends a row. `spread` has one record a vehicle."""

    link: Ints
    offset_m: Floats
    cost: Floats
    motion: Floats
    spread: Floats

    @classmethod
    def empty(cls, vehicles: int) -> "Beliefs":
        shape = (vehicles, HYPOTHESES)
        numbers = np.zeros(shape), np.zeros(shape, np.float32), np.zeros(shape, _MOTION)
        return cls(np.full(shape, -1, np.int32), *numbers, np.zeros(vehicles, _SPREAD))


class MatchWorkspace(NamedTuple):
    """The model's constants and the scratch arrays of `match`, for one thread."""

    reach: Explored
    nearby: Nearby
    everywhere: Bools
    candidates: Floats
    tuning: MatchTuning

    @classmethod
    def of(cls, network: RoadNetwork, tuning: MatchTuning = MATCH_TUNING) -> "MatchWorkspace":
        everywhere = np.ones(network.edge_count, np.bool_)
        return cls(Explored.of(network), Nearby.empty(CANDIDATES), everywhere, np.zeros(CANDIDATES, _CANDIDATE), tuning)


@inner_kernel
def noise_m(beliefs: Beliefs, vehicle: int) -> float:
    """The standard deviation of this vehicle's fixes on each axis, as of its last matched fix."""
    return beliefs.spread[vehicle]["noise_m"]


@inner_kernel
def _estimate_noise_m(beliefs: Beliefs, vehicle: int, tuning: MatchTuning) -> float:
    spread = beliefs.spread[vehicle]
    total = tuning.guess_fixes * tuning.guessed_noise_m**2 + spread["fixes"] * spread["scatter"]
    return max(math.sqrt(total / (tuning.guess_fixes + spread["fixes"])), tuning.least_noise_m)


@inner_kernel
def _surprise(sigmas: float) -> float:
    """Squared at first and then linear, since real errors have long tails."""
    return sigmas * sigmas / 2 if abs(sigmas) < 2 else 2 * abs(sigmas) - 2


@inner_kernel
def _way_cost(
    edges: Edges, turns: Turns, reach: Explored, start: int, link: int, tuning: MatchTuning
) -> tuple[float, float]:
    """For the way that `explore` found: the cost of its turns, and the metres that it added for U-turns."""
    cost = 0.0
    added_m = 0.0
    while True:
        turn = reach.came_by[link]
        before = wide(reach.came_from[link])
        edge = turns.link_edge[before]
        onto = turns.link_edge[link]
        if turns.u_turn[turn]:
            cost += tuning.dead_end_cost if turns.first[before + 1] - turns.first[before] == 1 else tuning.u_turn_cost
            added_m += U_TURN_M
        else:
            # No bend is worth more than 2.5 right angles. The rest is a wait, as at a gate, and is no less likely.
            bend_s = turns.cost_s[turn] - TURN_TIMES.signal_s * edges.signal[edge]
            cost += tuning.bend_cost * min(bend_s, 2.5 * TURN_TIMES.right_angle_s) / TURN_TIMES.right_angle_s
            if edges.speed_mps[onto] < edges.speed_mps[edge]:
                cost += tuning.slower_road_cost * math.log2(edges.speed_mps[edge] / edges.speed_mps[onto])
        if before == start:
            return cost, added_m
        link = before


@inner_kernel
def _list_candidates(
    grid: Grid, shapes: Shapes, length_m: Floats, x: float, y: float, sigma_m: float, workspace: MatchWorkspace
) -> int:
    """Describe the edges near a fix, each priced as the start of a new track, and count them."""
    near, tuning = workspace.nearby, workspace.tuning
    count = find_nearby(grid, shapes, workspace.everywhere, x, y, tuning.near_m, near)
    if count == 0:
        count = find_nearby(grid, shapes, workspace.everywhere, x, y, tuning.far_m, near)
    for k in range(count):
        new = workspace.candidates[k]
        point = near.segment[k]
        offset_m = near.offset_m[k]
        east, north = shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point]
        drawn_m = max(math.hypot(east, north), 1e-9)
        share = (offset_m - shapes.offset_m[point]) / max(shapes.offset_m[point + 1] - shapes.offset_m[point], 1e-9)
        new["x"], new["y"] = shapes.x[point] + share * east, shapes.y[point] + share * north
        new["east"], new["north"] = east / drawn_m, north / drawn_m
        at_an_end = not 1e-6 < offset_m < length_m[near.edge[k]] - 1e-6
        beyond_m = ((x - new["x"]) * new["east"] + (y - new["y"]) * new["north"]) * at_an_end
        new["seen_m"] = offset_m + beyond_m
        new["aside_m"] = math.sqrt(max(near.distance_m[k] ** 2 - beyond_m**2, 0.0))
        new["cost"] = tuning.restart_cost + _surprise(near.distance_m[k] / sigma_m)
        new["link"] = near.edge[k]
        new["offset_m"] = offset_m
        new["speed_mps"] = 0.0
    return count


@inner_kernel
def _advance_filter(
    beliefs: Beliefs, vehicle: int, t: float, sigma_m: float, tuning: MatchTuning
) -> tuple[float, float, float]:
    """Take the covariance `t` seconds on and past a fix.

    Returns how far that fix is expected to be from the prediction, and the shares of the difference that go to
    the place and to the speed.
    """
    spread = beliefs.spread[vehicle]
    noise = tuning.acceleration_noise * t
    if beliefs.link[vehicle, 0] < 0:
        spread["place"] = sigma_m**2
        spread["both"] = 0.0
        spread["speed"] = tuning.unknown_speed_mps**2
        return sigma_m, 1.0, 0.0
    place = spread["place"] + 2 * t * spread["both"] + t * t * (spread["speed"] + noise / 3)
    both = spread["both"] + t * (spread["speed"] + noise / 2)
    total = place + sigma_m**2
    spread["place"] = place * sigma_m**2 / total
    spread["both"] = both * sigma_m**2 / total
    spread["speed"] = min(spread["speed"] + noise - both * both / total, tuning.unknown_speed_mps**2)
    # After a long gap the mean speed over it is the best guess; the filter's own would overshoot.
    return math.sqrt(total), place / total, min(both / total, 1 / max(t, 1e-3))


@inner_kernel
def _extend(
    edges: Edges,
    turns: Turns,
    beliefs: Beliefs,
    vehicle: int,
    moved_m: float,
    elapsed_s: float,
    sigma_m: float,
    workspace: MatchWorkspace,
    count: int,
) -> None:
    """Give each candidate the cheapest track that leads to it from one of the vehicle's hypotheses."""
    near, tuning = workspace.nearby, workspace.tuning
    reach = workspace.reach
    spread = beliefs.spread[vehicle]
    earlier = spread["place"]
    expected_m, to_place, to_speed = _advance_filter(beliefs, vehicle, elapsed_s, sigma_m, tuning)
    place_m = math.sqrt(spread["place"])
    step_m = math.sqrt(earlier + spread["place"])
    pull_m = 3 * math.sqrt(spread["scatter"])  # the most that the filter may move a fix: exact ones stay exact
    winding_m = tuning.winding_m + tuning.winding_mps * elapsed_s
    limit_m = min(moved_m + 5 * winding_m + 3 * sigma_m, tuning.max_step_m)
    for h in range(HYPOTHESES):
        link = wide(beliefs.link[vehicle, h])
        from_m = beliefs.offset_m[vehicle, h]
        old = beliefs.motion[vehicle, h]
        if link < 0:
            break
        # A way that winds more than a candidate's present cost allows need not be found.
        goals = wide(0)
        for k in range(count):
            new = workspace.candidates[k]
            spare = new["cost"] - beliefs.cost[vehicle, h] - _surprise(new["aside_m"] / sigma_m)
            within_m = math.sqrt((new["x"] - old["x"]) ** 2 + (new["y"] - old["y"]) ** 2) + spare * winding_m
            onto = wide(near.edge[k]) if spare > 0 else wide(-1)
            while onto >= 0:
                goals = add_goal(reach, goals, onto, within_m - near.offset_m[k] + U_TURN_M)
                onto = wide(turns.next_copy[onto])
        if goals:
            explore_toward(turns, edges.length_m, link, from_m, limit_m, goals, reach)
        for k in range(count):
            new = workspace.candidates[k]
            edge = wide(near.edge[k])
            aside = new["aside_m"] / sigma_m
            if beliefs.cost[vehicle, h] + _surprise(aside) >= new["cost"]:
                continue
            if turns.link_edge[link] != edge and reach.seen[edge] != reach.search[0] and turns.next_copy[edge] < 0:
                continue  # no way leads there
            chord_m = math.hypot(new["x"] - old["x"], new["y"] - old["y"])
            # First try staying on the link, and then driving to each link of the edge.
            onto, staying = (link, True) if turns.link_edge[link] == edge else (edge, False)
            while onto >= 0:
                if staying or reach.seen[onto] == reach.search[0]:
                    cost, added_m = (0.0, 0.0) if staying else _way_cost(edges, turns, reach, link, onto, tuning)
                    start_m = -from_m if staying else reach.metres[onto] - added_m
                    ahead_m = start_m + new["seen_m"] - old["speed_mps"] * elapsed_s
                    filtered_m = new["seen_m"] - min(max((1 - to_place) * ahead_m, -pull_m), pull_m)
                    offset_m = min(max(filtered_m, 0.0), edges.length_m[edge])
                    cost += beliefs.cost[vehicle, h] + _surprise(ahead_m / expected_m)
                    cost += _surprise(math.hypot(aside, (filtered_m - offset_m) / place_m))
                    # Noise can move a fix backward, but a track that keeps doing so is the other direction's.
                    cost += _surprise(min(start_m + offset_m, 0.0) / step_m)
                    cost += max(abs(start_m + near.offset_m[k]) - chord_m, 0.0) / winding_m
                    if cost < new["cost"]:
                        new["cost"] = cost
                        new["link"] = onto
                        new["offset_m"] = offset_m
                        new["speed_mps"] = max(old["speed_mps"] + to_speed * ahead_m, 0.0)
                onto = edge if staying else wide(turns.next_copy[onto])
                staying = False


@inner_kernel
def _keep_best(beliefs: Beliefs, vehicle: int, sigma_m: float, workspace: MatchWorkspace, count: int) -> None:
    candidates, tuning = workspace.candidates, workspace.tuning
    spread = beliefs.spread[vehicle]
    lowest = 0.0
    for h in range(HYPOTHESES):
        best = 0
        for k in range(count):
            if candidates[k]["cost"] < candidates[best]["cost"]:
                best = k
        new = candidates[best]
        kept = beliefs.motion[vehicle, h]
        if h == 0:
            lowest = new["cost"]
            spread["fixes"] = min(spread["fixes"] + 1, tuning.noise_memory_fixes)
            aside_m = min(new["aside_m"], 3 * sigma_m)
            for k in range(count):  # A fix right on another road is more likely a late turn than noise.
                aside_m = min(aside_m, 10 * workspace.nearby.distance_m[k])
            spread["scatter"] += (aside_m**2 - spread["scatter"]) / spread["fixes"]
        if not new["cost"] - lowest < tuning.restart_cost:
            beliefs.link[vehicle, h] = -1
            break
        beliefs.link[vehicle, h] = new["link"]
        beliefs.offset_m[vehicle, h] = new["offset_m"]
        beliefs.cost[vehicle, h] = new["cost"] - lowest
        shift_m = new["offset_m"] - workspace.nearby.offset_m[best]
        kept["x"], kept["y"] = new["x"] + shift_m * new["east"], new["y"] + shift_m * new["north"]
        kept["speed_mps"] = new["speed_mps"]
        new["cost"] = np.inf


@inner_kernel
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
    refused: Bools,
    workspace: MatchWorkspace,
) -> bool:
    """Update a vehicle's beliefs with a fix `moved_m` from its last. False if no road is near.

    A heading of NaN is unknown. `refused` says which of the map's facts keep this vehicle off a road.
    """
    tuning = workspace.tuning
    sigma_m = _estimate_noise_m(beliefs, vehicle, tuning)
    count = _list_candidates(grid, shapes, edges.length_m, x, y, sigma_m, workspace)
    if count == 0:
        return False
    fine_cost = tuning.fine_heading_cost if beliefs.link[vehicle, 0] < 0 else 0.0
    _extend(edges, turns, beliefs, vehicle, moved_m, elapsed_s, sigma_m, workspace, count)
    if not math.isnan(heading_deg):
        east, north = math.sin(math.radians(heading_deg)), math.cos(math.radians(heading_deg))
        for k in range(count):
            new = workspace.candidates[k]
            askew = 1 - new["east"] * east - new["north"] * north  # half the square of a small angle
            new["cost"] += tuning.heading_cost * askew
            new["cost"] += min(askew / math.radians(tuning.fine_heading_deg) ** 2, fine_cost)
    # An exact receiver is believed wherever it is.
    refused_cost = tuning.refused_cost * min(beliefs.spread[vehicle]["scatter"] / tuning.least_noise_m**2, 1.0)
    for k in range(count):
        workspace.candidates[k]["cost"] += refused_cost * refused[edges.facts[workspace.nearby.edge[k]]]
    _keep_best(beliefs, vehicle, sigma_m, workspace, count)
    beliefs.spread[vehicle]["noise_m"] = _estimate_noise_m(beliefs, vehicle, tuning)
    return True
