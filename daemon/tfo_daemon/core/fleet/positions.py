"""Where each vehicle is, and which of its fixes to believe."""

import math
from types import EllipsisType, MappingProxyType
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel
from tfo.matching.online import HYPOTHESES, Beliefs, noise_m
from tfo.network.graph import Edges, Places, Turns
from tfo_daemon.core.fleet.table import Rows, Table
from tfo_daemon.core.tracking.coarse_fixes import COARSE_M

# The speed of a restored vehicle until it reports. It may be anywhere on its route, so all of that is frozen.
AWAITED_MPS = 1e6
TOP_SPEED_MPS = 70.0
DASH_MPS, DASH_S = 50.0, 15.0  # believed of any vehicle for this long
SPEEDING_MPS = 15.0  # and beyond that, this much over its last speed or its road's
JUMP_SLACK_M = 80.0
CLOCK_SKEW_S = 60.0
LONGEST_GAP_S = 600.0  # between two fixes of one track
DIRECTION_MARGIN = 2.0  # how much less likely the other direction must be for one to be known
NOISY_M = 3.0
GRACE_S = 3.5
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


class Positions(Table):
    FIELDS = MappingProxyType(
        {
            # The last good fix. `reported_s` is by the vehicle's clock and `seen_s` by ours.
            "reported_s": ("f8", -np.inf),
            "seen_s": ("f8", -np.inf),
            "heard_s": ("f8", np.inf),  # any report at all; infinity marks a free slot
            "x": ("f8", 0),
            "y": ("f8", 0),
            "offset_m": ("f8", 0),
            "speed_mps": ("f8", 0),
            "link": ("i4", -1),
            "direction_known": ("?", False),
            "is_coarse": ("?", False),
            "on_route_s": ("f8", -np.inf),  # the last fix that lay on its route, by its own clock
            # The last fix that was not believed.
            "doubted_s": ("f8", -np.inf),
            "doubted_x": ("f8", 0),
            "doubted_y": ("f8", 0),
        }
    )

    def __init__(self) -> None:
        super().__init__()
        self.beliefs = Beliefs.empty(0)

    def grow(self, more: int) -> None:
        super().grow(more)
        self.beliefs = Beliefs(*map(np.concatenate, zip(self.beliefs, Beliefs.empty(more), strict=True)))

    def clear(self, slots: Ints) -> None:
        super().clear(slots)
        self.beliefs.link[slots] = -1
        self.beliefs.spread[slots] = 0

    def places(self, slots: Ints | int) -> Places:
        return Places(self["link"][slots], self["offset_m"][slots])

    def awaited(self, slots: Ints | EllipsisType = ...) -> Bools:
        """Which vehicles, of these or of all, were restored onto a route and have not yet said where they are."""
        return (self["speed_mps"][slots] == AWAITED_MPS) & (self["link"][slots] >= 0)

    def begin(self, slot: int, now_s: float) -> None:
        self.rows["heard_s"][slot] = now_s

    def put_at(self, slots: Ints, places: Places) -> None:
        self.rows["link"][slots] = places.edge
        self.rows["offset_m"][slots] = places.offset_m

    def restore(self, slots: Ints, reported_s: Floats, seen_s: Floats) -> None:
        self.rows["reported_s"][slots] = reported_s
        self.rows["seen_s"][slots] = seen_s
        self.rows["speed_mps"][slots] = AWAITED_MPS

    def restore_points(self, slots: Ints, x: Floats, y: Floats) -> None:
        self.rows["x"][slots] = x
        self.rows["y"][slots] = y
        self.rows["direction_known"][slots] = True


@inline_kernel
def hear(tracks: Rows, slot: int, time_s: float, now_s: float) -> bool:
    """Whether a report is news. One stamp from the far future must not make all later reports look old."""
    track = tracks[slot]
    elapsed_s = time_s - track["reported_s"]
    back_in_step = elapsed_s < -2 * CLOCK_SKEW_S and time_s <= now_s + CLOCK_SKEW_S
    clock_was_reset = track["reported_s"] > now_s + CLOCK_SKEW_S and (back_in_step or elapsed_s < -3600)
    if (elapsed_s <= 0 and not clock_was_reset) or time_s == track["doubted_s"]:
        return False
    track["heard_s"] = now_s
    return True


@inline_kernel
def step_to(tracks: Rows, fixes: Fixes, i: int, edges: Edges, turns: Turns) -> Move:
    """A fix beyond where the vehicle can have gone is a jump, and is believed only when the next one bears it out."""
    track = tracks[fixes.slot[i]]
    elapsed_s = fixes.time_s[i] - track["reported_s"]
    moved_m = math.hypot(fixes.x[i] - track["x"], fixes.y[i] - track["y"])
    since_doubt_s = fixes.time_s[i] - track["doubted_s"]
    from_doubt_m = math.hypot(fixes.x[i] - track["doubted_x"], fixes.y[i] - track["doubted_y"])
    borne_out = 0 < since_doubt_s < np.inf
    borne_out &= from_doubt_m <= min(TOP_SPEED_MPS * since_doubt_s + JUMP_SLACK_M, moved_m)

    tracked = track["link"] >= 0
    usual_mps = max(edges.speed_mps[turns.link_edge[track["link"]]], min(track["speed_mps"], TOP_SPEED_MPS))
    reach_m = max(DASH_MPS * min(abs(elapsed_s), DASH_S), (usual_mps + SPEEDING_MPS) * abs(elapsed_s)) + JUMP_SLACK_M
    jumped = tracked and moved_m > reach_m
    return Move(
        elapsed_s,
        moved_m,
        np.nan if fixes.speed_mps[i] < HEADING_FROM_MPS and tracked else fixes.heading_deg[i],
        borne_out or not jumped,
        tracked and not jumped and 0 < elapsed_s < LONGEST_GAP_S,
        borne_out,
        min(from_doubt_m / since_doubt_s, TOP_SPEED_MPS) if borne_out else 0.0,
    )


@inline_kernel
def begin_anew(beliefs: Beliefs, slot: int) -> None:
    beliefs.link[slot, 0] = -1


@inline_kernel
def doubt(tracks: Rows, fixes: Fixes, i: int) -> None:
    track = tracks[fixes.slot[i]]
    track["doubted_s"] = fixes.time_s[i]
    track["doubted_x"], track["doubted_y"] = fixes.x[i], fixes.y[i]


@inline_kernel
def believe(tracks: Rows, fixes: Fixes, i: int, now_s: float) -> None:
    track = tracks[fixes.slot[i]]
    time_s = fixes.time_s[i]
    track["reported_s"] = time_s
    track["seen_s"] = min(time_s, now_s) if time_s > now_s - CLOCK_SKEW_S else now_s
    track["x"], track["y"] = fixes.x[i], fixes.y[i]
    track["is_coarse"] = fixes.accuracy_m[i] > COARSE_M
    track["doubted_s"] = -np.inf


@inline_kernel
def note_speed(tracks: Rows, slot: int, stated_mps: float, inferred_mps: float) -> None:
    tracks[slot]["speed_mps"] = min(inferred_mps, TOP_SPEED_MPS) if math.isnan(stated_mps) else stated_mps


@inline_kernel
def note_motion(
    tracks: Rows, beliefs: Beliefs, slot: int, step: Move, stated_mps: float, link_edge: Ints, twin: Ints
) -> None:
    """The vehicle's speed, and whether its direction is known, once its beliefs have taken the fix in."""
    track = tracks[slot]
    inferred_mps = step.since_doubt_mps
    if step.continuous:  # The filter takes a few fixes to catch up with a vehicle that has clearly moved.
        clearly_m = step.moved_m - 4 * math.sqrt(beliefs.spread[slot]["scatter"])
        inferred_mps = min(max(beliefs.motion[slot, 0]["speed_mps"], clearly_m / step.elapsed_s), TOP_SPEED_MPS)
    note_speed(tracks, slot, stated_mps, inferred_mps)
    track["direction_known"] |= not math.isnan(step.heading_deg) or (
        step.continuous and _direction_is_clear(beliefs, slot, link_edge, twin)
    )


@inline_kernel
def move_to(tracks: Rows, slot: int, link: int, offset_m: float, on_route: bool) -> None:
    track = tracks[slot]
    track["link"] = link
    track["offset_m"] = offset_m
    if on_route:
        track["on_route_s"] = track["reported_s"]


@inner_kernel
def _direction_is_clear(beliefs: Beliefs, slot: int, link_edge: Ints, twin: Ints) -> bool:
    opposite = twin[link_edge[beliefs.link[slot, 0]]]
    for h in range(1, HYPOTHESES):
        if beliefs.link[slot, h] < 0 or beliefs.cost[slot, h] > DIRECTION_MARGIN:
            break
        if link_edge[beliefs.link[slot, h]] == opposite:
            return False
    return True


@inner_kernel
def may_be_noise(tracks: Rows, slot: int, beliefs: Beliefs, edges: Edges, link_edge: Ints) -> bool:
    """Whether a vehicle that seems off its route should keep its place on it for now.

    A noisy one gets a few seconds. And noise may have carried it over a junction that it is still waiting at.
    """
    track = tracks[slot]
    if beliefs.spread[slot]["scatter"] > NOISY_M**2 and 0 < track["reported_s"] - track["on_route_s"] <= GRACE_S:
        return True
    held = link_edge[track["link"]]
    held_m = track["offset_m"]
    for h in range(HYPOTHESES):
        if beliefs.link[slot, h] < 0 or beliefs.cost[slot, h] > DIRECTION_MARGIN:
            break
        edge = link_edge[beliefs.link[slot, h]]
        if edges.head[edge] == edges.tail[held] and edge != edges.twin[held]:
            if edges.length_m[edge] - beliefs.offset_m[slot, h] + held_m < 5 * noise_m(beliefs, slot):
                return True
    return False
