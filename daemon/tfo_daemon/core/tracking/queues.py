"""Queues that stand now. The window averages over minutes, and so is slow to show a road that has just locked up."""

import numpy as np

from tfo.kernels.arrays import Floats
from tfo.network.graph import RoadNetwork
from tfo_daemon.core.fleet.fleet import Fleet
from tfo_daemon.core.tracking.road_speeds import COMPANY, RED_LIGHT_S, STANDING_S, EdgeActivity

GRACE_S = 30.0
FRESH_S = 30.0  # a vehicle that has been silent for longer may have driven on


def standing_delay_s(network: RoadNetwork, fleet: Fleet, street: EdgeActivity, now_s: float) -> Floats:
    """For each edge, the longest that a vehicle under way has stood in a queue on it, less an ordinary wait.

    A short edge holds one vehicle, so company also counts on the edges just before and after. That is noted
    in `street`, for `observe`.
    """
    edges = network.edges
    delay_s = np.zeros(network.edge_count)
    stands = fleet.anchors["standing"] & (fleet.anchors["anchor_link"] >= 0) & fleet.held.has_route()
    slots = np.flatnonzero(stands & (fleet.locations["seen_s"] > now_s - FRESH_S))
    stuck = fleet.motion(slots)
    edge = network.turns.link_edge[fleet.anchors["anchor_link"][slots]]
    nodes = max(edges.head.max(), edges.tail.max()) + 1
    ending, starting = (np.bincount(end[edge], minlength=nodes) for end in (edges.head, edges.tail))
    opposite = np.append(np.bincount(edge, minlength=network.edge_count), 0)[edges.twin[edge]]
    beside = ending[edges.tail[edge]] + starting[edges.head[edge]] - 2 * opposite
    street.standing[edge] += beside

    overtaken = street.passed_s[edge] > stuck.seen_s - stuck.stood_s + STANDING_S
    queueing = (street.standing[edge] >= COMPANY) & ~overtaken
    ordinary_s = np.where(edges.signal[edge], RED_LIGHT_S, GRACE_S)
    np.maximum.at(delay_s, edge[queueing], (stuck.stood_s - ordinary_s)[queueing])
    return delay_s
