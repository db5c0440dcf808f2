"""Who has to wait for whom where roads meet, as far as a map tells."""

import numpy as np
import scipy.sparse

from tfo.arrays import Bools, Floats
from tfo.network.graph import RoadNetwork

FACING_DEG = 140.0


class Junctions:
    """The edges into a junction form two streams that cross or merge.

    The main stream is the most important edge and any that faces it. The side stream is the rest.
    Loads are (edges, periods) arrays.
    """

    def __init__(self, network: RoadNetwork) -> None:
        edges = network.edges
        shapes = network.shapes
        self.of_edge = edges.head
        rank = np.where(edges.roundabout, -1, edges.road_class)
        order = np.lexsort((-edges.lanes.astype(np.int64), rank, edges.head))
        leader = order[np.searchsorted(edges.head[order], edges.head)]
        self.gives_way: Bools = (rank > rank[leader]) & ~edges.signal

        point = shapes.x + 1j * shapes.y
        arriving = point[shapes.first[1:] - 1] - point[shapes.first[1:] - 2]
        main = np.abs(np.angle(arriving * arriving[leader].conj(), deg=True)) > FACING_DEG
        main[leader] = True
        self._main, self._side, self._foremost, self._all = map(
            self._adder, (main, ~main, rank == rank[leader], np.ones_like(main))
        )

    def streams(self, load: Floats) -> tuple[Floats, Floats]:
        """For each junction, the load of its main stream and of its side stream."""
        return self._main @ load, self._side @ load

    def total(self, load: Floats) -> Floats:
        """For each edge, the load of all the edges into its junction."""
        return (self._all @ load)[self.of_edge]

    def with_priority(self, load: Floats) -> Floats:
        """For each edge that gives way, the load that it gives way to."""
        return (self._foremost @ load)[self.of_edge[self.gives_way]]

    def _adder(self, counted: Bools) -> scipy.sparse.csr_array:
        edge = np.flatnonzero(counted)
        entries = np.ones(len(edge), np.float32), (self.of_edge[edge], edge)
        return scipy.sparse.csr_array(entries, shape=(self.of_edge.max() + 1, len(counted)))
