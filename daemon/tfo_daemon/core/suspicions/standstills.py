"""Queues of the fleet's vehicles that nobody has driven past, and the roads in front of them."""

import bisect
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from tfo.kernels.arrays import Floats
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.monitoring.conditions import AlertTuning, stuck_after_s
from tfo_daemon.core.suspicions.evidence import ANY, Passage, SuspicionTuning, Witness
from tfo_daemon.core.traffic.road_state import RoadState

FOLLOWER_S, HEAD_S = 10.0, 60.0  # the least that each must have stood
FRESH_S = 90.0  # a vehicle that has been silent for longer may have driven on
AT_JUNCTION_M = 40.0  # a vehicle so near the end of its edge may be held by the next one
AT_LINE_M = 20.0  # a stop line lies up to this far before the middle of its junction
LINKS_SEEN = 8


def queues(
    roads: RoadState, fleet: Fleet, through_s: Floats, now_s: float, tuning: SuspicionTuning
) -> Iterator[list[Witness]]:
    """Each queue, its head first. `through_s` says when each edge was last driven from end to end."""
    locations = fleet.locations
    slots = np.flatnonzero(locations["reported_s"] - locations["still_s"] >= FOLLOWER_S)
    has_set_off = locations["still_s"][slots] > fleet.trips["began_s"][slots]
    is_driving = fleet.trips.is_in(slots, TripState.DRIVING) & fleet.held.has_route(slots)
    slots = slots[has_set_off & is_driving & (locations["seen_s"][slots] > now_s - FRESH_S)]
    stood_s = dict(zip(slots.tolist(), locations.stood_s(slots).tolist(), strict=True))
    if max(stood_s.values(), default=0.0) < HEAD_S:
        return
    ahead = {slot: edges_ahead(roads, fleet, slot) for slot in stood_s}
    standing_long = {slot for slot, each_s in stood_s.items() if each_s >= HEAD_S}
    jammed_from = max(tuning.jammed_vehicles, tuning.jammed_share * np.count_nonzero(fleet.held.has_route()))
    for head, members in _by_head(ahead, tuning.queue_gap_m).items():
        if len(standing_long) - len(standing_long.intersection(members)) >= jammed_from:
            continue
        longest_s = max(stood_s[slot] for slot in members)
        if is_near_stop(fleet, head, ahead[head], tuning) or _gives_way(ahead[head], through_s, now_s):
            continue
        edges = [edge for edge, start_m in ahead[head] if start_m <= AT_JUNCTION_M]
        shut_s = np.minimum(now_s - through_s[edges], longest_s)
        if shut_s.max() < HEAD_S:
            continue
        passages = tuple(Passage(ANY, edge) for edge in np.array(edges)[shut_s > shut_s.max() - FOLLOWER_S].tolist())
        weight = (
            tuning.stuck_weight * shut_s.max() / stuck_after_s(roads, fleet, np.array([head]), AlertTuning()).item()
        )
        weights = [weight if len(members) > 1 else min(weight, tuning.most_weight)]
        weights += [tuning.follower_weight] * tuning.most_followers + [0.0] * len(members)
        order = sorted(members, key=lambda slot: slot != head)
        yield [Witness(fleet.ids[slot], "stood", passages, now_s, w) for slot, w in zip(order, weights, strict=False)]


def still_standing(fleet: Fleet, vehicle_ids: Iterable[str]) -> set[str]:
    slots = np.array([fleet.slots[name] for name in vehicle_ids if name in fleet.slots], np.int64)
    stands = (fleet.locations.stood_s(slots) >= FOLLOWER_S) & fleet.trips.is_in(slots, TripState.DRIVING)
    return {fleet.ids[slot] for slot in slots[stands].tolist()}


def edges_ahead(roads: RoadState, fleet: Fleet, slot: int) -> list[tuple[int, float]]:
    """The first edges of a vehicle's route, each with the metres to its start."""
    network = roads.open_map.network
    at, stop = fleet.held["at"].item(slot), fleet.held["stop"].item(slot)
    edges = network.turns.link_edge[fleet.held.links[at : min(stop, at + LINKS_SEEN)]]
    length_m = network.edges.length_m[edges]
    start_m = np.cumsum(length_m) - length_m - fleet.locations["offset_m"][slot]
    return list(zip(edges.tolist(), start_m.tolist(), strict=True))


def _by_head(ahead: dict[int, list[tuple[int, float]]], gap_m: float) -> dict[int, list[int]]:
    """The vehicles of each queue, by the one that has no other close in front of it."""
    on_edge = defaultdict(list)
    for slot, ((edge, start_m), *_) in ahead.items():
        on_edge[edge].append((-start_m, slot))
    for standing in on_edge.values():
        standing.sort()
    leader = {}
    for slot, way in ahead.items():
        for edge, start_m in way:
            standing = on_edge.get(edge, [])
            if (behind := bisect.bisect(standing, (-start_m, slot))) < len(standing):
                at_m, other = standing[behind]
                if start_m + at_m < gap_m:
                    leader[slot] = other
                break
    head: dict[int, int | None] = {slot: slot for slot in ahead if slot not in leader}
    members = defaultdict(list)
    for slot in ahead:
        chain, at = [], slot
        while at not in head:
            head[at] = None  # A chain that comes back to itself is a ring: a gridlock and no closure.
            chain.append(at)
            at = leader[at]
        head |= dict.fromkeys(chain, head[at])
        if (first := head[slot]) is not None:
            members[first].append(slot)
    return members


def _gives_way(ahead: list[tuple[int, float]], through_s: Floats, now_s: float) -> bool:
    """Whether a queue's head waits at the line, for a road that others are driving."""
    return any(start_m <= AT_LINE_M and through_s[edge] > now_s - HEAD_S for edge, start_m in ahead[1:2])


def is_near_stop(fleet: Fleet, slot: int, ahead: list[tuple[int, float]], tuning: SuspicionTuning) -> bool:
    held = fleet.held
    sees_end = held["stop"][slot] - held["at"][slot] == len(ahead)
    return bool(sees_end and ahead[-1][1] + held["end_m"][slot] <= tuning.near_stop_m)
