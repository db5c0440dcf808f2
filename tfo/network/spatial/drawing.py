"""Stretches of road as lines to draw, and as street names."""

import numpy as np

from tfo.kernels.arrays import Ints
from tfo.network.graph import Places, RoadNetwork
from tfo.network.spatial.nearest import locate, segments_at
from tfo.network.spatial.spans import Spans

Line = list[list[float]]  # of [lon, lat]
DECIMALS = 6


def span_lines(network: RoadNetwork, spans: Spans) -> list[Line]:
    """A line for each span, in the direction of travel."""
    shapes = network.shapes
    ends = (Places(spans.edge, spans.from_m), Places(spans.edge, spans.to_m))
    starts, stops = (_points(*locate(network, places).lat_lon) for places in ends)
    lows, highs = (segments_at(network, places) + 1 for places in ends)
    return [
        [start, *_points(shapes.lat[low:high], shapes.lon[low:high]), stop]
        for start, low, high, stop in zip(starts, lows, highs, stops, strict=True)
    ]


def route_line(network: RoadNetwork, links: Ints, start_m: float, end_m: float) -> Line:
    """Empty where there is no route."""
    if not len(links):
        return []
    spans = Spans.whole(network, network.turns.link_edge[links])
    spans.from_m[0] = start_m
    spans.to_m[-1] = end_m
    first, *rest = span_lines(network, spans)
    return first + [point for line in rest for point in line[1:]]


def street_names(network: RoadNetwork, spans: Spans) -> list[str]:
    """The named streets under the spans, the longest stretch first."""
    names, index = np.unique(network.edges.name[spans.edge], return_inverse=True)
    order = np.argsort(-np.bincount(index, spans.to_m - spans.from_m), kind="stable")
    return [network.names[name] for name in names[order].tolist() if network.names[name]]


def _points(lat: np.ndarray, lon: np.ndarray) -> Line:
    return list(np.column_stack([lon, lat]).round(DECIMALS).tolist())
