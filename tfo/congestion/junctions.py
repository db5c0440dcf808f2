"""Who has to wait for whom where roads meet, as far as a map tells."""

import numpy as np

from tfo.kernels.arrays import Bools
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork

FACING_DEG = 140.0


class RightOfWay:
    """The edges into a junction form two streams that cross or merge.

    The main stream is the most important edge and any that faces it. The side stream is the rest.
    """

    def __init__(self, network: RoadNetwork) -> None:
        self.gives_way, self.is_foremost, self.is_main = derived(network, lambda: _study(network))


def _study(network: RoadNetwork) -> tuple[Bools, Bools, Bools]:
    edges = network.edges
    shapes = network.shapes
    rank = np.where(edges.roundabout, -1, edges.road_class)
    order = np.lexsort((-edges.lanes.astype(np.int64), rank, edges.head))
    leader = order[np.searchsorted(edges.head[order], edges.head)]
    ends = shapes.first[1:] - 1
    arriving = shapes.x[ends] - shapes.x[ends - 1] + 1j * (shapes.y[ends] - shapes.y[ends - 1])
    is_main = np.abs(np.angle(arriving * arriving[leader].conj(), deg=True)) > FACING_DEG
    is_main[leader] = True
    return (rank > rank[leader]) & ~edges.signal, rank == rank[leader], is_main
