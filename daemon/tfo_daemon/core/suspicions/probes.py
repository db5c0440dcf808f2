"""Choosing the one vehicle that is to try a suspected road again, and its route."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tfo.kernels.arrays import Floats, Ints
from tfo.network.graph import Places
from tfo.routing.metric import Metric
from tfo.routing.routes import Routes
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import extra_cost_s, schedule
from tfo_daemon.core.dispatch.legs import joins_next_leg
from tfo_daemon.core.fleet.assignments import OK
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.fleet.frozen import fork, frozen_links
from tfo_daemon.core.fleet.trips import TripState
from tfo_daemon.core.parameters import Stability
from tfo_daemon.core.suspicions.evidence import SuspicionTuning
from tfo_daemon.core.traffic.road_state import RoadState

MOST_CANDIDATES = 64
ENTRY_M = 0.5  # how far into its first edge a route to the suspected way leads


class Probe(NamedTuple):
    risk_s: (
        float  # what it loses against its present route, if the way is open or still shut, and a part of its way there
    )
    slot: int
    route: Routes


def find_probes(
    roads: RoadState, fleet: Fleet, way: Sequence[int], stability: Stability, now_s: float, tuning: SuspicionTuning
) -> list[Probe]:
    """The vehicles that could drive the edges of `way`, the one with least to lose first."""
    network = roads.open_map.network
    slots = _candidates(roads, fleet, way[0], tuning.probe_within_m)
    probes = []
    for navigator, which in roads.by_kind(fleet.kinds(slots)):
        metric = navigator.metric
        group = slots[which]
        held = fleet.routes(group)
        start = fork(held, frozen_links(network, held, fleet.motion(group), now_s, stability))
        entry = Places(np.full(len(group), way[0], np.int32), np.full(len(group), ENTRY_M))
        there = fastest_routes(metric, metric.queries(start.origins, entry, either_side=False)).after(start.lead)
        paths = [_along(metric, there.path(index).tolist(), way) for index in range(len(group))]
        if not len(usable := np.flatnonzero([len(path) > len(way) for path in paths])):
            continue
        group, held, paths = group[usable], held.take(usable), [paths[index] for index in usable]
        through = _onward(metric, fleet, group, held, paths)
        turned_back = _onward(metric, fleet, group, held, [path[: -len(way)] for path in paths])
        depart_s = fleet.depart_s(group)
        table = schedule(metric, through, depart_s)
        held_s, failed_s = (_cost_s(metric, routes, depart_s) for routes in (held, turned_back))
        risk_s = np.maximum(failed_s - held_s, table.duration_s - schedule(metric, held, depart_s).duration_s)
        risk_s += tuning.probe_delay_share * schedule(metric, there.take(usable), depart_s).duration_s
        legal = np.flatnonzero(through.found & turned_back.found & ~navigator.blocked(table))
        legal = legal[joins_next_leg(network, fleet, group, through, legal)]
        probes += [Probe(risk_s.item(at), group.item(at), through.take(np.array([at]))) for at in legal]
    return sorted(probes, key=lambda probe: probe[:2])


def _candidates(roads: RoadState, fleet: Fleet, edge: int, within_m: float) -> Ints:
    """The nearest vehicles that TFO is free to move, and that have no deadline."""
    shapes = roads.open_map.network.shapes
    trips = fleet.trips
    slots = fleet.routed()
    is_free = trips.is_in(slots, TripState.DRIVING) & (fleet.assignments["status"][slots] == OK)
    is_free &= ~(trips["emergency"][slots] | trips.keep_their_routes(slots) | trips["has_refusals"][slots])
    is_free &= (trips["control"][slots] == 0) & (fleet.held.escape_links(slots) == 0) & ~fleet.locations.awaited(slots)
    slots = slots[is_free]
    x, y = shapes.x[shapes.first[edge]], shapes.y[shapes.first[edge]]
    away_m = np.hypot(fleet.locations["x"][slots] - x, fleet.locations["y"][slots] - y)
    nearest = np.argsort(away_m, kind="stable")[:MOST_CANDIDATES]
    slots = slots[nearest[away_m[nearest] <= within_m]]
    stops = (fleet.stops.listed(row) if row >= 0 else () for row in fleet.stop_progress["stop"][slots].tolist())
    return slots[np.array([all(stop.arrive_by is None for stop in ahead) for ahead in stops], bool)]


def _along(metric: Metric, path: list[int], way: Sequence[int]) -> list[int]:
    """A path that ends on the way's first edge, continued to its last. Empty if a turn is not allowed."""
    turns = metric.network.turns
    for edge in way[1:] if path else ():
        out = np.arange(turns.first[path[-1]], turns.first[path[-1] + 1])
        if not len(out := out[(turns.link_edge[turns.to[out]] == edge) & metric.permissions.may_turn[out]]):
            return []
        path.append(int(turns.to[out[0]]))
    return path


def _onward(metric: Metric, fleet: Fleet, slots: Ints, held: Routes, paths: list[list[int]]) -> Routes:
    """Each path, and then the best way from its last link to where the held route ends."""
    network = metric.network
    last = np.array([path[-1] for path in paths], np.int32)
    origins = Places(last, network.edges.length_m[network.turns.link_edge[last]])
    rest = fastest_routes(metric, metric.queries(origins, held.ends(network), either_side=fleet.either_side(slots)))
    routes = rest.after(Routes.of([path[:-1] for path in paths], held.start_m, held.end_m))
    return routes._replace(start_m=held.start_m)


def _cost_s(metric: Metric, routes: Routes, depart_s: Floats) -> Floats:
    return schedule(metric, routes, depart_s).duration_s + extra_cost_s(metric, routes)
