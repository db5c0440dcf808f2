"""Which roads are slow: now against their usual time, and in each quarter of the week against the quietest."""

import numpy as np

from tfo.kernels.arrays import Floats
from tfo.network.graph import RoadNetwork
from tfo.routing.timeline import Timeline
from tfo.traffic.live.present import Present
from tfo.traffic.local_time import DAY

SLOW_BELOW = 0.75
NOTICED_S = 3.0  # less delay than this is noise, however short the edge
FIRST_MONDAY = 4 * DAY


def slow_now(present: Present, timeline: Timeline) -> dict[str, np.ndarray]:
    now_s = np.concatenate([timeline.step_s[:, 0], timeline.edge_s[:, 0]])
    return _slow(present.movements.network, now_s, present.usual_s(timeline.start_s))


def usually_slow(present: Present, quarter_of_week: int) -> dict[str, np.ndarray]:
    usual = present.usual
    quietest_s = usual.at(FIRST_MONDAY + int(usual.level.argmin()))
    return _slow(present.movements.network, usual.at(FIRST_MONDAY + quarter_of_week), quietest_s)


def _slow(network: RoadNetwork, times_s: Floats, against_s: Floats) -> dict[str, np.ndarray]:
    """From times by movement, the slow edges with their speed as a percentage."""
    edge_s, against_edge_s = _by_edge(network, times_s), _by_edge(network, against_s)
    share = against_edge_s / np.maximum(edge_s, 1e-3)
    slow = np.flatnonzero((share < SLOW_BELOW) & (edge_s - against_edge_s >= NOTICED_S))
    return {"slow": slow.astype(np.int32), "percent": np.floor(100 * share[slow]).astype(np.uint8)}


def _by_edge(network: RoadNetwork, times_s: Floats) -> Floats:
    """The mean of the turns that leave each edge, since the wait at its end is in those."""
    turn_s, edge_s = np.split(times_s, [len(network.turn_edge)])
    onward = ~network.turns.u_turn
    count = np.bincount(network.turn_edge, onward, network.edge_count)
    return np.where(count, np.bincount(network.turn_edge, turn_s * onward, len(count)) / np.maximum(count, 1), edge_s)
