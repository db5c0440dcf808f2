"""Right of way at junctions, as far as the map's road classes and signals show it."""

import numpy as np

from tfo.kernels.arrays import Bools
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork

FACING_DEG = 140.0  # Two edges face each other if they are within 40° of head-on, which allows for a bend.


class RightOfWay:
    """The edges into a junction form two streams that cross or merge.

    The main stream is the most important edge and any that faces it. The side stream is the rest.
    """

    def __init__(self, network: RoadNetwork, facing_deg: float = FACING_DEG) -> None:
        ranks = derived(network, lambda: _rank_edges(network, facing_deg), repr(facing_deg).encode())
        self.gives_way, self.is_foremost, self.is_main = ranks


def _rank_edges(network: RoadNetwork, facing_deg: float) -> tuple[Bools, Bools, Bools]:
    edges = network.edges
    shapes = network.shapes
    rank = np.where(edges.roundabout, -1, edges.road_class)
    order = np.lexsort((-edges.lanes.astype(np.int64), rank, edges.head))
    leader = order[np.searchsorted(edges.head[order], edges.head)]
    ends = shapes.first[1:] - 1
    arriving = shapes.x[ends] - shapes.x[ends - 1] + 1j * (shapes.y[ends] - shapes.y[ends - 1])
    is_main = np.abs(np.angle(arriving * arriving[leader].conj(), deg=True)) > facing_deg
    is_main[leader] = True
    return (rank > rank[leader]) & ~edges.signal, rank == rank[leader], is_main
