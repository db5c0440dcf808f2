"""The delay that a vehicle causes by waiting to turn off a short edge, in the way of those who go on.

A short edge has no room to pass a waiting vehicle, and its queue soon stands in the junction behind it.
"""

import numpy as np

from tfo.congestion.delay import DelayTuning
from tfo.kernels.arrays import Floats, Ints
from tfo.routing.metric import Metric


def blocking_s(metric: Metric, used: Ints, flow: Floats, tuning: DelayTuning) -> Floats:
    """The toll for entering each edge. `flow` is each edge's vehicles a second, and `used` lists those with any.

    During a wait of w seconds, w times the flow of other vehicles arrive, and they wait half of w on average.
    Tolls are on edges, so an edge takes the toll of the dearest turn onto it.
    """
    network = metric.network
    edges, turns = network.edges, network.turns
    toll_s = np.zeros(network.edge_count, np.float32)
    if not len(metric.timeline.knots_s):
        return toll_s
    short = used[edges.length_m[used] < tuning.blocking_under_m]
    turn, which = turns.out_of(short)
    edge, onto = short[which], turns.link_edge[turns.to[turn]]

    turn_s = metric.timeline.step_s[turn, :2].mean(axis=1)
    quickest_s = np.full(len(short), np.inf, np.float32)
    np.minimum.at(quickest_s, which, turn_s)
    wait_s = np.minimum(turn_s - quickest_s[which], tuning.most_observed_s) * ~turns.u_turn[turn]

    others = np.maximum(flow[edge] - flow[onto], 0) / edges.lanes[edge]
    weight = tuning.blocking_weight * np.exp(-edges.length_m[edge] / tuning.spillback_m)
    np.maximum.at(toll_s, onto, (weight * others * wait_s**2 / 2).astype(np.float32))
    return toll_s
