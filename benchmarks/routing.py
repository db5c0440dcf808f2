"""Fastest routes with their paths, beside RoutingKit's CCH on the same graph of turns, weights and queries."""

from collections.abc import Iterator

import numpy as np
from pyroutingkit import CCH

from benchmarks.common import Bench, Row, median_s
from tfo.network.graph import Places
from tfo.network.spatial.nearest import locate
from tfo.routing.cch.hierarchy import NEVER
from tfo.routing.metric import Metric
from tfo.routing.search.fastest import fastest_routes
from tfo.routing.timetable import schedule

QUERIES = 50_000


def run(bench: Bench) -> Iterator[Row]:
    network = bench.prague()
    metric = Metric(network)
    turns = network.turns
    source, target = np.random.default_rng(1).choice(np.flatnonzero(network.core), (2, QUERIES))
    queries = metric.queries(*(Places(edges, np.zeros(QUERIES)) for edges in (source, target)))
    queries.target_edge[:, 1] = -1  # RoutingKit's queries have one target

    peer = CCH()
    legal = metric.step_ms < NEVER
    lat, lon, _ = locate(network, Places(turns.link_edge, network.edges.length_m[turns.link_edge] / 2))
    peer.build_topology(network.turn_from[legal], turns.to[legal], lat, lon, len(turns.link_edge))
    peer.customize_weights(metric.step_ms[legal])
    pairs = list(zip(source.tolist(), target.tolist(), strict=True))

    ours = fastest_routes(metric, queries)
    apart_ms = 1000 * schedule(metric, ours).duration_s - [peer.query(*pair)[0] for pair in pairs]
    if (np.abs(apart_ms) > np.diff(ours.first)).any():  # each link's time is rounded to a millisecond
        raise SystemExit("TFO's and RoutingKit's durations differ")

    def ask_peer() -> None:
        for pair in pairs:
            peer.query(*pair)

    our_s = median_s(lambda: fastest_routes(metric, queries), 3)
    peer_s = median_s(ask_peer, 3)
    remark = f"{QUERIES / our_s:,.0f} a second against {QUERIES / peer_s:,.0f}; equal durations"
    yield Row("Fastest routes, Prague, against RoutingKit", peer_s / our_s, "×", remark=remark)
    customize_s = median_s(lambda: metric.changed(edge_s=1.1 * network.free_flow_s).shortcuts)
    remark = f"RoutingKit: {1000 * median_s(lambda: peer.customize_weights(metric.step_ms[legal])):.0f} ms"
    yield Row("Taking new speeds, Prague", 1000 * customize_s, "ms", remark=remark)
