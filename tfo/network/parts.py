"""The main part of each connected piece of a map, and what lies aside from it."""

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tfo.arrays import Bools, Floats, Ints
from tfo.network.graph import RoadNetwork


class Parts:
    """The `joining` turns make the pieces. A piece's main part is its heaviest that the `usual` turns go round in.

    Arrays are by link.
    """

    def __init__(self, network: RoadNetwork, joining: Bools, usual: Bools, weight: Floats) -> None:
        self._network = network
        self._joining = joining
        self._length_m = network.edges.length_m[network.turns.link_edge]
        piece = connected_components(network.link_graph(joining), connection="weak")[1]
        part = connected_components(network.link_graph(usual), connection="strong")[1]
        part_weight = np.bincount(part, weight[network.turns.link_edge])[part]
        order = np.lexsort((-part_weight, piece))
        heaviest = order[np.searchsorted(piece[order], piece)]
        self.is_main: Bools = part == part[heaviest]
        self.main_m: Floats = np.bincount(part, self._length_m)[part[heaviest]]  # the length of its piece's main part

    def cluster_m(self, among: Bools) -> Floats:
        """For each of these links, the length of all of them that hang together with it."""
        network = self._network
        within = self._joining & among[network.turn_from] & among[network.turns.to]
        cluster = connected_components(network.link_graph(within), connection="weak")[1]
        return np.bincount(cluster, self._length_m * among)[cluster]

    def edges_of(self, links: Bools) -> Bools:
        """The edges of which any link is among these."""
        edges: Ints = self._network.turns.link_edge[links]
        return np.bincount(edges, minlength=self._network.edge_count) > 0


def links_after(network: RoadNetwork, starts: Bools, turns: Bools, *, backwards: bool = False) -> Bools:
    """The links that these turns lead to from the starts, or lead from to the starts. The starts are among them."""
    count = len(starts)
    tail, head = (network.turn_from[turns], network.turns.to[turns])[:: -1 if backwards else 1]
    first = np.flatnonzero(starts)
    ends = np.append(tail, np.full(len(first), count)), np.append(head, first)
    graph = scipy.sparse.csr_array((np.ones(len(ends[0])), ends), shape=(count + 1, count + 1))
    found = np.zeros(count + 1, bool)
    found[breadth_first_order(graph, count, return_predecessors=False)] = True
    return found[:count]
