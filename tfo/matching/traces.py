"""The roads that a whole trace was driven on: the likeliest path of a hidden Markov model (Newson and Krumm, 2009).

The daemon's own matcher must answer each fix as it comes. This one may let later fixes correct earlier ones.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Bools, Floats, Ints, with_room
from tfo.kernels.compiling import inline_kernel, inner_kernel, kernel, lean_kernel, wide
from tfo.kernels.heap import pop, push
from tfo.network.geo import haversine_m
from tfo.network.graph import RoadNetwork, Turns
from tfo.routing.cch.hierarchy import NEVER
from tfo.routing.cch.weights import PENALTY_MS
from tfo.routing.metric import Costs, Metric
from tfo.routing.routes import Routes
from tfo.routing.search.workspaces import WorkspacePool
from tfo.routing.snapping import DRIVE, Snapper, Waypoints
from tfo.routing.timetable import distances_m


class TraceModel(NamedTuple):
    """The constants of the matcher. A cost is minus the logarithm of a likelihood, so 1 is 1/e as likely."""

    segments: int = 24  # the nearest to each fix, whose edges are its candidates: enough for a large junction
    noise_m: float = 5.0  # a fix's standard deviation where none is given: a phone's, and OSRM's default
    least_noise_m: float = 1.0  # a road's centre line is no nearer than this to where a vehicle drives
    reach_sigmas: float = 3.0  # how far a fix may be from its road: nearly all of a normal error
    least_reach_m: float = 50.0  # real errors have long tails, whatever accuracy the receiver reports
    fastest_mps: float = 55.0  # 200 km/h: no way between two fixes may need more
    # A way that is longer than the straight line by these metres and this share costs 1. The metres allow for noise
    # and corners, and the share for the bends between sparse fixes.
    winding_m: float = 8.0
    winding_share: float = 0.1
    most_winding_cost: float = 20.0  # a way that would cost more loses to an outlier, and is not searched for
    widest_detour_m: float = 2000.0  # bounds the search between fixes that are minutes apart
    u_turn_m: float = 60.0  # added for a U-turn at a junction, so that noise does not send a track into side streets
    aside_m: float = 30.0  # added for turning into a service road or the like, which often runs beside the street
    # Turning round between junctions. It is above the cost of the widest step back that noise explains (about 5.5),
    # and two such turns cost more than an outlier.
    turn_round_cost: float = 8.0
    outlier_cost: float = 14.0  # that of a fix 8 deviations from its road: leaving a fix out is the last explanation
    most_outliers: int = 4  # in a row. After more, the vehicle has left the map's roads and the trace is split.
    gap_s: float = 60.0  # a silence that splits a trace, as in OSRM
    gap_intervals: int = 5  # or, if that is longer, so many of the trace's usual intervals: a sparse log has no gaps
    rival_cost: float = 3.0  # a candidate within this of the best, so a twentieth as likely, is an alternative
    followed_cost: float = 30.0  # a candidate so far behind the best is given up: two outliers would not save it


TRACE_MODEL = TraceModel()


class Trace(NamedTuple):
    wishes: Floats  # of `snapping.WISH`
    noise_m: Floats  # the standard deviation of each fix
    time_s: Floats  # NaN if unknown


class Matching(NamedTuple):
    """A part of a trace that hangs together, with a route from each of its fixes to the next."""

    fix: Ints
    spots: Floats  # of `snapping.SPOT`
    rivals: Ints  # how many other roads fit each fix nearly as well
    routes: Routes
    confidence: float


class _Candidates(NamedTuple):
    """(fixes, 2 × segments) arrays: each direction of each nearby segment."""

    edge: Ints  # -1 where there is none
    offset_m: Floats
    cost: Floats  # of the fix's distance from it


class _Tracks(NamedTuple):
    """For each candidate, the likeliest track that ends there."""

    cost: Floats
    link: Ints
    before: Ints  # the candidate before, as a flat index; or -1
    stays: Bools  # on that one's link
    arrived_on: Ints  # where the vehicle turned round at the fix, the link that it came on; else -1


class _Passes(NamedTuple):
    """Where a track reaches each of its fixes, and where it leaves it. The two differ if it turns round there."""

    in_link: Ints
    in_m: Floats
    out_link: Ints
    out_m: Floats
    stays: Bools  # on one link, since the fix before


class _Reach(NamedTuple):
    """Room for `_explore`. A link's entries hold while its `seen` equals `search[0]`."""

    search: Ints
    seen: Ints
    metres: Floats
    came_from: Ints  # a link, or -1 for the start
    wanted: Ints  # the number of the search that is to reach it
    heap: Ints

    @classmethod
    def of(cls, network: RoadNetwork) -> "_Reach":
        size = len(network.turns.rank)
        seen, wanted = np.full((2, size), -1)
        heap = np.empty(len(network.turns.to) + 8, np.int64)
        return cls(np.zeros(1, np.int64), seen, np.empty(size), np.empty(size, np.int64), wanted, heap)


_workspaces = WorkspacePool(_Reach.of)


class _Roads(NamedTuple):
    turns: Turns
    costs: Costs
    may_turn: Bools
    model: TraceModel


def match_trace(
    metric: Metric, snapper: Snapper, trace: Trace, *, split_at_gaps: bool, model: TraceModel = TRACE_MODEL
) -> list[Matching] | None:
    """None if no fix is near a road. A fix that is in no matching is an outlier."""
    wishes = trace.wishes.copy()
    noise_m = np.maximum(trace.noise_m, model.least_noise_m)
    wishes["purpose"] = DRIVE
    wishes["radius_m"] = np.maximum(model.reach_sigmas * noise_m, model.least_reach_m)
    near = snapper.nearest(wishes, model.segments)
    if (near.edge < 0).all():
        return None
    candidates = _candidates(near, noise_m)
    interval_s = np.diff(trace.time_s)
    is_gap = np.append(
        False, split_at_gaps & (interval_s > max(model.gap_s, model.gap_intervals * np.median(interval_s)))
    )
    network = metric.network
    roads = _Roads(network.turns, metric.costs, metric.permissions.may_turn, model)
    shape = candidates.edge.shape
    tracks = _Tracks(
        np.full(shape, np.inf), candidates.edge.copy(), np.full(shape, -1), np.zeros(shape, bool), np.full(shape, -1)
    )
    fixes = np.column_stack([*network.frame.to_xy(wishes["lat"], wishes["lon"]), trace.time_s, noise_m])
    is_last = np.zeros(shape[0], bool)
    _workspaces.lend(network, lambda reach: _follow(roads, candidates, fixes, is_gap, tracks, reach, is_last))

    matchings = []
    for last in np.flatnonzero(is_last).tolist():
        chosen = [last * shape[1] + int(tracks.cost[last].argmin())]
        while (before := tracks.before.item(chosen[-1])) >= 0:
            chosen.append(before)
        if len(chosen) > 1:
            path = np.array(chosen[::-1])
            fix = path // shape[1]
            passes = _passes(candidates, tracks, path)
            routes = Routes(*_workspaces.lend(network, functools.partial(_join, roads, passes)))
            rivals = (tracks.cost[fix] <= tracks.cost.ravel()[path, None] + model.rival_cost).sum(axis=1) - 1
            confidence = _confidence(metric, routes, wishes[fix], candidates.cost.ravel()[path], model)
            matchings.append(Matching(fix, near.spots[path // 2], rivals, routes, confidence))
    return matchings


def _candidates(near: Waypoints, noise_m: Floats) -> _Candidates:
    """Of each edge, only the nearest segment counts."""
    edge = near.edge.reshape(len(noise_m), -1).astype(np.int64)
    order = np.argsort(edge, axis=1, kind="stable")
    repeated = np.zeros(edge.shape, bool)
    np.put_along_axis(repeated, order[:, 1:], np.diff(np.take_along_axis(edge, order, axis=1)) == 0, axis=1)
    edge[repeated] = -1
    sigmas = np.repeat(near.spots["distance_m"], 2).reshape(edge.shape) / noise_m[:, None]
    # Squared at first and then linear, since real errors have long tails.
    cost = np.where(sigmas < 2, sigmas**2 / 2, 2 * sigmas - 2)
    return _Candidates(edge, near.offset_m.reshape(edge.shape), np.where(edge >= 0, cost, np.inf))


def _passes(candidates: _Candidates, tracks: _Tracks, path: Ints) -> _Passes:
    """`path` has a flat index of a candidate for each fix."""
    link, arrived_on, stays = (each.ravel()[path] for each in (tracks.link, tracks.arrived_on, tracks.stays))
    turns_round = arrived_on >= 0
    offset_m = candidates.offset_m.ravel()
    return _Passes(np.where(turns_round, arrived_on, link), offset_m[path ^ turns_round], link, offset_m[path], stays)


def _confidence(metric: Metric, routes: Routes, fixes: Floats, cost: Floats, model: TraceModel) -> float:
    """1 if the routes are as long as the trace and every fix is on them. It is a score, and no probability."""
    lat, lon = fixes["lat"], fixes["lon"]
    lengths_m = distances_m(metric.network, routes).sum(), haversine_m(lat[:-1], lon[:-1], lat[1:], lon[1:]).sum()
    return float((min(lengths_m) + model.noise_m) / (max(lengths_m) + model.noise_m) * np.exp(-cost.mean() / 8))


@lean_kernel
def _follow(
    roads: _Roads, candidates: _Candidates, fixes: Floats, is_gap: Bools, tracks: _Tracks, reach: _Reach, is_last: Bools
) -> None:
    """Fill in the tracks, and mark each fix that ends a part. `fixes` has rows of x, y, time and noise."""
    model = roads.model
    begun = last = -1
    fix = 0
    while fix < len(fixes) or last >= 0:
        if last >= 0 and (fix == len(fixes) or is_gap[fix] or fix - last > model.most_outliers + 1):
            is_last[last] = True
            fix = last + 1
            last = -1
            continue
        if last < 0:
            begun = fix
            for slot in range(candidates.edge.shape[1]):
                tracks.cost[fix, slot] = candidates.cost[fix, slot]
        else:
            _extend(roads, candidates, fixes, last, fix, 0.0, tracks, reach)
            # The fix before may fit some road, and still be an outlier.
            if last == fix - 1 and last > begun:
                _extend(roads, candidates, fixes, last - 1, fix, model.outlier_cost, tracks, reach)
            _turn_round(model, candidates, fix, tracks)
        last = fix if _least(tracks.cost[fix]) < np.inf else last
        fix += 1


@inline_kernel
def _least(values: Floats) -> float:
    least = np.inf
    for value in values:
        least = min(least, value)
    return least


@inner_kernel
def _turn_round(model: TraceModel, candidates: _Candidates, fix: int, tracks: _Tracks) -> None:
    """Let the likeliest tracks turn round at this fix. The two directions of a segment are neighbours in a row."""
    worst = _least(tracks.cost[fix]) + model.turn_round_cost
    for slot in range(candidates.edge.shape[1]):
        other = slot ^ 1
        cost = tracks.cost[fix, other] + model.turn_round_cost
        if candidates.edge[fix, slot] >= 0 and tracks.cost[fix, other] < worst and cost < tracks.cost[fix, slot]:
            tracks.cost[fix, slot] = cost
            tracks.link[fix, slot] = candidates.edge[fix, slot]
            tracks.before[fix, slot] = tracks.before[fix, other]
            tracks.stays[fix, slot] = tracks.stays[fix, other]
            tracks.arrived_on[fix, slot] = tracks.link[fix, other]


@inner_kernel
def _extend(
    roads: _Roads,
    candidates: _Candidates,
    fixes: Floats,
    earlier: int,
    fix: int,
    extra_cost: float,
    tracks: _Tracks,
    reach: _Reach,
) -> None:
    """Give each of a fix's candidates the cheapest track through one of an earlier fix's."""
    model = roads.model
    width = candidates.edge.shape[1]
    straight_m = math.hypot(fixes[fix, 0] - fixes[earlier, 0], fixes[fix, 1] - fixes[earlier, 1])
    slack_m = model.reach_sigmas * (fixes[fix, 3] + fixes[earlier, 3])
    winding_m = model.winding_m + model.winding_share * straight_m
    limit_m = straight_m + slack_m + min(model.most_winding_cost * winding_m, model.widest_detour_m)
    elapsed_s = fixes[fix, 2] - fixes[earlier, 2]
    if not math.isnan(elapsed_s):
        limit_m = min(limit_m, model.fastest_mps * (elapsed_s + 1) + slack_m)
    worst = min(_least(tracks.cost[earlier]) + model.followed_cost, 1e300)
    for source in range(width):
        so_far = tracks.cost[earlier, source] + extra_cost
        if tracks.cost[earlier, source] > worst or (extra_cost and so_far > _least(tracks.cost[fix])):
            continue
        link, from_m = tracks.link[earlier, source], candidates.offset_m[earlier, source]
        _explore(roads, link, from_m, limit_m, candidates.edge[fix], reach)
        for slot in range(width):
            if candidates.edge[fix, slot] < 0:
                continue
            edge, to_m = wide(candidates.edge[fix, slot]), candidates.offset_m[fix, slot]
            metres, onto = _way_m(roads, reach, link, from_m, edge, to_m, slack_m)
            # Noise can move a fix backward, but a track that keeps doing so is the other direction's.
            cost = so_far + candidates.cost[fix, slot] + abs(metres - straight_m) / winding_m
            if metres <= limit_m and cost < tracks.cost[fix, slot]:
                tracks.cost[fix, slot] = cost
                tracks.link[fix, slot] = onto
                tracks.before[fix, slot] = earlier * width + source
                tracks.stays[fix, slot] = onto == link and to_m >= from_m - slack_m


@inline_kernel
def _way_m(
    roads: _Roads, reach: _Reach, link: int, from_m: float, edge: int, to_m: float, back_m: float
) -> tuple[float, int]:
    """The distance from where `_explore` began to a place, and the place's link. It is negative for a step back."""
    costs = roads.costs
    if roads.turns.link_edge[link] == edge and to_m >= from_m - back_m:
        is_open = from_m >= costs.closed_to_m[edge] or to_m <= costs.closed_from_m[edge]
        return (to_m - from_m if is_open else np.inf), link
    best_m = np.inf
    best = -1
    onto = edge if to_m <= costs.closed_from_m[edge] else -1
    while onto >= 0:
        if reach.seen[onto] == reach.search[0] and reach.metres[onto] + to_m < best_m:
            best_m = reach.metres[onto] + to_m
            best = onto
        onto = wide(roads.turns.next_copy[onto])
    return best_m, best


@inner_kernel
def _explore(roads: _Roads, start: int, from_m: float, limit_m: float, goals: Ints, reach: _Reach) -> None:
    """The shortest open ways from a place, until the links `goals` (-1: unused) have all been entered.

    Drivers turn round where a router would not, so every U-turn that no sign forbids is taken, at a price.
    """
    turns, costs, model = roads.turns, roads.costs, roads.model
    reach.search[0] += 1
    wanted = 0
    for goal in goals:
        if goal >= 0 and goal != start:
            reach.wanted[goal] = reach.search[0]
            wanted += 1
    # With no other goal, it is the way round to the start that is wanted.
    if not wanted and len(goals) == 1:
        reach.wanted[start] = reach.search[0]
        wanted = 1
    queued = 0
    link = start
    came_from = -1
    at_end = costs.length_m[turns.link_edge[start]] - from_m
    while True:
        is_open = (0.0 if came_from >= 0 else from_m) >= costs.closed_to_m[turns.link_edge[link]]
        for turn in range(turns.first[link], turns.first[link + 1] if is_open and at_end <= limit_m else 0):
            onto = wide(turns.to[turn])
            is_aside = PENALTY_MS <= costs.turn_ms[turn] < NEVER
            metres = at_end + model.u_turn_m * turns.u_turn[turn] + model.aside_m * is_aside
            is_nearer = reach.seen[onto] != reach.search[0] or metres < reach.metres[onto]
            if is_nearer and roads.may_turn[turn] and queued < len(reach.heap):
                reach.seen[onto] = reach.search[0]
                reach.metres[onto] = metres
                reach.came_from[onto] = came_from
                queued = push(reach.heap, queued, int(10 * metres), onto)
        while queued and reach.heap[0] >> 32 != int(10 * reach.metres[reach.heap[0] & 0xFFFFFFFF]):
            pop(reach.heap, queued)
            queued -= 1
        if not queued or wanted <= 0:
            return
        link = came_from = pop(reach.heap, queued)
        queued -= 1
        wanted -= reach.wanted[link] == reach.search[0]
        at_end = reach.metres[link] + costs.length_m[turns.link_edge[link]]


@kernel
def _join(roads: _Roads, passes: _Passes, reach: _Reach) -> tuple[Ints, Ints, Floats, Floats]:
    """The route from each fix to the next. After a step back, the vehicle is held where it was."""
    count = len(passes.stays) - 1
    first = np.zeros(count + 1, np.int64)
    links = np.empty(4 * count, np.int32)
    start_m = passes.out_m.copy()
    end_m = passes.in_m[1:].copy()
    for route in range(count):
        steps = 1
        link = passes.out_link[route]
        onto = passes.in_link[route + 1]
        if passes.stays[route + 1]:
            held_m = max(start_m[route] - end_m[route], 0.0)
            end_m[route] = max(start_m[route], end_m[route])
            goes_on = passes.out_link[route + 1] == onto
            start_m[route + 1] = end_m[route] if goes_on else max(start_m[route + 1] - held_m, 0.0)
        else:
            _explore(roads, link, passes.out_m[route], np.inf, passes.in_link[route + 1 : route + 2], reach)
            back = onto
            while back >= 0:
                back = reach.came_from[back]
                steps += 1
        links = with_room(links, first[route] + steps)
        first[route + 1] = first[route] + steps
        links[first[route]] = link
        for index in range(first[route + 1] - 1, first[route], -1):
            links[index] = onto
            onto = reach.came_from[onto]
    return first, links[: first[count]], start_m[:-1].copy(), end_m
