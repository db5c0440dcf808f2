"""What a search must know of a vehicle's permissions, beside the penalties in its weights."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from tfo.kernels.arrays import Bools, Ints
from tfo.kernels.compiling import inline_kernel
from tfo.network.graph import RoadNetwork
from tfo.network.permissions import DEPTH, Permissions, Use

_ENDS_ONLY_DEPTH = int(DEPTH[Use.ENDS_ONLY])
_NOTHING = 1e-6  # SciPy takes a weight of zero for no arc


class Depths(NamedTuple):
    """By edge."""

    may_enter: Bools
    depth: Ints  # the fewest penalties for getting there from a through road


_known: WeakKeyDictionary[Permissions, Depths] = WeakKeyDictionary()


def depths_of(network: RoadNetwork, permissions: Permissions) -> Depths:
    if permissions not in _known:
        depth = DEPTH[permissions.uses.edge]
        aside = np.flatnonzero(permissions.may_turn & (depth[network.turn_onto] > 0))
        links = len(network.turns.link_edge)
        ends = network.turn_from[aside], network.turns.to[aside]
        graph = scipy.sparse.csr_array((permissions.penalties[aside] + _NOTHING, ends), shape=(links, links))
        through = np.flatnonzero((depth == 0)[network.turns.link_edge])
        fewest = np.full(network.edge_count, np.inf)
        if len(through):
            np.minimum.at(fewest, network.turns.link_edge, dijkstra(graph, indices=through, min_only=True))
        depth = np.where(fewest < np.iinfo(np.int8).max, fewest, depth).astype(np.int8)
        _known[permissions] = Depths(permissions.may_enter, depth)
    return _known[permissions]


@inline_kernel
def may_trespass(depths: Depths, penalties: int, last_edge: int) -> bool:
    """Whether a route has penalties enough to have passed through a road that is for ends only."""
    return penalties - depths.depth[last_edge] >= _ENDS_ONLY_DEPTH
