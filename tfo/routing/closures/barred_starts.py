"""Vehicles that are found on a road that their profile does not allow."""

import heapq

import numpy as np

from tfo.network.graph import Places
from tfo.network.permissions import Use
from tfo.network.spatial.nearest import locate, nearest_places
from tfo.routing.metric import Metric, Queries

MISPLACED_M = 15.0  # this near to a road that it may use, a vehicle is more likely on that
SAME_WAY_DEG = 60.0
MOST_LINKS = 5000


def onto_allowed_roads(metric: Metric, queries: Queries) -> Queries:
    """Move the sources that are probably misplaced. One that has no choice of direction keeps its heading."""
    network = metric.network
    may_enter = metric.permissions.may_enter
    edge = network.turns.link_edge[queries.source_link[:, 0]]
    trips = np.flatnonzero((queries.source_link[:, 0] >= 0) & ~may_enter[edge])
    if not len(trips):
        return queries
    here = locate(network, Places(edge[trips], queries.source_m[trips, 0]))
    nearest, _ = nearest_places(network, here.lat, here.lon, MISPLACED_M, may_enter)
    trips, nearest, heading_deg = (
        trips[nearest.edge >= 0],
        nearest.take(nearest.edge >= 0),
        here.heading_deg[nearest.edge >= 0],
    )
    sides = metric.queries(nearest, nearest, True)
    turn_deg = np.abs((locate(network, nearest).heading_deg - heading_deg + 180) % 360 - 180)
    fits = np.column_stack([turn_deg <= SAME_WAY_DEG, turn_deg >= 180 - SAME_WAY_DEG]) & (sides.source_link >= 0)
    # With no way out of its own road, any road beside it is better than none.
    is_free = (queries.source_link[trips, 1] >= 0) | (metric.permissions.uses.edge[edge[trips]] == Use.FORBIDDEN)
    fits |= (is_free & ~fits.any(axis=1))[:, None] & (sides.source_link >= 0)
    order = np.argsort(~fits, axis=1, kind="stable")
    moved = fits.any(axis=1)
    link, from_m = queries.source_link.copy(), queries.source_m.copy()
    link[trips[moved]] = np.take_along_axis(np.where(fits, sides.source_link, -1), order, 1)[moved]
    from_m[trips[moved]] = np.take_along_axis(sides.source_m, order, 1)[moved]
    return queries._replace(source_link=link, source_m=from_m)


def way_off(metric: Metric, start: int) -> list[int]:
    """The fewest metres of barred links that lead to an allowed one. Empty if there are none, or it may not move."""
    network = metric.network
    turns = network.turns
    uses = metric.permissions.uses
    queue = [(0.0, [start])] if uses.edge[turns.link_edge[start]] == Use.BARRED else []
    seen = {start}
    while queue and len(seen) < MOST_LINKS:
        metres, path = heapq.heappop(queue)
        moves = range(turns.first[path[-1]], turns.first[path[-1] + 1])
        moves_on = [
            turn for turn in moves if uses.turn[turn] < Use.SHUT and not metric.is_closed[network.turn_onto[turn]]
        ]
        if metric.usable_turns[moves_on].any():
            return path
        for turn in [turn for turn in moves_on if not turns.u_turn[turn]] or moves_on:
            link, edge = int(turns.to[turn]), network.turn_onto[turn]
            if link not in seen and uses.edge[edge] == Use.BARRED:
                seen.add(link)
                heapq.heappush(queue, (metres + network.edges.length_m[edge], [*path, link]))
    return []
