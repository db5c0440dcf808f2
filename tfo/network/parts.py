"""The main part of each connected piece of a map, and what lies aside from it."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from tfo.arrays import Bools, Floats, Ints
from tfo.kernels import kernel, unsigned
from tfo.network.graph import RoadNetwork

GUESSES = 3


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
    tail, head = (network.turn_from, network.turns.to)[:: -1 if backwards else 1]
    return _spread(tail, head, turns, starts)


def heaviest_part(network: RoadNetwork, turns: Bools, weight: Floats) -> Bools:
    """Of the sets of links in which these turns lead from each to every other. It mostly has half of all the weight."""
    heavy = np.flatnonzero(weight >= min(weight.mean(), weight.max()))
    for guess in range(1, GUESSES + 1):
        start = np.zeros(len(weight), bool)
        start[heavy[len(heavy) * guess // (GUESSES + 1)]] = True
        part = links_after(network, start, turns) & links_after(network, start, turns, backwards=True)
        if 2 * weight.sum(where=part) > weight.sum():
            return part
    parts = connected_components(network.link_graph(turns), connection="strong")[1]
    return parts == np.bincount(parts, weight).argmax()


@kernel
def _spread(tail: Ints, head: Ints, turns: Bools, starts: Bools) -> Bools:
    latest = np.full(len(starts), -1, np.int32)  # Each link's turns are chained, from its latest back.
    before = np.empty(len(turns), np.int32)
    for turn in range(len(turns)):
        if turns[turn]:
            before[turn] = latest[unsigned(tail[turn])]
            latest[unsigned(tail[turn])] = turn
    found = np.empty(len(starts), np.bool_)
    stack = np.empty(len(starts) + 1, np.int32)
    depth = 0
    for link in range(len(starts)):
        found[link] = starts[link]
        stack[depth] = link
        depth += starts[link]
    while depth:
        depth -= 1
        at = latest[unsigned(stack[depth])]
        while at >= 0:
            onward = unsigned(head[unsigned(at)])
            stack[unsigned(depth)] = onward
            depth += not found[onward]
            found[onward] = True
            at = before[unsigned(at)]
    return found
