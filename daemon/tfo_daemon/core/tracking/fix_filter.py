"""Which GPS fixes to believe (late, repeated and jumping ones are not), and the speed and direction that they give."""

import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel
from tfo.matching.online import HYPOTHESES, Beliefs, MatchWorkspace
from tfo.network.graph import Edges, Grid, Shapes, Turns
from tfo.network.spatial.nearest import find_nearby
from tfo_daemon.core.fleet.table import Rows
from tfo_daemon.core.tracking.coarse_fixes import COARSE_M

TOP_SPEED_MPS = 70.0
DASH_MPS, DASH_S = 50.0, 15.0  # believed of any vehicle for this long
SPEEDING_MPS = 15.0  # and beyond that, this much over its last speed or its road's
JUMP_SLACK_M = 80.0
CLOCK_SKEW_S = 60.0
LONGEST_GAP_S = 600.0  # between two fixes of one track
DIRECTION_MARGIN = 2.0  # how much less likely the other direction must be for one to be known
LEAST_LEAP_S = 10.0  # reports that are out of order by less are merely late
STILL_M, STILL_SIGMAS = 20.0, 4.5  # a vehicle stands while its fixes stay this near, or within so much of their noise
ALONG_DEG = 30.0
HEADING_FROM_MPS = 1.0  # a receiver's heading is noise below this speed


class Fixes(NamedTuple):
    """Reports, in the order to apply them. An unknown heading or speed is NaN."""

    slot: Ints
    time_s: Floats
    x: Floats
    y: Floats
    heading_deg: Floats
    speed_mps: Floats
    accuracy_m: Floats  # 0 where it is not stated


class Move(NamedTuple):
    """A fix, as seen from the last one that was believed."""

    elapsed_s: float
    moved_m: float
    heading_deg: float  # NaN unless it can be trusted
    believable: bool
    continuous: bool  # it goes on with the same track
    borne_out: bool  # it agrees with the last fix that was doubted
    since_doubt_mps: float


@inline_kernel
def hear(locations: Rows, fixes: Fixes, i: int, now_s: float) -> bool:
    """Whether a report is news. One stamp from the future must not make all later reports look old."""
    location = locations[fixes.slot[i]]
    time_s = fixes.time_s[i]
    elapsed_s = time_s - location["reported_s"]
    back_in_step = elapsed_s < -2 * CLOCK_SKEW_S and time_s <= now_s + CLOCK_SKEW_S
    clock_was_reset = location["reported_s"] > now_s + CLOCK_SKEW_S and (back_in_step or elapsed_s < -3600)
    if elapsed_s < 0 and _was_stamped_ahead(locations, fixes, i):
        location["reported_s"] = (location["before_s"] + time_s) / 2
        location["still_s"] = min(location["still_s"], location["reported_s"])
    elif (elapsed_s <= 0 and not clock_was_reset) or time_s == location["doubted_s"]:
        return False
    location["heard_s"] = now_s
    return True


@inline_kernel
def _was_stamped_ahead(locations: Rows, fixes: Fixes, i: int) -> bool:
    """Whether the last fix was taken before this one, which lies farther along. A late report lies short of it."""
    location = locations[fixes.slot[i]]
    since_s = fixes.time_s[i] - location["before_s"]
    to_last_m = math.hypot(location["x"] - location["before_x"], location["y"] - location["before_y"])
    to_this_m = math.hypot(fixes.x[i] - location["before_x"], fixes.y[i] - location["before_y"])
    is_leap = location["reported_s"] - fixes.time_s[i] > LEAST_LEAP_S and 0 < since_s < LONGEST_GAP_S
    return is_leap and to_last_m + STILL_M < to_this_m <= DASH_MPS * since_s


@inline_kernel
def step_to(locations: Rows, fixes: Fixes, i: int, has_heading: bool, edges: Edges, turns: Turns) -> Move:
    """A fix beyond where the vehicle can have gone is a jump, and is believed only when the next one bears it out."""
    location = locations[fixes.slot[i]]
    elapsed_s = fixes.time_s[i] - location["reported_s"]
    moved_m = math.hypot(fixes.x[i] - location["x"], fixes.y[i] - location["y"])
    since_doubt_s = fixes.time_s[i] - location["doubted_s"]
    from_doubt_m = math.hypot(fixes.x[i] - location["doubted_x"], fixes.y[i] - location["doubted_y"])
    borne_out = 0 < since_doubt_s < np.inf
    borne_out &= from_doubt_m <= min(TOP_SPEED_MPS * since_doubt_s + JUMP_SLACK_M, moved_m)

    tracked = location["link"] >= 0
    usual_mps = max(edges.speed_mps[turns.link_edge[location["link"]]], min(location["speed_mps"], TOP_SPEED_MPS))
    reach_m = max(DASH_MPS * min(abs(elapsed_s), DASH_S), (usual_mps + SPEEDING_MPS) * abs(elapsed_s)) + JUMP_SLACK_M
    jumped = tracked and moved_m > reach_m
    return Move(
        elapsed_s,
        moved_m,
        fixes.heading_deg[i] if has_heading else np.nan,
        borne_out or not jumped,
        tracked and not jumped and 0 < elapsed_s < LONGEST_GAP_S,
        borne_out,
        min(from_doubt_m / since_doubt_s, TOP_SPEED_MPS) if borne_out else 0.0,
    )


@inline_kernel
def begin_anew(beliefs: Beliefs, slot: int) -> None:
    beliefs.link[slot, 0] = -1


@inline_kernel
def doubt(locations: Rows, fixes: Fixes, i: int) -> None:
    location = locations[fixes.slot[i]]
    location["doubted_s"] = fixes.time_s[i]
    location["doubted_x"], location["doubted_y"] = fixes.x[i], fixes.y[i]


@inline_kernel
def believe(locations: Rows, fixes: Fixes, i: int, now_s: float) -> None:
    location = locations[fixes.slot[i]]
    time_s = fixes.time_s[i]
    location["before_s"] = location["reported_s"]
    location["before_x"], location["before_y"] = location["x"], location["y"]
    location["reported_s"] = time_s
    location["seen_s"] = min(time_s, now_s) if time_s > now_s - CLOCK_SKEW_S else now_s
    location["x"], location["y"] = fixes.x[i], fixes.y[i]
    location["is_coarse"] = fixes.accuracy_m[i] > COARSE_M
    location["doubted_s"] = -np.inf


@inline_kernel
def note_standstill(locations: Rows, slot: int, noise_m: float) -> None:
    """Call it after each fix that is believed."""
    location = locations[slot]
    moved_m = math.hypot(location["x"] - location["still_x"], location["y"] - location["still_y"])
    if moved_m > max(STILL_M, STILL_SIGMAS * noise_m) or location["still_s"] > location["reported_s"]:
        location["still_s"] = location["reported_s"]
        location["still_x"], location["still_y"] = location["x"], location["y"]


@inner_kernel
def heads_along_nearest_road(grid: Grid, shapes: Shapes, fixes: Fixes, i: int, room: MatchWorkspace) -> bool:
    """At rest, a receiver repeats its last heading or says 0. That may tell the direction, but not the street."""
    near = room.nearby
    count = find_nearby(grid, shapes, room.everywhere, fixes.x[i], fixes.y[i], 45.0, near)
    nearest_m = np.inf
    for k in range(count):
        nearest_m = min(nearest_m, near.distance_m[k])
    for k in range(count):
        point = near.segment[k]
        road = math.atan2(shapes.x[point + 1] - shapes.x[point], shapes.y[point + 1] - shapes.y[point])
        is_along = math.cos(road - math.radians(fixes.heading_deg[i])) > math.cos(math.radians(ALONG_DEG))
        if is_along and near.distance_m[k] <= nearest_m + 5.0:
            return True
    return False


@inline_kernel
def note_speed(locations: Rows, slot: int, stated_mps: float, inferred_mps: float) -> None:
    locations[slot]["speed_mps"] = min(inferred_mps, TOP_SPEED_MPS) if math.isnan(stated_mps) else stated_mps


@inline_kernel
def note_motion(
    locations: Rows, beliefs: Beliefs, slot: int, step: Move, stated_mps: float, link_edge: Ints, twin: Ints
) -> None:
    """The vehicle's speed, and whether its direction is known, once its beliefs have taken the fix in."""
    location = locations[slot]
    inferred_mps = step.since_doubt_mps
    if step.continuous:  # The filter takes a few fixes to catch up with a vehicle that has clearly moved.
        clearly_m = step.moved_m - 4 * math.sqrt(beliefs.spread[slot]["scatter"])
        inferred_mps = min(max(beliefs.motion[slot, 0]["speed_mps"], clearly_m / step.elapsed_s), TOP_SPEED_MPS)
    note_speed(locations, slot, stated_mps, inferred_mps)
    location["direction_known"] |= not math.isnan(step.heading_deg) or (
        step.continuous and _direction_is_clear(beliefs, slot, link_edge, twin)
    )


@inline_kernel
def move_to(locations: Rows, slot: int, link: int, offset_m: float, on_route: bool) -> None:
    location = locations[slot]
    location["link"] = link
    location["offset_m"] = offset_m
    if on_route:
        location["on_route_s"] = location["reported_s"]


@inner_kernel
def _direction_is_clear(beliefs: Beliefs, slot: int, link_edge: Ints, twin: Ints) -> bool:
    opposite = twin[link_edge[beliefs.link[slot, 0]]]
    for h in range(1, HYPOTHESES):
        if beliefs.link[slot, h] < 0 or beliefs.cost[slot, h] > DIRECTION_MARGIN:
            break
        if link_edge[beliefs.link[slot, h]] == opposite:
            return False
    return True
