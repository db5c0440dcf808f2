"""Noisy GPS tracks whose truth is known, and how well a coordinator follows them."""

import heapq
import math
from typing import NamedTuple

import numpy as np

from tfo.matching.online import HYPOTHESES
from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate, nearest_places
from tfo.routing.metric import Metric
from tfo.routing.search.fastest import fastest_routes
from tfo_daemon.core.coordinator import Coordinator
from tfo_daemon.core.tracking.apply_fixes import TRACKED
from tfo_daemon.protocol.messages import LatLon, Position
from tfo_simulators.fleets import FleetParameters, generate_trips

START_S = 1_800_000_000.0


class Tracks(NamedTuple):
    """One entry for each fix, in the order of time."""

    vehicle: np.ndarray
    time_s: np.ndarray
    lat: np.ndarray
    lon: np.ndarray
    edge: np.ndarray  # where it really was
    from_junction_m: np.ndarray  # along that edge, to its nearer end
    goal_lat: np.ndarray
    goal_lon: np.ndarray


def simulate_tracks(network, vehicles, every_s, noise_m=10.0, seed=0, drift_s=0.0, obedient=False):
    """Drivers with habits of their own, who slow down at random and wait at half the signals.

    The error is Gaussian, `noise_m` on each axis. With `drift_s` it persists for about that long, as real errors do.
    `obedient` drivers take the route that a coordinator gives them.
    """
    random, edges = np.random.default_rng(seed), network.edges
    trips = generate_trips(network, FleetParameters(vehicles=vehicles, max_trip_m=5000), seed)
    ends = [nearest_places(network, lat, lon, 50, network.core)[0] for lat, lon in (trips[1:3], trips[3:5])]
    metric = Metric(network).changed(edge_s=network.free_flow_s * random.uniform(1, 2, network.edge_count))
    routes = _given_routes(network, trips) if obedient else fastest_routes(metric, metric.queries(*ends, True))
    parts = []
    for vehicle in np.flatnonzero(routes.found):
        path = network.turns.link_edge[routes.path(vehicle)]
        length_m = edges.length_m[path]
        ends_m = np.cumsum(length_m)
        driving_s = network.free_flow_s[path] / random.uniform(0.5, 1.1, len(path))
        waiting_s = edges.signal[path] * np.maximum(random.uniform(-40, 40, len(path)), 0)
        stop_m = ends_m - random.random(len(path)) * np.minimum(length_m, 50)  # its place in the queue
        before_s = driving_s * (1 - (ends_m - stop_m) / length_m)
        marks_s = np.cumsum([0, *np.column_stack([before_s, waiting_s, driving_s - before_s]).ravel()])
        marks_m = [0, *np.column_stack([stop_m, stop_m, ends_m]).ravel()]
        end_m = ends_m[-1] - length_m[-1] + routes.end_m[vehicle]
        times = np.arange(*np.interp([routes.start_m[vehicle], end_m], marks_m, marks_s), every_s)
        along_m = np.interp(times, marks_s, marks_m)
        k = np.searchsorted(ends_m, along_m)
        offset_m = along_m - ends_m[k] + length_m[k]
        error, kept = random.normal(0, noise_m, (len(times), 2)), math.exp(-every_s / drift_s) if drift_s else 0.0
        for i in range(1, len(times) if kept else 0):
            error[i] = kept * error[i - 1] + math.sqrt(1 - kept**2) * error[i]
        x, y = network.frame.to_xy(*locate(network, Places(path[k], offset_m))[:2])
        lat, lon = network.frame.to_lat_lon(x + error[:, 0], y + error[:, 1])
        clock_s = START_S + every_s * np.arange(len(times))
        truth = path[k], np.minimum(offset_m, ends_m[k] - along_m), trips[3][vehicle], trips[4][vehicle]
        parts.append(np.broadcast_arrays(vehicle, clock_s, lat, lon, *truth))
    columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
    order = np.argsort(columns[1], kind="stable")
    return Tracks(*(column[order] for column in columns))


def _given_routes(network, trips):
    coordinator = Coordinator(network)
    rows = enumerate(zip(*(column.tolist() for column in trips[1:5]), strict=True))
    positions = [Position(str(name), START_S, *row[:2], destination=LatLon(*row[2:])) for name, row in rows]
    coordinator.report(positions, START_S)
    fleet = coordinator.fleet
    slots = np.array([fleet.slots[position.vehicle_id] for position in positions])
    return fleet.routes(slots)


def follow(network, vehicle, time_s, lat, lon):
    """Report the fixes as probes with no heading or speed.

    Returns each one's outcome, and the links and offsets that the matcher held right after it, best first.
    """
    coordinator, outcome = Coordinator(network), np.empty(len(vehicle), int)
    link, offset_m = np.empty((len(vehicle), HYPOTHESES), int), np.empty((len(vehicle), HYPOTHESES))
    for now_s in np.unique(time_s).tolist():
        rows = np.flatnonzero(time_s == now_s)
        fixes = zip(vehicle[rows].tolist(), lat[rows].tolist(), lon[rows].tolist(), strict=True)
        positions = [Position(str(name), now_s, *where) for name, *where in fixes]
        outcome[rows] = coordinator.report(positions, now_s).outcomes
        slots = np.array([coordinator.fleet.slots[position.vehicle_id] for position in positions])
        beliefs = coordinator.fleet.locations.beliefs
        link[rows], offset_m[rows] = beliefs.link[slots], beliefs.offset_m[slots]
    return outcome, link, offset_m


def right_edges(network, tracks):
    """Which fixes were put on their own directed edge, as soon as they were reported."""
    outcome, link, _ = follow(network, *tracks[:4])
    return (outcome == TRACKED) & (network.turns.link_edge[link[:, 0]] == tracks.edge)


def false_alarms(network, tracks, settled_s=45):
    """How many obedient drivers were told that they had left their route, once their direction was settled."""
    coordinator, alarmed = Coordinator(network), set()
    for now_s in np.unique(tracks.time_s).tolist():
        rows = zip(*(column[tracks.time_s == now_s].tolist() for column in tracks), strict=True)
        positions = [Position(str(row[0]), *row[1:4], destination=LatLon(*row[6:])) for row in rows]
        issued = coordinator.report(positions, now_s).changes.assignments
        alarmed |= {a.vehicle_id for a in issued if a.reason == "off_route" and now_s > START_S + settled_s}
    return len(alarmed)


def legal_distance_m(network, start, end, limit_m):
    """The shortest drive from one (link, offset) to another that breaks no rule, or infinity past the limit."""
    turns, length_m = network.turns, network.edges.length_m
    (link, start_m), goal, end_m = start, turns.link_edge[end[0]], end[1]
    if turns.link_edge[link] == goal and end_m >= start_m:
        return end_m - start_m
    queue, done = [(length_m[turns.link_edge[link]] - start_m, link)], set()
    while queue and queue[0][0] + end_m <= limit_m:
        metres, link = heapq.heappop(queue)
        if link not in done:
            done.add(link)
            moves = range(turns.first[link], turns.first[link + 1])
            for turn in [turn for turn in moves if not turns.u_turn[turn]] or moves:
                if (edge := turns.link_edge[turns.to[turn]]) == goal:
                    return metres + end_m
                heapq.heappush(queue, (metres + length_m[edge], turns.to[turn]))
    return math.inf
