"""The main part of each connected piece of a map, and what lies aside from it."""

from collections.abc import Iterator, Sequence
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from tfo.kernels.arrays import Bools, Floats, Ints
from tfo.kernels.compiling import kernel, lean_kernel, unsigned
from tfo.network.derived import derived
from tfo.network.graph import RoadNetwork

GUESSES = 3

_trees: WeakKeyDictionary[RoadNetwork, Sequence[Ints]] = WeakKeyDictionary()


class Components:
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
    return _spread(*_ends(network, backwards=backwards), turns, starts)


def main_component(network: RoadNetwork, turns: Bools, weight: Floats) -> Bools:
    """`RoadNetwork.heaviest_component`, with a fast path for one that has half of all the weight, as most do."""
    for after, before in _guesses(network, turns, weight):
        part = links_after(network, after, turns) & links_after(network, before, turns, backwards=True)
        if 2 * np.einsum("i,i", weight, part) > weight.sum():
            return part
    return network.heaviest_component(turns, weight)


def _guesses(network: RoadNetwork, turns: Bools, weight: Floats) -> Iterator[tuple[Bools, Bools]]:
    """For each link that may be in the heaviest part: some links that it leads to, and some that lead to it.

    The first has its shortest ways to and from everywhere at hand. A few closures leave most of those whole, and to
    check them is several times quicker than to search.
    """
    if network not in _trees:
        _trees[network] = derived(network, lambda: _grow_trees(network))
    root, *trees = _trees[network]
    after, before = np.zeros((2, len(weight)), bool)
    for backwards, tree, found in zip((False, True), trees, (after, before), strict=True):
        found[root] = True
        _follow(*_ends(network, backwards=backwards), turns, tree, found)
    yield after, before
    heavy = np.flatnonzero(weight >= min(weight.mean(), weight.max()))
    for guess in range(1, GUESSES + 1):
        start = np.zeros(len(weight), bool)
        start[heavy[len(heavy) * guess // (GUESSES + 1)]] = True
        yield start, start


def _grow_trees(network: RoadNetwork) -> list[Ints]:
    """A link of the core, the turns by which a search from it finds the others, and those of a search backwards."""
    core = np.flatnonzero(network.core)
    root = core[[len(core) // 2]]
    usual = network.ordinary.on_open_roads & (network.ordinary.penalties == 0)
    graph = network.link_graph(usual)
    trees = []
    for backwards in (False, True):
        tail, head = _ends(network, backwards=backwards)
        order, parent = breadth_first_order(graph.T if backwards else graph, root[0])
        taken = np.flatnonzero(usual & (parent[head] == tail))
        turn_into = np.empty(len(parent), np.int32)
        turn_into[head[taken]] = taken
        trees.append(turn_into[order[1:]])
    return [root, *trees]


def _ends(network: RoadNetwork, *, backwards: bool) -> tuple[Ints, Ints]:
    return (network.turns.to, network.turn_from) if backwards else (network.turn_from, network.turns.to)


@lean_kernel
def _follow(tail: Ints, head: Ints, turns: Bools, tree: Ints, found: Bools) -> None:
    for index in range(len(tree)):
        turn = unsigned(tree[index])
        found[unsigned(head[turn])] = found[unsigned(tail[turn])] & turns[turn]


@kernel
def _spread(tail: Ints, head: Ints, turns: Bools, starts: Bools) -> Bools:
    found = np.empty(len(starts), np.bool_)
    for link in range(len(starts)):
        found[link] = starts[link]
    latest = np.full(len(starts), -1, np.int32)  # Each link's turns to new links are chained, from its latest back.
    before = np.empty(len(turns), np.int32)
    stack = np.empty(len(starts) + 1, np.int32)
    depth = 0
    for turn in range(len(turns)):
        if turns[turn] > starts[unsigned(head[turn])]:
            link = unsigned(tail[turn])
            stack[unsigned(depth)] = link
            depth += starts[link] & (latest[link] < 0)
            before[turn] = latest[link]
            latest[link] = turn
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
