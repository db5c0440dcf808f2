"""Timing each turn that a vehicle drives, from entering one edge to entering the next, with every wait on the way."""

from collections.abc import Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.kernels.compiling import inline_kernel, inner_kernel, wide
from tfo.network.bounded_search import Explored, add_goal, explore_toward
from tfo.network.graph import Edges, RoadNetwork, Turns
from tfo.traffic.history.passes import Passes, vehicle_keys
from tfo_daemon.core.fleet.table import Rows, Table

LONGEST_GAP_S = 90.0  # between fixes. After a longer one the way that it took is a guess.
SETTING_OFF_M = 10.0  # until it has gone this far, a vehicle may be waiting for its rider
NOISE_M = 40.0  # how far back a fix may seem to lie
LEAST_SHARE, ENOUGH_M = 0.4, 100.0  # of an edge that is driven only in part


class PassLog(NamedTuple):
    """Room for `size[0]` passes and more, as in `Passes`."""

    size: Ints
    movement: Ints
    entered_s: Floats
    took_s: Floats
    share: Floats
    slot: Ints

    @classmethod
    def of(cls, room: int) -> "PassLog":
        entered_s, took_s, share = np.empty((3, room))
        return cls(np.zeros(1, np.int64), np.empty(room, np.int64), entered_s, took_s, share, np.empty(room, np.int64))

    def passes(self, vehicle_ids: Sequence[str]) -> Passes:
        """What has been logged. `vehicle_ids` is by slot."""
        logged = slice(self.size[0])
        slots, which = np.unique(self.slot[logged], return_inverse=True)
        vehicle = vehicle_keys(vehicle_ids[slot] for slot in slots.tolist())[which]
        columns = self.movement, self.entered_s, self.took_s, self.share
        movement, entered_s, took_s, share = (column[logged].copy() for column in columns)
        return Passes(movement, entered_s, took_s, share, vehicle)


class Timers(Table):
    """The edge that each vehicle is being timed on. Times are by the vehicle's own clock."""

    FIELDS = MappingProxyType(
        {
            "link": ("i4", -1),
            "running": ("?", False),
            "parked": ("?", False),  # on this edge, which so tells nothing
            "entered_m": ("f8", 0),
            "entered_s": ("f8", 0),
            "last_m": ("f8", 0),
            "last_s": ("f8", 0),
            "moved_s": ("f8", 0),  # when it got to `last_m`
        }
    )

    def stop(self, network: RoadNetwork, slots: Ints) -> PassLog:
        """What these vehicles have driven of the edges on which their tracks end."""
        timers = self.take(slots)
        self.clear(slots)
        edge = network.turns.link_edge[timers["link"]]
        driven_m = timers["last_m"] - timers["entered_m"]
        share = driven_m / network.edges.length_m[edge]
        told = timers["running"] & ~timers["parked"] & ((share >= LEAST_SHARE) | (driven_m >= ENOUGH_M))
        entered_s = timers["entered_s"][told]
        took_s = timers["moved_s"][told] - entered_s
        movement = len(network.turns.to) + edge[told]
        return PassLog(np.array([len(took_s)]), movement, entered_s, took_s, share[told], slots[told])


@inline_kernel
def reset_timer(timers: Rows, slot: int) -> None:
    timers[slot]["link"] = -1
    timers[slot]["running"] = False


@inner_kernel
def time_passes(
    timers: Rows,
    locations: Rows,
    slot: int,
    parked: bool,
    edges: Edges,
    turns: Turns,
    reach: Explored,
    path: Ints,
    log: PassLog,
) -> None:
    """Follow a vehicle to where its track now is, and log the turns that this completes."""
    timer = timers[slot]
    location = locations[slot]
    link, offset_m = wide(location["link"]), location["offset_m"]
    now_s = location["reported_s"]
    elapsed_s = now_s - timer["last_s"]
    timer["parked"] |= parked
    if timer["link"] < 0 or elapsed_s > LONGEST_GAP_S:
        _start(timers, slot, link, offset_m, now_s, False)
        return
    edge = turns.link_edge[timer["link"]]
    if edge == turns.link_edge[link]:
        if not timer["running"]:
            if offset_m > timer["entered_m"] + SETTING_OFF_M:
                _start(timers, slot, link, offset_m, now_s, True)
        elif offset_m > timer["last_m"] + 1:
            timer["last_m"] = offset_m
            timer["moved_s"] = now_s
        timer["last_s"] = now_s
        return

    limit_m = elapsed_s * (1.5 * edges.speed_mps[edge] + 5) + NOISE_M
    goals = add_goal(reach, wide(0), link, limit_m)
    explore_toward(turns, edges.length_m, wide(timer["link"]), timer["last_m"], limit_m, goals, reach)
    count = _path_to(turns, reach, wide(timer["link"]), link, path)
    slipped_back = edges.head[turns.link_edge[link]] == edges.tail[edge] and turns.link_edge[link] != edges.twin[edge]
    if slipped_back and timer["last_m"] + edges.length_m[turns.link_edge[link]] - offset_m < NOISE_M:
        timer["last_s"] = now_s
    elif count == 0 or not timer["running"]:
        _start(timers, slot, link, offset_m, now_s, count > 0)
    else:
        _log_turns(timers, slot, offset_m, now_s, edges, turns, reach, path, count, log)


@inline_kernel
def _start(timers: Rows, slot: int, link: int, offset_m: float, now_s: float, running: bool) -> None:
    timer = timers[slot]
    timer["link"] = link
    timer["running"] = running
    timer["parked"] = False
    timer["entered_m"] = timer["last_m"] = offset_m
    timer["entered_s"] = timer["last_s"] = timer["moved_s"] = now_s


@inline_kernel
def _path_to(turns: Turns, reach: Explored, start: int, link: int, path: Ints) -> int:
    """Put in `path` the links after `start`, the last first, and count them. It is 0 if no plain way leads there."""
    count = 0
    while link != start:
        if reach.seen[link] != reach.search[0] or count == len(path) or turns.u_turn[reach.came_by[link]]:
            return 0
        path[count] = link
        count += 1
        link = wide(reach.came_from[link])
    return count


@inline_kernel
def _log_turns(
    timers: Rows,
    slot: int,
    offset_m: float,
    now_s: float,
    edges: Edges,
    turns: Turns,
    reach: Explored,
    path: Ints,
    count: int,
    log: PassLog,
) -> None:
    """Time lost between two fixes is put before the first signal between them, and with none is spread evenly."""
    timer = timers[slot]
    edge = turns.link_edge[timer["link"]]
    free_s = (edges.length_m[edge] - timer["last_m"]) / edges.speed_mps[edge]
    signal = edges.signal[edge]
    for index in range(count):
        onto = turns.link_edge[path[index]]
        free_s += (edges.length_m[onto] if index else offset_m) / edges.speed_mps[onto]
        signal |= edges.signal[onto] and index > 0
    elapsed_s = now_s - timer["last_s"]
    pace = elapsed_s / max(free_s, 1e-3)
    pace = min(pace, 1.3) if signal else pace
    lost_s = elapsed_s - pace * free_s

    left_s = timer["last_s"]
    from_m = timer["last_m"]
    for index in range(count - 1, -1, -1):
        length_m = edges.length_m[edge]
        left_s += pace * (length_m - from_m) / edges.speed_mps[edge] + lost_s * edges.signal[edge]
        lost_s *= not edges.signal[edge]
        driven_m = length_m - timer["entered_m"]
        at = log.size[0]
        if not timer["parked"] and driven_m >= min(LEAST_SHARE * length_m, ENOUGH_M) and at < len(log.movement):
            log.movement[at] = reach.came_by[path[index]]
            log.entered_s[at] = timer["entered_s"]
            log.took_s[at] = left_s - timer["entered_s"]
            log.share[at] = driven_m / length_m
            log.slot[at] = slot
            log.size[0] += 1
        edge = turns.link_edge[path[index]]
        from_m = 0.0
        _start(timers, slot, wide(path[index]), 0.0, left_s, True)
    timer["last_m"] = offset_m
    timer["last_s"] = timer["moved_s"] = now_s
