"""The road network, as the console draws it."""

import gzip

import numpy as np

from tfo.network.graph import RoadNetwork
from tfo.network.road_classes import ROAD_CLASSES
from tfo_daemon.web.console.packing import microdegrees, pack


def gzipped_roads(network: RoadNetwork) -> bytes:
    edges = network.edges
    shapes = network.shapes
    packet = pack(
        {"names": network.names, "classes": [road_class.name for road_class in ROAD_CLASSES]},
        first=shapes.first.astype(np.int32),
        points=microdegrees(shapes.lat, shapes.lon),
        twin=edges.twin.astype(np.int32),
        name=edges.name.astype(np.int32),
        kind=edges.road_class.astype(np.uint8),
    )
    return gzip.compress(packet, 4)
