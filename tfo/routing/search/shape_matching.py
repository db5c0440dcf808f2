"""Finding another router's line on our own roads."""

import heapq

import numpy as np
import shapely

from tfo.kernels.arrays import Floats
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate
from tfo.routing.metric import Metric, Queries
from tfo.routing.routes import Routes

NEAR_M = 6.0  # both routers read OpenStreetMap, so a line lies on its roads
LENGTH_SLACK_M = 30.0
LENGTH_SLACK = 0.05


class ShapeMatcher:
    """Searches our own turn graph, kept to the edges under the line. So a match is always legal and open."""

    def __init__(self, network: RoadNetwork) -> None:
        self.network = network
        edges = np.arange(network.edge_count)
        self._shares = (0.0, 0.3, 0.7, 1.0)
        probes = [locate(network, Places(edges, share * network.edges.length_m)) for share in self._shares]
        points = [shapely.points(*network.frame.to_xy(probe.lat, probe.lon)) for probe in probes]
        self._probes = shapely.STRtree(np.concatenate(points))

    def match(self, metric: Metric, queries: Queries, query: int, lat: Floats, lon: Floats) -> Routes | None:
        """The route of one query that follows the line, or None if our map has none."""
        network = self.network
        costs = metric.costs
        turns = network.turns
        length_m = costs.length_m
        if len(lat) < 2:
            return None
        line = shapely.linestrings(*network.frame.to_xy(lat, lon))
        hits, counts = np.unique(self._probes.query(line, "dwithin", NEAR_M) % network.edge_count, return_counts=True)
        under = set(hits[(counts == len(self._shares)) & ~metric.is_closed[hits]].tolist())
        ends = zip(queries.target_edge[query].tolist(), queries.target_m[query].tolist(), strict=True)
        targets = {edge: to_m for edge, to_m in ends if edge >= 0 and to_m <= costs.closed_from_m[edge]}

        # Entries are (metres driven, finished, links, start): the far end of the last link, or the target on it.
        queue: list[tuple[float, bool, tuple[int, ...], float]] = []
        for link, from_m in zip(queries.source_link[query].tolist(), queries.source_m[query].tolist(), strict=True):
            if link >= 0 and from_m >= costs.closed_to_m[turns.link_edge[link]]:
                heapq.heappush(queue, (length_m[turns.link_edge[link]] - from_m, False, (link,), from_m))
        settled = set()
        while queue:
            metres, finished, path, from_m = heapq.heappop(queue)
            if finished:
                if abs(metres - line.length) > LENGTH_SLACK_M + LENGTH_SLACK * line.length:
                    return None
                return Routes.of([path], np.array([from_m]), np.array([targets[turns.link_edge[path[-1]]]]))
            if path[-1] in settled:
                continue
            settled.add(path[-1])
            for turn in range(turns.first[path[-1]], turns.first[path[-1] + 1]):
                if metric.usable_turns[turn]:
                    edge = int(turns.link_edge[onto := int(turns.to[turn])])
                    if edge in targets:
                        heapq.heappush(queue, (metres + targets[edge], True, (*path, onto), from_m))
                    if edge in under:
                        heapq.heappush(queue, (metres + length_m[edge], False, (*path, onto), from_m))
        return None


def decode_polyline(text: str, digits: int = 6) -> tuple[Floats, Floats]:
    """Latitudes and longitudes from Google's encoding: zigzag differences, five bits to a character."""
    numbers = []
    value = 0
    shift = 0
    for character in text.encode("ascii"):
        value = value | ((character - 63) & 31) << shift
        shift += 5
        if character - 63 < 32:
            numbers.append(~(value >> 1) if value & 1 else value >> 1)
            value = shift = 0
    lat, lon = np.cumsum(np.array(numbers, float).reshape(-1, 2), axis=0).T / 10**digits
    return lat, lon
